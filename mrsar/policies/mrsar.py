"""MRSAR, the paper's Algorithm 1: value the candidates, construct, then refine."""

from mrsar.policies.construction import construct, smallest_first
from mrsar.policies.moves import Neighbourhood
from mrsar.policies.options import list_options, to_decisions
from mrsar.policies.refinement import neighbourhood, refine
from mrsar.policies.settings import PolicySettings
from mrsar.policies.tiers import TieredPolicy
from mrsar.policies.valuation import by_option, now_valuation, temp_valuation
from mrsar.problem import Decisions, SlotProblem


def initial_solution(problem: SlotProblem, settings: PolicySettings) -> Neighbourhood:
    """Lines 1 and 2: S(0) by the NOW-first rule, with ties going to the smaller request."""
    options = list_options(problem)
    now, temp = now_valuation(problem, settings), temp_valuation(problem, settings)
    by_size = smallest_first(options)
    solution = construct(options, by_option(problem, options, now, temp), by_size)
    return neighbourhood(options, solution, by_size, settings)


class Mrsar(TieredPolicy):
    def decide(self, problem: SlotProblem) -> Decisions:
        near = initial_solution(problem, self.settings)
        moves = refine(near, self.settings.max_moves, problem.stop)
        stopped = bool(problem.stop[0])
        return to_decisions(near.options, near.solution, moves=len(moves), stopped=stopped)
