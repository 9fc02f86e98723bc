"""Runs a scenario's traffic through a testbed, and sums up what the receiver saw."""

from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

from emulation.testbed import Testbed
from emulation.traffic import Traffic, Transfer


def _ratio(part: int, whole: int) -> float | None:
    return part / whole if whole else None


def summarise(outcomes: dict[Transfer, dict[str, Any]], stray_packets: int) -> dict[str, Any]:
    states = Counter(outcome["state"] for outcome in outcomes.values())
    served = [transfer for transfer, outcome in outcomes.items() if outcome["state"] == "served"]
    refused = [t for t, outcome in outcomes.items() if outcome["state"] in ("rejected", "dropped")]
    delivered = [transfer for transfer in served if transfer.in_time]
    from_temp = {transfer for transfer in served if outcomes[transfer]["waited_slots"]}
    asked, arrived = Counter(t.service for t in outcomes), Counter(t.service for t in delivered)
    delays_s = [transfer.last_byte_s - transfer.asked_s for transfer in delivered]
    return {
        "requests": len(outcomes),
        "served_now": len(served) - len(from_temp),
        "served_from_temp": len(from_temp),
        "rejected": states["rejected"],
        "dropped": states["dropped"],
        "failed": states["failed"] + states["cancelled"],
        "delivered_in_time": len(delivered),
        "delivered_from_temp": len(from_temp.intersection(delivered)),
        "delivered_late": sum(transfer.intact for transfer in served) - len(delivered),
        "leaked_packets": sum(len(transfer.received) for transfer in refused) + stray_packets,
        "success_ratio": _ratio(len(delivered), len(outcomes)),
        "admitted_in_time_ratio": _ratio(len(delivered), len(served)),
        "delay_p50_s": float(np.median(delays_s)) if delays_s else None,
        "by_service": {
            name: {"requests": count, "success_ratio": arrived[name] / count}
            for name, count in sorted(asked.items())
        },
        "delivered_by_bearer": dict(Counter(outcomes[t]["bearer"] for t in delivered)),
    }


def run_experiment(
    testbed: Testbed, on_slot: Callable[[], object] = lambda: None
) -> dict[str, Any]:
    scenario, network = testbed.world.scenario, testbed.world.network
    with Traffic(testbed) as traffic:
        start_s = testbed.play()
        before = testbed.status()
        for slot in range(scenario.slots):
            traffic.play_slot(slot, start_s)
            testbed.check()
            on_slot()
        outcomes = traffic.finish()
        after = testbed.status()
    summary = summarise(outcomes, traffic.stray_packets)
    kinds = Counter[str]()
    for bearer in network.bearers:
        kinds[bearer.kind] += summary["delivered_by_bearer"].get(bearer.name, 0)
    return {
        "scenario": scenario.name,
        "policy": scenario.policy,
        "seed": scenario.seed,
        "aircraft": len(network.aircraft),
        **summary,
        "delivered_by_kind": dict(kinds),
        "slots": scenario.slots,
        "missed_slots": after["missed_slots"] - before["missed_slots"],
        "policy_failures": after["policy_failures"],
        "policy_error": after["policy_error"],
        "functions": {name: function.counts() for name, function in testbed.functions.items()},
        "links": testbed.medium.name,
        "datapath": testbed.datapath,
    }
