"""Fills Numba's cache for the engine and MRSAR, so that the first start is a fast one."""

from mrsar.engine import Engine
from mrsar.policies import make_policy
from topologies.scenario import load_scenario
from topologies.world import World


def main() -> None:
    scenario = load_scenario("demo")
    world = World(scenario)
    world.links(0)
    Engine(world.network, scenario.engine, make_policy("mrsar"), world).warm()


if __name__ == "__main__":
    main()
