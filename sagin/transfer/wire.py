"""The datagrams of a transfer.

What is moved is the file, then its SHA-256, then its name. Every piece says where it belongs and
how long the whole is, so there is no handshake, and pieces may come in any order or twice.
"""

import struct
from enum import IntEnum
from typing import NamedTuple, Self

from sagin.transfer.spans import Span

PORT = 7700
DATAGRAM_BYTES = 1400
DIGEST_BYTES = 32
MAX_NAME_BYTES = 255

_PIECE_MAGIC, _REPORT_MAGIC, _VERSION = b"SGF", b"SGR", 1
_PIECE = struct.Struct("!3sBQQBHQ")
_REPORT = struct.Struct("!3sBQIB")
_SPAN = struct.Struct("!QQ")

HEADER_BYTES = _PIECE.size
PIECE_BYTES = DATAGRAM_BYTES - HEADER_BYTES
SPANS_IN_REPORT = (DATAGRAM_BYTES - _REPORT.size) // _SPAN.size


class Malformed(ValueError):
    pass


def _fields(layout: struct.Struct, magic: bytes, datagram: bytes) -> list[int]:
    if len(datagram) < layout.size or not datagram.startswith(magic):
        raise Malformed("it is not part of a transfer")
    _, version, *fields = layout.unpack_from(datagram)
    if version != _VERSION:
        raise Malformed(f"it is in format {version}, and this release reads {_VERSION}")
    return fields


class Header(NamedTuple):
    """What all pieces of one transfer share."""

    transfer: int
    size_bytes: int
    name_bytes: int
    reply_port: int

    @property
    def total_bytes(self) -> int:
        return self.size_bytes + DIGEST_BYTES + self.name_bytes


class Piece(NamedTuple):
    header: Header
    offset: int
    data: bytes

    def encode(self) -> bytes:
        return _PIECE.pack(_PIECE_MAGIC, _VERSION, *self.header, self.offset) + self.data

    @classmethod
    def decode(cls, datagram: bytes) -> Self:
        *header, offset = _fields(_PIECE, _PIECE_MAGIC, datagram)
        piece = cls(Header(*header), offset, datagram[HEADER_BYTES:])
        if offset + len(piece.data) > piece.header.total_bytes:
            raise Malformed("it lies beyond the end of its file")
        return piece


class Progress(IntEnum):
    RECEIVING = 0
    STORED = 1
    FAILED = 2


class Report(NamedTuple):
    """The receiver's answer. It only adds to earlier ones, so any of them may be lost."""

    transfer: int
    attempt: int  # changes when the receiver has had to start again
    progress: Progress
    spans: tuple[Span, ...] = ()  # while RECEIVING: some of what has arrived
    text: str = ""  # afterwards: the name that the file got, or what went wrong

    def encode(self) -> bytes:
        head = _REPORT.pack(_REPORT_MAGIC, _VERSION, self.transfer, self.attempt, self.progress)
        return head + b"".join(_SPAN.pack(*span) for span in self.spans) + self.text.encode()

    @classmethod
    def decode(cls, datagram: bytes) -> Self:
        transfer, attempt, progress = _fields(_REPORT, _REPORT_MAGIC, datagram)
        rest = datagram[_REPORT.size :]
        if progress in (Progress.STORED, Progress.FAILED):
            return cls(transfer, attempt, Progress(progress), text=rest.decode(errors="replace"))
        if progress != Progress.RECEIVING or len(rest) % _SPAN.size:
            raise Malformed("it is not a report")
        return cls(transfer, attempt, Progress.RECEIVING, tuple(_SPAN.iter_unpack(rest)))
