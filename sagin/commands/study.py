"""`sagin study`: the paper's evaluation, with confidence intervals."""

import argparse
import dataclasses
import json
import logging
import sys
from pathlib import Path

from mrsar.errors import InputError
from mrsar.policies import make_policy
from sagin.commands._scenario import add_scenario_arguments, scenario_from
from sagin.study.figures import RECIPES, figures
from sagin.study.plan import PRESETS, Plan, Preset
from sagin.study.report import milp_notes, write_report
from sagin.study.runner import samples_of, workforce
from sagin.timing import run_count
from topologies.world import World


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_scenario_arguments(parser, "atlantic")
    add = parser.add_argument
    add("--preset", choices=PRESETS, default="quick", help="quick takes minutes; paper takes days")
    add("--out", type=Path, default=Path("study"), metavar="FOLDER", help="it resumes from there")
    add(
        "--figures",
        nargs="+",
        choices=RECIPES,
        default=list(RECIPES),
        metavar="NAME",
        help=", ".join(RECIPES),
    )
    add("--seeds", type=run_count, metavar="N", help="how many, counting up from --seed")
    add("--loads", type=float, nargs="+", metavar="LOAD")
    add("--milp-seconds", type=float, metavar="S", help="the MILP's limit for each slot")
    add(
        "--milp-aircraft",
        type=int,
        choices=range(65),
        metavar="N",
        help="the size of its cut-out; 0 is the whole world",
    )
    add("--workers", type=run_count, metavar="N", help="processes (default: one for each core)")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    add("--json", action="store_true")


def _preset(args: argparse.Namespace) -> Preset:
    loads = args.loads and tuple(args.loads)
    changes = {
        name: getattr(args, name) for name in ("seeds", "slots", "milp_seconds", "milp_aircraft")
    }
    changes |= {"loads": loads, "few_loads": loads}
    given = {name: value for name, value in changes.items() if value is not None}
    return dataclasses.replace(PRESETS[args.preset], **given)


def run(args: argparse.Namespace) -> int:
    scenario = scenario_from(args)
    make_policy(scenario.policy, scenario.policy_settings)
    warnings = World(scenario).warnings
    for warning in warnings:
        logging.warning(warning)
    plan = Plan(scenario, _preset(args))
    experiments = dict.fromkeys(each for name in args.figures for each in RECIPES[name].experiments)
    runs = plan.runs(list(experiments))
    try:
        (args.out / "runs").mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{args.out}: {error.strerror}") from None
    print(*plan.notes(), sep="\n", file=sys.stderr)
    samples = samples_of(runs, args.out / "runs", workforce(args.scheduler, args.workers))
    if all(sample.values["success_ratio"] is None for sample in samples):
        raise InputError(f"scenario {scenario.name}: no request arrives in the counted slots")
    about_milp = milp_notes(samples)
    notes = [*plan.notes(), *about_milp, *warnings]
    report = write_report(figures(args.figures, samples), notes, args.out)
    if args.json:
        print(json.dumps({"report": str(report), "figures": args.figures, "notes": notes}))
    else:
        print(*about_milp, f"Wrote {report}", sep="\n")
    return 0
