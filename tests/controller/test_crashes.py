"""The engine, the ledger and the journal, driven through crashes and a full disk."""

import shutil
import tempfile
from pathlib import Path

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, precondition, rule

from controller.clock import SlotClock
from controller.config import Config
from controller.journal import JournalError
from controller.orchestrator import Orchestrator
from controller.records import Ask, Refusal
from mrsar.lifecycle import FINAL, State
from tests.controller.worlds import GAP_SLOTS, write_scenario

DEADLINE_S = 3.0
SLOT_S = 0.2


class Crashes(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.folder = Path(tempfile.mkdtemp())
        scenario = str(write_scenario(self.folder))
        self.config = Config(scenario, dataplane="none", state_dir=self.folder / "state")
        self.slot = GAP_SLOTS.start - 1
        self.now_s = 0.0
        self.acknowledged = {}  # id: (ask, arrival)
        self.told = {}  # id: the final verdict that a client could have seen
        self.boot()
        self.now_s = (self.slot + 0.5) * SLOT_S

    def boot(self):
        self.controller = Orchestrator(self.config, lambda s: SlotClock(s, lambda: self.now_s))
        self.committer = self.controller._committer
        self.journal = self.committer._journal
        self.disk_full = False
        self.committer.flush()

    @rule(aircraft=st.integers(0, 1), size=st.sampled_from([100, 20_000, 90_000, 10**8]))
    def submit(self, aircraft, size):
        name = self.controller.network.aircraft[aircraft]
        ask = Ask(name, "bulk", size, f"r{len(self.acknowledged)}", DEADLINE_S)
        try:
            self.controller.submit([ask])
        except Refusal as refusal:
            assert (refusal.status, self.controller.get(ask.id)) == (503, None)  # noqa: PT017
        else:
            self.acknowledged[ask.id] = (ask, self.now_s)

    @precondition(lambda self: self.acknowledged and not self.committer.error)
    @rule(data=st.data())
    def submit_again(self, data):
        id_ = data.draw(st.sampled_from(list(self.acknowledged)))
        record = self.controller.get(id_)
        if record.shown is record.verdict:
            assert self.controller.submit([self.acknowledged[id_][0]]) == [record]

    @precondition(lambda self: self.acknowledged)
    @rule(data=st.data())
    def cancel(self, data):
        record = self.controller.get(data.draw(st.sampled_from(list(self.acknowledged))))
        try:
            self.controller.cancel(record)
        except Refusal as refusal:
            assert refusal.status == (503 if record.verdict.state is State.CANCELLED else 409)  # noqa: PT017
        else:
            assert record.shown.state is State.CANCELLED

    @rule(skipped=st.sampled_from([0, 0, 0, 2]), commit=st.booleans())
    def run_slot(self, skipped, commit):
        self.slot += 1 + skipped
        self.now_s = (self.slot + 0.01) * SLOT_S
        self.controller.loop.run_slot(self.slot)
        if commit:
            self.committer.flush()

    @rule()
    def fill_or_free_the_disk(self):
        def refuse(_):
            raise JournalError("database or disk is full")

        self.disk_full = not self.disk_full
        if self.disk_full:
            self.journal.commit = refuse
        else:
            del self.journal.commit
            assert self.committer.flush()

    @rule(away_slots=st.sampled_from([0, 1, 5]))
    def crash(self, away_slots):
        self.journal.close()  # Whatever was not committed is gone.
        self.slot += away_slots
        self.now_s += away_slots * SLOT_S
        self.boot()

    @invariant()
    def every_request_is_known_and_no_outcome_changes(self):
        for id_, (_, arrival_s) in self.acknowledged.items():
            record = self.controller.get(id_)
            assert abs(record.arrival_s - arrival_s) < 1e-6
            verdict = record.shown
            if id_ in self.told or verdict.state in FINAL:
                assert self.told.setdefault(id_, verdict) == verdict
            if verdict.state is State.SERVED and verdict.waited_slots:
                assert verdict.slot * SLOT_S - arrival_s <= DEADLINE_S

    def teardown(self):
        self.crash(0)
        for _ in range(round(DEADLINE_S / SLOT_S) + 2):
            self.run_slot(0, commit=True)
        self.every_request_is_known_and_no_outcome_changes()
        assert self.told.keys() == self.acknowledged.keys()
        assert sum(self.controller.parked_bytes()) == 0
        self.journal.close()
        shutil.rmtree(self.folder)


TestCrashes = Crashes.TestCase
TestCrashes.settings = settings(max_examples=25, stateful_step_count=40)
