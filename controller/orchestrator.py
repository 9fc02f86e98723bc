"""The controller as its API sees it. Call it from green threads; it raises `Refusal`."""

import dataclasses
import zlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from controller.clock import Epoch, Plan, SlotClock
from controller.committer import Committer
from controller.config import Config
from controller.decider import Decider
from controller.green import keep_running
from controller.journal import Journal
from controller.ledger import Ledger
from controller.plane import NoPlane, Plane
from controller.records import Ask, Cause, Record, Refusal, SlotReport
from controller.slots import SlotLoop
from controller.southbound.dataplane import DataPlane
from mrsar.lifecycle import State
from mrsar.network import Network
from topologies.scenario import Scenario, load_scenario
from topologies.world import World

RESTART_LEAD_S = 0.5  # time for the caller to hear when the plan restarts


def _live_scenario(config: Config) -> Scenario:
    scenario = load_scenario(config.scenario, policy=config.policy)
    if config.dataplane == "none":
        return scenario
    # Real packets have headers and real deadlines, and nobody knows their links' future.
    forecast = "measured" if scenario.engine.forecast == "oracle" else scenario.engine.forecast
    engine = dataclasses.replace(scenario.engine, keep_deadlines=True, forecast=forecast)
    return scenario.changed(engine=engine)


def _fingerprint(network: Network) -> int:
    """Equal for two scenarios whose indexes, and so whose rules and records, mean the same."""
    names = (
        network.slot_s,
        network.aircraft,
        network.anchors,
        [bearer.name for bearer in network.bearers],
        [(service.name, service.chain) for service in network.services],
    )
    resources = network.resource_anchor.tobytes() + network.resource_bearer.tobytes()
    return zlib.crc32(repr(names).encode() + resources)


class Orchestrator:
    def __init__(self, config: Config, clock: Callable[[float], SlotClock] = SlotClock) -> None:
        self.scenario = _live_scenario(config)
        self.dataplane = config.dataplane
        journal = Journal(config.state_dir) if config.state_dir else None
        self.world = World(self.scenario)
        self.network = self.world.network
        self._plan = Plan(self.world)
        self._decider = Decider(self.scenario, self.network, self._plan)
        self._clock = clock(self.network.slot_s)
        self._ledger = Ledger(self.network, needs_flows=config.dataplane != "none")
        self._committer = Committer(self._ledger, journal)
        fingerprint = _fingerprint(self.network)
        if journal:
            self._recover(journal, fingerprint)
        parts = (self.network, self._ledger, self._decider, self._clock, self._plan)
        self.plane: Plane = (
            NoPlane(*parts)
            if config.dataplane == "none"
            else DataPlane(*parts, config, self.scenario.engine, self._committer, fingerprint)
        )
        traffic = self.world if config.generated_traffic else None
        self.loop = SlotLoop(*parts, self.plane, traffic)
        self.plane.resume()
        self._threads: list[Any] = []

    def _recover(self, journal: Journal, fingerprint: int) -> None:
        meta, records = self._committer.known_meta, list(journal.records())
        same_scenario = meta.get("scenario") == fingerprint
        if "epoch" in meta:
            latest_s = max((record.arrival_s for record in records), default=0.0)
            self._clock.resume(Epoch(*meta["epoch"]), latest_s)
        self._plan.origin = meta["origin"] if same_scenario else self._clock.slot()
        self._ledger.next_key = meta.get("next_key", 1)
        self._ledger.reload(records, same_scenario, self._clock.now())
        self._committer.set_meta("scenario", fingerprint)
        self._committer.set_meta("epoch", self._clock.epoch())
        self._committer.set_meta("origin", self._plan.origin)

    def start(self) -> None:
        self._committer.flush()
        work = (self._committer.run, self.loop.run, *self.plane.background())
        self._threads = [keep_running(each) for each in work]

    def stop(self) -> None:
        """Finish the slot and write the journal. Rules and parked data stay, for a restart."""
        self.loop.finish()
        self._committer.close()
        for thread in self._threads:
            thread.kill()
        self._decider.close()

    def submit(self, asks: Sequence[Ask]) -> list[Record]:
        """Take requests or streams, all or none. They are in the journal when this returns."""
        if self._committer.error or self.loop.stopping:
            raise Refusal(503, None, self._committer.error or "the controller is stopping")
        first_new = self._ledger.next_key
        records = self._ledger.admit(asks, self._clock.now())
        if not self._committer.save(records):
            for record in {record for record in records if record.key >= first_new}:
                if not record.finished:
                    self.plane.abort(record, State.FAILED, Cause.JOURNAL_FAILED)
                self._ledger.disown(record)
            raise Refusal(503, None, self._committer.error or Cause.JOURNAL_FAILED.value)
        return records

    def wait(self, records: Sequence[Record], timeout_s: float) -> bool:
        """Wait for the first verdict of each. False if time ran out first."""
        waiting = list(records)

        def all_answered() -> bool:
            while waiting and waiting[-1].answered:
                waiting.pop()
            return not waiting

        return self._committer.committed.wait_for(all_answered, timeout_s)

    def view(self, record: Record) -> dict[str, Any]:
        return record.view(self.dataplane)

    def get(self, id_: str) -> Record | None:
        """A request or a stream: they share one space of ids."""
        return self._ledger.by_id.get(id_)

    def newest_first(self) -> Iterator[Record]:
        """Every record that is kept, by falling key. Do not yield to other threads meanwhile."""
        return reversed(self._ledger.by_key.values())

    def streams(self) -> list[Record]:
        return list(self._ledger.streams.values())

    def cancel(self, record: Record) -> None:
        """Cancel a request or close a stream. Doing it twice is harmless."""
        verdict = record.verdict
        if record.releasing:
            raise Refusal(409, "id", "its parked data is already leaving")
        if not record.finished:
            self.plane.abort(record, State.CANCELLED, Cause.CANCELLED)
        elif not record.is_stream and verdict.state is not State.CANCELLED:
            raise Refusal(409, "id", f"it has already ended: {verdict.state.name.lower()}")
        if not self._committer.save([record]):
            raise Refusal(503, None, self._committer.error or Cause.JOURNAL_FAILED.value)

    def explain(self, record: Record) -> dict[str, Any] | None:
        """Its history slot by slot, or None where the engine's record does not hold it."""
        return self._decider.read(lambda engine: engine.explain(self.loop.engine_key(record)))

    def export_slot(self, slot: int) -> dict[str, Any] | None:
        """A recorded slot as a `sagin solve` file."""

        def name_of(key: int) -> str:
            record = self._ledger.by_key.get(key)
            return record.id if record else f"#{key}"

        return self._decider.read(lambda engine: engine.export_slot(slot, name_of))

    def positions(self) -> dict[str, Any]:
        """`World.positions` for the present slot."""
        slot = self._plan.scenario_slot(self._clock.slot())
        return self._decider.between_slots(lambda: self.world.positions(slot))

    def links(self, aircraft: str | None = None) -> list[dict[str, Any]]:
        """The latest slot's links, planned beside measured.

        Each is {aircraft, anchor, bearer, kind, up, admitted_bps, planned: {up, rate_bps, delay_s,
        loss}, measured: {up, busy_bps, delay_s, loss}}; a measurement is None if absent or stale.
        """
        if aircraft is None:
            return self.loop.link_rows(range(len(self.network.aircraft)))
        return self.loop.link_rows([self._ledger.aircraft_index(aircraft)])

    def parked_bytes(self) -> list[int]:
        """What each aircraft has in TEMP."""
        return self.loop.parked_bytes.tolist()

    def restart_plan(self) -> dict[str, Any]:
        """Begin the scenario again at a coming slot boundary, and say when."""
        clock = self._clock
        slot = int((clock.now() + RESTART_LEAD_S) / clock.slot_s) + 1
        self._plan.restart(slot)
        self._committer.set_meta("origin", slot)
        self._committer.flush()
        return {
            "slot": slot,
            "start_unix_s": clock.unix_start(slot),
            "start_monotonic_s": clock.monotonic_start(slot),
        }

    def on_slot(self, listener: Callable[[SlotReport], None]) -> None:
        """Call `listener` after each slot. It must be quick, and must not block."""
        self.loop.listeners.append(listener)

    def on_verdicts(self, listener: Callable[[list[Record]], None]) -> None:
        """Call `listener` with records whose reported verdict changed. It must not block."""
        self._committer.listeners.append(listener)

    @property
    def healthy(self) -> bool:
        """Whether slots are running and the journal can be written."""
        return self.loop.running and not self._committer.error

    def status(self) -> dict[str, Any]:
        slot, plane = self._clock.slot(), self.plane.status()
        return {
            "scenario": self.scenario.name,
            "policy": self.scenario.policy,
            "dataplane": self.dataplane,
            "slot": slot,
            "plan_slot": self._plan.scenario_slot(slot),
            "slot_s": self._clock.slot_s,
            "slot_start_unix_s": self._clock.unix_start(slot),
            "slot_start_monotonic_s": self._clock.monotonic_start(slot),
            "slots": self.loop.slots,
            "missed_slots": self.loop.missed_slots,
            "stopped_early_slots": self._decider.stopped_early,
            "policy_failures": self._decider.failures,
            "policy_error": self._decider.error,
            "journal_error": self._committer.error,
            "open_requests": self._ledger.open_count,
            "open_streams": len(self._ledger.streams),
            "outcomes": dict(self._ledger.outcomes),
            **plane,
            "ready": self.healthy and plane["ready"],
        }
