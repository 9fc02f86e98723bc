"""Reach from line of sight, elevation, range and link budget.

Every few seconds the pairs that could come within reach are listed. Each slot then tests only
those, exactly.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from mrsar.arrays import Bools, Floats, Ints
from topologies import geodesy
from topologies.geodesy import EQUATOR_M, POLE_M
from topologies.nodes import Nodes
from topologies.orbits import Orbits
from topologies.reach import InReach, Layout, Placed
from topologies.schema import BearerSpec, Scenario

LIST_EVERY_S = 10.0
SATELLITE_MPS, AIRCRAFT_MPS = 11_000.0, 1_000.0  # upper bounds
GRAZING_M = 500.0  # A ray may dip this far under the ellipsoid: some airports lie below it.


class Limits(NamedTuple):
    """For each bearer."""

    range_m: Floats
    min_elevation_sin: Floats
    line_of_sight: Bools
    to_gateway: Bools
    to_aircraft: Bools
    max_anchors: Ints


class Pairs(NamedTuple):
    """The links that may come within reach, in order of aircraft and then of resource."""

    aircraft: Ints
    resource: Ints
    anchor: Ints
    bearer: Ints


def range_m(bearer: BearerSpec) -> float:
    """The stated range, or less where the link budget does not close so far."""
    limit_m = 1000 * bearer.range_km if bearer.range_km else 1e9
    if budget := bearer.link_budget:
        loss_db = budget.eirp_dbm + budget.receive_gain_dbi - budget.sensitivity_dbm
        wavelength_m = geodesy.LIGHT_MPS / (1e6 * budget.frequency_mhz)
        limit_m = min(limit_m, wavelength_m / (4 * math.pi) * 10 ** (loss_db / 20))
    return limit_m


@njit(cache=True, nogil=True, inline="always")
def _clears_earth(x: float, y: float, z: float, dx: float, dy: float, dz: float) -> bool:
    z, dz = z * EQUATOR_M / POLE_M, dz * EQUATOR_M / POLE_M  # The ellipsoid becomes a sphere.
    share = min(1.0, max(0.0, -(x * dx + y * dy + z * dz) / (dx * dx + dy * dy + dz * dz + 1e-9)))
    lowest_2 = (x + share * dx) ** 2 + (y + share * dy) ** 2 + (z + share * dz) ** 2
    return lowest_2 >= (EQUATOR_M - GRAZING_M) ** 2


@njit(cache=True, nogil=True)
def _distances_m(pairs: Pairs, limits: Limits, xyz: Floats, up: Floats) -> Floats:
    """Infinite where out of reach. `xyz` has the aircraft last; `up` has only them."""
    distances_m = np.full(len(pairs.aircraft), np.inf)
    first_aircraft = len(xyz) - len(up)
    for row in range(len(distances_m)):
        aircraft, anchor, bearer = pairs.aircraft[row], pairs.anchor[row], pairs.bearer[row]
        own = first_aircraft + aircraft
        x, y, z = xyz[own, 0], xyz[own, 1], xyz[own, 2]
        dx, dy, dz = xyz[anchor, 0] - x, xyz[anchor, 1] - y, xyz[anchor, 2] - z
        distance_m = math.sqrt(dx * dx + dy * dy + dz * dz)
        rise_m = dx * up[aircraft, 0] + dy * up[aircraft, 1] + dz * up[aircraft, 2]
        if limits.to_gateway[bearer]:  # The elevation is that seen from the lower end.
            site_m = math.sqrt(xyz[anchor, 0] ** 2 + xyz[anchor, 1] ** 2 + xyz[anchor, 2] ** 2)
            rise_m = -(dx * xyz[anchor, 0] + dy * xyz[anchor, 1] + dz * xyz[anchor, 2]) / site_m
        if (
            distance_m <= limits.range_m[bearer]
            and rise_m >= limits.min_elevation_sin[bearer] * distance_m
            and (not limits.line_of_sight[bearer] or _clears_earth(x, y, z, dx, dy, dz))
        ):
            distances_m[row] = distance_m
    return distances_m


@njit(cache=True, nogil=True)
def _drop_blind_relays(
    pairs: Pairs, limits: Limits, distances_m: Floats, nodes: int, fleet: int
) -> None:
    """An aircraft is an anchor only while it has a gateway in sight."""
    sees_gateway = np.zeros(nodes, np.bool_)
    for row, bearer in enumerate(pairs.bearer):
        if limits.to_gateway[bearer] and limits.line_of_sight[bearer] and distances_m[row] < np.inf:
            sees_gateway[nodes - fleet + pairs.aircraft[row]] = True
    for row, bearer in enumerate(pairs.bearer):
        if limits.to_aircraft[bearer] and not sees_gateway[pairs.anchor[row]]:
            distances_m[row] = np.inf


@njit(cache=True, nogil=True)
def _keep_nearest(pairs: Pairs, limits: Limits, distances_m: Floats) -> None:
    first, count = 0, len(distances_m)
    kept = np.zeros(count, np.bool_)
    while first < count:
        aircraft, bearer, end = pairs.aircraft[first], pairs.bearer[first], first
        while end < count and pairs.aircraft[end] == aircraft and pairs.bearer[end] == bearer:
            end += 1
        if end - first > limits.max_anchors[bearer]:
            for _ in range(limits.max_anchors[bearer]):
                nearest, nearest_m = first, np.inf
                for row in range(first, end):
                    if not kept[row] and distances_m[row] < nearest_m:
                        nearest, nearest_m = row, distances_m[row]
                kept[nearest] |= nearest_m < np.inf
            for row in range(first, end):
                if not kept[row]:
                    distances_m[row] = np.inf
        first = end


def _without_hopeless_relays(pairs: Pairs, limits: Limits, nodes: int, fleet: int) -> Pairs:
    """No aircraft relays for itself, nor one that comes near no gateway."""
    own = nodes - fleet + pairs.aircraft
    near_gateway = np.zeros(nodes, np.bool_)
    near_gateway[own[(limits.to_gateway & limits.line_of_sight)[pairs.bearer]]] = True
    kept = ~limits.to_aircraft[pairs.bearer] | (near_gateway[pairs.anchor] & (pairs.anchor != own))
    return Pairs(*(column[kept] for column in pairs))


def _farthest_m(bearer: BearerSpec, low_m: float, high_m: Floats) -> Floats:
    """No link is longer than this, between the lowest aircraft's radius and each anchor's."""
    farthest_m = np.full(len(high_m), range_m(bearer))
    if bearer.kind == "A2S" and bearer.min_elevation_deg > 1:
        # The margin covers the angle between the vertical and the radius.
        elevation = math.radians(bearer.min_elevation_deg - 0.5)
        slant_m = np.sqrt(np.maximum(0, high_m**2 - (low_m * math.cos(elevation)) ** 2))
        farthest_m = np.minimum(farthest_m, slant_m - low_m * math.sin(elevation))
    return farthest_m


class Geometry:
    """Anchors are the gateways, then the satellites, then the aircraft."""

    def __init__(self, scenario: Scenario) -> None:
        self._nodes = nodes = Nodes(scenario)
        self.warnings = nodes.warnings
        self._slot_s = scenario.slot_s
        self._list_slots = max(1, round(LIST_EVERY_S / scenario.slot_s))
        self._bearers = bearers = list(scenario.bearers.values())
        self._anchors = [self._anchors_of(bearer) for bearer in bearers]
        counts = [len(anchors) for anchors in self._anchors]
        self.layout = Layout(
            nodes.aircraft,
            nodes.gateways + nodes.satellites + nodes.aircraft,
            np.concatenate(self._anchors),
            np.repeat(np.arange(len(bearers)), counts),
        )
        self._limits = Limits(
            np.array([range_m(bearer) for bearer in bearers]),
            # Under -1, so that rounding cannot exclude a link straight down.
            np.array([math.sin(math.radians(b.min_elevation_deg)) - 1e-9 for b in bearers]),
            np.array([bearer.line_of_sight for bearer in bearers]),
            np.array([bearer.kind == "A2G" for bearer in bearers]),
            np.array([bearer.kind == "A2A" for bearer in bearers]),
            np.array([min(bearer.max_anchors or 10**9, 10**9) for bearer in bearers]),
        )
        self._lists: dict[int, tuple[Pairs, Ints, Orbits]] = {}

    def _anchors_of(self, bearer: BearerSpec) -> Ints:
        nodes = self._nodes
        if bearer.kind == "A2G":
            names = nodes.gateways if bearer.gateways is None else bearer.gateways
            return np.array(sorted({nodes.gateways.index(name) for name in names}), np.int64)
        if bearer.kind == "A2A":
            return len(nodes.gateways) + len(nodes.satellites) + np.arange(len(nodes.aircraft))
        name = bearer.constellation or next(iter(nodes.constellations), "")
        return len(nodes.gateways) + np.array(nodes.constellations.get(name, ()), np.int64)

    def _place(self, after_s: float, satellite_xyz: Floats) -> tuple[Floats, Floats]:
        up, alt_m = self._nodes.fleet.at(after_s)
        parts = [self._nodes.gateway_xyz, satellite_xyz, geodesy.earth_fixed(up, alt_m)]
        return np.concatenate(parts), up

    def _list_pairs(self, period: int) -> tuple[Pairs, Ints, Orbits]:
        """A period's possible links, and the satellites that they need."""
        nodes, half_s = self._nodes, self._list_slots * self._slot_s / 2
        middle_s = (2 * period + 1) * half_s
        xyz, up = self._place(middle_s, nodes.orbits.earth_fixed(nodes.start_s + middle_s))
        own, radius_m = xyz[-len(up) :], np.linalg.norm(xyz, axis=1)
        own_m = radius_m[-len(up) :]
        near = []
        for bearer, anchors in zip(self._bearers, self._anchors, strict=True):
            speed_mps = AIRCRAFT_MPS + (SATELLITE_MPS if bearer.kind == "A2S" else AIRCRAFT_MPS)
            within_m = _farthest_m(bearer, own_m.min(), radius_m[anchors]) + speed_mps * half_s
            # |a - b|² ≤ d², written as one product of matrices. Not with `@`: the threads of BLAS
            # would go on spinning afterwards, and take a core from the rest of the slot.
            product = np.einsum("ik,kj->ij", own, np.ascontiguousarray(xyz[anchors].T))
            least = (radius_m[anchors] ** 2 - within_m**2) / 2
            near.append(product - own_m[:, None] ** 2 / 2 >= least)
        aircraft, resource = np.nonzero(np.concatenate(near, axis=1))
        anchor = self.layout.resource_anchor[resource]
        listed = Pairs(aircraft, resource, anchor, self.layout.resource_bearer[resource])
        pairs = _without_hopeless_relays(listed, self._limits, len(xyz), len(up))
        used = np.unique(pairs.anchor) - len(nodes.gateways)
        used = used[(used >= 0) & (used < len(nodes.satellites))]
        return pairs, used, Orbits([nodes.orbits.satellites[at] for at in used])

    def at(self, slot: int) -> InReach:
        period, nodes = slot // self._list_slots, self._nodes
        if period not in self._lists:
            self._lists = {**dict(list(self._lists.items())[-2:]), period: self._list_pairs(period)}
        pairs, used, orbits = self._lists[period]
        after_s = slot * self._slot_s
        satellite_xyz = np.zeros((len(nodes.satellites), 3))
        satellite_xyz[used] = orbits.earth_fixed(nodes.start_s + after_s)
        xyz, up = self._place(after_s, satellite_xyz)
        distances_m = _distances_m(pairs, self._limits, xyz, up)
        _drop_blind_relays(pairs, self._limits, distances_m, len(xyz), len(up))
        _keep_nearest(pairs, self._limits, distances_m)
        rows = np.flatnonzero(distances_m < np.inf)
        delay_s = distances_m[rows] / geodesy.LIGHT_MPS
        return InReach(pairs.aircraft[rows], pairs.resource[rows], delay_s)

    def positions(self, slot: int) -> dict[str, Placed]:
        nodes, after_s = self._nodes, slot * self._slot_s
        up, alt_m = nodes.fleet.at(after_s)
        satellite_xyz = nodes.orbits.earth_fixed(nodes.start_s + after_s)
        sound = np.flatnonzero(~np.isnan(satellite_xyz[:, 0]))
        names = [nodes.satellites[at] for at in sound]
        return {
            "aircraft": (nodes.aircraft, *geodesy.lat_lon(up), alt_m),
            "satellites": (names, *geodesy.geodetic(satellite_xyz[sound])),
            "gateways": (nodes.gateways, *geodesy.geodetic(nodes.gateway_xyz)),
        }
