"""The real controller under load, with one Open vSwitch bridge for each aircraft.

The bridges are on the dummy datapath and have no radio ports, so reach comes from the plan
(`SAGIN_DATAPLANE=access`). The VNFs are the real storage function without packets, all in one
process, each commanded over its own socket. The peer is the framework's own way of building
the same rules.
"""

import argparse
import json
import os
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import httpx
import numpy as np
from tqdm import tqdm

from emulation.parts import controller_command
from mrsar.errors import SaginError
from sagin.bench import usage
from sagin.bench.switches import DummySwitches, installed
from topologies import wiring
from topologies.scenario import load_scenario
from topologies.world import World

BATCHES_PER_S = 20
READY_S = 300.0
SAMPLES = 6
SECRET = "benchmark-only-secret"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--scenario", default="atlantic")
    parser.add_argument("--rate", type=int, default=4500, help="requests a second")
    parser.add_argument("--seconds", type=int, default=60)
    parser.add_argument("--no-journal", action="store_true")


def missing() -> str | None:
    return None if installed() else "Open vSwitch is not installed"


def _free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


@contextmanager
def _running(command: list[str], **variables: str) -> Iterator[subprocess.Popen[bytes]]:
    environment = {name: value for name, value in os.environ.items() if "SAGIN_" not in name}
    with tempfile.TemporaryFile() as log:
        process = subprocess.Popen(command, env=environment | variables, stdout=log, stderr=log)
        try:
            yield process
        except Exception:
            log.seek(0)
            print(log.read()[-2000:].decode(errors="replace"), file=sys.stderr)
            raise
        finally:
            process.kill()
            process.wait()


def _wait(http: httpx.Client, controller: subprocess.Popen[bytes], route: str, flag: str) -> None:
    end_s = time.monotonic() + READY_S
    while time.monotonic() < end_s and controller.poll() is None:
        try:
            answer = http.get(route)
            if answer.is_success and (not flag or answer.json()[flag]):
                return
        except httpx.TransportError:
            pass
        time.sleep(0.05)
    raise SaginError("the controller did not become ready")


def _requests(world: World) -> Iterator[dict[str, Any]]:
    """The scenario's own mix of aircraft, services and sizes, each on a port of its own."""
    network, used = world.network, [0] * len(world.network.aircraft)
    for slot in range(sys.maxsize):
        new = world.arrivals(slot)
        for aircraft, service, size in np.stack(
            [new.aircraft, new.service, new.size_bytes], 1
        ).tolist():
            used[aircraft] += 1
            yield {
                "aircraft": network.aircraft[aircraft],
                "service": network.services[service].name,
                "size_bytes": size,
                "flow": {"src_port": 1024 + used[aircraft] % 60_000, "dst_port": 9000},
            }


class _SlotWatcher(threading.Thread):
    """Collects the controller's report of every slot."""

    def __init__(self, url: str) -> None:
        super().__init__(daemon=True)
        self._url = url
        self.reports: list[dict[str, Any]] = []

    def run(self) -> None:
        try:
            with httpx.stream("GET", self._url, timeout=None, trust_env=False) as events:
                for line in events.iter_lines():
                    if line.startswith("data:"):
                        self.reports.append(json.loads(line[5:]))
        except httpx.TransportError:  # The controller has been stopped.
            return


def _offer(http: httpx.Client, bodies: list[bytes], pid: int) -> dict[str, Any]:
    """Post the batches on schedule, from four connections so that one slow answer delays none."""
    start_s, answers_s, refused = time.monotonic(), [], []

    def post(lane: int) -> None:
        with httpx.Client(base_url=http.base_url, timeout=60, trust_env=False) as own:
            for index in range(lane, len(bodies), 4):
                time.sleep(max(0.0, start_s + index / BATCHES_PER_S - time.monotonic()))
                sent_s = time.monotonic()
                if own.post("/v1/requests", content=bodies[index]).status_code != 202:
                    refused.append(index)
                answers_s.append(time.monotonic() - sent_s)

    lanes = [threading.Thread(target=post, args=(lane,), daemon=True) for lane in range(4)]
    for lane in lanes:
        lane.start()
    memory_mb, flows = [], []
    for sample in tqdm(range(1, SAMPLES + 1), "controller under load", disable=None, leave=False):
        due_s = start_s + len(bodies) / BATCHES_PER_S * sample / SAMPLES
        time.sleep(max(0.0, due_s - time.monotonic()))
        memory_mb.append(usage.resident_mb(pid))
        flows.append(http.get("/v1/status").json()["flows"])
    for lane in lanes:
        lane.join()
    return {
        "taken_per_s": (len(answers_s) - len(refused)) / (time.monotonic() - start_s),
        "refused_batches": len(refused),
        "post_p99_ms": 1000 * float(np.percentile(answers_s, 99)),
        "memory_mb": " ".join(map(str, memory_mb)),
        "flows": " ".join(map(str, flows)),
    }


def _rule_times_us() -> dict[str, float]:
    """In a process of its own, because importing the framework registers global flags."""
    command = [sys.executable, "-W", "ignore", "-m", "sagin.bench.rule_building"]
    return dict(json.loads(subprocess.run(command, capture_output=True, check=True).stdout))


def measure(args: argparse.Namespace) -> list[dict[str, Any]]:
    world = World(load_scenario(args.scenario))
    count, batch = len(world.network.aircraft), max(1, args.rate // BATCHES_PER_S)
    requests = _requests(world)
    bodies = [
        json.dumps([next(requests) for _ in range(batch)]).encode()
        for _ in range(args.seconds * BATCHES_PER_S)
    ]
    rest_port, openflow_port = _free_port(), _free_port()
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="sagin-bench-")))
        switches = stack.enter_context(DummySwitches(folder / "ovs"))
        vnfs = [sys.executable, "-m", "vnf_temp", f"--many={count}", f"--socket-dir={folder}/vnf"]
        vnfs.append(f"--capacity-bytes={world.network.buffer_bytes.max()}")
        stack.enter_context(_running(vnfs, SAGIN_VNF_SECRET=SECRET))
        dpids = [wiring.datapath_id(wiring.Role.AIRCRAFT, index) for index in range(count)]
        launched_s = time.monotonic()
        controller = stack.enter_context(
            _running(
                controller_command(rest_port, openflow_port),
                SAGIN_SCENARIO=args.scenario,
                SAGIN_DATAPLANE="access",
                SAGIN_STATE_DIR="" if args.no_journal else f"{folder}/state",
                SAGIN_VNF_DIR=f"{folder}/vnf",
                SAGIN_VNF_SECRET=SECRET,
            )
        )
        url = f"http://127.0.0.1:{rest_port}"
        http = stack.enter_context(httpx.Client(base_url=url, timeout=60, trust_env=False))
        _wait(http, controller, "/healthz", "")
        start_up_s = time.monotonic() - launched_s
        switches.add_bridges(dict.fromkeys(dpids, ()), f"tcp:127.0.0.1:{openflow_port}")
        _wait(http, controller, "/v1/status", "ready")
        watcher = _SlotWatcher(f"{url}/v1/events?only=slot")
        watcher.start()
        pids = {"controller": controller.pid, "ovs": switches.switch_daemon.process.pid}
        before, cpu_s = http.get("/v1/status").json(), {k: usage.cpu_s(v) for k, v in pids.items()}
        began_s = time.monotonic()
        offered = _offer(http, bodies, controller.pid)
        elapsed_s = time.monotonic() - began_s
        after = http.get("/v1/status").json()
        cores = {f"{k}_cores": (usage.cpu_s(v) - cpu_s[k]) / elapsed_s for k, v in pids.items()}
        rules = sum(switches.ofctl("dump-flows", dpid).count("cookie=") for dpid in dpids)
    slots = after["slots"] - before["slots"]
    slot_ms = [report["slot_ms"] for report in watcher.reports if report["slot"] <= after["slot"]]
    row = {
        "bridges": count,
        "journal": not args.no_journal,
        "start_up_s": start_up_s,
        "requests_per_s": offered.pop("taken_per_s") * batch,
        "slots": slots,
        "missed_ratio": (after["missed_slots"] - before["missed_slots"]) / slots,
        "decide_p50_ms": float(np.median([report["decide_ms"] for report in watcher.reports])),
        "slot_p50_ms": float(np.median(slot_ms)),
        "slot_p99_ms": float(np.percentile(slot_ms, 99)),
        **offered,
        "rules_after": rules,
        **cores,
        **after["outcomes"],
    }
    return [row | _rule_times_us()]
