"""Seeded slot problems, and exhaustive search over the tiny ones."""

import itertools

import numpy as np

from mrsar.checker import InfeasibleAnswer, check
from mrsar.objective import objective
from mrsar.problem import NO_RESOURCE, Action, Decisions, SlotProblem


def random_problem(seed, requests=12, resources=3, aircraft=2, tiers=1):
    """Tight enough that bearers and buffers both run out."""
    random = np.random.default_rng(seed)
    deadline_s = random.choice([1.0, 2.0, 4.0], requests)
    reached = [np.flatnonzero(random.random(resources) < 0.6) for _ in range(requests)]
    counts = [len(each) for each in reached]
    return SlotProblem(
        aircraft=random.integers(aircraft, size=requests),
        size_bytes=100 * random.integers(1, 30, requests),
        deadline_s=deadline_s,
        waited_slots=random.choice([0, 0, 1, 2], requests),
        max_wait_slots=random.choice([0, 2, 5, 10], requests),
        temp_probability=random.choice([0, 0.05, 0.25, 0.5, 0.8, 1], requests),
        temp_delay_s=deadline_s * random.uniform(0.2, 1, requests),
        tier=random.integers(tiers, size=requests),
        weight=np.ones(requests),
        now_start=np.cumsum([0, *counts]),
        now_resource=np.concatenate([*reached, np.zeros(0, np.int64)]),
        now_delay_s=np.repeat(deadline_s, counts) * random.uniform(0.01, 1, sum(counts)),
        capacity_bytes=100 * random.integers(0, 4 + 12 * requests // resources, resources),
        buffer_bytes=100 * random.integers(1, 4 + 5 * requests // aircraft, aircraft),
        min_temp_probability=0.1,
        drop_weight=1.0,
        residence_weight=0.5,
        buffer_weight=0.5,
        stop=np.zeros(1, bool),
    )


def choices_of(problem, request):
    """Every (action, resource) that a request could be given, feasible or not."""
    candidates = problem.now_resource[problem.now_start[request] : problem.now_start[request + 1]]
    refusal = Action.DROP if problem.waited_slots[request] else Action.REJECT
    now = [(Action.NOW, int(resource)) for resource in candidates]
    return [*now, (Action.TEMP, NO_RESOURCE), (refusal, NO_RESOURCE)]


def decisions_of(choices):
    return Decisions(*np.array(choices, np.int64).reshape(-1, 2).T.copy())


def is_feasible(problem, decisions):
    try:
        check(problem, decisions)
    except InfeasibleAnswer:
        return False
    return True


def exhaustive_optimum(problem):
    everything = itertools.product(*(choices_of(problem, r) for r in range(len(problem.aircraft))))
    answers = (each for each in map(decisions_of, everything) if is_feasible(problem, each))
    values = (objective(problem, each) for each in answers)
    return max(values, key=lambda j: (round(j[0], 9), -round(j[1], 9), -j[2]))
