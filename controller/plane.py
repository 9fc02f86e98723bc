"""What carries decisions out: a data plane, or nothing."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

from controller.clock import Plan, SlotClock
from controller.decider import Decider
from controller.ledger import Ledger
from controller.records import Cause, Record, StreamState, Verdict
from mrsar.arrays import Floats, Ints
from mrsar.lifecycle import State
from mrsar.network import Links, Network
from mrsar.problem import NO_RESOURCE

# A record, and the verdict that it gets once the decision has been carried out.
Decision = tuple[Record, Verdict]

UNMEASURED = dict.fromkeys(("up", "busy_bps", "delay_s", "loss"))


def without_link(verdict: Verdict, **changes: Any) -> Verdict:
    return verdict._replace(resource=NO_RESOURCE, anchor=None, bearer=None, **changes)


class Plane(ABC):
    def __init__(
        self, network: Network, ledger: Ledger, decider: Decider, clock: SlotClock, plan: Plan
    ) -> None:
        self.network = network
        self.ledger = ledger
        self.decider = decider
        self.clock = clock
        self.plan = plan

    @abstractmethod
    def observe(self, slot: int) -> tuple[Links, Floats | None]:
        """The slot's links as far as they are known, and the foreign traffic on each resource."""

    @abstractmethod
    def carry_out(
        self, decisions: list[Decision], admitted_bytes: Ints, done: Callable[[], None]
    ) -> None:
        """Start on a slot's decisions, without blocking. `done` follows the last barrier."""

    @abstractmethod
    def retire(self, record: Record) -> None:
        """Take away whatever a finished record still holds."""

    def reachable(self, record: Record) -> bool:
        """Whether a decision about it could be carried out now."""
        return True

    def parkable(self, record: Record) -> bool:
        return True

    def measured(self, aircraft: int, resource: int) -> dict[str, Any]:
        return UNMEASURED

    def background(self) -> list[Callable[[], None]]:
        """Endless loops to run beside the slots."""
        return []

    def status(self) -> dict[str, Any]:
        counts = ("switches", "switches_expected", "vnfs", "vnfs_expected", "flows")
        return {"ready": True, **dict.fromkeys(counts, 0)}

    def abort(self, record: Record, state: State, cause: Cause) -> None:
        """End an open record for a reason that is not the engine's."""
        final = StreamState.CLOSED if record.is_stream else state
        action = "REJECT" if state is State.REJECTED else None
        verdict = without_link(record.verdict, state=final, reason=cause.code, action=action)
        self.ledger.move(record, verdict)
        self.decider.withdraw(record)
        self.retire(record)

    def resume(self) -> None:
        """Give the engine what was parked before a restart."""
        for record in self.ledger.by_key.values():
            if record.verdict.state is State.PARKED:
                self.decider.repark(record)


class NoPlane(Plane):
    """Decides without switches or VNFs. The links are the scenario's, outages included."""

    def observe(self, slot: int) -> tuple[Links, Floats | None]:
        return self.plan.links(slot), None

    def carry_out(
        self, decisions: list[Decision], admitted_bytes: Ints, done: Callable[[], None]
    ) -> None:
        for record, verdict in decisions:
            self.ledger.move(record, verdict)
        done()

    def retire(self, record: Record) -> None:
        """Nothing is held."""

    def resume(self) -> None:
        super().resume()
        for record in list(self.ledger.by_key.values()):
            if record.verdict.state is State.DECIDED:  # An earlier run had a data plane.
                self.abort(record, State.FAILED, Cause.VNF_LOST)
