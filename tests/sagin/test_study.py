import csv
import importlib.util
import os
import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from sagin.cli import main
from sagin.study.estimates import margin
from sagin.study.figures import RECIPES
from tests.support import free_port, require

SMALL = ["congestion", "--slots=10", "--seeds=2", "--loads", "1", "--milp-seconds=0.02"]


def test_the_interval_is_students():
    assert margin([1.0, 2.0, 3.0]) == pytest.approx(2.4841, abs=1e-4)


def test_a_study_draws_every_figure_and_resumes(tmp_path):
    words = ["study", *SMALL, "--out", str(tmp_path), "--policy=examples.smallest_first:decide"]
    assert main(words) == 0
    for name in RECIPES:
        assert all((tmp_path / f"{name}.{kind}").stat().st_size for kind in ("png", "pdf", "csv"))
    report = (tmp_path / "report.html").read_text()
    assert report.count("data:image/png") == len(RECIPES)
    assert "Warm start: mrsar" in report
    success = (tmp_path / "success.csv").read_text()
    series = {row["series"] for row in csv.DictReader(success.splitlines())}
    assert series >= {"mrsar", "milp", "ceiling", "examples.smallest_first:decide"}

    runs = {path: path.stat().st_mtime_ns for path in (tmp_path / "runs").iterdir()}
    lost = next(path for path in runs if '"policy": "fcfs"' in path.read_text())
    lost.unlink()
    assert main([*words, "--figures", "success", "gap"]) == 0
    assert [path for path, made in runs.items() if path.stat().st_mtime_ns != made] == [lost]
    assert (tmp_path / "success.csv").read_text() == success


def test_a_dask_cluster_with_no_shared_folder_gives_the_same_numbers(tmp_path, monkeypatch):
    require(importlib.util.find_spec("distributed"), "distributed")
    address, home = f"tcp://127.0.0.1:{free_port()}", tmp_path / "home"
    home.mkdir()
    rows = [f"{number / 20},ac1,video,{9000 * number}" for number in range(1, 20)]
    (home / "trace.csv").write_text("\n".join(["time_s,aircraft,service,size_bytes", *rows]))
    shutil.copy(Path(__file__).parents[2] / "examples/smallest_first.py", home / "mine.py")
    monkeypatch.chdir(home)
    words = ["study", *SMALL, "--trace=trace.csv", "--policy=mine:decide", "--figures", "delay"]
    words += ["--milp-seconds=20"]
    dask = [sys.executable, "-m", "dask"]
    commands = [
        [
            *dask,
            "scheduler",
            "--host",
            address,
            "--no-dashboard",
            "--dashboard-address=127.0.0.1:0",
        ],
        *[
            [
                *dask,
                "worker",
                address,
                "--nthreads=1",
                "--no-nanny",
                "--no-dashboard",
                "--host=127.0.0.1",
            ]
        ]
        * 2,
    ]
    # The workers cannot see the study's folder: reading anything under it is an error.
    blind = tmp_path / "blind"
    blind.mkdir()
    (blind / "sitecustomize.py").write_text(
        "import sys\n"
        "def deny(event, arguments):\n"
        f"    if event == 'open' and {str(home)!r} in str(arguments[0]):\n"
        "        raise PermissionError(arguments[0])\n"
        "sys.addaudithook(deny)\n"
    )
    with ExitStack() as stack:
        for command in commands:
            process = subprocess.Popen(
                command, cwd=blind, env=os.environ | {"PYTHONPATH": str(blind)}
            )
            stack.callback(process.wait)
            stack.callback(process.kill)
        assert main([*words, "--out=there", "--scheduler", address]) == 0
    assert main([*words, "--out=here"]) == 0
    assert (home / "there/delay.csv").read_text() == (home / "here/delay.csv").read_text()
