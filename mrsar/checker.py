"""Every constraint of section IV-D. It shares no code with the policies whose answers it checks."""

from collections.abc import Mapping

import numpy as np

from mrsar.arrays import Bools, Ints
from mrsar.errors import SaginError
from mrsar.problem import NO_RESOURCE, Action, Decisions, SlotProblem


class InfeasibleAnswer(SaginError):
    """A policy's answer breaks `constraint`. `request` is an index into the problem, if known."""

    def __init__(self, constraint: str, cause: str, request: int | None = None) -> None:
        super().__init__(constraint, cause, request)
        self.constraint = constraint
        self.cause = cause
        self.request = request

    def __str__(self) -> str:
        return self.naming(str(self.request))

    def naming(self, request_id: str) -> str:
        """The message, with the request called by `request_id` instead of its index."""
        who = "" if self.request is None else f"request {request_id} "
        return f"the policy's answer breaks the {self.constraint} constraint: {who}{self.cause}"


def check(problem: SlotProblem, decisions: Decisions) -> None:
    """Raise `InfeasibleAnswer` unless `decisions`, which may be any object, solves `problem`."""
    action, resource = _columns(decisions, len(problem.size_bytes))
    _check_actions(problem, action, resource)
    served, parked = action == Action.NOW, action == Action.TEMP
    _check_candidates(problem, served, resource)
    _check_temp_eligibility(problem, parked)
    _check_room("bearer capacity", "resource", problem, served, resource, problem.capacity_bytes)
    _check_room("TEMP buffer", "aircraft", problem, parked, problem.aircraft, problem.buffer_bytes)


def _columns(decisions: object, count: int) -> tuple[Ints, Ints]:
    if not isinstance(decisions, Decisions):
        raise InfeasibleAnswer("form", f"it is {type(decisions).__name__}, not Decisions")
    report = decisions.report
    if not isinstance(report, Mapping) or not all(
        isinstance(key, str) and isinstance(value, str | int | float | np.number | np.bool_)
        for key, value in report.items()
    ):
        raise InfeasibleAnswer("form", "its report must map names to numbers, text or booleans")
    action = _column("action", decisions.action, count)
    return action, _column("resource", decisions.resource, count)


def _column(name: str, values: object, count: int) -> Ints:
    refusal = InfeasibleAnswer("form", f"{name} must hold one integer for each of {count} requests")
    try:
        column = np.asarray(values)
    except (TypeError, ValueError):
        raise refusal from None
    whole = column.dtype.kind in "iu" and np.can_cast(column.dtype, np.int64)
    if column.shape != (count,) or (count and not whole):
        raise refusal
    return column.astype(np.int64, copy=False)


def _refuse(broken: Bools, constraint: str, cause: str) -> None:
    if broken.any():
        raise InfeasibleAnswer(constraint, cause, int(broken.argmax()))


def _check_actions(problem: SlotProblem, action: Ints, resource: Ints) -> None:
    unknown = (action < min(Action)) | (action > max(Action))
    _refuse(unknown, "one action", "is none of NOW, TEMP, REJECT and DROP")
    stray = (action != Action.NOW) & (resource != NO_RESOURCE)
    _refuse(stray, "one action", "has a resource, but is not served NOW")
    carried = problem.waited_slots > 0
    _refuse((action == Action.DROP) & ~carried, "request type", "is new, so DROP must be REJECT")
    _refuse((action == Action.REJECT) & carried, "request type", "waited, so REJECT must be DROP")


def _check_candidates(problem: SlotProblem, served: Bools, resource: Ints) -> None:
    owner = np.repeat(np.arange(len(served)), np.diff(problem.now_start))
    used = np.flatnonzero(problem.now_resource == resource[owner])
    delay_s = np.full(len(served), np.nan)
    delay_s[owner[used]] = problem.now_delay_s[used]
    _refuse(served & np.isnan(delay_s), "NOW candidate", "is on a resource that it cannot use")
    _refuse(delay_s > problem.deadline_s, "deadline", "would finish too late on its resource")


def _check_temp_eligibility(problem: SlotProblem, parked: Bools) -> None:
    chance = problem.temp_probability
    likely = (chance >= problem.min_temp_probability) & (chance > 0)
    _refuse(parked & ~likely, "TEMP probability", "is parked with too small a chance of service")
    overdue = problem.waited_slots + 1 > problem.max_wait_slots
    _refuse(parked & overdue, "TEMP residence", "is parked for longer than it may wait")


def _check_room(
    constraint: str, kind: str, problem: SlotProblem, placed: Bools, place: Ints, limit_bytes: Ints
) -> None:
    used_bytes = np.zeros(len(limit_bytes), np.int64)
    np.add.at(used_bytes, place[placed], problem.size_bytes[placed])
    if (used_bytes <= limit_bytes).all():
        return
    full = int((used_bytes > limit_bytes).argmax())
    running_bytes = np.cumsum(problem.size_bytes * (placed & (place == full)))
    cause = f"overfills {kind} {full}, given {used_bytes[full]} bytes of {limit_bytes[full]}"
    _refuse(running_bytes > limit_bytes[full], constraint, cause)
