"""What a client asks for, and what the controller remembers and reports about it."""

from dataclasses import dataclass
from enum import Enum
from functools import lru_cache
from typing import Any, NamedTuple

from mrsar import reasons
from mrsar.lifecycle import FINAL, State
from mrsar.problem import NO_RESOURCE


class Refusal(Exception):
    """The controller will not take this. `status` is the HTTP status that says why."""

    def __init__(self, status: int, field: str | None, detail: str, index: int = 0) -> None:
        super().__init__(detail)
        self.status = status
        self.field = field
        self.detail = detail
        self.index = index  # the place in the batch


class Flow(NamedTuple):
    """The packets of one request. A port of None matches any."""

    protocol: str = "udp"  # udp, tcp or icmp
    src_ip: str | None = None  # None: the aircraft's host
    dst_ip: str | None = None  # None: the server
    src_port: int | None = None
    dst_port: int | None = None

    @property
    def is_exact(self) -> bool:
        return self.src_port is not None and self.dst_port is not None

    def overlaps(self, other: "Flow") -> bool:
        """Whether one packet could belong to both. The addresses must be filled in."""
        return (
            (self.src_port == other.src_port or None in (self.src_port, other.src_port))
            and (self.dst_port == other.dst_port or None in (self.dst_port, other.dst_port))
            and self[:3] == other[:3]
        )


class Ask(NamedTuple):
    """A request of `size_bytes`, or a stream of `rate_bps`."""

    aircraft: str
    service: str
    size_bytes: int = 0
    id: str | None = None
    deadline_s: float | None = None  # None: the service's
    flow: Flow | None = None
    rate_bps: float = 0.0


class StreamState(Enum):
    PENDING = "acknowledged, and waiting for a slot"
    ACTIVE = "its rule is installed"
    WAITING = "refused in the latest slot, and asking again"
    CLOSED = "ended"


ENDED = {*FINAL, StreamState.CLOSED}
_UNANSWERED = {State.PENDING, State.DECIDED, StreamState.PENDING}
STATE_NAMES = {state: state.name.lower() for state in (*State, *StreamState)}


class Cause(Enum):
    """Reasons that come from the controller and not from the engine."""

    WAITING_FOR_SLOT = "It is waiting for the next slot."
    CANCELLED = "The client cancelled it."
    SWITCH_OFFLINE = "The aircraft's switch is not connected to the controller."
    SWITCH_LOST = "The switch went away before it confirmed the rule."
    SWITCH_ERROR = "The switch refused the rule."
    INSTALLED_LATE = "The rule was confirmed only after the deadline."
    LINK_LOST = "The link went down while the parked data was leaving; some may be lost."
    RELEASE_PUT_OFF = "A fault kept it from leaving, so it is parked again."
    VNF_FULL = "The storage function had no room for it."
    VNF_LOST = "The storage function failed; the parked data may be lost."
    JOURNAL_FAILED = "The journal could not be written."
    SCENARIO_CHANGED = "The controller was restarted with a different scenario or data plane."

    @property
    def code(self) -> str:
        return self.name.lower()


class Verdict(NamedTuple):
    """Where a request or stream stands."""

    state: State | StreamState
    reason: str = Cause.WAITING_FOR_SLOT.code
    action: str | None = None
    slot: int | None = None
    waited_slots: int = 0
    resource: int = NO_RESOURCE
    anchor: str | None = None
    bearer: str | None = None
    limit_bytes: int = 0


@lru_cache(maxsize=4096)
def _sentence(reason: str, anchor: str | None, bearer: str | None, limit_bytes: int) -> str:
    name = reason.upper()
    if name in Cause.__members__:
        return Cause[name].value
    code = reasons.Reason[name]
    return reasons.sentence(code, anchor=anchor, bearer=bearer, limit_bytes=limit_bytes)


@dataclass(slots=True, eq=False)
class Record:
    """One acknowledged request or stream."""

    key: int  # rises with arrival; names it to the engine, the switches and the VNF
    id: str
    ask: Ask  # with its deadline and addresses filled in
    aircraft: int
    service: int
    arrival_s: float  # on the slot clock
    deadline_s: float
    verdict: Verdict
    # What clients are told: a verdict in the journal, which a crash cannot take back, or DECIDED,
    # which promises nothing.
    shown: Verdict
    meter: int = 0  # the meter of its rules; 0 while it has none
    in_vnf: bool = False  # its frames go through the VNF
    handovers: int = 0
    finished: bool = False  # its verdict is final

    @property
    def is_stream(self) -> bool:
        return self.ask.rate_bps > 0

    @property
    def due_s(self) -> float:
        return self.arrival_s + self.deadline_s

    @property
    def releasing(self) -> bool:
        """Whether its parked frames have been told, or are about to be told, to leave."""
        return self.in_vnf and self.verdict.state is State.DECIDED and self.verdict.action == "NOW"

    @property
    def answered(self) -> bool:
        """Whether its first verdict can be given."""
        return self.shown.state not in _UNANSWERED

    def view(self, dataplane: str) -> dict[str, Any]:
        """The object that the API returns."""
        verdict, ask = self.shown, self.ask
        view = {
            "id": self.id,
            "state": STATE_NAMES[verdict.state],
            "action": verdict.action,
            "anchor": verdict.anchor,
            "bearer": verdict.bearer,
            "reason": verdict.reason,
            "detail": _sentence(
                verdict.reason, verdict.anchor, verdict.bearer, verdict.limit_bytes
            ),
            "aircraft": ask.aircraft,
            "service": ask.service,
            "deadline_s": self.deadline_s,
            "slot": verdict.slot,
            "flow": ask.flow._asdict() if ask.flow else None,
            "dataplane": dataplane,
        }
        if self.is_stream:
            return view | {"rate_bps": ask.rate_bps, "handovers": self.handovers}
        view["size_bytes"] = ask.size_bytes
        view["waited_slots"] = verdict.waited_slots
        view["limit_bytes"] = verdict.limit_bytes if verdict.reason == "too_large" else None
        return view


class SlotReport(NamedTuple):
    """One slot, once its last barrier is back."""

    slot: int
    actions: dict[str, int]  # how many of NOW, TEMP, REJECT and DROP
    decide_ms: float  # slot start to decisions
    slot_ms: float  # slot start to the last barrier
    missed: bool  # it ended after the next slot should have begun
    admitted_bytes: dict[str, int]  # for each bearer
    capacity_bytes: dict[str, int]  # for each bearer, over the anchors that some aircraft reaches
    parked_bytes: int
    buffer_bytes: int
    policy_report: dict[str, float | str | bool]
