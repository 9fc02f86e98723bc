"""Link state as the switches report it: the plan, corrected by ports, counters and probes."""

from typing import Any

import eventlet
import numpy as np

from controller.clock import SlotClock
from controller.southbound import messages
from controller.southbound.counters import Counters
from controller.southbound.ports import Ports, link_aircraft
from controller.southbound.probes import Probes, Reading
from controller.southbound.switches import Switch, Switches
from mrsar.arrays import Floats
from mrsar.network import Links, Network
from topologies import wiring
from topologies.wiring import Role

# Polling keeps to the late part of a slot, when its rules are in and its first burst has passed.
POLL_FROM, POLL_UNTIL, POLL_STEPS = 0.55, 0.85, 4


class Monitor:
    def __init__(
        self, network: Network, clock: SlotClock, switches: Switches, whole_path: bool
    ) -> None:
        self._network = network
        self._clock = clock
        self._switches = switches
        self._whole_path = whole_path
        self._resource_at = {
            (int(anchor), wiring.bearer_port(int(bearer))): resource
            for resource, (anchor, bearer) in enumerate(
                zip(network.resource_anchor, network.resource_bearer, strict=True)
            )
        }
        self.ports = Ports(network, whole_path)
        self.counters = Counters(network)
        self._probes = Probes()
        self._readings: dict[tuple[int, int], Reading] = {}
        self._busy_bps = self.counters.busy_bps(clock.now())
        self._to_probe: list[tuple[int, int]] = []

    def correct(self, planned: Links) -> tuple[Links, Floats]:
        now_s = self._clock.now()
        up = planned.up & self.ports.reach(planned, self._switches.ready_ids())
        self.counters.rate_bps = planned.rate_bps
        self._busy_bps = self.counters.busy_bps(now_s)
        links = planned._replace(up=up)
        if self._whole_path:
            links = self._probed(links, now_s)
        return links, np.nan_to_num(self._busy_bps)

    def _probed(self, links: Links, now_s: float) -> Links:
        pairs = zip(link_aircraft(links).tolist(), links.resource.tolist(), strict=True)
        row_of = {pair: row for row, pair in enumerate(pairs) if links.up[row]}
        for pair in self._to_probe:
            if pair not in row_of:
                self._probes.interrupt(*pair)
        self._to_probe = list(row_of)
        self._readings = self._probes.readings(now_s)
        up, delay_s, loss = links.up.copy(), links.delay_s.copy(), links.loss.copy()
        for pair, reading in self._readings.items():
            if (row := row_of.get(pair)) is not None:
                up[row] = not reading.silent
                delay_s[row] = delay_s[row] if reading.delay_s is None else reading.delay_s
                loss[row] = loss[row] if reading.loss is None else reading.loss
        return links._replace(up=up, delay_s=delay_s, loss=loss)

    def measured(self, aircraft: int, resource: int) -> dict[str, Any]:
        reading = self._readings.get((aircraft, resource), Reading(None, None, False))
        busy_bps = float(self._busy_bps[resource])
        online = self._switches.ready(wiring.datapath_id(Role.AIRCRAFT, aircraft))
        return {
            "up": self.ports.status(aircraft, resource) if online else None,
            "busy_bps": None if np.isnan(busy_bps) else busy_bps,
            "delay_s": reading.delay_s,
            "loss": reading.loss,
        }

    def poll(self) -> None:
        """In each slot, ask the anchors in use for their counters and send the probes due."""
        clock = self._clock
        while True:
            slot = clock.slot() + 1
            for step, phase in enumerate(np.linspace(POLL_FROM, POLL_UNTIL, POLL_STEPS)):
                eventlet.sleep(max(0.0, clock.start(slot - 1) + phase * clock.slot_s - clock.now()))
                self._poll_share(step)
            eventlet.sleep(max(0.0, clock.start(slot) - clock.now()))

    def _poll_share(self, step: int) -> None:
        probes: dict[int, bytes] = {}
        for aircraft, resource in self._to_probe[step::POLL_STEPS]:
            rate_bps = self.counters.rate_bps[resource]
            if frame := self._probes.due(aircraft, resource, rate_bps, self._clock.now()):
                message = messages.packet_out(wiring.link_port(resource), frame)
                probes[aircraft] = probes.get(aircraft, b"") + message
        for aircraft, data in probes.items():
            if switch := self._switches.ready(wiring.datapath_id(Role.AIRCRAFT, aircraft)):
                switch.write(data)
        anchors = {int(self._network.resource_anchor[resource]) for _, resource in self._to_probe}
        for anchor in anchors:
            switch = self._switches.ready(wiring.datapath_id(Role.ANCHOR, anchor))
            if switch and anchor % POLL_STEPS == step:
                # The barrier keeps the round trip current, and shows up a silent switch.
                switch.write(messages.PORT_STATS, then=lambda _: None)

    def on_counters(self, switch: Switch, ports: list[Any]) -> None:
        role, anchor = wiring.switch_of(switch.dpid)
        for port in ports if role == Role.ANCHOR else ():
            if (resource := self._resource_at.get((anchor, port.port_no))) is not None:
                self.counters.count(resource, port.rx_bytes, self._clock.now())

    def on_frame(self, switch: Switch, frame: bytes) -> None:
        if probe := self._probes.sender(frame):
            # Out to one switch and back from another: together about one round trip.
            self._probes.arrive(*probe, self._clock.now() - switch.round_trip_s)
