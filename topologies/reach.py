"""What every source of reach gives: geometry, a link plan, or a cut-out of either."""

from typing import NamedTuple, Protocol

import numpy as np

from mrsar.arrays import Floats, Ints

Placed = tuple[list[str], Floats, Floats, Floats]  # names, lat_deg, lon_deg, alt_m


class Layout(NamedTuple):
    aircraft: list[str]
    anchors: list[str]
    resource_anchor: Ints
    resource_bearer: Ints  # an index into the scenario's bearers


class InReach(NamedTuple):
    """One slot's links, in order of aircraft and then of resource."""

    aircraft: Ints
    resource: Ints
    delay_s: Floats


class Reach(Protocol):
    layout: Layout
    warnings: list[str]

    def at(self, slot: int) -> InReach: ...

    def positions(self, slot: int) -> dict[str, Placed]:
        """Of the "aircraft", the "satellites" and the "gateways"."""


def only(placed: Placed, wanted: set[str]) -> Placed:
    names, lat_deg, lon_deg, alt_m = placed
    rows = np.array([at for at, name in enumerate(names) if name in wanted], np.int64)
    return [names[at] for at in rows], lat_deg[rows], lon_deg[rows], alt_m[rows]
