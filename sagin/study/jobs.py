"""A run as it travels to a worker: the scenario, with its files named by their contents."""

import hashlib
import importlib.util
import json
import tempfile
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from sagin import __version__
from sagin.ceiling import success_ceiling
from sagin.simulator import simulate
from sagin.study.plan import Run
from topologies.readers.text import read_text
from topologies.validation import validated


def _renamed(data: Any, names: Mapping[str, str]) -> Any:
    if isinstance(data, dict):
        return {key: _renamed(value, names) for key, value in data.items()}
    if isinstance(data, list):
        return [_renamed(item, names) for item in data]
    return names.get(data, data) if isinstance(data, str) else data


def policy_file(policy: str) -> Path | None:
    """The source of a user's own policy, once it has been made."""
    spec = importlib.util.find_spec(policy.partition(":")[0]) if ":" in policy else None
    return Path(spec.origin) if spec and spec.origin and Path(spec.origin).is_file() else None


class Inputs:
    """The files that a study's runs read, by a hash of what they hold."""

    def __init__(self) -> None:
        self.texts: dict[str, str] = {}
        self._names: dict[Path, str] = {}

    def name(self, path: Path) -> str:
        if path not in self._names:
            text = read_text(path)
            self._names[path] = hashlib.sha256(text.encode()).hexdigest()[:20]
            self.texts[self._names[path]] = text
        return self._names[path]


class Job(NamedTuple):
    key: str  # equal for runs that must give the same result
    scenario: dict[str, Any]
    is_ceiling: bool

    @classmethod
    def of(cls, run: Run, inputs: Inputs) -> "Job":
        names = {str(path): inputs.name(path) for path in run.scenario.input_files()}
        data = _renamed(run.scenario.model_dump(mode="json", exclude_none=True), names)
        source = policy_file(run.scenario.policy)
        identity = json.dumps([__version__, data, run.is_ceiling, source and source.read_text()])
        return cls(hashlib.sha256(identity.encode()).hexdigest()[:20], data, run.is_ceiling)


@cache
def _scratch() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="sagin-study-")


def work(job: Job, texts: Mapping[str, str]) -> dict[str, Any]:
    """The job's summary. It needs no file of the machine that planned it."""
    paths = {name: Path(_scratch().name, name) for name in texts}
    for name, path in paths.items():
        if not path.exists():
            path.write_text(texts[name], encoding="utf-8")
    data = _renamed(job.scenario, {name: str(path) for name, path in paths.items()})
    scenario = validated(data, "the study")
    if job.is_ceiling:
        return {"success_ratio": success_ceiling(scenario)}
    return simulate(scenario).summary
