"""How long a policy takes over one problem."""

import argparse
import dataclasses
import statistics
import time
from collections.abc import Callable

from mrsar.checker import check
from mrsar.policies import PolicySettings, make_policy
from mrsar.problem import Decisions, SlotProblem


def time_policy(
    name: str,
    settings: PolicySettings,
    problem: SlotProblem,
    runs: int,
    clock: Callable[[], float] = time.perf_counter,
) -> tuple[Decisions, float]:
    """The checked answer, and the median milliseconds of `runs` runs, each by a fresh policy.

    An untimed run comes first, to compile or load the kernels.
    """
    make_policy(name, dataclasses.replace(settings, milp_time_limit_s=0.001))(problem)
    times_ms = []
    for _ in range(runs):
        policy = make_policy(name, settings)
        began_s = clock()
        decisions = policy(problem)
        times_ms.append(1000 * (clock() - began_s))
        check(problem, decisions)
    return decisions, statistics.median(times_ms)


def run_count(text: str) -> int:
    """The value of a `--repeat` flag."""
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"must be a whole number above 0, not {text!r}")
    return int(text)
