"""How much one client may ask for. docs/rest.md states these figures."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from controller.records import Record, Refusal

MAX_BATCH = 5000
MAX_PAGE = 1000
MAX_SIZE_BYTES = 1 << 40
MAX_RATE_BPS = 1e11
MAX_DEADLINE_S = 3600
MAX_WAIT_S = 30.0  # for a first verdict
MAX_CONNECTIONS = 2048
IDLE_S = 60.0  # between two calls on one connection
STALL_S = 20.0  # to send a whole call, or to take the next piece of an answer
BURST_S = 4.0  # a quiet client saves up this many seconds of its rates


class Allowance(NamedTuple):
    body_bytes: int
    batch: int
    calls_per_s: int
    requests_per_s: int
    open_requests: int | None  # None: only the controller's own limit
    open_streams: int | None
    event_readers: int
    event_backlog_bytes: int


OPERATOR = Allowance(2 << 20, MAX_BATCH, 2000, 50_000, None, None, 32, 8 << 20)
AIRCRAFT = Allowance(256 << 10, 500, 200, 500, 1000, 32, 2, 512 << 10)
STRANGER = Allowance(0, 0, 50, 0, 0, 0, 0, 0)


class Bucket:
    """A token bucket."""

    def __init__(self, per_s: float, what: str) -> None:
        self._per_s = per_s
        self._what = what
        self._empty_at_s = float("-inf")

    def take(self, count: int, now_s: float) -> None:
        empty_at_s = max(self._empty_at_s, now_s - BURST_S) + count / self._per_s
        if empty_at_s > now_s:
            raise Refusal(429, None, f"the limit is {self._per_s} {self._what} a second")
        self._empty_at_s = empty_at_s


class Quota:
    """A limit on the records that one client has open."""

    def __init__(self, limit: int | None, what: str) -> None:
        self._limit = limit
        self._what = what
        self._open: set[Record] = set()
        self._reserved = 0

    @contextmanager
    def room_for(self, count: int) -> Iterator[None]:
        """Hold the room while the journal is written, since other calls run meanwhile."""
        self._open = {record for record in self._open if not record.finished}
        if self._limit is not None and len(self._open) + self._reserved + count > self._limit:
            raise Refusal(429, None, f"the limit is {self._limit} open {self._what}")
        self._reserved += count
        try:
            yield
        finally:
            self._reserved -= count

    def add(self, records: Sequence[Record]) -> None:
        if self._limit is not None:
            self._open.update(records)


class Usage:
    """What one client has used of its allowance."""

    def __init__(self, allowance: Allowance) -> None:
        self.allowance = allowance
        self.calls = Bucket(allowance.calls_per_s, "calls")
        self.requests = Bucket(allowance.requests_per_s, "requests")
        self.open_requests = Quota(allowance.open_requests, "requests")
        self.open_streams = Quota(allowance.open_streams, "streams")
        self.event_readers = 0
