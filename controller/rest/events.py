"""Server-sent events. A reader that falls behind is told so and dropped; it delays nobody."""

from collections.abc import Iterator
from typing import Any

from pydantic_core import to_json

from controller.green import Signal
from controller.orchestrator import Orchestrator
from controller.records import Record, Refusal, SlotReport
from controller.rest import inputs
from controller.rest.access import Caller
from controller.rest.routing import Call, Route, check_filters

HEARTBEAT_S = 5.0  # Only a write shows that a reader has gone.


def _event(kind: str, data: Any) -> bytes:
    return b"event: %s\ndata: %s\n\n" % (kind.encode(), to_json(data, inf_nan_mode="null"))


class Reader:
    def __init__(self, caller: Caller, aircraft: str | None, only: str | None) -> None:
        self.caller = caller
        self.aircraft = aircraft
        self.wants_verdicts = only != "slot"
        self.wants_slots = only != "verdict" and caller.role == "operator"
        self._backlog: list[bytes] = []
        self._backlog_bytes = 0
        self._overflowed = False
        self._arrived = Signal()

    def put(self, events: bytes) -> None:
        self._overflowed |= self._backlog_bytes > self.caller.usage.allowance.event_backlog_bytes
        if not self._overflowed:
            self._backlog.append(events)
            self._backlog_bytes += len(events)
            self._arrived.send()

    def chunks(self) -> Iterator[bytes]:
        yield b": connected\n\n"
        while self._backlog or not self._overflowed:
            self._arrived.wait_for(lambda: bool(self._backlog), HEARTBEAT_S)
            backlog, self._backlog, self._backlog_bytes = self._backlog, [], 0
            yield from backlog or [b": alive\n\n"]
        detail = "the reader fell behind and missed events; catch up with GET /v1/requests"
        yield _event("overflow", {"detail": detail})


class Events:
    def __init__(self, orchestrator: Orchestrator) -> None:
        self._orchestrator = orchestrator
        self._readers: set[Reader] = set()
        orchestrator.on_verdicts(self._publish_verdicts)
        orchestrator.on_slot(self._publish_slot)

    def routes(self) -> list[Route]:
        stream = "text/event-stream"
        return [Route("GET", "/v1/events", self.events, str, inputs.EventQuery, media_type=stream)]

    def events(self, call: Call) -> None:
        """An endless stream: a `verdict` event for each change, and `slot` events for operators."""
        usage, aircraft = call.caller.usage, call.caller.scope(call.query.aircraft)
        check_filters(self._orchestrator.network, aircraft)
        if usage.event_readers >= usage.allowance.event_readers:
            raise Refusal(429, None, f"the limit is {usage.event_readers} event streams at once")
        call.response.stream = self._follow(Reader(call.caller, aircraft, call.query.only))

    def _follow(self, reader: Reader) -> Iterator[bytes]:
        self._readers.add(reader)
        reader.caller.usage.event_readers += 1
        try:
            yield from reader.chunks()
        finally:
            reader.caller.usage.event_readers -= 1
            self._readers.remove(reader)

    def _publish_verdicts(self, records: list[Record]) -> None:
        readers = [reader for reader in self._readers if reader.wants_verdicts]
        by_aircraft: dict[str, list[Record]] = {}
        if any(reader.aircraft for reader in readers):
            for record in records:
                by_aircraft.setdefault(record.ask.aircraft, []).append(record)
        everything = b""  # encoded once, for all who follow every aircraft
        for reader in readers:
            if reader.aircraft is None:
                everything = everything or self._encode(records, reader.caller)
                reader.put(everything)
            elif events := self._encode(by_aircraft.get(reader.aircraft, []), reader.caller):
                reader.put(events)

    def _encode(self, records: list[Record], caller: Caller) -> bytes:
        views = (self._orchestrator.view(record) for record in records if caller.owns(record))
        return b"".join(_event("verdict", caller.localise(view)) for view in views)

    def _publish_slot(self, report: SlotReport) -> None:
        for reader in self._readers:
            if reader.wants_slots:
                reader.put(_event("slot", report._asdict()))
