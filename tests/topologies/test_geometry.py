import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.topologies.helpers import SAMPLES, extending, links_up, planned_up
from topologies import geodesy
from topologies.geometry import range_m
from topologies.scenario import load_scenario
from topologies.schema import BearerSpec
from topologies.world import World


def in_sight(one, other):
    """By stepping along the ray and looking at its height."""
    ray = one + np.linspace(0, 1, 200)[:, None] * (other - one)
    return geodesy.geodetic(ray)[2].min() >= -500


def every_pair_tested(world, slot):
    """The links by their definition, with no list of pairs."""
    xyz, up, names = {}, {}, {}
    for kind, (names[kind], lat_deg, lon_deg, alt_m) in world.positions(slot).items():
        vertical = geodesy.direction(lat_deg, lon_deg)
        up.update(zip(names[kind], vertical, strict=True))
        xyz.update(zip(names[kind], geodesy.earth_fixed(vertical, alt_m), strict=True))

    def reached(aircraft, bearer, anchors):
        found = []
        for anchor in set(anchors) - {aircraft}:
            distance_m = math.dist(xyz[anchor], xyz[aircraft])
            rise_m = (xyz[anchor] - xyz[aircraft]) @ up[aircraft]
            if (
                distance_m <= range_m(bearer)
                and math.degrees(math.asin(rise_m / distance_m)) >= bearer.min_elevation_deg
                and (not bearer.line_of_sight or in_sight(xyz[aircraft], xyz[anchor]))
            ):
                found.append((distance_m, anchor))
        return sorted(found)[: bearer.max_anchors]

    bearers = world.scenario.bearers
    sighted = [each for each in bearers.values() if each.kind == "A2G" and each.line_of_sight]
    relays = [
        aircraft
        for aircraft in names["aircraft"]
        if any(reached(aircraft, bearer, names["gateways"]) for bearer in sighted)
    ]
    anchors = {"A2G": names["gateways"], "A2S": names["satellites"], "A2A": relays}
    return {
        (aircraft, f"{anchor}/{name}"): distance_m / 299_792_458
        for aircraft in names["aircraft"]
        for name, bearer in bearers.items()
        for distance_m, anchor in reached(aircraft, bearer, bearer.gateways or anchors[bearer.kind])
    }


@pytest.mark.parametrize("slot", [0, 49, 50, 7777])
def test_links_are_those_found_by_testing_every_pair(tmp_path, slot):
    world = World(extending(tmp_path, "atlantic", "fleet: {generated: {count: 80}}"))
    expected = every_pair_tested(world, slot)
    assert {name.split("/")[1] for _, name in expected} == set(world.scenario.bearers)
    assert links_up(world.network, world.planned(slot)) == pytest.approx(expected)


@pytest.mark.parametrize(("apart_km", "linked"), [(360, True), (400, False)])
def test_the_horizon_hides_a_gateway(tmp_path, apart_km, linked):
    text = f"""
gateways: {{EQ: {{lat_deg: 0, lon_deg: 0}}}}
fleet: {{placed: {{ac: {{lat_deg: 0, lon_deg: {apart_km / 111.32}, alt_m: 7000}}}}}}
bearers: {{vdl2: {{range_km: 1000}}}}
"""
    # The horizons are 299 km from 7,000 m up and, as rays may dip 500 m, 389 km in all.
    world = World(extending(tmp_path, "atlantic", text))
    assert (("ac", "EQ/vdl2") in planned_up(world, 0)) == linked


def test_a_weak_link_budget_shortens_the_range():
    budget = {"frequency_mhz": 1000, "eirp_dbm": 40, "sensitivity_dbm": -92.45}
    bearer = BearerSpec(kind="A2G", rate_bps=1, range_km=350, link_budget=budget)
    assert range_m(bearer) == pytest.approx(100_000, rel=1e-3)  # 132.45 dB at 1 GHz


def test_a_bearer_may_have_its_own_constellation(tmp_path):
    text = """
fleet: {placed: {ac: {lat_deg: 50, lon_deg: -30}}}
constellations:
  geo:
    walker: {planes: 1, per_plane: 4, altitude_km: 35786, inclination_deg: 0, plane_spacing_deg: 0}
bearers: {sbb-safety: {constellation: geo}}
"""
    links = planned_up(World(extending(tmp_path, "atlantic", text)), 0)
    safety = {name: delay for (_, name), delay in links.items() if name.endswith("sbb-safety")}
    assert {name[:3] for name in safety} == {"geo"}
    assert all(0.12 < delay_s < 0.14 for delay_s in safety.values())
    assert {name[:7] for _, name in links if name.endswith("leo")} == {"iridium"}


def test_atlantic_has_the_papers_counts_and_everyone_in_the_air():
    world = World(load_scenario("atlantic"))
    assert world.counts == (513, 66, 20)
    for slot in (0, 499):
        positions = world.positions(slot)
        assert positions["aircraft"][3].min() > 1000
        assert positions["satellites"][3] == pytest.approx(790_000, abs=25_000)


def test_repeated_and_unsafe_names_become_distinct_plain_ids(tmp_path):
    names = ["XY1", "XY1", "JFK", "=a;b $(c)", "Борт", "Рейс", "Zürich"]
    rows = "".join(f"{name},JFK,LHR,12:00\n" for name in names)
    (tmp_path / "flights.csv").write_text("flight,from,to,departure\n" + rows, encoding="utf-8")
    world = World(load_scenario("atlantic", flights=[tmp_path / "flights.csv"]))
    assert world.network.aircraft[:4] == ("XY1", "XY1-2", "JFK-2", "a-b-c")
    assert world.network.aircraft[6] == "Zurich"
    assert all(name.isascii() and name.isalnum() for name in world.network.aircraft[4:6])


def test_stale_orbits_are_warned_of():
    fresh, stale = (
        World(load_scenario("demo", orbits=SAMPLES / "orbits.tle", start=start)).warnings
        for start in ("2026-04-27T15:00:00Z", "2026-06-27T15:00:00Z")
    )
    assert not any("epochs" in warning for warning in fresh)
    assert any("epochs of 2 satellites" in warning for warning in stale)


@given(st.floats(-89.9, 89.9), st.floats(-179.9, 179.9), st.floats(-400, 4e7))
def test_geodetic_coordinates_survive_the_round_trip(lat_deg, lon_deg, alt_m):
    up = geodesy.direction(np.array([lat_deg]), np.array([lon_deg]))
    back = np.ravel(geodesy.geodetic(geodesy.earth_fixed(up, np.array([alt_m]))))
    assert back[:2] == pytest.approx([lat_deg, lon_deg], abs=1e-7)
    assert back[2] == pytest.approx(alt_m, abs=0.01)
