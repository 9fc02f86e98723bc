"""Which numbers go into each figure: the paper's eight, and two on wrong forecasts."""

import statistics
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple

from sagin.study.drawing import Figure, Layer, Panel, bars, lines, log_lines, split_bars
from sagin.study.estimates import (
    Estimate,
    Sample,
    margin,
    means,
    paired,
    points_ahead,
    points_behind,
    times_faster,
)
from sagin.study.series import CEILING, IDEAL, MILP, MRSAR, NO_TEMP

LOAD = "Load factor"
SCALE = "Active requests in a slot"
WINDOW = "Look-ahead window (slots)"
ERROR = "Share of link predictions reversed"
SUCCESS = "Success (%)"
LEAST_IN_BIN = 30  # fewer parked requests than this say little about a probability

Experiments = dict[str, list[Sample]]


def _panel(x_label: str, y_label: str, estimates: list[Estimate], title: str = "") -> Panel:
    return Panel(title, x_label, y_label, [Layer(y_label, estimates)], lines)


def _success(samples: list[Sample], x_label: str) -> Panel:
    return _panel(x_label, SUCCESS, means(samples, "success_ratio", 100))


def _against_load(runs: Experiments, panel_of: Callable[[list[Sample]], Panel]) -> list[Panel]:
    """The MILP is drawn only beside runs on its own world."""
    if not runs["reference"]:
        return [panel_of(runs["load"])]
    titles = {"load": "Whole world", "reference": "World shrunk for the MILP"}
    return [panel_of(runs[name])._replace(title=title) for name, title in titles.items()]


def success(runs: Experiments) -> list[Panel]:
    return _against_load(runs, lambda samples: _success(samples, LOAD))


def delay(runs: Experiments) -> list[Panel]:
    y_label = "Delay ÷ deadline, mean of served requests"
    return _against_load(runs, lambda each: _panel(LOAD, y_label, means(each, "normalized_delay")))


def failures(runs: Experiments) -> list[Panel]:
    parts = {"REJECT (%)": "reject_ratio", "DROP (%)": "drop_ratio", "Failed (%)": "failure_ratio"}

    def panel_of(samples: list[Sample]) -> Panel:
        layers = [Layer(name, means(samples, metric, 100)) for name, metric in parts.items()]
        return Panel("", LOAD, "Failed requests (%)", layers, split_bars)

    return _against_load(runs, panel_of)


def temp(runs: Experiments) -> list[Panel]:
    y_label = "TEMP buffer in use (%)"
    return _against_load(
        runs, lambda samples: _panel(LOAD, y_label, means(samples, "temp_utilization", 100))
    )


def _by_active_requests(samples: list[Sample]) -> list[Sample]:
    """Policies park different numbers of requests, so MRSAR's count places them all."""
    counts = means(samples, "active_per_slot")
    active = {each.x: round(each.mean) for each in counts if each.series == MRSAR}
    return [sample._replace(x=active[sample.x]) for sample in samples]


def gap(runs: Experiments) -> list[Panel]:
    behind = paired(_by_active_requests(runs["scale"]), "success_ratio", MILP, points_behind)
    return [_panel(SCALE, "Success below the MILP (points)", behind)]


def runtime(runs: Experiments) -> list[Panel]:
    samples = _by_active_requests(runs["scale"])
    speed_up = paired(samples, "policy_cpu_ms", MILP, times_faster)
    panels = [
        _panel(SCALE, "Policy's CPU time for a slot (ms)", means(samples, "policy_cpu_ms")),
        _panel(SCALE, "Speed-up over the MILP (×)", speed_up),
    ]
    return [panel._replace(draw=log_lines) for panel in panels]


def ablation(runs: Experiments) -> list[Panel]:
    parts = [sample for sample in runs["ablation"] if sample.series != CEILING]
    lost = _panel(
        LOAD, "Success lost (points)", paired(parts, "success_ratio", MRSAR, points_behind)
    )
    return [_success(runs["ablation"], LOAD), lost._replace(draw=bars)]


def window(runs: Experiments) -> list[Panel]:
    gained = paired(runs["window"], "success_ratio", NO_TEMP, points_ahead)
    return [
        _success(runs["window"], WINDOW),
        _panel(WINDOW, "Success gained over no TEMP (points)", gained),
    ]


def forecast(runs: Experiments) -> list[Panel]:
    dropped = means(runs["forecast"], "drop_ratio", 100)
    return [_success(runs["forecast"], ERROR), _panel(ERROR, "DROP (%)", dropped)]


def _reliability(samples: list[Sample]) -> list[Estimate]:
    seeds_of = defaultdict(list)
    for sample in samples:
        for each in sample.values.get("calibration", ()):
            if each["count"] >= LEAST_IN_BIN:
                seeds_of[sample.series, each["bin"]].append((each["predicted"], each["served"]))
    estimates = [Estimate(IDEAL, end, end, None, 0) for end in (0.0, 1.0)]
    for (series, _), seeds in seeds_of.items():
        predicted, served = zip(*seeds, strict=True)
        x, mean = statistics.fmean(predicted), statistics.fmean(served)
        estimates.append(Estimate(series, x, mean, margin(served), len(seeds)))
    return estimates


def calibration(runs: Experiments) -> list[Panel]:
    errors = [sample.x for sample in runs["forecast"]]
    return [
        _panel(
            "Predicted P_temp",
            "Share served later",
            _reliability([sample for sample in runs["forecast"] if sample.x == error]),
            title=f"{error:.0%} of link predictions reversed",
        )
        for error in sorted({min(errors), max(errors)})
    ]


class Recipe(NamedTuple):
    title: str
    caption: str
    experiments: tuple[str, ...]  # the first is essential
    panels: Callable[[Experiments], list[Panel]]


_LOADS = ("load", "reference")
RECIPES = {
    "success": Recipe(
        "Success against load",
        "The share of requests served within their deadline. No scheduler can pass the ceiling,"
        " even if it knows the whole future.",
        _LOADS,
        success,
    ),
    "delay": Recipe(
        "Normalised delay against load",
        "The share of its deadline that a served request used. A policy that fails more requests"
        " can look faster.",
        _LOADS,
        delay,
    ),
    "failures": Recipe(
        "REJECT and DROP against load",
        "REJECT refuses a new request; DROP gives up a parked one. Intervals are for their sum.",
        _LOADS,
        failures,
    ),
    "temp": Recipe(
        "TEMP use against load", "Parked bytes ÷ the aircraft's buffer space.", _LOADS, temp
    ),
    "gap": Recipe(
        "Gap to the MILP against request scale",
        "Paired by seed. Below zero is ahead of the MILP, which optimises one slot at a time.",
        ("scale",),
        gap,
    ),
    "runtime": Recipe(
        "Run time and speed-up against request scale",
        "Mean CPU time of the policy alone. Where the MILP timed out, its time is its limit and"
        " the speed-up over solving it exactly is larger than shown.",
        ("scale",),
        runtime,
    ),
    "ablation": Recipe(
        "MRSAR without each of its parts", "The losses are paired by seed.", ("ablation",), ablation
    ),
    "window": Recipe(
        "Success against the look-ahead window",
        "How many slots ahead P_temp looks. The gains are paired by seed.",
        ("window",),
        window,
    ),
    "forecast": Recipe(
        "Success and DROP against forecast error",
        "MRSAR with each forecast, when a share of its predictions of links, up or down, is"
        " reversed.",
        ("forecast",),
        forecast,
    ),
    "calibration": Recipe(
        "Predicted P_temp against what happened",
        "Parked requests, in bins of their P_temp. Below the diagonal a forecast promised too"
        f" much. Bins with fewer than {LEAST_IN_BIN} requests in a run are left out.",
        ("forecast",),
        calibration,
    ),
}


def figures(names: Sequence[str], samples: Sequence[Sample]) -> list[Figure]:
    runs: Experiments = defaultdict(list)
    for sample in samples:
        runs[sample.experiment].append(sample)
    recipes = {name: RECIPES[name] for name in names}
    return [Figure(name, r.title, r.caption, r.panels(runs)) for name, r in recipes.items()]
