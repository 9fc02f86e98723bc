"""Carries a slot's decisions out: one write and one barrier for each switch, then the VNF.

A record stays DECIDED until everything that its verdict promises has been confirmed.
"""

from collections import defaultdict
from collections.abc import Callable
from functools import partial

from controller.plane import Decision, Plane, without_link
from controller.records import Cause, Record, StreamState, Verdict
from controller.southbound.leases import GROUND, Leases, dpid_of
from controller.southbound.monitor import Monitor
from controller.southbound.rules import Rules, xid_of
from controller.southbound.switches import Receipt, Switches, Then
from controller.southbound.vnfs import Vnf
from mrsar.lifecycle import State
from mrsar.settings import EngineSettings

# A release runs ahead of its bearer, so that the bearer never waits for it, but not so fast
# that it overruns the switch.
RELEASE_SPEED_UP, RELEASE_MOST_BPS = 4, 40e6

_LOST = Receipt(False, set())


def _fault(record: Record, receipt: Receipt) -> Cause | None:
    if not receipt.confirmed:
        return Cause.SWITCH_LOST
    return Cause.SWITCH_ERROR if xid_of(record) in receipt.refused else None


class _Barriers:
    """One slot's writes. Calls `done` when the last has been answered."""

    def __init__(self, switches: Switches, done: Callable[[], None]) -> None:
        self._switches = switches
        self._done = done
        self._open = 1  # until `end` is called for the slot itself

    def write(self, dpid: int, data: bytes | bytearray, then: Then) -> None:
        def on_receipt(receipt: Receipt) -> None:
            try:
                then(receipt)
            finally:
                self.end()

        self._open += 1
        if switch := self._switches.ready(dpid):
            switch.write(data, on_receipt)
        else:
            on_receipt(_LOST)

    def end(self) -> None:
        self._open -= 1
        if not self._open:
            self._done()


class Installer:
    def __init__(
        self,
        plane: Plane,
        switches: Switches,
        monitor: Monitor,
        rules: Rules,
        settings: EngineSettings,
    ) -> None:
        self._plane = plane
        self._ledger = plane.ledger
        self._switches = switches
        self._monitor = monitor
        self._rules = rules
        self._settings = settings
        self._overtaken: dict[Record, Verdict] = {}  # decided again before parking was confirmed
        self._moving: set[Record] = set()  # streams with a write under way
        self.leases = Leases(plane.ledger, rules, settings, plane.clock)
        self.vnfs: list[Vnf] = []

    def has_vnf(self, record: Record) -> bool:
        return bool(self.vnfs) and self.vnfs[record.aircraft].ready

    def carry_out(self, decisions: list[Decision], done: Callable[[], None]) -> None:
        for record in self.leases.expired():
            self.retire(record)
        self.leases.shed_spare_meters()
        barriers = _Barriers(self._switches, done)
        requests: defaultdict[int, list[Decision]] = defaultdict(list)
        streams: list[Decision] = []
        for decision in decisions:
            record = decision[0]
            (streams if record.is_stream else requests[dpid_of(record)]).append(decision)
        for dpid, theirs in requests.items():  # Each switch is at work while the next is prepared.
            self._install(dpid, theirs, barriers)
        self._send_removals()
        for record, verdict in streams:
            self._steer(record, verdict, barriers)
        self._send_removals()
        barriers.end()

    def _install(self, dpid: int, decisions: list[Decision], barriers: _Barriers) -> None:
        records, additions = [], bytearray()
        for record, verdict in decisions:
            if data := self._stage(record, verdict):
                records.append(record)
                additions += data
        if records:
            # Removals go first, because a new request may take over a flow or a meter.
            batch = self.leases.removals.pop(dpid, bytearray()) + additions
            barriers.write(dpid, batch, partial(self._confirm, records))

    def _send_removals(self) -> None:
        while self.leases.removals:
            dpid, data = self.leases.removals.popitem()
            if switch := self._switches.connected(dpid):  # Otherwise reconciling will find them.
                switch.write(data)

    def _stage(self, record: Record, verdict: Verdict) -> bytes | None:
        """The messages that a request's decision needs, if any."""
        state = record.verdict.state
        if state is State.DECIDED:
            self._overtaken[record] = verdict
            return None
        if verdict.state in (State.REJECTED, State.DROPPED):
            self._ledger.move(record, verdict)
            self.retire(record)
            return None
        decided = Verdict(State.DECIDED, *verdict[1:])
        if state is State.PENDING:
            record.in_vnf = verdict.state is State.PARKED
            self._ledger.move(record, decided, journal=False)
            return self.leases.open(record, verdict.resource)
        if not self.has_vnf(record):
            self._plane.decider.repark(record)
            return None
        self._ledger.move(record, decided)
        return self.leases.release(record, verdict.resource)

    def _confirm(self, records: list[Record], receipt: Receipt) -> None:
        now_s = self._plane.clock.now()
        for record in records:
            if record.finished:  # cancelled meanwhile
                continue
            fault = _fault(record, receipt) or (
                Cause.INSTALLED_LATE if now_s > record.due_s else None
            )
            if record.releasing:
                self._release(record, can_leave=not fault and self._link_is_up(record))
            elif fault:
                self.fail(record, fault)
            elif record.in_vnf:
                quota_bytes = int(self._settings.wire_bytes(record.ask.size_bytes))
                self.vnfs[record.aircraft].park(record, quota_bytes)
            else:
                self._serve(record)

    def _link_is_up(self, record: Record) -> bool:
        return self._monitor.ports.is_up(record.aircraft, record.verdict.resource)

    def _release(self, record: Record, can_leave: bool) -> None:
        if not can_leave:
            self.repark(record)
            return
        rate_bps = float(self._monitor.counters.rate_bps[record.verdict.resource])
        pace_bps = max(rate_bps, min(RELEASE_SPEED_UP * rate_bps, RELEASE_MOST_BPS))
        self.vnfs[record.aircraft].release(record, pace_bps)

    def _serve(self, record: Record) -> None:
        self._ledger.move(record, Verdict(State.SERVED, *record.verdict[1:]))
        self.leases.expire_later(record)

    def parked(self, record: Record) -> None:
        if record.finished:
            self.vnfs[record.aircraft].discard(record)
            return
        self._ledger.move(record, Verdict(State.PARKED, *record.verdict[1:]))
        if later := self._overtaken.pop(record, None):
            if later.state is State.DROPPED:
                self._stage(record, later)
            else:  # The slot that would have released it has passed.
                self._plane.decider.repark(record)

    def released(self, record: Record) -> None:
        if record.finished:
            return
        if self._link_is_up(record):
            self._serve(record)
        else:
            self.fail(record, Cause.LINK_LOST)

    def link_died(self, aircraft: int, resource: int) -> None:
        """Frames that were leaving by it are lost, even if it is back before the VNF is empty."""
        for record in list(self.vnfs[aircraft].leaving) if self.vnfs else ():
            if record.verdict.resource == resource:
                self.fail(record, Cause.LINK_LOST)

    def repark(self, record: Record) -> None:
        """Its release did not begin, so the frames are still on board."""
        if not record.finished:
            reason = Cause.RELEASE_PUT_OFF.code
            verdict = without_link(record.verdict, state=State.PARKED, action="TEMP", reason=reason)
            self._ledger.move(record, verdict)
            self.leases.unrelease(record)
            self._plane.decider.repark(record)

    def fail(self, record: Record, cause: Cause) -> None:
        if not record.finished:
            self._plane.abort(record, State.FAILED, cause)

    def retire(self, record: Record) -> None:
        self.leases.close(record)
        self._ledger.free_flow(record)
        self._overtaken.pop(record, None)
        if record.in_vnf and self.vnfs:
            self.vnfs[record.aircraft].discard(record)

    def _steer(self, stream: Record, verdict: Verdict, barriers: _Barriers) -> None:
        """Make before break: the way back first, then one message that swaps the way out."""
        if stream in self._moving:
            return

        def conclude(receipt: Receipt) -> None:
            self._moving.discard(stream)
            if stream.finished:
                return
            if fault := _fault(stream, receipt):
                changes = {"state": StreamState.WAITING, "action": "REJECT", "reason": fault.code}
                self._settle(stream, without_link(verdict, **changes))
            else:
                self._settle(stream, verdict)

        def go_out(receipt: Receipt) -> None:
            if stream.finished or _fault(stream, receipt):
                self.leases.remove_reply(stream)
                conclude(receipt)
            else:
                barriers.write(
                    dpid_of(stream), self.leases.open(stream, verdict.resource), conclude
                )

        if verdict.state is StreamState.WAITING:
            self._settle(stream, verdict)
            return
        self._moving.add(stream)
        if GROUND in self._switches.expected:
            barriers.write(GROUND, self._rules.stream_reply(stream, verdict.resource), go_out)
        else:
            go_out(Receipt(True, set()))

    def _settle(self, stream: Record, verdict: Verdict) -> None:
        if verdict.state is StreamState.WAITING:
            self.leases.close(stream)
        self._ledger.move(stream, verdict)
