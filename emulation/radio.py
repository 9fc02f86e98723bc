"""Makes the emulated links follow the world, slot by slot. It tells the controller nothing."""

import socket
import threading
import time

from emulation import system
from emulation.media import Medium, Paths, Rates
from emulation.topology import SaginTopo
from topologies.world import World

# A slot's changes come this share of a slot early, so that port status has reached the controller
# when it decides. Frames that the medium has taken fly on.
LEAD = 0.15


class Radio:
    def __init__(self, world: World, topo: SaginTopo, medium: Medium) -> None:
        self._world = world
        self._topo = topo
        self._medium = medium
        self._handle = socket.socket()  # It keeps hold of the switches' namespace.
        self._lock = threading.Lock()
        self._up = dict.fromkeys(topo.links_of, True)
        self._planned_up: set[tuple[int, int]] = set()
        self._cut: set[tuple[int, int]] = set()
        self._rates: Rates = {}
        self._paths: Paths = {}
        self._stop = threading.Event()
        self._follower: threading.Thread | None = None
        self.error: Exception | None = None

    def apply(self, slot: int, outages: bool = True) -> None:
        """Change only what differs from the slot before."""
        links = (self._world.links if outages else self._world.planned)(slot)
        up, paths = set(), {}
        for aircraft in range(len(links.start) - 1):
            for row in range(links.start[aircraft], links.start[aircraft + 1]):
                if (link := (aircraft, int(links.resource[row]))) in self._up:
                    paths[link] = round(float(links.delay_s[row]), 4), float(links.loss[row])
                    up |= {link} if links.up[row] else set()
        rates = {at: float(links.rate_bps[at]) for at in self._topo.bearers_of}
        new_rates = dict(rates.items() - self._rates.items())
        new_paths = dict(paths.items() - self._paths.items())
        self._planned_up = up
        self._set_ports()
        if new_rates or new_paths:
            self._medium.change(new_rates, new_paths)
        self._rates, self._paths = rates, self._paths | paths

    def _set_ports(self) -> None:
        with self._lock:
            for link, cable in self._topo.links_of.items():
                up = link in self._planned_up and link not in self._cut
                if up != self._up[link]:
                    system.set_interface(self._handle, cable.switch_side, up)
                    self._up[link] = up

    def cut(self, aircraft: int, resource: int) -> None:
        """Hold a link down, whatever the scenario says, until `restore`."""
        self._cut.add((aircraft, resource))
        self._set_ports()

    def restore(self, aircraft: int, resource: int) -> None:
        self._cut.discard((aircraft, resource))
        self._set_ports()

    def follow(self, start_s: float) -> None:
        """From now on keep to the scenario, whose slot 0 begins at this monotonic time."""
        self.halt()
        self._follower = threading.Thread(target=self._follow, args=(start_s,), daemon=True)
        self._follower.start()

    def _follow(self, start_s: float) -> None:
        slot, slot_s = 0, self._world.network.slot_s
        try:
            while not self._stop.wait(start_s + (slot - LEAD) * slot_s - time.monotonic()):
                slot = max(slot, int((time.monotonic() - start_s) / slot_s + LEAD))
                self.apply(slot)
                slot += 1
                self._world.links(slot)  # ready for when it is due
        except Exception as error:
            self.error = error

    def halt(self) -> None:
        if self._follower:
            self._stop.set()
            self._follower.join()
            self._stop.clear()

    def close(self) -> None:
        self.halt()
        self._handle.close()
