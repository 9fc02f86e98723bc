"""Strict priority: each tier is decided alone, in the room that the higher tiers left.

A tier's decisions are therefore the same whether or not any lower tier exists, in every policy.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from mrsar.arrays import Ints
from mrsar.checker import InfeasibleAnswer
from mrsar.policies.settings import PolicySettings
from mrsar.problem import NO_RESOURCE, Action, Decisions, Policy, SlotProblem

_SUMMED = frozenset({"moves", "bound", "lp_bound", "j1"})


class TieredPolicy:
    """A policy that need only know how to decide requests of one tier."""

    def __init__(self, name: str, settings: PolicySettings) -> None:
        self.name = name
        self.settings = settings

    def decide(self, problem: SlotProblem) -> Decisions:
        raise NotImplementedError

    def __call__(self, problem: SlotProblem) -> Decisions:
        return decide_by_tier(problem, self.decide)


def decide_by_tier(problem: SlotProblem, decide: Policy) -> Decisions:
    """Call `decide` once for each tier, from the highest, and join the answers."""
    if not problem.tier.size or problem.tier.min() == problem.tier.max():
        return decide(problem)
    action = np.full(len(problem.tier), Action.REJECT, np.int64)
    resource = np.full(len(problem.tier), NO_RESOURCE, np.int64)
    reports = []
    for members, part in tier_problems(problem, Decisions(action, resource)):
        try:
            action[members], resource[members], report = decide(part)
        except InfeasibleAnswer as error:
            request = None if error.request is None else int(members[error.request])
            raise InfeasibleAnswer(error.constraint, error.cause, request) from None
        reports.append(report)
    return Decisions(action, resource, _joined(reports))


def tier_problems(problem: SlotProblem, decided: Decisions) -> Iterator[tuple[Ints, SlotProblem]]:
    """Each tier's requests and problem. `decided` must hold a tier before the next is drawn."""
    capacity_bytes, buffer_bytes = problem.capacity_bytes, problem.buffer_bytes
    for tier in np.unique(problem.tier):
        members = np.flatnonzero(problem.tier == tier)
        part = _select(problem, tier)
        yield members, part._replace(capacity_bytes=capacity_bytes, buffer_bytes=buffer_bytes)
        served, parked = (decided.action[members] == kind for kind in (Action.NOW, Action.TEMP))
        resource = decided.resource[members]
        capacity_bytes = _less(capacity_bytes, resource[served], part.size_bytes[served])
        buffer_bytes = _less(buffer_bytes, part.aircraft[parked], part.size_bytes[parked])


def _select(problem: SlotProblem, tier: int) -> SlotProblem:
    chosen = problem.tier == tier
    counts = np.diff(problem.now_start)
    candidates = np.repeat(chosen, counts)
    for_each_request = SlotProblem._fields[: SlotProblem._fields.index("now_start")]
    return problem._replace(
        **{name: getattr(problem, name)[chosen] for name in for_each_request},
        now_start=np.concatenate(([0], np.cumsum(counts[chosen]))),
        now_resource=problem.now_resource[candidates],
        now_delay_s=problem.now_delay_s[candidates],
    )


def _less(room_bytes: Ints, place: Ints, size_bytes: Ints) -> Ints:
    left_bytes = room_bytes.copy()
    np.subtract.at(left_bytes, place, size_bytes)
    return left_bytes


def _joined(reports: Sequence[Mapping[str, Any]]) -> dict[str, float | str | bool]:
    """One report for the slot: totals are added, texts listed, and otherwise the largest kept."""
    joined: dict[str, float | str | bool] = {}
    for key in dict.fromkeys(key for report in reports for key in report):
        values = [report[key] for report in reports if key in report]
        if any(isinstance(value, str) for value in values):
            joined[key] = ", ".join(dict.fromkeys(map(str, values)))
        else:
            joined[key] = sum(values) if key in _SUMMED else max(values)
    return joined
