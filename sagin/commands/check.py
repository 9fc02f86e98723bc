"""`sagin check`: load a scenario and its files as a run would, and say what it holds."""

import argparse
import json
import logging

from mrsar.policies import make_policy
from sagin.commands._scenario import add_scenario_arguments, scenario_from
from topologies.world import World


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_scenario_arguments(parser, "demo")
    parser.add_argument("--json", action="store_true")


def run(args: argparse.Namespace) -> int:
    scenario = scenario_from(args)
    make_policy(scenario.policy, scenario.policy_settings)
    world = World(scenario)
    found = world.counts._asdict() | {"links_at_start": len(world.planned(0).resource)}
    for warning in world.warnings:
        logging.warning(warning)
    if args.json:
        print(json.dumps({"scenario": scenario.name, **found, "warnings": world.warnings}))
    else:
        counts = ", ".join(f"{count} {name.replace('_', ' ')}" for name, count in found.items())
        print(f"{scenario.name} is valid: {counts}")
    return 0
