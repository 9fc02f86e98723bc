"""Explanations and exports, derived on demand from the record."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mrsar.engine.record import RecordedSlot
from mrsar.engine.review import Review
from mrsar.engine.rules import Rules
from mrsar.engine.suggestions import would_fit
from mrsar.network import Network
from mrsar.policies.trace import trace
from mrsar.problem import NO_RESOURCE, Action
from mrsar.reasons import Reason, sentence
from mrsar.slotjson import to_json


def export(
    network: Network, recorded: RecordedSlot, name_of: Callable[[int], str]
) -> dict[str, Any]:
    ids = [name_of(key) for key in recorded.outcome.key.tolist()]
    names = [network.resource_name(each) for each in range(len(network.resource_anchor))]
    name, settings = recorded.policy_name, recorded.policy_settings
    return to_json(recorded.problem, ids, network.aircraft, names, policy=name, settings=settings)


def explain(rules: Rules, record: Sequence[RecordedSlot], key: int) -> dict[str, Any] | None:
    """It names no other request or aircraft, since a client may read only its own."""
    reviews = []
    for recorded in record:
        keys = recorded.outcome.key
        if (row := int(np.searchsorted(keys, key))) < len(keys) and keys[row] == key:
            reviews.append(Review(rules, recorded, row))
    if not reviews:
        return None
    network, first, last = rules.network, reviews[0], reviews[-1]
    requests = first.recorded.situation.requests
    failed = last.recorded.outcome.action[last.row] in (Action.REJECT, Action.DROP)
    return {
        "aircraft": network.aircraft[requests.aircraft[first.row]],
        "service": network.services[requests.service[first.row]].name,
        "size_bytes": int(requests.size_bytes[first.row]),
        "deadline_s": float(requests.deadline_s[first.row]),
        "complete": not requests.carried[first.row],
        "slots": [_slot(network, review) for review in reviews],
        "would_fit": would_fit(rules, reviews) if failed else None,
    }


def _slot(network: Network, review: Review) -> dict[str, Any]:
    outcome, row = review.recorded.outcome, review.row
    action, resource = Action(outcome.action[row]), int(outcome.resource[row])
    served, parked = action is Action.NOW, action is Action.TEMP
    reason, wait_slots = Reason(outcome.reason[row]), float(review.recorded.wait_slots[row])
    candidates = review.candidates()
    return {
        "slot": int(outcome.slot),
        "waited_slots": int(outcome.waited_slots[row]),
        "action": action.name,
        "resource": network.resource_name(resource) if served else None,
        "reason": reason.code,
        "sentence": sentence(
            reason,
            anchor=network.anchor_of(resource) if served else None,
            bearer=network.bearer_of(resource).name if served else None,
            limit_bytes=int(outcome.limit_bytes[row]),
        ),
        "planned_delay_s": float(outcome.planned_delay_s[row]) if served else None,
        "delivered_delay_s": float(outcome.delivered_delay_s[row]) if served else None,
        "temp_probability": float(outcome.temp_probability[row]),
        "leaves_in_s": wait_slots * network.slot_s if parked else None,
        "leaves_slot": int(outcome.slot) + round(wait_slots) if parked else None,
        **_account(network, review, candidates),
        "candidates": [*candidates.values(), *review.out_of_reach()],
    }


def _account(
    network: Network, review: Review, candidates: dict[int, dict[str, Any]]
) -> dict[str, Any]:
    """MRSAR's own figures and moves; the candidates gain theirs. Other policies have none."""
    recorded, row = review.recorded, review.row
    problem, settings = recorded.problem, recorded.policy_settings
    if recorded.policy_name != "mrsar" or settings is None:
        return {"moves": []}
    traced = trace(problem, settings, int(recorded.outcome.report["moves"]))
    for each in range(problem.now_start[row], problem.now_start[row + 1]):
        candidates[int(problem.now_resource[each])] |= {
            "scarcity": float(traced.now_scarcity[each]),
            "valuation": float(traced.now_value[each]),
        }

    def choice(action: Action, resource: int) -> str:
        return action.name if resource == NO_RESOURCE else f"NOW {network.resource_name(resource)}"

    return {
        "risk": float(traced.risk[row]),
        "temp_scarcity": float(traced.temp_scarcity[row]),
        "temp_valuation": float(traced.temp_value[row]),
        "moves": [
            {
                "move": change.move,
                "from": choice(change.action_before, change.resource_before),
                "to": choice(change.action, change.resource),
            }
            for change in traced.changes
            if change.request == row
        ],
    }
