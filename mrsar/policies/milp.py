"""The reference: the lexicographic model of section IV, solved one layer at a time.

There is a binary variable for each NOW and TEMP option. A request that takes none is refused.
"""

import functools

import numpy as np
from scipy import sparse

from mrsar.arrays import Floats, Ints
from mrsar.policies.construction import admit
from mrsar.policies.mrsar import initial_solution
from mrsar.policies.options import (
    TEMP,
    Options,
    Solution,
    list_options,
    refuse_all,
    to_decisions,
    weight_unit,
)
from mrsar.policies.refinement import refine
from mrsar.policies.settings import PolicySettings
from mrsar.policies.solvers import BinarySolver, Effort, Found, Programme, relaxation_bound
from mrsar.policies.tiers import TieredPolicy, decide_by_tier
from mrsar.problem import Decisions, SlotProblem

# How much of an earlier layer a later one may give up. With none, rounding in the solver could
# make the earlier optimum itself look infeasible.
LAYER_SLACK = 1e-6

_SHARE_OF_TIME_LEFT = (0.8, 0.75, 1.0)  # for J1, J2 and J3
_EVEN_SHARE = 0.2  # of the time limit, split evenly among tiers; the rest goes by their sizes


def variables(options: Options) -> Ints:
    """The option that each variable stands for."""
    return np.flatnonzero(options.action <= TEMP)


def layers(options: Options) -> list[Floats]:
    """What each variable adds to J1, -J2 and -J3, compared with refusing its request."""
    option = variables(options)
    refusal = refuse_all(options).taken[options.request[option]]
    terms = options.success, -options.delay, -options.risk
    return [term[option] - term[refusal] for term in terms]


def success_programme(options: Options) -> Programme:
    """Maximise J1 with at most one option for each request, and no pool over its capacity."""
    option, requests = variables(options), len(options.start) - 1
    limit = np.concatenate((np.ones(requests), options.capacity_bytes[:-1]))
    entries = np.concatenate((np.ones(len(option)), options.size_bytes[option]))
    row = np.concatenate((options.request[option], requests + options.pool[option]))
    column = np.tile(np.arange(len(option)), 2)
    rows = sparse.csr_array((entries, (row, column)), shape=(len(limit), len(option)))
    used = np.flatnonzero(np.diff(rows.indptr))  # Empty rows would count against Gurobi's licence.
    return Programme(options.success[option], rows[used], limit[used].astype(np.float64))


class Milp(TieredPolicy):
    def __init__(self, name: str, settings: PolicySettings) -> None:
        super().__init__(name, settings)
        self._solver = BinarySolver(settings.milp_solver)

    def __call__(self, problem: SlotProblem) -> Decisions:
        return decide_by_tier(problem, functools.partial(self._decide_part, problem.tier))

    def _decide_part(self, all_tiers: Ints, part: SlotProblem) -> Decisions:
        by_size = len(part.tier) / len(all_tiers) if len(all_tiers) else 1.0
        share = _EVEN_SHARE / max(len(np.unique(all_tiers)), 1) + (1 - _EVEN_SHARE) * by_size
        return self.decide(part, share)

    def decide(self, problem: SlotProblem, time_share: float = 1.0) -> Decisions:
        search = _Search(self._solver, *self._start(problem))
        search.solve(self.settings.milp_time_limit_s * time_share, self.settings.milp_gap)
        report = self._report(search, weight_unit(problem))
        return to_decisions(search.options, search.best, **report)

    def _start(self, problem: SlotProblem) -> tuple[Options, Solution]:
        if not self.settings.milp_warm_start:
            options = list_options(problem)
            return options, refuse_all(options)
        near = initial_solution(problem, self.settings)
        refine(near, self.settings.max_moves, problem.stop)
        return near.options, near.solution

    def _report(self, search: "_Search", unit: float) -> dict[str, float | str | bool]:
        timed_out = any(found.timed_out for found in search.runs)
        success = float(search.options.success[search.best.taken].sum())
        lp_bound = relaxation_bound(success_programme(search.options))
        # A solver's bound holds to its tolerance, so it may fall a hair below an exact optimum.
        bound = max(min(lp_bound, search.runs[0].bound if search.runs else 0.0), success)
        report: dict[str, float | str | bool] = {
            "j1": success * unit,
            "bound": bound * unit,
            "lp_bound": lp_bound * unit,
            "gap": 1 - success / bound if bound else 0.0,
            "timed_out": timed_out,
            "warm_start": "mrsar" if self.settings.milp_warm_start else "none",
        }
        if search.runs:
            report["solver"] = ", ".join(dict.fromkeys(found.solver for found in search.runs))
        if self._solver.notice and any(found.solver == "highs" for found in search.runs):
            report["notice"] = self._solver.notice
        return report


class _Search:
    """The three stages for one problem. `best` is feasible throughout."""

    def __init__(self, solver: BinarySolver, options: Options, start: Solution) -> None:
        self.options = options
        self.best = start
        self.runs: list[Found] = []
        self._solver = solver
        self._option = variables(options)
        self._programme = success_programme(options)

    def solve(self, time_limit_s: float, gap: float) -> None:
        if not len(self._option):
            return
        for gain, share in zip(layers(self.options), _SHARE_OF_TIME_LEFT, strict=True):
            self._programme = self._programme._replace(gain=gain)
            spent_s = self._spent_s()
            self._maximise(spent_s + share * (time_limit_s - spent_s), gap)
            reached = float(gain @ self._as_variables(self.best))
            self._programme = self._programme.with_row(-gain, LAYER_SLACK - reached)

    def _maximise(self, until_s: float, gap: float) -> None:
        while True:
            start = self._as_variables(self.best)
            effort = Effort(max(until_s - self._spent_s(), 0.0), gap)
            self.runs.append(found := self._solver.maximise(self._programme, start, effort))
            if found.x is None:
                return
            chosen = found.x > 0.5
            solution = refuse_all(self.options)
            admit(self.options, solution, self._option[chosen])
            left_out = chosen & (self._as_variables(solution) == 0)
            if not left_out.any():
                if self._programme.gain @ chosen > self._programme.gain @ start:
                    self.best = solution
                return
            # Within its tolerance a solver can overfill a pool by a byte. Forbid that set.
            pool = self.options.pool[self._option]
            crowd = chosen & (pool == pool[left_out.argmax()])
            self._programme = self._programme.with_row(crowd.astype(float), crowd.sum() - 1)

    def _as_variables(self, solution: Solution) -> Floats:
        return (solution.taken[self.options.request[self._option]] == self._option).astype(float)

    def _spent_s(self) -> float:
        return sum(found.elapsed_s for found in self.runs)
