"""The TEMP function with full-size frames over a veth pair, beside a plain forwarder.

The function runs with its spool. It parks all frames as they are offered at a rate, and then
releases them at that rate; it also passes the same frames through released tickets, which is the
forwarder's job. What comes back is compared, byte for byte and in order, with what was sent.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from sagin.bench import usage
from sagin.bench.cable import FAR, FULL_FRAME_BYTES, cable, numbered_frame, running_vnf
from vnf_temp.frames import ticket_of
from vnf_temp.port import Port

TICKETS = range(16)
FRAME_BITS = 8 * FULL_FRAME_BYTES
QUIET_S = 2.0  # without a frame, after which the rest count as lost
NAP_S = 0.0005

Row = dict[str, Any]


def _positive(text: str) -> int:
    if not text.isdecimal() or not int(text):
        raise argparse.ArgumentTypeError(f"expected a whole number above 0, not {text!r}")
    return int(text)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = partial(parser.add_argument, type=_positive, nargs="+")
    add("--mbit-s", default=[110, 400, 1000], help="the rates to offer and to release at")
    add("--megabytes", default=[16, 64], help="how much to park")


def missing() -> str | None:
    if sys.platform != "linux" or os.geteuid() or not shutil.which("ip"):
        return "it needs Linux, root and iproute2, to make a network namespace"
    return None


def measure(args: argparse.Namespace) -> list[Row]:
    rows = []
    for megabytes in args.megabytes:
        each = megabytes * 10**6 // FULL_FRAME_BYTES // len(TICKETS)
        frames = [numbered_frame(ticket, number) for number in range(each) for ticket in TICKETS]
        for mbit_s in args.mbit_s:
            print(f"vnf: {megabytes} MB at {mbit_s} Mbit/s", file=sys.stderr)
            with cable() as port:
                trial = _Trial(port, frames, mbit_s * 1e6)
                found = [*trial.store(), trial.forward()]
            rows += [{"megabytes": megabytes, "offered_mbit_s": mbit_s} | row for row in found]
    return rows


class _Trial:
    def __init__(self, port: Port, frames: list[bytes], rate_bps: float) -> None:
        self._port = port
        self._frames = frames
        self._rate_bps = rate_bps

    def store(self) -> list[Row]:
        total_bytes = len(self._frames) * FULL_FRAME_BYTES
        quotas = dict.fromkeys(TICKETS, total_bytes // len(TICKETS))
        with (
            tempfile.TemporaryDirectory(prefix="sagin-bench-") as folder,
            running_vnf(
                Path(folder), total_bytes, f"--interface={FAR}", f"--spool={folder}/spool"
            ) as (process, client),
        ):

            def stored() -> int:
                return sum(ticket.frames for ticket in client.inventory().tickets.values())

            def release(rate_bps: float) -> None:
                client.command(release=dict.fromkeys(TICKETS, rate_bps))

            client.command(park=quotas)
            rows = [self._row("vnf: park", process.pid, lambda: self._run(stored=stored))]
            start = partial(release, self._rate_bps / len(TICKETS))
            rows.append(self._row("vnf: release", process.pid, lambda: self._run(start=start)))
            client.command(discard=TICKETS, park=quotas)
            release(self._rate_bps)
            return [*rows, self._row("vnf: pass through", process.pid, self._run)]

    def forward(self) -> Row:
        command = [sys.executable, "-m", "sagin.bench.forwarder", FAR]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
            try:
                assert process.stdout is not None
                process.stdout.readline()
                return self._row("plain forwarder", process.pid, self._run)
            finally:
                process.kill()

    def _row(self, work: str, pid: int, run: Callable[[], tuple[int, float]]) -> Row:
        cpu_s = usage.cpu_s(pid)
        count, took_s = run()
        return {
            "work": work,
            "mbit_s": count * FRAME_BITS / took_s / 1e6,
            "frames": len(self._frames),
            "lost_frames": len(self._frames) - count,
            "cpu_us_per_frame": (usage.cpu_s(pid) - cpu_s) * 1e6 / len(self._frames),
            "peak_mb": usage.resident_mb(pid, peak=True),
        }

    def _run(
        self, start: Callable[[], None] | None = None, stored: Callable[[], int] | None = None
    ) -> tuple[int, float]:
        """Offer the frames, or call `start` instead. Returns how many arrived, and by when.

        They are counted by `stored` if it is given, and otherwise as they come back.
        """
        back: list[bytes] = []
        start_s = time.monotonic()
        if start:
            start()
        else:
            self._offer(back)
        count, last_s = -1, start_s
        while count < len(self._frames) and (count < 0 or time.monotonic() - last_s < QUIET_S):
            self._collect(back)
            if (now := stored() if stored else len(back)) > count:
                count, last_s = now, time.monotonic()
        return count if stored else self._in_order(back), last_s - start_s

    def _offer(self, back: list[bytes]) -> None:
        start_s = time.monotonic()
        for index, frame in enumerate(self._frames):
            while time.monotonic() < start_s + index * FRAME_BITS / self._rate_bps:
                self._collect(back)
            self._port.send(frame)
            if index % 128 == 0:  # A sender that is behind must still empty its own ring.
                back += self._port.receive()

    def _collect(self, back: list[bytes]) -> None:
        if frames := self._port.receive():
            back += frames
        else:
            time.sleep(NAP_S)

    def _in_order(self, back: list[bytes]) -> int:
        """How many frames came back unchanged, and after the ones sent before on their ticket."""
        position = {frame: index for index, frame in enumerate(self._frames)}
        latest: dict[int | None, int] = {}
        count = 0
        for frame in back:
            if position.get(frame, -1) > latest.get(ticket_of(frame), -1):
                latest[ticket_of(frame)] = position[frame]
                count += 1
        return count
