"""One aircraft's VNF, commanded from a green thread of its own so that it delays no other."""

import logging
from typing import Protocol

import eventlet

from controller.clock import SlotClock
from controller.committer import Committer
from controller.green import Signal
from controller.ledger import Ledger
from controller.records import Cause, Record
from mrsar.lifecycle import State
from vnf_temp.client import VnfClient, VnfError
from vnf_temp.protocol import Holding, Inventory

log = logging.getLogger(__name__)

TIMEOUT_S = 2.0
RETRY_S = 0.2
DRAIN_POLL_S = 0.02
GIVE_UP_S = 1.0  # after the deadline, on a release that was never seen to finish
UDP_HEADER_BYTES = 42


class Outcomes(Protocol):
    def parked(self, record: Record) -> None: ...
    def released(self, record: Record) -> None: ...
    def repark(self, record: Record) -> None: ...
    def fail(self, record: Record, cause: Cause) -> None: ...


def _is_whole(record: Record, ticket: Holding) -> bool:
    """Asked after a VNF's restart: what was sent while it was dead never reached its spool."""
    headers_bytes = UDP_HEADER_BYTES * (ticket.frames + ticket.sent_frames)
    return ticket.bytes + ticket.sent_bytes - headers_bytes >= record.ask.size_bytes


class Vnf:
    def __init__(
        self,
        aircraft: int,
        client: VnfClient,
        ledger: Ledger,
        committer: Committer,
        clock: SlotClock,
        outcomes: Outcomes,
        ping_s: float,
    ) -> None:
        self._aircraft = aircraft
        self._client = client
        self._ledger = ledger
        self._committer = committer
        self._clock = clock
        self._outcomes = outcomes
        self._ping_s = ping_s
        self._work = Signal()
        self._to_park: dict[Record, int] = {}
        self._to_release: dict[Record, float] = {}
        self._to_discard: list[int] = []
        self._urgent = False
        self.leaving: set[Record] = set()  # released, or perhaps released, and not yet all gone
        self.ready = False

    def park(self, record: Record, quota_bytes: int) -> None:
        self._to_park[record] = quota_bytes
        self._hurry()

    def release(self, record: Record, rate_bps: float) -> None:
        self._to_release[record] = rate_bps
        self._hurry()

    def discard(self, record: Record) -> None:
        if self.ready:  # Otherwise reconciling will find it.
            self._to_discard.append(record.key)
            if record.verdict.state is not State.SERVED:  # A served one holds no space.
                self._hurry()

    def _hurry(self) -> None:
        self._urgent = True
        self._work.send()

    def run(self) -> None:
        while True:
            try:
                if not self.ready:
                    self._reconcile(self._client.inventory())
                self._work.wait_for(
                    lambda: self._urgent, DRAIN_POLL_S if self.leaving else self._ping_s
                )
                if self.leaving and not self._urgent:
                    self._follow(self._client.inventory())
                else:
                    self._command()
            except VnfError as error:
                if self.ready:
                    log.warning("the VNF of aircraft %d has failed: %s", self._aircraft, error)
                self.ready = False
                self._write_off()
                eventlet.sleep(RETRY_S)

    @property
    def _boot_name(self) -> str:
        return f"vnf/{self._aircraft}"

    def _command(self) -> None:
        self._urgent = False
        park, release = dict(self._to_park), dict(self._to_release)
        discard, self._to_discard = self._to_discard, []
        # A restarted controller must know of any release that may have begun.
        self._committer.save(list(release))
        reply = self._client.command(
            park={record.key: quota for record, quota in park.items() if not record.finished},
            release={record.key: rate for record, rate in release.items() if not record.finished},
            discard=discard,
        )
        restarted = reply.boot != self._committer.known_meta.get(self._boot_name)
        for record in park:
            del self._to_park[record]
            if record.key in reply.refused:
                self._outcomes.fail(record, Cause.VNF_FULL)
            elif restarted:
                self._outcomes.fail(record, Cause.VNF_LOST)
            else:
                self._outcomes.parked(record)
        for record in release:
            del self._to_release[record]
            if record.key in reply.unknown:
                self._outcomes.fail(record, Cause.VNF_LOST)
            elif reply.held_bytes.get(record.key) or restarted:
                self.leaving.add(record)
            else:
                self._outcomes.released(record)
        self.ready = not restarted

    def _follow(self, inventory: Inventory) -> None:
        """Settle the releases that have finished, or that turn out never to have begun."""
        restarted = inventory.boot != self._committer.known_meta.get(self._boot_name)
        for record in list(self.leaving):
            ticket = inventory.tickets.get(record.key)
            if ticket is not None and ticket.state == "parked":
                self.leaving.remove(record)
                self._outcomes.repark(record)
            elif (
                ticket is None
                or (restarted and not _is_whole(record, ticket))
                or self._overdue(record)
            ):
                self.leaving.remove(record)
                self._outcomes.fail(record, Cause.VNF_LOST)
            elif not ticket.bytes:
                self.leaving.remove(record)
                self._outcomes.released(record)
        self.ready = not restarted

    def _overdue(self, record: Record) -> bool:
        return self._clock.now() > record.due_s + GIVE_UP_S

    def _write_off(self) -> None:
        """Without an answer, nothing new was parked, and a release may or may not have begun."""
        park, self._to_park = self._to_park, {}
        self.leaving.update(self._to_release)
        self._to_release.clear()
        overdue = [record for record in self.leaving if self._overdue(record)]
        self.leaving.difference_update(overdue)
        for record in [*park, *overdue]:
            self._outcomes.fail(record, Cause.VNF_LOST)

    def _reconcile(self, inventory: Inventory) -> None:
        """Match the VNF's contents with the ledger, after either has been away."""
        if not inventory.attached:
            raise VnfError("it has no interface yet")
        self._follow(inventory)
        restarted = not self.ready
        self.ready = False
        live = {each.key: each for each in self._ledger.live_flows(self._aircraft) if each.in_vnf}
        for key, record in list(live.items()):
            if record.verdict.state is not State.PARKED:
                continue
            ticket = inventory.tickets.get(key)
            if (
                ticket is None
                or ticket.state != "parked"
                or (restarted and not _is_whole(record, ticket))
            ):
                self._outcomes.fail(record, Cause.VNF_LOST)
                del live[key]
        self._to_discard = [key for key in inventory.tickets if key not in live]
        self._committer.set_meta(self._boot_name, inventory.boot)
        self.ready = self._urgent = True
