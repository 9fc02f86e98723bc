"""Seeded kills, restarts and link cuts under load. `SAGIN_FAULTS=60` gives the long run."""

import os
import random
import re
import threading
import time
from collections import Counter

import pytest

from emulation.testbed import Options, Testbed
from emulation.traffic import Traffic
from tests.emulation.bed import require_mininet
from tests.support import wait_until
from topologies import wiring
from topologies.scenario import load_scenario
from topologies.wiring import Role

pytestmark = pytest.mark.network

FAULTS = int(os.environ.get("SAGIN_FAULTS", "8"))
KINDS = ["controller", "vnf", "vnf", "switch", "switch", "link", "link", "link"]


def inflict(bed, kind, chance):
    aircraft = chance.randrange(len(bed.vnfs))
    if kind in ("controller", "vnf"):
        part = bed.controller if kind == "controller" else bed.vnfs[aircraft]
        part.kill()
        part.start()
    elif kind == "switch":
        bed.drop_connection(int(chance.choice(bed.net.switches).dpid, 16))
    else:
        links = [link for link in bed.topo.links_of if link[0] == aircraft]
        for link in links:
            bed.radio.cut(*link)
        time.sleep(chance.uniform(0.1, 1.2))
        for link in links:
            bed.radio.restore(*link)
    bed.wait_ready()
    time.sleep(chance.uniform(0.1, 0.6))
    return aircraft if kind == "vnf" else None


def leftovers(bed):
    dpids = [wiring.datapath_id(Role.AIRCRAFT, at) for at in range(len(bed.vnfs))]
    tables = [bed.ovs.ofctl(dump, dpid) for dpid in dpids for dump in ("dump-flows", "dump-meters")]
    spooled = [path for path in bed.folder.glob("spool/*/*") if path.stat().st_size]
    return re.findall("cookie=0x5[bc]|meter=", "".join(tables)) + spooled


def test_every_request_is_accounted_for_through_faults(record_property):
    require_mininet()
    chance, stop = random.Random(7), threading.Event()
    scenario = load_scenario("demo")
    brief = {
        name: spec.model_copy(update={"deadline_s": min(spec.deadline_s, 4)})
        for name, spec in scenario.services.items()
    }
    with Testbed(scenario.changed(services=brief), Options(port=0)) as bed, Traffic(bed) as traffic:

        def load(start_s):
            for slot in range(3000):
                if not stop.is_set():
                    traffic.play_slot(slot, start_s)

        loading = threading.Thread(target=load, args=(bed.play(),))
        loading.start()
        try:
            kinds = chance.sample(KINDS * FAULTS, FAULTS - len(KINDS)) + chance.sample(
                KINDS, len(KINDS)
            )
            crashed = Counter(inflict(bed, kind, chance) for kind in kinds)
        finally:
            stop.set()
            loading.join()
        outcomes = traffic.finish()
        for transfer, outcome in outcomes.items():
            now = bed.http.get(f"/v1/requests/{transfer.id}").json()
            assert now == outcome  # Its outcome, once told, has not changed.
            twice = len(transfer.received) - len(set(transfer.received))
            assert twice <= (
                32 * crashed[transfer.aircraft] if transfer.verdict["action"] == "TEMP" else 0
            )
            if outcome["state"] in ("rejected", "dropped"):
                assert not transfer.received
        wait_until(lambda: not leftovers(bed), what="rules, meters and spool files to go")
        assert "Traceback" not in bed.controller.log.read_text()
    from_temp = [t for t, o in outcomes.items() if o["reason"] == "served_from_temp"]
    record_property("outcomes", Counter(f"{o['state']}/{o['reason']}" for o in outcomes.values()))
    record_property("faults", Counter(kinds))
    record_property("twice", sum(len(t.received) - len(set(t.received)) for t in outcomes))
    record_property(
        "from_temp_not_whole",
        [(t.id, t.size_bytes, len(t.received)) for t in from_temp if not t.intact],
    )
    assert from_temp
