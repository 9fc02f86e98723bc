"""Fill Numba's cache, so that the first command or controller starts as fast as later ones."""

from mrsar.engine import Engine
from mrsar.policies import COMPILED, make_policy
from topologies.scenario import load_scenario
from topologies.world import World


def main() -> None:
    scenario = load_scenario("demo")
    world = World(scenario)
    world.links(0)
    for name in sorted(COMPILED):
        Engine(world.network, scenario.engine, make_policy(name), world).warm()


if __name__ == "__main__":
    main()
