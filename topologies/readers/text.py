"""The one place where a user's file becomes text."""

import codecs
import gzip
import re
import zlib
from pathlib import Path
from typing import NamedTuple

from mrsar.errors import InputError

SHOWN = 3
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class Skipped(NamedTuple):
    where: str
    why: str

    def __str__(self) -> str:
        return printable(f"{self.where}: {self.why}")


def printable(text: str) -> str:
    """Without the control characters by which a file could rewrite a terminal or a log."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def skipped_warning(path: Path, skipped: list[Skipped]) -> list[str]:
    if not skipped:
        return []
    shown = "; ".join(map(str, skipped[:SHOWN]))
    more = f"; and {len(skipped) - SHOWN} more" if len(skipped) > SHOWN else ""
    return [f"{path}: skipped {len(skipped)} ({shown}{more})"]


def nothing_read(path: Path, what: str, skipped: list[Skipped]) -> InputError:
    why = f"; {skipped[0]}" if skipped else ""
    return InputError(f"{path}: no {what} could be read{why}")


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if declared := re.match(rb"""\s*<\?xml[^>]*encoding=["'](?!utf)([\w-]+)""", data, re.I):
        return declared[1].decode()
    if data[1:8:2] == bytes(4):
        return "utf-16-le"
    return "utf-16-be" if data[0:8:2] == bytes(4) else "utf-8"


def read_text(path: Path) -> str:
    """UTF-8 or UTF-16, perhaps gzipped, with any line ending."""
    try:
        data = path.read_bytes()
        if data.startswith(b"\x1f\x8b"):
            data = gzip.decompress(data)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', None) or error}") from None
    if data.startswith(b"PK\x03\x04"):
        raise InputError(f"{path}: it is a zip file or a workbook; unpack it, or save it as CSV")
    try:
        text = data.decode(_encoding(data))
    except LookupError:
        raise InputError(f"{path}: it declares an unknown encoding; save it as UTF-8") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: not UTF-8 or UTF-16; save it as UTF-8") from None
    if "\0" in text:
        raise InputError(f"{path}: it is not a text file")
    return re.sub("\r+\n?", "\n", text).replace("\ufeff", "").rstrip("\x1a")
