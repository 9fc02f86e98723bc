"""`sagin emulate` as a user runs it."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from emulation import custom, media, system
from emulation.ovs import PrivateOvs
from emulation.testbed import Options
from emulation.traffic import Traffic, Transfer
from tests.emulation.bed import bed_for, emulate, require_mininet

pytestmark = pytest.mark.network


def result_of(process):
    output, errors = process.communicate(timeout=500)
    assert process.returncode == 0, errors
    return json.loads(output)


def check_the_main_job(result):
    assert result["aircraft"] == 4
    ended = ("served_now", "served_from_temp", "rejected", "dropped", "failed")
    assert sum(result[each] for each in ended) == result["requests"]
    assert min(result[each] for each in ended[:3]) > 0
    assert min(result["delivered_by_kind"][kind] for kind in ("A2A", "A2G", "A2S")) > 0
    assert result["delivered_from_temp"] > 0
    assert result["leaked_packets"] == 0


def test_the_demo_serves_parks_and_rejects_and_leaks_nothing():
    result = result_of(emulate("--json", "--compare"))
    check_the_main_job(result)
    assert result["simulated"]["requests"] == result["requests"]


def test_the_demo_runs_on_real_orbits_and_flights(test_data):
    flights = [f"--flights={day}" for day in sorted(test_data.glob("data/flights/opensky-*"))]
    orbits = f"--orbits={test_data}/data/orbits/iridium-NEXT-2026-04.tle"
    start = "--start=2026-04-27T15:00:00Z"
    check_the_main_job(result_of(emulate("--json", "--slots=90", start, orbits, *flights)))


def descendants(pid):
    children = [
        int(child)
        for task in Path(f"/proc/{pid}/task").iterdir()
        for child in (task / "children").read_text().split()
    ]
    return children + [each for child in children for each in descendants(child)]


def test_ctrl_c_removes_all_that_it_made(tmp_path_factory):
    scratch = tmp_path_factory.mktemp("t")
    interfaces = sorted(Path("/sys/class/net").iterdir())
    process = emulate("gap", env=os.environ | {"TMPDIR": str(scratch)})
    next(line for line in process.stderr if line.startswith("dashboard"))
    made = descendants(process.pid)
    process.send_signal(signal.SIGINT)
    assert "Traceback" not in process.communicate(timeout=120)[1]
    assert process.returncode == 130
    assert len(made) > 5
    assert not [pid for pid in made if Path(f"/proc/{pid}/cmdline").exists()]
    assert not list(scratch.iterdir())
    assert sorted(Path("/sys/class/net").iterdir()) == interfaces


def test_the_prompt_runs_commands_on_hosts_that_reach_the_api():
    output, errors = emulate("gap", "--cli").communicate("h1 sagin status\nexit\n", timeout=500)
    assert "gap" in (output + errors).partition("mininet>")[2]


def test_mininets_own_launcher_loads_the_topology(tmp_path):
    require_mininet("mn")
    launcher = [sys.executable, "-c", MININET_LAUNCHER, f"--custom={custom.__file__}"]
    flags = ["--topo=sagin,gap", "--switch=ovs,datapath=user", "--controller=none", "--test=none"]
    with system.namespace(None), PrivateOvs(tmp_path / "ovs", "--disable-system") as ovs:
        environment = os.environ | ovs.environment | {"PATH": system.PATH}
        done = subprocess.run([*launcher, *flags], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "(air, s1000000)" in done.stderr


# On any error `mn` cleans up the whole machine, and at its start it changes global sysctls.
MININET_LAUNCHER = """
import runpy, shutil, mininet.clean, mininet.net
mininet.clean.cleanup = lambda: exit(1)
mininet.net.Mininet.inited = True
runpy.run_path(shutil.which("mn"), run_name="__main__")
"""


def test_the_kernels_queues_carry_requests(tmp_path, monkeypatch):
    """Where the kernel has no netem, this covers the bridges and HTB without it."""
    require_mininet()
    if not media.has_netem():
        change = media.KernelMedium.change
        monkeypatch.setattr(
            media.KernelMedium, "change", lambda it, rates, _: change(it, rates, {})
        )
    links = [{"aircraft": name, "anchor": "sat", "bearer": "leo"} for name in ("ac1", "ac2")]
    bed = bed_for(
        tmp_path, Options(port=0, links="netem"), links=links, bearers={"leo": {"rate_bps": 2e6}}
    )
    with bed, Traffic(bed) as traffic:
        sent = [
            traffic.send(Transfer(at, name, 20_000, 20.0))
            for at, name in enumerate(("web", "voip"))
        ]
        traffic.finish()
        with system.namespace(bed.net["air"].pid):
            classes = system.run("tc", "-s", "class", "show", "dev", "air-r0")
    assert all(transfer.intact for transfer in sent)
    counts = {
        part.split()[0]: int(part.split("Sent ")[1].split()[0])
        for part in classes.split("class htb ")[1:]
    }
    assert min(counts["1:11"], counts["1:12"]) > 20_000 > counts["1:10"]
