"""Works through a study's runs, here or on a Dask cluster, and keeps each as it ends."""

import multiprocessing
import signal
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from tqdm import tqdm

from mrsar.errors import SaginError
from sagin.simulator import Result, read_result, write_result
from sagin.study.estimates import Sample
from sagin.study.jobs import Inputs, Job, policy_file, work
from sagin.study.plan import Run

Finished = Iterator[tuple[str, dict[str, Any]]]
Workforce = Callable[[Sequence[Job], Mapping[str, str]], Finished]

CONNECT_S = 20

_texts: dict[str, str] = {}  # in each local worker


def _settle_in(texts: Mapping[str, str]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent handles Ctrl-C, and ends us.
    _texts.update(texts)


def _work_here(job: Job) -> tuple[str, dict[str, Any]]:
    return job.key, work(job, _texts)


def _on_this_machine(
    workers: int | None, jobs: Sequence[Job], texts: Mapping[str, str]
) -> Finished:
    with multiprocessing.get_context("spawn").Pool(workers, _settle_in, (texts,)) as pool:
        yield from pool.imap_unordered(_work_here, jobs)
        pool.close()
        pool.join()


def _on_cluster(address: str, jobs: Sequence[Job], texts: Mapping[str, str]) -> Finished:
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise SaginError("--scheduler needs Dask: pip install distributed") from None
    try:
        client = Client(address, timeout=CONNECT_S)
    except (OSError, ValueError) as error:
        raise SaginError(f"no Dask scheduler at {address}: {error}") from None
    with client:
        for policy in {job.scenario["policy"] for job in jobs}:
            if "." not in policy.partition(":")[0] and (source := policy_file(policy)):
                client.upload_file(str(source))
        (shared,) = client.scatter([dict(texts)], hash=False)
        futures = {client.submit(work, job, shared, pure=False): job.key for job in jobs}
        for future in as_completed(futures):
            yield futures[future], future.result()


def workforce(scheduler: str | None, workers: int | None) -> Workforce:
    return partial(_on_cluster, scheduler) if scheduler else partial(_on_this_machine, workers)


def _values(summary: dict[str, Any]) -> dict[str, Any]:
    """A summary with the figures' quantities at its top level."""
    if "policy_cpu_ms" not in summary:
        return summary
    success = summary["success_ratio"]
    failure = None if success is None else 1 - success
    return summary | {"failure_ratio": failure, "policy_cpu_ms": summary["policy_cpu_ms"]["mean"]}


def samples_of(runs: Sequence[Run], folder: Path, workers: Workforce) -> list[Sample]:
    """Runs that are already in `folder` are not made again."""
    inputs = Inputs()
    jobs = [Job.of(run, inputs) for run in runs]
    scenarios = {job.key: run.scenario for job, run in zip(jobs, runs, strict=True)}
    paths = {key: folder / f"{key}.json" for key in scenarios}
    waiting = list({job.key: job for job in jobs if not paths[job.key].exists()}.values())
    waiting.sort(key=lambda job: job.scenario["policy"] != "milp")  # the longest first
    if waiting:
        done = len(paths) - len(waiting)
        finished = workers(waiting, inputs.texts)
        for key, summary in tqdm(finished, "runs", len(paths), initial=done, mininterval=2):
            write_result(Result(scenarios[key], summary), paths[key])
    values = {key: _values(read_result(path).summary) for key, path in paths.items()}
    return [
        Sample(run.experiment, run.series, run.x, run.scenario.seed, values[job.key])
        for run, job in zip(runs, jobs, strict=True)
    ]
