"""Decisions as they show on the wire. The tests share one testbed, whose plan never changes."""

import re
import socket
import subprocess
import threading
import time
from contextlib import contextmanager, suppress

import pytest

from emulation.testbed import Options
from emulation.traffic import Traffic, Transfer
from tests.emulation.bed import (
    bed_for,
    iperf,
    link_state,
    open_stream,
    report_of,
    require_mininet,
    resource_of,
    sent_bytes,
)
from tests.support import wait_until
from topologies import wiring
from vnf_temp.client import VnfClient

pytestmark = pytest.mark.network

RATE_BPS = 4e6
DELAY_S = {"leo": 0.025, "atg": 0.004}
PATIENT_S = 20.0  # a deadline that a busy machine keeps
# A function of the user's own: it stops one port and passes the rest on.
OWN_FUNCTION = (
    "nft -f - <<E\n"
    "table netdev own { chain c { type filter hook ingress device $SAGIN_IN priority 0; "
    "udp dport 9100 drop; fwd to $SAGIN_OUT; }; }\nE"
)


@pytest.fixture(scope="module")
def bed(tmp_path_factory):
    require_mininet("iperf3", "ping", "tshark")
    folder = tmp_path_factory.mktemp("wire")
    links = [
        {"aircraft": "ac1", "anchor": "sat", "bearer": "leo", "delay_s": DELAY_S["leo"]},
        {"aircraft": "ac1", "anchor": "YQX", "bearer": "atg", "delay_s": DELAY_S["atg"]},
        {"aircraft": "ac2", "anchor": "sat", "bearer": "leo", "delay_s": 0.0},
    ]
    with bed_for(
        folder,
        Options(port=0, pcap=folder / "captures", links="userspace"),
        links=links,
        bearers={"leo": {"rate_bps": RATE_BPS}, "atg": {"rate_bps": RATE_BPS}},
        engine={"forecast": "geometry", "max_wait_slots": 1000},
        functions={"own": {"kind": "command", "command": ["sh", "-c", OWN_FUNCTION]}},
        services={
            "cpdlc": {"bearers": ["leo"]},
            "web": {"chain": ["filter", "own", "monitor"], "deadline_s": PATIENT_S},
        },
    ) as bed:
        bed.captures = folder / "captures"
        yield bed


@pytest.fixture
def traffic(bed):
    with Traffic(bed) as traffic:
        yield traffic


@contextmanager
def without(bed, aircraft, *resources):
    name, numbers = bed.world.network.aircraft[aircraft], [resource_of(bed, r) for r in resources]

    def seen_as(up):
        bearers = [resource.split("/")[1] for resource in resources]
        wait_until(lambda: all(link_state(bed, name, each)["up"] == up for each in bearers))

    for number in numbers:
        bed.radio.cut(aircraft, number)
    try:
        seen_as(False)
        yield
    finally:
        for number in numbers:
            bed.radio.restore(aircraft, number)
        seen_as(True)


def send(traffic, aircraft=0, service="web", size=30_000, deadline_s=PATIENT_S):
    transfer = traffic.send(Transfer(aircraft, service, size, deadline_s))
    wait_until(lambda: transfer.sent_s)
    return transfer


def parked_frames(bed, aircraft):
    with VnfClient(wiring.vnf_socket(bed.folder / "vnf", aircraft), bed.secret, 30) as vnf:
        return [each.frames for each in vnf.inventory().tickets.values() if each.state == "parked"]


def test_now_leaves_by_the_chosen_port_and_no_other(bed, traffic):
    ports = {name: wiring.link_port(resource_of(bed, name)) for name in ("sat/leo", "YQX/atg")}
    ports["vnf"] = wiring.VNF_PORT
    before = {name: sent_bytes(bed, 0, port) for name, port in ports.items()}
    transfer = send(traffic, size=80_000)
    wait_until(lambda: transfer.intact)
    carried = {name: sent_bytes(bed, 0, port) - before[name] for name, port in ports.items()}
    assert carried.pop("{anchor}/{bearer}".format(**transfer.verdict)) > 80_000
    assert max(carried.values()) < 1400  # probes


def test_frames_parked_in_a_gap_arrive_afterwards_intact_and_in_order(bed, traffic):
    with without(bed, 1, "sat/leo"):
        transfer = send(traffic, aircraft=1, size=50 * 1400)
        assert transfer.verdict["action"] == "TEMP"
        wait_until(lambda: parked_frames(bed, 1) == [50])
        assert not transfer.received
    assert traffic.finish()[transfer]["reason"] == "served_from_temp"
    assert transfer.intact


def test_a_parked_request_whose_chance_is_gone_is_dropped_and_its_space_freed(bed, traffic):
    with without(bed, 1, "sat/leo"):
        transfer = send(traffic, aircraft=1, size=14_000, deadline_s=3)
        wait_until(lambda: parked_frames(bed, 1) == [10])
        assert traffic.finish()[transfer]["action"] == "DROP"
        wait_until(lambda: parked_frames(bed, 1) == [])
    later = send(traffic, aircraft=1)
    wait_until(lambda: later.intact)
    assert not transfer.received


def test_no_packet_of_a_rejected_request_arrives(bed, traffic):
    rejected, later = send(traffic, size=300_000), send(traffic)
    assert rejected.verdict["action"] == "REJECT"
    wait_until(lambda: later.intact)
    assert not rejected.received


def admit(bed, size, port, **fields):
    body = {"aircraft": "ac1", "service": "web", "size_bytes": size, "flow": {"dst_port": port}}
    assert bed.http.post("/v1/requests?wait=true", json=body | fields).json()["action"] == "NOW"


def arriving(bed, traffic, port, datagrams):
    """How many of the datagrams reach the server, ahead of a later request on the same link."""
    with bed.socket("server") as receiver, bed.socket("h1") as sender:
        receiver.bind(("", port))
        receiver.setblocking(False)
        for _ in range(datagrams):
            sender.sendto(bytes(1400), (wiring.SERVER_IP, port))
        later = send(traffic)
        wait_until(lambda: later.intact)
        count = 0
        with suppress(BlockingIOError):
            while receiver.recv(2000):
                count += 1
        return count


def test_a_flow_that_sends_far_more_than_it_asked_for_is_held_to_its_share(bed, traffic):
    admit(bed, 14_000, 9200)
    assert 10 <= arriving(bed, traffic, 9200, 300) <= 12


def test_a_drained_meter_is_full_again_for_the_request_that_reuses_it(bed, traffic):
    def meter_of(port):
        dpid = wiring.datapath_id(wiring.Role.AIRCRAFT, 0)
        found = re.search(r"meter:(\d+)", bed.ovs.ofctl("dump-flows", dpid, f"udp,udp_dst={port}"))
        return found and found[1]

    admit(bed, 2800, 9300, deadline_s=2)
    drained = meter_of(9300)
    assert arriving(bed, traffic, 9300, 30) == 2
    wait_until(lambda: not meter_of(9300))
    for port in range(9301, 9340):
        admit(bed, 14_000, port)
        if meter_of(port) == drained:
            break
    assert meter_of(port) == drained
    assert 10 <= arriving(bed, traffic, port, 30) <= 12


@pytest.mark.parametrize("anchor_left_out", ["sat/leo", "YQX/atg"])
def test_packets_pass_the_chain_in_order_whichever_anchor_admits_them(
    bed, traffic, anchor_left_out
):
    def counted():
        filter_, monitor = (bed.functions[name].counts() for name in ("filter", "monitor"))
        return filter_["blocked_packets"], filter_["passed_packets"] - monitor["passed_packets"]

    with without(bed, 0, anchor_left_out):
        streams = [open_stream(bed, 200_000, dst_port=port) for port in (23, 9100, 9101)]
        before = counted()
        assert [arriving(bed, traffic, port, 3) for port in (23, 9100, 9101)] == [0, 0, 3]
        # The filter stopped three. Three more passed it, and never reached the monitor.
        assert counted() == (before[0] + 3, before[1] + 3)
        for stream in streams:
            bed.http.delete(stream)


def round_trip_s(bed, host):
    ping = bed.popen(host, "ping", "-q", "-c", 20, "-i", 0.05, wiring.SERVER_IP).communicate()[0]
    return float(re.search(r"= ([\d.]+)/", ping)[1]) / 1000  # the least


@pytest.mark.parametrize(("bearer", "other"), [("leo", "YQX/atg"), ("atg", "sat/leo")])
def test_ping_and_probes_show_a_links_delay(bed, bearer, other, record_property):
    with without(bed, 0, other):
        streams = [open_stream(bed, 50_000, each, protocol="icmp") for each in ("ac1", "ac2")]
        delay_s = (round_trip_s(bed, "h1") - round_trip_s(bed, "h2")) / 2  # ac2's link has none
        for stream in streams:
            bed.http.delete(stream)
    record_property("delay_s", delay_s)
    expected = pytest.approx(DELAY_S[bearer], rel=0.1, abs=0.002)
    assert delay_s == expected
    wait_until(lambda: link_state(bed, "ac1", bearer)["measured"]["delay_s"] == expected)


def test_iperf_shows_a_links_rate(bed, record_property):
    stream = open_stream(bed, 0.9 * RATE_BPS, protocol="tcp", dst_port=5201)
    # Replies are not metered, so only the link limits them.
    rate_bps = report_of(iperf(bed, 5201, "-R", "-t", 3, "-O", 1))["sum_received"][
        "bits_per_second"
    ]
    bed.http.delete(stream)
    record_property("rate_bps", rate_bps)
    assert rate_bps == pytest.approx(RATE_BPS, rel=0.1)


def test_cutting_a_port_moves_requests_within_two_slots(bed, traffic):
    wait_until(lambda: send(traffic).verdict["bearer"] == "atg")
    bed.radio.cut(0, resource_of(bed, "YQX/atg"))
    cut_slot = bed.status()["slot"]
    wait_until(lambda: bed.status()["slot"] > cut_slot)  # The next request meets the slot after.
    verdict = send(traffic).verdict
    bed.radio.restore(0, resource_of(bed, "YQX/atg"))
    assert verdict["bearer"] == "leo"
    wait_until(lambda: link_state(bed, "ac1", "atg")["up"])


@contextmanager
def cross_traffic(bed, resource, rate_bps, most_s=60):
    def flood():
        start_s = time.monotonic()
        for sent in range(int(most_s * rate_bps / 8000)):
            if stop.wait(start_s + sent * 8000 / rate_bps - time.monotonic()):
                return
            raw.send(bytes.fromhex("020000000001 020000000099 88b6") + bytes(986))

    with socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as raw:
        raw.bind((bed.topo.links_of[0, resource].switch_side, 0))
        stop, thread = threading.Event(), threading.Thread(target=flood)
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join()


def test_cross_traffic_moves_requests_off_a_bearer(bed, traffic, record_property):
    wait_until(lambda: send(traffic).verdict["bearer"] == "atg")
    with cross_traffic(bed, resource_of(bed, "YQX/atg"), 0.8 * RATE_BPS):
        start_s = time.monotonic()
        wait_until(lambda: send(traffic).verdict["bearer"] == "leo", 30)
        record_property("moved_after_s", time.monotonic() - start_s)
        assert link_state(bed, "ac1", "atg")["measured"]["busy_bps"] > 0
    wait_until(lambda: link_state(bed, "ac1", "atg")["measured"]["busy_bps"] == 0)


def test_the_cockpit_loses_nothing_to_a_cabin_that_overloads_their_bearer(bed, traffic):
    cabin, cockpit = [], []
    for _ in range(10):  # three times what the bearer carries, in each slot
        cabin += [traffic.send(Transfer(1, "video", 30_000, 1.0)) for _ in range(10)]
        cockpit.append(send(traffic, aircraft=1, service="cpdlc", size=40_000))
    outcomes = traffic.finish()
    assert all(each.verdict["action"] == "NOW" and each.intact for each in cockpit)
    assert sum(outcomes[each]["state"] != "served" for each in cabin) > 30


def test_captures_show_well_formed_openflow_and_the_labels(bed, traffic):
    def tshark(name, *flags):
        command = ["tshark", "-r", bed.captures / f"{name}.pcap", "-d", "tcp.port==6653,openflow"]
        return subprocess.run([*command, *flags], capture_output=True, text=True).stdout

    transfer = send(traffic)
    wait_until(lambda: transfer.intact)
    labels = ("-Y", f"udp.srcport == {transfer.port}", "-T", "fields", "-e", "mpls.label")
    web = list(bed.world.scenario.services).index("web")
    found = wait_until(lambda: tshark("radio", *labels))
    assert set(found.split()) == {f"{wiring.path_label(web)},{wiring.INDEX_LABEL}"}
    assert tshark("openflow", "-Y", "openflow_v4.type == 14")  # flow-mods
    assert not tshark("openflow", "-Y", "_ws.malformed || openflow_v4.type == 1")  # or errors
