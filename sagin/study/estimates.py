"""From the runs of several seeds to means with confidence intervals."""

import math
import statistics
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from scipy.special import stdtrit

CONFIDENCE = 0.95


class Sample(NamedTuple):
    """One finished run, at its place in an experiment."""

    experiment: str
    series: str
    x: float
    seed: int
    values: Mapping[str, Any]


class Estimate(NamedTuple):
    series: str
    x: float
    mean: float
    margin: float | None  # half the confidence interval; one seed gives none
    seeds: int


def margin(values: Sequence[float]) -> float | None:
    """Half the width of Student's interval for the mean."""
    if len(values) < 2:
        return None
    quantile = float(stdtrit(len(values) - 1, (1 + CONFIDENCE) / 2))
    return quantile * statistics.stdev(values) / math.sqrt(len(values))


def _estimates(points: Iterable[tuple[Sample, float]]) -> list[Estimate]:
    groups = defaultdict(list)
    for sample, value in points:
        if math.isfinite(value):
            groups[sample.series, sample.x].append(value)
    return [
        Estimate(series, x, statistics.fmean(values), margin(values), len(values))
        for (series, x), values in groups.items()
    ]


def means(samples: Iterable[Sample], metric: str, factor: float = 1.0) -> list[Estimate]:
    """The mean over seeds, for each series and x that has this metric."""
    having = (sample for sample in samples if sample.values.get(metric) is not None)
    return _estimates((sample, sample.values[metric] * factor) for sample in having)


def paired(
    samples: Sequence[Sample], metric: str, base: str, compare: Callable[[float, float], float]
) -> list[Estimate]:
    """`compare(base's value, own value)` seed by seed, which cancels the luck of the seed."""
    having = [sample for sample in samples if sample.values.get(metric) is not None]
    bases = {(s.x, s.seed): s.values[metric] for s in having if s.series == base}
    return _estimates(
        (sample, compare(bases[sample.x, sample.seed], sample.values[metric]))
        for sample in having
        if sample.series != base and (sample.x, sample.seed) in bases
    )


def points_behind(base: float, own: float) -> float:
    return 100 * (base - own)


def points_ahead(base: float, own: float) -> float:
    return 100 * (own - base)


def times_faster(base: float, own: float) -> float:
    return base / own if own else math.nan
