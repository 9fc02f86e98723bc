"""Two ways to give links their rate, delay and loss. Both change them in place."""

import json
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Protocol

from emulation import system
from emulation.topology import SaginTopo
from mrsar.errors import SaginError
from topologies import wiring
from topologies.world import World

Rates = dict[int, float]  # by resource
Paths = dict[tuple[int, int], tuple[float, float]]  # delay and loss, by aircraft and resource

EXTRA_QUEUE_S = 0.3  # beyond what the engine may queue, for senders that are late


class Medium(Protocol):
    name: str

    def change(self, rates: Rates, paths: Paths) -> None: ...


def _queue_s(world: World, resource: int) -> float:
    return world.network.bearer_of(resource).max_queue_s + EXTRA_QUEUE_S


class ProcessMedium:
    name = "userspace"

    def __init__(
        self, world: World, topo: SaginTopo, air: int, folder: Path, stack: ExitStack
    ) -> None:
        self._topo = topo
        with system.namespace(air):
            self._daemon = system.Daemon(
                [sys.executable, "-m", "emulation.air"], folder / "air.log"
            )
        stack.callback(self._daemon.kill)
        bearers = [
            {
                "interface": cable.air_side,
                "queue_s": _queue_s(world, resource),
                "aircraft": {
                    link.air_side: wiring.host_mac(aircraft)
                    for (aircraft, reached), link in topo.links_of.items()
                    if reached == resource
                },
            }
            for resource, cable in topo.bearers_of.items()
        ]
        self._tell({"seed": world.scenario.seed, "bearers": bearers})

    def _tell(self, message: object) -> None:
        self._daemon.check()
        assert self._daemon.process.stdin is not None
        self._daemon.process.stdin.write(json.dumps(message).encode() + b"\n")
        self._daemon.process.stdin.flush()

    def change(self, rates: Rates, paths: Paths) -> None:
        topo = self._topo
        self._tell(
            {
                "rates": {topo.bearers_of[at].air_side: rate for at, rate in rates.items()},
                "links": {topo.links_of[at].air_side: path for at, path in paths.items()},
            }
        )


def has_netem() -> bool:
    with system.namespace(None):
        try:
            system.run("tc", "qdisc", "add", "dev", "lo", "root", "netem", "delay", "1ms")
        except SaginError:
            return False
    return True


class KernelMedium:
    """A Linux bridge for each resource, with HTB on its anchor's cable and netem on the others.

    Queueing disciplines act on the way out, so each cable has one at both ends. They are built
    once, after Open vSwitch has attached its ports, since it clears those that it finds.
    """

    name = "netem"

    def __init__(
        self, world: World, topo: SaginTopo, air: int, folder: Path, stack: ExitStack
    ) -> None:
        self._topo = topo
        self._air = air
        self._world = world
        bridges: list[str] = []
        queues: list[tuple[tuple[str, str], str]] = []
        for resource, cable in topo.bearers_of.items():
            bridges += [
                f"link add m{resource} up type bridge",
                f"link set {cable.air_side} master m{resource}",
            ]
            queues += [(cable, line) for line in self._priority_queues()]
        for (_, resource), cable in topo.links_of.items():
            bridges += [f"link set {cable.air_side} master m{resource}"]
            bridges += [f"link set {cable.air_side} type bridge_slave isolated on"]
        with system.namespace(air):
            system.run("ip", "-batch", "-", stdin="\n".join(bridges) + "\n")
        self._tc(queues)

    @staticmethod
    def _priority_queues() -> list[str]:
        lines = ["qdisc add dev {} root handle 1: htb default 12"]
        for queue in (0, 1):  # by the traffic class of the outer label
            match = f"match u8 {queue << 1} 0x0e at 2 flowid 1:1{queue}"
            lines.append(f"filter add dev {{}} parent 1: protocol mpls_uc prio 1 u32 {match}")
        probes = f"protocol {wiring.PROBE_ETHERTYPE:#x} prio 2 u32 match u32 0 0 flowid 1:10"
        return [*lines, f"filter add dev {{}} parent 1: {probes}"]

    def _shaping(self, resource: int, rate_bps: float) -> list[str]:
        ceiling = f"ceil {rate_bps:.0f}bit burst 1600 cburst 1600 quantum 1600"
        lines = [
            f"class replace dev {{}} parent 1: classid 1:1 htb rate {rate_bps:.0f}bit {ceiling}"
        ]
        limit = rate_bps * _queue_s(self._world, resource) / 8 + 8192
        for queue in range(3):  # With next to no rate of their own, they borrow by priority.
            place = f"dev {{}} parent 1:1 classid 1:1{queue}"
            lines.append(f"class replace {place} htb rate 1kbit {ceiling} prio {queue}")
            lines.append(
                f"qdisc replace dev {{}} parent 1:1{queue} handle 1{queue}: bfifo limit {limit:.0f}"
            )
        return lines

    def _tc(self, lines: list[tuple[tuple[str, str], str]]) -> None:
        def run(side: int) -> None:
            batch = "".join(line.format(cable[side]) + "\n" for cable, line in lines)
            system.run("tc", "-batch", "-", stdin=batch)

        if lines:
            run(0)
            with system.namespace(self._air):
                run(1)

    def change(self, rates: Rates, paths: Paths) -> None:
        lines: list[tuple[tuple[str, str], str]] = []
        for resource, rate_bps in rates.items():
            cable = self._topo.bearers_of[resource]
            lines += [(cable, line) for line in self._shaping(resource, rate_bps)]
        for link, (delay_s, loss) in paths.items():
            netem = f"netem limit 10000 delay {1e6 * delay_s:.0f}us loss {100 * loss:.4f}%"
            lines.append(
                (self._topo.links_of[link], f"qdisc replace dev {{}} root handle 1: {netem}")
            )
        self._tc(lines)
