"""Whole simulations, each in a process of its own, beside the real time that they cover."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from mrsar.errors import SaginError
from topologies.scenario import Scenario, dump_scenario, load_scenario


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--slots", type=int, default=500)
    parser.add_argument(
        "--orbits", type=Path, help="a large constellation (default: the data folder's Starlink)"
    )


def _simulated(name: str, scenario: Scenario) -> dict[str, Any]:
    with tempfile.NamedTemporaryFile("w", suffix=".yaml") as file:
        file.write(dump_scenario(scenario))
        file.flush()
        began_s = time.perf_counter()
        command = [sys.executable, "-m", "sagin", "simulate", file.name, "--json"]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
            output = process.stdout.read() if process.stdout else b""
            _, status, used = os.wait4(process.pid, 0)
        wall_s = time.perf_counter() - began_s
    if status:
        raise SaginError(f"the simulation of {name} failed")
    summary = json.loads(output)
    return {
        "world": name,
        "satellites": summary["satellites"],
        "active": round(summary["active_per_slot"]),
        "wall_s": wall_s,
        "times_real_time": scenario.slots * scenario.slot_s / wall_s,
        "slot_p50_ms": summary["slot_ms"]["p50"],
        "slot_p99_ms": summary["slot_ms"]["p99"],
        "peak_mb": round(used.ru_maxrss * 1024 / 1e6),
        "success_ratio": summary["success_ratio"],
    }


def measure(args: argparse.Namespace) -> list[dict[str, Any]]:
    atlantic = load_scenario("atlantic", slots=args.slots)
    _simulated("a run that compiles", load_scenario("demo", slots=2))
    worlds = {
        "atlantic": atlantic,
        "10× requests, same bytes": atlantic.changed(request_scale=10, load=0.1),
        "10× requests and bytes": atlantic.changed(request_scale=10),
    }
    found = Path(os.environ.get("SAGIN_TEST_DATA", ".")).glob("data/orbits/starlink*.tle")
    if orbits := args.orbits or next(found, None):
        worlds[orbits.name] = load_scenario("atlantic", slots=args.slots, orbits=orbits)
    else:
        print("skipping the large constellation: give --orbits", file=sys.stderr)
    return [_simulated(name, scenario) for name, scenario in worlds.items()]
