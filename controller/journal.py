"""Requests and their verdicts in SQLite, so that a restarted controller can carry on."""

import fcntl
import json
import sqlite3
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from pydantic_core import to_json

from controller.records import ENDED, STATE_NAMES, Ask, Flow, Record, StreamState, Verdict
from mrsar.errors import InputError, SaginError
from mrsar.lifecycle import State

FORMAT = 1
FILE_NAME = "journal.sqlite"

_SCHEMA = f"""
BEGIN;
CREATE TABLE meta (name TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE records (key INTEGER PRIMARY KEY, body TEXT NOT NULL);
PRAGMA user_version = {FORMAT};
COMMIT;
"""
# One statement for a whole group: Python takes the GIL back after every step of a statement,
# and a step for each row would queue behind the event loop every time.
_WRITE = "REPLACE INTO records SELECT CAST(key AS INTEGER), value FROM json_each(?)"
_FORGET = "DELETE FROM records WHERE key IN (SELECT value FROM json_each(?))"


class JournalError(SaginError):
    """A group could not be committed. Nothing of it was."""


class Group(NamedTuple):
    """What one commit writes, already encoded."""

    records: str
    forgotten: str
    meta: dict[str, str]

    @classmethod
    def of(cls, records: Sequence[Record], forgotten: list[int], meta: dict[str, Any]) -> "Group":
        return cls(
            to_json({record.key: _encode(record) for record in records}).decode(),
            json.dumps(forgotten) if forgotten else "",
            {name: json.dumps(value) for name, value in meta.items()},
        )


def _encode(record: Record) -> tuple[Any, ...]:
    """Plain tuples, which serialise several times faster than named ones."""
    ask, verdict = record.ask, record.verdict
    return (
        record.key,
        record.id,
        record.aircraft,
        record.service,
        record.arrival_s,
        record.meter,
        record.in_vnf,
        record.handovers,
        (*ask[:5], ask.flow and ask.flow[:], ask.rate_bps),
        STATE_NAMES[verdict.state],
        verdict[1:],
    )


def _decode(body: str) -> Record:
    key, id_, aircraft, service, arrival_s, meter, in_vnf, handovers, asked, state, rest = (
        json.loads(body)
    )
    ask = Ask(*asked)
    if ask.flow:
        ask = ask._replace(flow=Flow(*ask.flow))
    verdict = Verdict((StreamState if ask.rate_bps else State)[state.upper()], *rest)
    deadline_s = float(ask.deadline_s or 0)
    return Record(
        key,
        id_,
        ask,
        aircraft,
        service,
        arrival_s,
        deadline_s,
        verdict,
        verdict,
        meter,
        in_vnf,
        handovers,
        verdict.state in ENDED,
    )


class Journal:
    """The journal in one state folder, which it locks. Use it from one thread at a time."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / FILE_NAME
        try:
            folder.mkdir(parents=True, exist_ok=True, mode=0o700)
            self._lock = (folder / "lock").open("w")
        except OSError as error:
            raise InputError(f"SAGIN_STATE_DIR {folder}: {error.strerror}") from error
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            self._db = self._open()
        except BlockingIOError:
            self._lock.close()
            raise InputError(f"{folder} is in use by another controller") from None
        except sqlite3.Error as error:
            self._lock.close()
            raise self._unreadable(error) from error

    def _unreadable(self, error: Exception) -> InputError:
        return InputError(f"{self.path} cannot be used: {error}. Move it away to start afresh")

    def _open(self) -> sqlite3.Connection:
        db = sqlite3.connect(self.path, check_same_thread=False)
        (version,) = db.execute("PRAGMA user_version").fetchone()
        if version > FORMAT:
            db.close()
            raise sqlite3.DatabaseError(f"it has format {version}, and this release reads {FORMAT}")
        # NORMAL survives the death of the process. A power cut can lose the latest groups, whole.
        db.execute("PRAGMA journal_mode = WAL")
        db.execute("PRAGMA synchronous = NORMAL")
        if version == 0:
            db.executescript(_SCHEMA)
        return db

    def _read(self, query: str) -> list[Any]:
        try:
            return self._db.execute(query).fetchall()
        except sqlite3.Error as error:
            raise self._unreadable(error) from error

    def meta(self) -> dict[str, Any]:
        return {name: json.loads(value) for name, value in self._read("SELECT * FROM meta")}

    def records(self) -> Iterator[Record]:
        """Every record, in order of arrival."""
        for (body,) in self._read("SELECT body FROM records ORDER BY key"):
            try:
                yield _decode(body)
            except (ValueError, TypeError, KeyError) as error:
                raise self._unreadable(error) from error

    def commit(self, group: Group) -> None:
        try:
            with self._db:
                self._db.execute(_WRITE, (group.records,))
                if group.forgotten:
                    self._db.execute(_FORGET, (group.forgotten,))
                self._db.executemany("REPLACE INTO meta VALUES (?, ?)", group.meta.items())
        except sqlite3.Error as error:
            raise JournalError(f"the journal cannot be written: {error}") from error

    def close(self) -> None:
        self._db.close()
        self._lock.close()
