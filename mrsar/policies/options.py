"""The slot problem as one table: every request takes exactly one of its options.

An option is one of the paper's binary variables. It puts the request's bytes into a *pool*: a
resource (NOW), the aircraft's buffer (TEMP), or the last pool, which has no limit (REJECT or
DROP). J1, J2 and J3 are sums over the options taken, so all policies can work on this table.
"""

from typing import NamedTuple

import numpy as np

from mrsar.arrays import Bools, Floats, Ints
from mrsar.policies.kernels import inner_kernel, kernel
from mrsar.problem import NO_RESOURCE, Action, Decisions, SlotProblem

_UNLIMITED = 2**62

NOW, TEMP, REJECT, DROP = (int(action) for action in Action)  # plain, for the kernels


class Options(NamedTuple):
    """Request `r` has the options `start[r]` up to `start[r + 1]`: NOW, then TEMP, then refusal."""

    start: Ints
    # For each option.
    request: Ints
    action: Ints
    pool: Ints
    size_bytes: Ints
    success: Floats  # its term in J1
    delay: Floats  # its term in J2
    risk: Floats  # its term in J3
    # For each pool: the resources, then the aircraft's buffers, then the unlimited one.
    capacity_bytes: Ints


class Solution(NamedTuple):
    """S(t). Construction and refinement change it in place."""

    taken: Ints  # the option of each request
    room_bytes: Ints  # what is left of each pool


def temp_eligible(problem: SlotProblem) -> Bools:
    """I_temp: whether each request may be parked."""
    chance = problem.temp_probability
    likely = (chance >= problem.min_temp_probability) & (chance > 0)
    return likely & (problem.waited_slots < problem.max_wait_slots)


def residence_urgency(problem: SlotProblem) -> Floats:
    """h_r: the share of its longest wait that a request has used after one more slot."""
    return (problem.waited_slots + 1) / np.maximum(problem.max_wait_slots, 1)


def weight_unit(problem: SlotProblem) -> float:
    """The weight that counts as one request, so that the scale of the weights does not matter."""
    return float(problem.weight.min()) if len(problem.weight) else 1.0


def list_options(problem: SlotProblem) -> Options:
    """The table for `problem`. Success is counted in units of `weight_unit`."""
    eligible = temp_eligible(problem)
    start = problem.now_start + np.concatenate(([0], np.cumsum(eligible + 1)))
    request, action, pool, size_bytes = np.empty((4, start[-1]), np.int64)
    success, delay, risk = np.empty((3, start[-1]))
    pool_bytes = np.concatenate((problem.capacity_bytes, problem.buffer_bytes, [_UNLIMITED]))
    options = Options(start, request, action, pool, size_bytes, success, delay, risk, pool_bytes)
    worth = problem.weight / weight_unit(problem)
    _fill(options, problem, eligible, residence_urgency(problem), worth)
    return options


@kernel
def _fill(
    options: Options, problem: SlotProblem, eligible: Bools, urgency: Floats, worth: Floats
) -> None:
    nowhere = len(options.capacity_bytes) - 1
    for request, size_bytes in enumerate(problem.size_bytes):
        at, deadline_s = options.start[request], problem.deadline_s[request]
        for option in range(at, options.start[request + 1]):
            options.request[option], options.size_bytes[option] = request, size_bytes
        for candidate in range(problem.now_start[request], problem.now_start[request + 1]):
            delay = problem.now_delay_s[candidate] / deadline_s
            _put(options, at, NOW, problem.now_resource[candidate], (worth[request], delay, 0.0))
            at += 1
        if eligible[request]:
            buffer = len(problem.capacity_bytes) + problem.aircraft[request]
            chance = problem.temp_probability[request]
            delay = chance * problem.temp_delay_s[request] / deadline_s
            fill = size_bytes / max(options.capacity_bytes[buffer], 1)
            risk = problem.residence_weight * urgency[request] + problem.buffer_weight * fill
            _put(options, at, TEMP, buffer, (worth[request] * chance, delay, risk))
            at += 1
        carried = problem.waited_slots[request] > 0
        risk = problem.drop_weight if carried else 0.0
        _put(options, at, DROP if carried else REJECT, nowhere, (0.0, 0.0, risk))


@inner_kernel
def _put(
    options: Options, at: int, action: int, pool: int, terms: tuple[float, float, float]
) -> None:
    options.action[at], options.pool[at] = action, pool
    options.success[at], options.delay[at], options.risk[at] = terms


@kernel
def index_by_pool(options: Options, listed: Ints) -> tuple[Ints, Ints]:
    """The `listed` options pool by pool, in the same order, and where each pool begins."""
    first = np.zeros(len(options.capacity_bytes) + 1, np.int64)
    for option in listed:
        first[options.pool[option] + 1] += 1
    for pool in range(1, len(first)):
        first[pool] += first[pool - 1]
    free, grouped = first.copy(), np.empty_like(listed)
    for option in listed:
        grouped[free[options.pool[option]]] = option
        free[options.pool[option]] += 1
    return first, grouped


def refuse_all(options: Options) -> Solution:
    """The solution that is always feasible: REJECT or DROP for everyone."""
    return Solution(options.start[1:] - 1, options.capacity_bytes.copy())


def score(options: Options, solution: Solution) -> tuple[float, float, float]:
    """(J1, -J2, -J3), so that the greater tuple is the better solution."""
    taken = solution.taken
    terms = options.success[taken], -options.delay[taken], -options.risk[taken]
    # Rounded, or the order of a sum would decide between solutions that tie on a layer.
    success, delay, risk = (round(float(term.sum()), 9) for term in terms)
    return success, delay, risk


def to_decisions(options: Options, solution: Solution, **report: float | str | bool) -> Decisions:
    action = options.action[solution.taken]
    resource = np.where(action == NOW, options.pool[solution.taken], NO_RESOURCE)
    return Decisions(action, resource, report)
