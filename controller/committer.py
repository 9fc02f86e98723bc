"""Takes the ledger's changes to the journal in groups, and only then reports them."""

import logging
from collections.abc import Callable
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
GATHER_S = 0.002  # lets verdicts that come close together share a commit


class Committer:
    def __init__(self, ledger: Ledger, journal: Journal | None) -> None:
        self._ledger = ledger
        self._journal = journal
        self._writing = eventlet.Semaphore()
        self._work = Signal()
        self.meta: dict[str, Any] = {}  # to be written with the next group
        self.committed = Signal()
        self.error: str | None = None  # why the latest commit failed
        self.listeners: list[Callable[[list[Record]], None]] = []
        ledger.on_change = self._work.send

    def run(self) -> None:
        while True:
            self._work.wait_for(lambda: bool(self._ledger.changed))
            eventlet.sleep(GATHER_S)
            if not self.flush():
                eventlet.sleep(RETRY_S)

    def flush(self) -> bool:
        """Commit every change made so far. After a failure they are kept, to try again."""
        ledger = self._ledger
        with self._writing:
            changed, ledger.changed = ledger.changed, {}
            forgotten, ledger.forgotten = ledger.forgotten, []
            meta, self.meta = self.meta, {}
            records = list(changed.values())
            verdicts = [record.verdict for record in records]
            if self._journal and (records or forgotten or meta):
                group = Group.of(records, forgotten, meta | {"next_key": ledger.next_key})
                error = tpool.execute(self._write, self._journal, group)
                if error != self.error:
                    log.error(error or "the journal can be written again")
                self.error = error
                if error:
                    kept = {key: record for key, record in changed.items() if key in ledger.by_key}
                    ledger.changed = kept | ledger.changed
                    ledger.forgotten += forgotten
                    self.meta = meta | self.meta
                    return False
        news = []
        for record, verdict in zip(records, verdicts, strict=True):
            if verdict is not record.reported and verdict.state is not State.DECIDED:
                record.reported = verdict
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
