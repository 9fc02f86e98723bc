"""usage: compile_kernels.py [POLICY...]

Fills Numba's cache, so that the first command or controller starts as fast as later ones.
"""

import sys

from mrsar.engine import Engine
from mrsar.policies import COMPILED, make_policy
from topologies.scenario import load_scenario
from topologies.world import World


def main(policies: list[str]) -> None:
    scenario = load_scenario("demo")
    world = World(scenario)
    world.links(0)
    for name in policies:
        Engine(world.network, scenario.engine, make_policy(name), world).warm()


if __name__ == "__main__":
    main(sys.argv[1:] or sorted(COMPILED))
