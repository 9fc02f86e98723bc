"""Which runs a study needs."""

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from sagin.study.series import CEILING, MILP, MRSAR, NO_TEMP
from topologies.scenario import Scenario
from topologies.schema import Cutout

POLICIES = (MRSAR, "priced", "fcfs", "min-delay")
FORECASTS = ("oracle", "geometry", "measured")
SHRUNK_RATE = 0.4  # so that the few aircraft compete about as hard as the many do


@dataclass(frozen=True)
class Preset:
    seeds: int
    slots: int | None  # None: the scenario's
    loads: tuple[float, ...]
    few_loads: tuple[float, ...]  # for the ablation, and for a shrunk MILP
    scales: tuple[float, ...]
    windows: tuple[int, ...]
    errors: tuple[float, ...]
    milp_seconds: float
    milp_aircraft: int  # 0: the whole world
    milp_slots: int | None


_LOADS = (0.6, 0.8, 1.0, 1.2, 1.4)
PRESETS = {
    "quick": Preset(
        3, 60, _LOADS, (1.0, 1.4), (0.5, 1, 1.5), (1, 2, 5, 10, 20), (0, 0.25, 0.5), 0.2, 40, 40
    ),
    "paper": Preset(
        5,
        None,
        _LOADS,
        (0.6, 1.0, 1.4),
        (0.25, 0.5, 1, 1.5, 2),
        (1, 2, 3, 5, 10, 15, 25),
        (0, 0.1, 0.2, 0.3, 0.4, 0.5),
        10,
        0,
        None,
    ),
}


class Run(NamedTuple):
    """One point of one series, for one seed."""

    experiment: str
    series: str
    x: float
    scenario: Scenario

    @property
    def is_ceiling(self) -> bool:
        return self.series == CEILING


Point = tuple[str, float, Scenario]


def _shortened(scenario: Scenario, slots: int | None) -> Scenario:
    if slots is None or slots >= scenario.slots:
        return scenario
    return scenario.changed(slots=slots, warmup_slots=min(scenario.warmup_slots, slots // 2))


def _engine(scenario: Scenario, **changes: Any) -> Scenario:
    return scenario.changed(engine=dataclasses.replace(scenario.engine, **changes))


def _policy(scenario: Scenario, **changes: Any) -> Scenario:
    settings = dataclasses.replace(scenario.policy_settings, **changes)
    return scenario.changed(policy_settings=settings)


class Plan:
    """The scenario's own policy is compared with the built-in ones."""

    def __init__(self, scenario: Scenario, preset: Preset) -> None:
        self._preset = preset
        self._policies = [
            each for each in dict.fromkeys((*POLICIES, scenario.policy)) if each != MILP
        ]
        self.whole = _shortened(scenario, preset.slots).changed(policy=MRSAR)
        self.for_milp = self.whole
        if preset.milp_aircraft:
            cutout = scenario.cutout or Cutout(
                aircraft=preset.milp_aircraft,
                anchors_per_bearer=2,
                rate_scale=SHRUNK_RATE,
                size_scale=1,
            )
            self.for_milp = _shortened(self.whole, preset.milp_slots).changed(cutout=cutout)

    def runs(self, experiments: Sequence[str]) -> list[Run]:
        seeds = range(self.whole.seed, self.whole.seed + self._preset.seeds)
        return [
            Run(experiment, series, x, scenario.changed(seed=seed))
            for experiment in experiments
            for series, x, scenario in getattr(self, f"_{experiment}")()
            for seed in seeds
        ]

    def notes(self) -> list[str]:
        """What a reader must know about how the runs were made."""
        preset, whole, small = self._preset, self.whole, self.for_milp
        notes = [
            f"Scenario {whole.name}: {whole.slots} slots, {whole.warmup_slots} of warm-up. "
            f"Seeds {whole.seed} to {whole.seed + preset.seeds - 1}; bars are 95% intervals.",
            f"The MILP has {preset.milp_seconds:g} s for each slot.",
        ]
        if small is not whole and small.cutout:
            notes.append(
                f"Wherever the MILP appears, every policy runs {small.slots} slots on a cut-out of "
                f"at most {small.cutout.aircraft} aircraft, with broadband at "
                f"{small.cutout.rate_scale:.0%} of its rate."
            )
        return notes

    def _contest(self, x: float, scenario: Scenario, with_milp: bool) -> Iterator[Point]:
        for name in self._policies:
            yield name, x, scenario.changed(policy=name)
        if with_milp:
            limited = _policy(scenario, milp_time_limit_s=self._preset.milp_seconds)
            yield MILP, x, limited.changed(policy=MILP)

    def _load(self) -> Iterator[Point]:
        for load in self._preset.loads:
            scenario = self.whole.changed(load=load)
            yield from self._contest(load, scenario, with_milp=self.for_milp is self.whole)
            yield CEILING, load, scenario

    def _reference(self) -> Iterator[Point]:
        for load in self._preset.few_loads if self.for_milp is not self.whole else ():
            scenario = self.for_milp.changed(load=load)
            yield from self._contest(load, scenario, with_milp=True)
            yield CEILING, load, scenario

    def _scale(self) -> Iterator[Point]:
        for scale in self._preset.scales:
            scenario = self.for_milp.changed(request_scale=scale * self.whole.request_scale)
            yield from self._contest(scale, scenario, with_milp=True)

    def _ablation(self) -> Iterator[Point]:
        for load in self._preset.few_loads:
            scenario = self.whole.changed(load=load)
            yield MRSAR, load, scenario
            yield NO_TEMP, load, _engine(scenario, temp=False)
            for move in ("rescue", "rebind", "exchange"):
                yield f"no {move.title()}", load, _policy(scenario, **{move: False})
            yield CEILING, load, scenario

    def _guides(self, x: float) -> Iterator[Point]:
        yield NO_TEMP, x, _engine(self.whole, temp=False)
        yield CEILING, x, self.whole

    def _window(self) -> Iterator[Point]:
        for slots in self._preset.windows:
            yield MRSAR, slots, _engine(self.whole, window_slots=slots)
            yield from self._guides(slots)

    def _forecast(self) -> Iterator[Point]:
        for error in self._preset.errors:
            for name in FORECASTS:
                yield name, error, _engine(self.whole, forecast=name, forecast_error=error)
            yield from self._guides(error)
