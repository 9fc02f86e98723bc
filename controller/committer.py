"""Takes the ledger's changes to the journal in groups, and only then reports them."""

import logging
from collections.abc import Callable, Sequence
from typing import Any

import eventlet
from eventlet import tpool

from controller.green import Signal
from controller.journal import Group, Journal, JournalError
from controller.ledger import Ledger
from controller.records import Record
from mrsar.lifecycle import State

log = logging.getLogger(__name__)

RETRY_S = 0.2
# Verdicts that come close together share a commit. The busier the journal, the longer they gather.
GATHER_S, GATHER_EACH_S, GATHER_MOST_S = 0.002, 0.0001, 0.025


class Committer:
    def __init__(self, ledger: Ledger, journal: Journal | None) -> None:
        self._ledger = ledger
        self._journal = journal
        self._writing = eventlet.Semaphore()
        self._work = Signal()
        self._last_count = 0  # of the records in the latest group
        self._new_meta: dict[str, Any] = {}
        self._being_written: dict[int, Record] = {}
        self.known_meta = journal.meta() if journal else {}
        self.committed = Signal()
        self.error: str | None = None  # why the latest commit failed
        self.listeners: list[Callable[[list[Record]], None]] = []
        ledger.on_change = self._work.send

    def set_meta(self, name: str, value: Any) -> None:
        """Remember something about the run. It is written with the next group."""
        self.known_meta[name] = self._new_meta[name] = value

    def run(self) -> None:
        while True:
            self._work.wait_for(lambda: bool(self._ledger.changed or self.error))
            eventlet.sleep(min(GATHER_S + GATHER_EACH_S * self._last_count, GATHER_MOST_S))
            if not self.flush():
                eventlet.sleep(RETRY_S)

    def save(self, records: Sequence[Record]) -> bool:
        """Make sure that the journal has these. Callers that wait together share one commit."""

        def unsaved() -> bool:
            changed, written = self._ledger.changed, self._being_written
            return any(record.key in changed or record.key in written for record in records)

        return not unsaved() or self.flush(only_if=unsaved)

    def flush(self, only_if: Callable[[], bool] = lambda: True) -> bool:
        """Commit every change made so far. After a failure they are kept, to try again."""
        ledger = self._ledger
        with self._writing:
            if not only_if():
                return True
            changed, ledger.changed = ledger.changed, {}
            forgotten, ledger.forgotten = ledger.forgotten, []
            meta, self._new_meta = self._new_meta, {}
            records = list(changed.values())
            self._last_count = len(records)
            verdicts = [record.verdict for record in records]
            if self._journal and (records or forgotten or meta):
                group = Group.of(records, forgotten, meta | {"next_key": ledger.next_key})
                self._being_written = changed
                error = tpool.execute(self._write, self._journal, group)
                self._being_written = {}
                if error != self.error:
                    log.error(error or "the journal can be written again")
                self.error = error
                if error:
                    kept = {key: record for key, record in changed.items() if key in ledger.by_key}
                    ledger.changed = kept | ledger.changed
                    ledger.forgotten += forgotten
                    self._new_meta = meta | self._new_meta
                    return False
        news = []
        for record, verdict in zip(records, verdicts, strict=True):
            # A verdict that a later decision has overtaken is not shown after that decision.
            overtaken = verdict is not record.verdict and record.shown.state is State.DECIDED
            if verdict is not record.shown and not overtaken:
                record.shown = verdict
                news.append(record)
        if news:
            self.committed.send()
            for listener in self.listeners:
                listener(news)
        return True

    @staticmethod
    def _write(journal: Journal, group: Group) -> str | None:
        try:
            journal.commit(group)
        except JournalError as error:
            return str(error)
        return None

    def close(self) -> None:
        self.flush()
        with self._writing:
            if self._journal:
                self._journal.close()
                self._journal = None
