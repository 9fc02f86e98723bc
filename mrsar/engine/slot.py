"""Deciding one slot, as a function of its situation. Nothing here changes any state."""

from typing import NamedTuple

import numpy as np

from mrsar.arrays import Bools, Floats, Ints
from mrsar.checker import check
from mrsar.engine.active import Needs, Requests, needs_of
from mrsar.engine.candidates import Candidates, judge, pairs_of, slot_capacity
from mrsar.engine.forecast import Outlook
from mrsar.engine.lookahead import Chances, demand_of, look_ahead
from mrsar.engine.offers import Offers
from mrsar.engine.queues import Queues, Supply, lane_rates
from mrsar.engine.rules import Rules
from mrsar.problem import Decisions, Policy, SlotProblem


class Situation(NamedTuple):
    """All that a slot's decision depends on, so that it can be decided again."""

    requests: Requests
    queues: Queues
    outlook: Outlook
    lasts_slots: Floats | None  # for each link; needed for streams and for `keep_deadlines`


class Survey(NamedTuple):
    """What the present slot offers its requests."""

    needs: Needs
    supply: Supply
    candidates: Candidates


class Answer(NamedTuple):
    survey: Survey
    chances: Chances
    problem: SlotProblem
    decisions: Decisions
    won: Bools  # for each candidate


def survey(rules: Rules, situation: Situation) -> Survey:
    outlook, queues = situation.outlook, situation.queues
    needs = needs_of(rules, situation.requests, outlook.slot)
    rates = lane_rates(rules, outlook.present.rate_bps, outlook.busy_bps)
    supply = queues.supply(rules, rates)
    pairs = pairs_of(rules, needs, outlook.present, supply, situation.lasts_slots)
    spare_bytes = queues.spare_bytes(rules, rates) if rules.settings.keep_deadlines else None
    return Survey(needs, supply, judge(needs, outlook.present, pairs, spare_bytes))


def decide(rules: Rules, situation: Situation, policy: Policy, stop: Bools) -> Answer:
    """Ask the policy, and ask again with fewer candidates if its answer needs it."""
    requests, outlook = situation.requests, situation.outlook
    needs, supply, candidates = seen = survey(rules, situation)
    demand_bytes = outlook.history.demand_bytes if outlook.history else demand_of(rules, needs)
    chances = look_ahead(rules, needs, outlook.prospects(rules), supply.ahead_bytes, demand_bytes)
    capacity_bytes = slot_capacity(needs, candidates, supply)
    loss, lasts_slots = outlook.present.loss, situation.lasts_slots
    offers = Offers(rules, requests, needs, candidates, capacity_bytes, loss, lasts_slots)

    def ask(offered: Bools) -> Answer:
        problem = _problem(rules, seen, chances, offered, offers.rank, capacity_bytes, stop)
        decisions = _checked(problem, policy(problem))
        won = offered & (candidates.resource == decisions.resource[candidates.request])
        return Answer(seen, chances, problem, decisions, won)

    ordinary = offers.ordinary()
    pinned = offers.pinned(np.zeros_like(ordinary))
    answer = ask(ordinary | pinned)
    unsafe = offers.without_room(answer.won)
    for _ in range(rules.tiers - 1):  # Each round settles the streams of one more tier.
        displaced = pinned & (unsafe | ~answer.won)
        if not displaced.any() or np.array_equal(pinned, moved := offers.pinned(answer.won)):
            break
        pinned = moved
        answer = ask(ordinary | pinned)
        unsafe = offers.without_room(answer.won)
    return ask(offers.narrowed(ordinary | pinned, answer.won)) if unsafe.any() else answer


def _problem(
    rules: Rules,
    seen: Survey,
    chances: Chances,
    offered: Bools,
    rank: Ints,
    capacity_bytes: Ints,
    stop: Bools,
) -> SlotProblem:
    needs, candidates, settings = seen.needs, seen.candidates, rules.settings
    counts = np.bincount(candidates.request[offered], minlength=len(rank))
    return SlotProblem(
        aircraft=needs.aircraft,
        size_bytes=needs.wire_bytes,
        deadline_s=needs.deadline_s,
        waited_slots=needs.waited_slots,
        max_wait_slots=needs.max_wait_slots,
        temp_probability=chances.probability,
        temp_delay_s=chances.delay_s,
        tier=rank,
        weight=rules.weights(needs.service, needs.wire_bytes),
        now_start=np.concatenate(([0], counts.cumsum())),
        now_resource=candidates.resource[offered],
        now_delay_s=candidates.delay_s[offered],
        capacity_bytes=capacity_bytes,
        buffer_bytes=rules.network.buffer_bytes,
        min_temp_probability=float(settings.min_temp_probability),
        drop_weight=float(settings.drop_weight),
        residence_weight=float(settings.residence_weight),
        buffer_weight=float(settings.buffer_weight),
        stop=stop,
    )


def _checked(problem: SlotProblem, decisions: Decisions) -> Decisions:
    """A feasible answer, in arrays that the policy cannot change afterwards."""
    check(problem, decisions)
    action, resource, report = decisions
    return Decisions(np.array(action, np.int64), np.array(resource, np.int64), dict(report))
