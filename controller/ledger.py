"""Every request and stream that the controller has acknowledged, and where each stands."""

import secrets
from collections import Counter, deque
from collections.abc import Callable, Iterable, Sequence

from controller.records import (
    ENDED,
    STATE_NAMES,
    Ask,
    Cause,
    Flow,
    Record,
    Refusal,
    StreamState,
    Verdict,
)
from mrsar.lifecycle import State, advance
from mrsar.network import Network
from topologies import wiring

MAX_OPEN = 100_000  # requests that have not ended
MAX_STREAMS = 4096
MAX_FLOWS_PER_AIRCRAFT = 2048
KEPT_FINISHED = 100_000

_NEW_REQUEST = Verdict(State.PENDING)
_NEW_STREAM = Verdict(StreamState.PENDING)


class _LiveFlows:
    """One aircraft's. Most name both their ports, so a clash is found without a search."""

    def __init__(self) -> None:
        self.holders: dict[Flow, Record] = {}
        self._inexact: set[Flow] = set()

    def clash(self, flow: Flow) -> Record | None:
        others = self._inexact if flow.is_exact else self.holders
        if others and (other := next(filter(flow.overlaps, others), None)):
            return self.holders[other]
        return self.holders.get(flow)

    def add(self, flow: Flow, record: Record) -> None:
        self.holders[flow] = record
        if not flow.is_exact:
            self._inexact.add(flow)

    def remove(self, flow: Flow, record: Record) -> None:
        if self.holders.get(flow) is record:
            del self.holders[flow]
            self._inexact.discard(flow)


class Ledger:
    """The records in memory. It has no I/O: the committer takes its changes to the journal."""

    def __init__(self, network: Network, needs_flows: bool) -> None:
        self._network = network
        self._needs_flows = needs_flows
        self._aircraft = {name: index for index, name in enumerate(network.aircraft)}
        self._services = {service.name: index for index, service in enumerate(network.services)}
        self._host_ips = [wiring.host_ip(index) for index in range(len(network.aircraft))]
        self._id_prefix = secrets.token_hex(3)
        self._finished: deque[Record] = deque()
        self._flows = [_LiveFlows() for _ in network.aircraft]
        self.next_key = 1
        self.by_id: dict[str, Record] = {}  # in order of arrival
        self.by_key: dict[int, Record] = {}
        self.pending: list[Record] = []  # not yet seen by a slot
        self.streams: dict[int, Record] = {}  # the open ones
        self.outcomes: Counter[str] = Counter()  # requests by final state, since the start
        self.changed: dict[int, Record] = {}
        self.forgotten: list[int] = []
        self.on_change: Callable[[], None] = lambda: None

    @property
    def open_count(self) -> int:
        return len(self.by_key) - len(self._finished) - len(self.streams)

    def aircraft_index(self, name: str) -> int:
        if name not in self._aircraft:
            raise Refusal(422, "aircraft", f"there is no aircraft {name!r}; see /v1/aircraft")
        return self._aircraft[name]

    def take_key(self) -> int:
        self.next_key += 1
        return self.next_key - 1

    def admit(self, asks: Sequence[Ask], now_s: float) -> list[Record]:
        """Enter all of a batch or none of it. An ask that was seen before gives its old record."""
        first_new = self.next_key
        records: list[Record] = []
        try:
            for ask in asks:
                records.append(self._admit(ask, now_s))
        except Refusal as refusal:
            refusal.index = len(records)
            for key in range(first_new, self.next_key):
                record = self.by_key[key]
                self.free_flow(record)
                self._forget(record)
                self.streams.pop(key, None)
            raise
        for key in range(first_new, self.next_key):
            record = self.changed[key] = self.by_key[key]
            if not record.is_stream:
                self.pending.append(record)
        self.on_change()
        return records

    def _admit(self, ask: Ask, now_s: float) -> Record:
        aircraft = self.aircraft_index(ask.aircraft)
        if (service := self._services.get(ask.service)) is None:
            known = ", ".join(self._services)
            raise Refusal(422, "service", f"there is no service {ask.service!r}; there are {known}")
        deadline_s = ask.deadline_s or self._network.services[service].deadline_s
        flow = ask.flow
        if flow is not None:
            protocol, src_ip, dst_ip, src_port, dst_port = flow
            src_ip, dst_ip = src_ip or self._host_ips[aircraft], dst_ip or wiring.SERVER_IP
            flow = Flow(protocol, src_ip, dst_ip, src_port, dst_port)
        id_ = ask.id or self._unused_id()
        ask = Ask(ask.aircraft, ask.service, ask.size_bytes, id_, deadline_s, flow, ask.rate_bps)
        if (earlier := self.by_id.get(id_)) is not None:
            if earlier.ask != ask:
                raise Refusal(409, "id", f"the id {id_!r} was used with a different body")
            return earlier
        self._check_room(ask, aircraft)
        new = _NEW_STREAM if ask.rate_bps else _NEW_REQUEST
        record = Record(self.take_key(), id_, ask, aircraft, service, now_s, deadline_s, new, new)
        self._enter(record)
        return record

    def _unused_id(self) -> str:
        while (id_ := f"{self._id_prefix}-{self.next_key}") in self.by_id:
            self._id_prefix = secrets.token_hex(3)  # A client has chosen that id for itself.
        return id_

    def _check_room(self, ask: Ask, aircraft: int) -> None:
        if self.open_count >= MAX_OPEN:
            raise Refusal(429, None, f"{MAX_OPEN} requests are already waiting")
        if ask.rate_bps and len(self.streams) >= MAX_STREAMS:
            raise Refusal(429, None, f"{MAX_STREAMS} streams are already open")
        if not self._needs_flows:
            return
        if ask.flow is None:
            raise Refusal(422, "flow", "a flow is required, because there is a data plane")
        live = self._flows[aircraft]
        if len(live.holders) >= MAX_FLOWS_PER_AIRCRAFT:
            raise Refusal(
                429, "flow", f"the aircraft already has {MAX_FLOWS_PER_AIRCRAFT} live flows"
            )
        if live.clash(ask.flow):
            raise Refusal(409, "flow", "the flow clashes with a live one; use another port")

    def _enter(self, record: Record) -> None:
        self.by_id[record.id] = self.by_key[record.key] = record
        if record.is_stream and not record.finished:
            self.streams[record.key] = record
        if self._needs_flows and record.ask.flow and (record.meter or not record.finished):
            self._flows[record.aircraft].add(record.ask.flow, record)

    def reload(self, records: Iterable[Record], same_scenario: bool, now_s: float) -> None:
        """Take over the journal's records. Another scenario's cannot go on, so they fail."""
        for record in records:
            self.next_key = max(self.next_key, record.key + 1)
            if not same_scenario and not record.finished:
                state = StreamState.CLOSED if record.is_stream else State.FAILED
                record.verdict = Verdict(state, Cause.SCENARIO_CHANGED.code)
                record.finished = True
                self.changed[record.key] = record
            elif not same_scenario and record.meter:
                self.changed[record.key] = record
            elif record.verdict.state is State.DECIDED and not record.releasing:
                # Nobody was told of that decision, so it is simply made again.
                record.verdict = record.shown = _NEW_REQUEST
                record.meter, record.in_vnf = 0, False
            served_lately = record.verdict.state is State.SERVED and now_s < record.due_s
            if record.finished and not (same_scenario and served_lately):
                record.meter = 0
            self._enter(record)
            if record.finished:
                self._finished.append(record)
            elif record.verdict.state is State.PENDING:
                self.pending.append(record)

    def live_flows(self, aircraft: int) -> list[Record]:
        return list(self._flows[aircraft].holders.values())

    def free_flow(self, record: Record) -> None:
        if record.ask.flow:
            self._flows[record.aircraft].remove(record.ask.flow, record)

    def move(self, record: Record, verdict: Verdict, journal: bool = True) -> None:
        """Give a record a new verdict. It is reported once the journal has it."""
        before, after = record.verdict.state, verdict.state
        if isinstance(before, State) and isinstance(after, State):
            advance(before, after)
        else:
            record.handovers += before is after is StreamState.ACTIVE
        record.verdict, record.finished = verdict, after in ENDED
        if after is State.DECIDED:
            record.shown = verdict
        if journal:
            self.changed[record.key] = record
            self.on_change()
        if record.finished:
            if self.streams.pop(record.key, None) is None:
                self.outcomes[STATE_NAMES[after]] += 1
            self._finished.append(record)

    def trim(self) -> None:
        """Forget the oldest finished records, so that memory and the journal stay bounded."""
        while len(self._finished) > KEPT_FINISHED:
            record = self._finished.popleft()
            self._forget(record)
            self.forgotten.append(record.key)

    def disown(self, record: Record) -> None:
        """Drop a finished record that was never acknowledged, so that its id can be used again."""
        self._finished.remove(record)
        self._forget(record)
        self.forgotten.append(record.key)

    def _forget(self, record: Record) -> None:
        del self.by_id[record.id], self.by_key[record.key]
        self.changed.pop(record.key, None)
