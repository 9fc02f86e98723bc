"""Greedy construction (section V-B): go down a ranking, and accept whatever still fits."""

import numpy as np

from mrsar.arrays import Floats, Ints
from mrsar.policies.kernels import kernel
from mrsar.policies.options import NOW, TEMP, Options, Solution, refuse_all

_POSITION_BITS = 32


def stable_order(key: Floats | Ints) -> Ints:
    """`np.argsort(key, kind="stable")`, several times faster: only unstable sorts use SIMD."""
    order = np.argsort(key)
    rising = key[order]
    order[1:] |= np.cumsum(rising[1:] != rising[:-1]) << _POSITION_BITS
    order.sort()
    return order & (2**_POSITION_BITS - 1)


def smallest_first(options: Options) -> Ints:
    """All options by size, then by arrival, then as their request lists them."""
    return _options_of(options.start, stable_order(options.size_bytes[options.start[:-1]]))


@kernel
def _options_of(start: Ints, requests: Ints) -> Ints:
    listed = np.empty(start[-1], np.int64)
    count = 0
    for request in requests:
        for option in range(start[request], start[request + 1]):
            listed[count] = option
            count += 1
    return listed


def construct(options: Options, value: Floats, tie_order: Ints) -> Solution:
    """S(0): NOW options in falling order of `value`, and then TEMP options likewise."""
    solution = refuse_all(options)
    for action in (NOW, TEMP):
        offered = tie_order[options.action[tie_order] == action]
        admit(options, solution, offered[stable_order(-value[offered])])
    return solution


@kernel
def admit(options: Options, solution: Solution, ranking: Ints) -> None:
    """Accept each option in turn whose request is still refused and whose pool has room."""
    for option in ranking:
        request, pool = options.request[option], options.pool[option]
        refused = solution.taken[request] == options.start[request + 1] - 1
        if refused and options.size_bytes[option] <= solution.room_bytes[pool]:
            solution.taken[request] = option
            solution.room_bytes[pool] -= options.size_bytes[option]
