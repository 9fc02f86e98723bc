"""The real process, with real frames over a veth pair."""

import json
import resource
import subprocess

import pytest

from emulation.system import namespace
from sagin.bench import vnf as benchmark
from sagin.bench.cable import FAR, add_cable, cable, running_vnf
from sagin.cli import main
from tests.support import require, wait_until
from tests.vnf_temp.helpers import frames
from vnf_temp.store import BURST_FRAMES

pytestmark = pytest.mark.network
SENT = frames(7, 2000, size_bytes=1514)
SIZE_BYTES = sum(map(len, SENT))


@pytest.fixture(autouse=True)
def _root():
    require(not benchmark.missing(), "root and iproute2")


@pytest.fixture
def port():
    with cable() as near:
        yield near


@pytest.fixture
def start(tmp_path):
    options = f"--interface={FAR}", f"--spool={tmp_path}/spool"
    return lambda: running_vnf(tmp_path, SIZE_BYTES, *options)


def park(client, port):
    client.command(park={7: SIZE_BYTES})
    assert all(map(port.send, SENT))
    wait_until(lambda: client.inventory().tickets[7].frames == len(SENT))


def receive(port, back, until):
    def done():
        while more := port.receive():
            back.extend(more)
        return until(back)

    wait_until(done)
    return back


def has_last(back):
    return back[-1:] == SENT[-1:]


def test_a_burst_parked_before_a_kill_leaves_intact_and_in_order(port, start):
    with start() as (_, client):
        park(client, port)
    assert port.receive() == []
    with start() as (_, client):
        client.command(release={7: 100e6})
        assert receive(port, [], has_last) == SENT


@pytest.mark.parametrize(("stop", "most_repeated"), [("kill", BURST_FRAMES), ("terminate", 0)])
def test_a_release_resumes_after_a_restart(port, start, stop, most_repeated):
    with start() as (process, client):
        park(client, port)
        client.command(release={7: 1e6})
        back = receive(port, [], lambda back: len(back) > 5)
        getattr(process, stop)()
        process.wait(60)
    assert len(back) < len(SENT)
    with start() as (_, client):
        assert client.inventory().tickets[7].state == "released"
        client.command(release={7: 100e6})
        receive(port, back, has_last)
    assert list(dict.fromkeys(back)) == SENT
    assert len(back) - len(SENT) <= most_repeated


def test_frames_wait_while_the_interface_is_down(port, start):
    with start() as (_, client):
        park(client, port)
        subprocess.run(["ip", "link", "set", FAR, "down"], check=True)
        client.command(release={7: 100e6})
        assert client.inventory().tickets[7].frames == len(SENT)
        subprocess.run(["ip", "link", "set", FAR, "up"], check=True)
        assert receive(port, [], has_last) == SENT


def test_a_full_disk_is_reported_and_the_frames_still_leave(port, start, tmp_path, capfd):
    with start() as (process, client):
        resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (100_000, 100_000))
        park(client, port)
        assert client.inventory().counters["spool_errors"] == 1
        assert list((tmp_path / "spool").iterdir()) == []
        client.command(release={7: 100e6})
        assert receive(port, [], has_last) == SENT
    assert "in memory only" in capfd.readouterr().err


def test_nothing_is_parked_while_the_interface_is_missing(start):
    with namespace(None), start() as (_, client):
        for ticket in (1, 2):
            wait_until(lambda: not client.inventory().attached)
            assert client.command(park={ticket: 10}).refused == [ticket]
            add_cable()
            wait_until(lambda: client.inventory().attached)
            assert client.command(park={ticket: 10}).refused == []
            subprocess.run(["ip", "link", "delete", FAR], check=True)


def test_the_benchmark_counts_every_frame_of_the_function_and_its_peer(capsys):
    assert main(["bench", "vnf", "--megabytes", "1", "--mbit-s", "100", "--json"]) == 0
    rows = json.loads(capsys.readouterr().out)["suites"]["vnf"]
    assert [(row["work"], row["frames"], row["lost_frames"]) for row in rows] == [
        (work, 656, 0)
        for work in ("vnf: park", "vnf: release", "vnf: pass through", "plain forwarder")
    ]
