"""Best-improvement refinement: the loop of Algorithm 1.

Each pool remembers the best move into it. A move can create better ones only in a few pools, and
only those are searched again at once. Elsewhere the remembered move can only have become worse,
so it is still a bound, and is looked at again only when it is the best of all.
"""

from typing import NamedTuple

import numpy as np

from mrsar.arrays import Bools, Floats, Ints
from mrsar.policies.kernels import inner_kernel, kernel
from mrsar.policies.moves import NONE, Move, Neighbourhood, best_move_into, first_larger, home
from mrsar.policies.options import Options, Solution, index_by_pool
from mrsar.policies.settings import PolicySettings

# Utilities are whole millionths, so that gains add exactly and a tie is a tie in any order.
UTILITY_STEPS = 1e6


class _Remembered(NamedTuple):
    """For each pool, the best move into it when it was last searched."""

    loss: Floats
    low: Ints
    high: Ints
    searched_at: Ints  # the number of moves made by then
    outdated: Bools  # a better move may have appeared


def utilities(options: Options, settings: PolicySettings) -> Floats:
    """Each option's term in Ω_1 J1 - Ω_2 J2 - J3, whose change is Ψ."""
    utility = (
        settings.success_gain * options.success - settings.delay_gain * options.delay - options.risk
    )
    return np.rint(utility * UTILITY_STEPS)


def neighbourhood(
    options: Options, solution: Solution, by_size: Ints, settings: PolicySettings
) -> Neighbourhood:
    """Index the moves of `solution`. `by_size` lists all options, smallest first."""
    first_entry, entry_option = index_by_pool(options, by_size)
    utility = utilities(options, settings)
    return Neighbourhood(
        options,
        solution,
        utility,
        first_entry,
        entry_option,
        entry_bytes=options.size_bytes[entry_option],
        entry_request=options.request[entry_option],
        entry_utility=utility[entry_option],
        entry_parting=_parting(options.start, utility)[entry_option],
        held_utility=np.empty(len(solution.taken)),
        held_pool=np.empty_like(solution.taken),
        last_from=np.full(len(options.capacity_bytes), NONE),
        next_smaller=np.empty_like(entry_option),
        rescue=settings.rescue,
        rebind=settings.rebind,
        exchange=settings.exchange,
    )


@kernel
def _parting(start: Ints, utility: Floats) -> Floats:
    """Each option's utility, less the greatest among its request's other options."""
    parting = np.empty_like(utility)
    for request in range(len(start) - 1):
        first = second = -np.inf
        for option in range(start[request], start[request + 1]):
            first, second = max(first, utility[option]), max(second, min(first, utility[option]))
        for option in range(start[request], start[request + 1]):
            parting[option] = utility[option] - (second if utility[option] == first else first)
    return parting


def refine(near: Neighbourhood, max_moves: int, stop: Bools) -> Ints:
    """Apply the best move until none gains, `max_moves` are made, or `stop` is set.

    Returns the moves, one a row, as the options taken; the first is NONE unless it is an Exchange.
    """
    near.held_utility[:] = near.utility[near.solution.taken]
    near.held_pool[:] = near.options.pool[near.solution.taken]
    pools = len(near.options.capacity_bytes) - 1  # nothing gains by moving into the last
    low, high, searched_at = np.full((3, pools), NONE)
    remembered = _Remembered(np.zeros(pools), low, high, searched_at, np.ones(pools, np.bool_))
    return np.array(_improve(near, remembered, max_moves, stop), np.int64).reshape(-1, 2)


@kernel
def _improve(
    near: Neighbourhood, remembered: _Remembered, max_moves: int, stop: Bools
) -> list[tuple[int, int]]:
    made = [(NONE, NONE)][:0]  # empty, but with a type that Numba can see
    while len(made) < max_moves and not stop[0]:
        loss, low, high = _best_move(near, remembered, len(made))
        if loss >= 0:
            break
        _apply(near, remembered.outdated, low, high)
        made.append((low, high))
    return made


@inner_kernel
def _best_move(near: Neighbourhood, remembered: _Remembered, moves_made: int) -> Move:
    """m*: the feasible move with the greatest Ψ."""
    while True:
        best, best_pool = (0.0, NONE, NONE), NONE
        for pool in range(len(remembered.loss)):
            if remembered.outdated[pool]:
                _search(near, remembered, pool, moves_made)
            if remembered.loss[pool] <= best[0] and remembered.loss[pool] < 0:
                move = (remembered.loss[pool], remembered.low[pool], remembered.high[pool])
                if move < best:
                    best, best_pool = move, pool
        if best_pool == NONE or remembered.searched_at[best_pool] == moves_made:
            return best
        remembered.outdated[best_pool] = True


@inner_kernel
def _search(near: Neighbourhood, remembered: _Remembered, pool: int, moves_made: int) -> None:
    remembered.loss[pool], remembered.low[pool], remembered.high[pool] = best_move_into(near, pool)
    remembered.searched_at[pool] = moves_made
    remembered.outdated[pool] = False


@inner_kernel
def _apply(near: Neighbourhood, outdated: Bools, low: int, high: int) -> None:
    options, (taken, room_bytes) = near.options, near.solution
    for option in (low, high):
        if option != NONE:
            room_bytes[options.pool[option]] -= options.size_bytes[option]
    for option in (low, high):
        if option != NONE:
            request = options.request[option]
            origin, near.held_pool[request] = near.held_pool[request], options.pool[option]
            taken[request], near.held_utility[request] = option, near.utility[option]
            for other in range(options.start[request], options.start[request + 1] - 1):
                outdated[options.pool[other]] = True
            if origin < len(outdated):
                _free(near, outdated, origin, options.size_bytes[option])


@inner_kernel
def _free(near: Neighbourhood, outdated: Bools, pool: int, size_bytes: int) -> None:
    """Give room back. Whoever now fits there can leave its own pool at less cost."""
    room_bytes = near.solution.room_bytes
    first = first_larger(near, pool, room_bytes[pool])
    room_bytes[pool] += size_bytes
    for entry in range(first, first_larger(near, pool, room_bytes[pool])):
        if home(near, entry) < len(outdated):
            outdated[home(near, entry)] = True
