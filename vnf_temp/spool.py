"""A copy of the store on disk, one file for each ticket, from which a restart recovers.

Writes reach the kernel at each `flush`, so they outlive the process; they are not synced.
A ticket whose file cannot be written loses the whole file and lives on in memory: after a crash
it is then plainly missing, never silently short.
"""

import fcntl
import logging
import os
import re
from collections.abc import Iterator
from pathlib import Path

from vnf_temp import records
from vnf_temp.errors import VnfError
from vnf_temp.ticket import Ticket

log = logging.getLogger(__name__)

_NAME = re.compile(r"([0-9a-f]{10})\.spool")


class Spool:
    """With no folder it keeps nothing."""

    def __init__(self, folder: Path | None = None) -> None:
        self._folder = folder or Path()
        self._lock = _lock(folder) if folder else None
        self._on_disk: set[int] = set()
        self._pending: dict[int, list[bytes]] = {}
        self._failing = False
        self.errors = 0  # tickets that lost their file
        self.damaged = 0  # files found torn or damaged

    def recover(self) -> Iterator[tuple[int, Ticket]]:
        if self._lock is None:
            return
        for path in sorted(self._folder.iterdir()):
            if name := _NAME.fullmatch(path.name):
                number = int(name[1], 16)
                if ticket := self._repair(path, number):
                    self._on_disk.add(number)
                    yield number, ticket

    def _repair(self, path: Path, number: int) -> Ticket | None:
        try:
            with path.open("r+b") as file:
                ticket, sound_bytes = records.replay(file, number)
                if lost_bytes := file.seek(0, os.SEEK_END) - sound_bytes:
                    log.warning("%s: cut off %d torn or damaged bytes", path, lost_bytes)
                    self.damaged += 1
                    file.truncate(sound_bytes)
            if ticket is None:
                path.unlink()
        except (OSError, VnfError) as error:
            raise VnfError(f"{path}: {error}") from None
        return ticket

    def create(self, number: int, quota_bytes: int) -> None:
        if self._lock is not None:
            self._on_disk.add(number)
            self._write(number, records.opening(quota_bytes), os.O_CREAT | os.O_TRUNC)

    def add_frame(self, number: int, frame: bytes) -> None:
        if number in self._on_disk:
            self.add(number, records.record(records.Kind.FRAME, frame))

    def add(self, number: int, record: bytes) -> None:
        if number in self._on_disk:
            self._pending.setdefault(number, []).append(record)

    def flush(self) -> None:
        while self._pending:
            number, parts = self._pending.popitem()
            self._write(number, b"".join(parts), os.O_APPEND)

    def remove(self, number: int) -> None:
        if number not in self._on_disk:
            return
        self._on_disk.remove(number)
        self._pending.pop(number, None)
        try:
            Path(self._path(number)).unlink(missing_ok=True)
        except OSError as error:
            log.error("cannot remove a spool file: %s", error)

    def close(self) -> None:
        self.flush()
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None

    def _path(self, number: int) -> str:
        return f"{self._folder}/{number:010x}.spool"  # Making a Path costs more than the write.

    def _write(self, number: int, data: bytes, flags: int) -> None:
        try:
            descriptor = os.open(self._path(number), os.O_WRONLY | flags, 0o600)
            try:
                while data:
                    data = data[os.write(descriptor, data) :]
            finally:
                os.close(descriptor)
        except OSError as error:
            if not self._failing:
                log.error("%s: %s; keeping frames in memory only", self._folder, error.strerror)
            self._failing = True
            self.errors += 1
            self.remove(number)
        else:
            self._failing = False


def _lock(folder: Path) -> int:
    """Lock the folder itself, which leaves no file behind and ends with the process."""
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    except OSError as error:
        raise VnfError(f"{folder}: cannot be the spool: {error.strerror}") from None
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(descriptor)
        raise VnfError(f"{folder}: another TEMP function is using this spool") from None
    return descriptor
