"""The real data plane: switches and VNFs, put together."""

import logging
from collections.abc import Callable
from typing import Any

import numpy as np

from controller.clock import Plan, SlotClock
from controller.committer import Committer
from controller.config import Config
from controller.decider import Decider
from controller.ledger import Ledger
from controller.plane import Decision, Plane
from controller.records import Cause, Record, StreamState
from controller.southbound import messages, vnfs
from controller.southbound.installer import Installer
from controller.southbound.leases import GROUND, dpid_of
from controller.southbound.monitor import Monitor
from controller.southbound.replies import Replies
from controller.southbound.rules import Rules
from controller.southbound.switches import Receipt, Switch, Switches, is_up
from mrsar.arrays import Floats, Ints
from mrsar.lifecycle import State
from mrsar.network import Links, Network
from mrsar.settings import EngineSettings
from topologies import wiring
from topologies.wiring import Role
from vnf_temp.client import VnfClient

log = logging.getLogger(__name__)

PINGS_PER_S = 50  # over all idle VNFs
FASTEST_PING_S = 0.5
RECONNECT_S = 15.0  # Open vSwitch waits up to 8 s between attempts.


class DataPlane(Plane):
    def __init__(
        self,
        network: Network,
        ledger: Ledger,
        decider: Decider,
        clock: SlotClock,
        plan: Plan,
        config: Config,
        settings: EngineSettings,
        committer: Committer,
        fingerprint: int,
    ) -> None:
        super().__init__(network, ledger, decider, clock, plan)
        self._whole_path = config.dataplane == "full"
        self._handover_slots = settings.handover_slots
        self._started_s = clock.now()
        rules = Rules(network, fingerprint)
        self.switches = Switches(self._expected_switches(), clock, self)
        self._monitor = Monitor(network, clock, self.switches, self._whole_path)
        self._replies = Replies(rules)
        self._installer = Installer(self, self.switches, self._monitor, rules, settings)
        if config.vnf_dir is None:
            log.warning("SAGIN_VNF_DIR is not set, so no request can be parked")
            return
        ping_s = max(FASTEST_PING_S, len(network.aircraft) / PINGS_PER_S)
        for aircraft in range(len(network.aircraft)):
            path = wiring.vnf_socket(config.vnf_dir, aircraft)
            client = VnfClient(path, config.vnf_secret, vnfs.TIMEOUT_S)
            vnf = vnfs.Vnf(aircraft, client, ledger, committer, clock, self._installer, ping_s)
            self._installer.vnfs.append(vnf)

    def _expected_switches(self) -> set[int]:
        ids = {wiring.datapath_id(Role.AIRCRAFT, at) for at in range(len(self.network.aircraft))}
        if self._whole_path:
            anchors = np.unique(self.network.resource_anchor).tolist()
            ids |= {GROUND, *(wiring.datapath_id(Role.ANCHOR, anchor) for anchor in anchors)}
        return ids

    def resume(self) -> None:
        super().resume()
        installer = self._installer
        for record in list(self.ledger.by_key.values()):
            if record.meter:
                installer.leases.adopt(record)
            if record.finished:
                if record.meter:
                    installer.leases.expire_later(record)
            elif record.verdict.state is State.DECIDED and installer.vnfs:
                installer.vnfs[record.aircraft].leaving.add(record)
            elif record.verdict.state is State.DECIDED:
                installer.fail(record, Cause.VNF_LOST)
            if record.finished:
                continue
            # A run without a data plane leaves records that have no flow, or no rules.
            promised = record.verdict.state in (State.PARKED, StreamState.ACTIVE)
            if record.ask.flow is None or (promised and not record.meter):
                installer.fail(record, Cause.SCENARIO_CHANGED)

    def background(self) -> list[Callable[[], None]]:
        polling = [self._monitor.poll] if self._whole_path else []
        return polling + [vnf.run for vnf in self._installer.vnfs]

    def observe(self, slot: int) -> tuple[Links, Floats | None]:
        self.switches.cut_off_silent()
        links, busy_bps = self._monitor.correct(self.plan.planned(slot))
        if ground := self.switches.ready(GROUND):
            self._replies.steer(ground, links, self.plan.planned(slot + self._handover_slots))
        return links, busy_bps

    def carry_out(
        self, decisions: list[Decision], admitted_bytes: Ints, done: Callable[[], None]
    ) -> None:
        self._monitor.counters.expect(admitted_bytes)
        self._installer.carry_out(decisions, done)

    def retire(self, record: Record) -> None:
        self._installer.retire(record)

    def reachable(self, record: Record) -> bool:
        path = [dpid_of(record)]
        if record.verdict.state is StreamState.ACTIVE and self._whole_path and self._starting():
            # Its rules are still forwarding. Deciding before its switches are back would cut it.
            anchor = int(self.network.resource_anchor[record.verdict.resource])
            path += [GROUND, wiring.datapath_id(Role.ANCHOR, anchor)]
        return all(map(self.switches.ready, path))

    def _starting(self) -> bool:
        return self.clock.now() - self._started_s < RECONNECT_S

    def parkable(self, record: Record) -> bool:
        # TCP sends its data only after a handshake, so there would be nothing to park.
        flow = record.ask.flow
        return flow is not None and flow.protocol != "tcp" and self._installer.has_vnf(record)

    def measured(self, aircraft: int, resource: int) -> dict[str, Any]:
        return self._monitor.measured(aircraft, resource)

    def status(self) -> dict[str, Any]:
        switches, expected = len(self.switches.ready_ids()), len(self.switches.expected)
        vnfs_ready = sum(vnf.ready for vnf in self._installer.vnfs)
        return {
            "ready": switches == expected and vnfs_ready == len(self._installer.vnfs),
            "switches": switches,
            "switches_expected": expected,
            "vnfs": vnfs_ready,
            "vnfs_expected": len(self._installer.vnfs),
            "flows": self._installer.leases.count,
        }

    def on_connect(self, switch: Switch) -> None:
        """Read a switch's tables, correct them, and only then use it."""

        def on_listed(receipt: Receipt) -> None:
            if receipt.confirmed:
                self._installer.leases.removals.pop(switch.dpid, None)
                switch.write(self._installer.leases.reconcile(switch), on_corrected)

        def on_corrected(receipt: Receipt) -> None:
            if receipt.refused:
                log.error("switch %016x refuses the rules, and is cut off", switch.dpid)
                switch.hang_up()
            elif receipt.confirmed:
                switch.ready = True

        self._monitor.ports.forget(switch.dpid)
        for number, port in switch.datapath.ports.items():
            self.on_port(switch, number, is_up(port))
        switch.write(messages.LIST_RULES + messages.LIST_METERS, on_listed)

    def on_port(self, switch: Switch, port: int, up: bool) -> None:
        self._monitor.ports.set(switch.dpid, port, up)
        role, aircraft = wiring.switch_of(switch.dpid)
        if role == Role.AIRCRAFT and not up:
            self._installer.link_died(aircraft, port - wiring.FIRST_RADIO_PORT)

    def on_counters(self, switch: Switch, ports: list[Any]) -> None:
        self._monitor.on_counters(switch, ports)

    def on_frame(self, switch: Switch, frame: bytes) -> None:
        self._monitor.on_frame(switch, frame)
