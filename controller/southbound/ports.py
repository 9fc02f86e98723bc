"""Reach: which links have their ports up at both ends."""

import numpy as np

from mrsar.arrays import Bools, Ints
from mrsar.network import Links, Network
from topologies import wiring
from topologies.wiring import Role


def link_aircraft(links: Links) -> Ints:
    """The aircraft of each link."""
    return np.repeat(np.arange(len(links.start) - 1), np.diff(links.start))


class Ports:
    """What the switches have said about their radio ports.

    With `whole_path` the anchors and the ground are ours too, and a link is up only if every
    switch on it says so. Without it, a link is up unless its aircraft's switch says otherwise.
    """

    def __init__(self, network: Network, whole_path: bool) -> None:
        self._network = network
        self._whole_path = whole_path
        self._resources = len(network.resource_anchor)
        self._aircraft_ports: list[dict[int, bool]] = [{} for _ in network.aircraft]
        self._anchor_ports = np.zeros((len(network.anchors), len(network.bearers)), np.bool_)
        self._exceptions: Ints | None = None  # the links that differ from the assumption

    def forget(self, dpid: int) -> None:
        role, index = wiring.switch_of(dpid)
        if role == Role.AIRCRAFT:
            self._aircraft_ports[index].clear()
            self._exceptions = None
        elif role == Role.ANCHOR:
            self._anchor_ports[index] = False

    def set(self, dpid: int, port: int, up: bool) -> None:
        role, index = wiring.switch_of(dpid)
        number = port - wiring.FIRST_RADIO_PORT
        if role == Role.AIRCRAFT and 0 <= number < self._resources:
            self._aircraft_ports[index][number] = up
            self._exceptions = None
        elif role == Role.ANCHOR and 0 <= number < len(self._network.bearers):
            self._anchor_ports[index, number] = up

    def status(self, aircraft: int, resource: int) -> bool | None:
        """The aircraft's port, or None if its switch has no such port."""
        return self._aircraft_ports[aircraft].get(resource)

    def is_up(self, aircraft: int, resource: int) -> bool:
        return self._aircraft_ports[aircraft].get(resource, not self._whole_path)

    def reach(self, links: Links, ready_dpids: list[int]) -> Bools:
        """For each link, whether packets can take it."""
        network = self._network
        roles, indexes = np.divmod(
            np.array(ready_dpids, np.int64), wiring.datapath_id(Role.AIRCRAFT)
        )
        aircraft = link_aircraft(links)
        up = np.isin(aircraft, indexes[roles == Role.AIRCRAFT])
        if self._exceptions is None:
            codes = [
                index * self._resources + resource
                for index, ports in enumerate(self._aircraft_ports)
                for resource, port_up in ports.items()
                if port_up == self._whole_path
            ]
            self._exceptions = np.array(codes, np.int64)
        excepted = np.isin(aircraft * self._resources + links.resource, self._exceptions)
        if not self._whole_path:
            return up & ~excepted
        anchor = network.resource_anchor[links.resource]
        up &= excepted & np.isin(anchor, indexes[roles == Role.ANCHOR])
        up &= self._anchor_ports[anchor, network.resource_bearer[links.resource]]
        return up & (Role.GROUND in roles)
