"""Tables as spreadsheets save them: any separator, decimal commas, titles and blank rows."""

import csv
import io
import math
import re
from collections.abc import Callable, Collection
from datetime import UTC, datetime
from functools import cached_property
from pathlib import Path
from typing import TypeVar

from mrsar.errors import InputError
from topologies.readers.text import Skipped

T = TypeVar("T")

TITLE_ROWS = 30
_SEPARATORS = ",;\t|"
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 could be either
_DATE_FORMATS = ("%d %b %Y", "%d-%b-%Y", "%b %d, %Y", "%d.%m.%Y", "%Y/%m/%d")
_TIME_FORMATS = ("%H:%M:%S.%f", "%H:%M:%S", "%H:%M")
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d|\d{8}T")


class Ambiguous(Exception):
    """A value can be read in two ways. Skipping only such rows would bend the rest."""


def column_name(cell: str) -> str:
    return re.sub(r"[^a-z0-9]+", "_", cell.lower()).strip("_")


def unix_time(text: str) -> float:
    """ISO 8601 or a date with its month in words, taken as UTC unless it says otherwise."""
    text = re.sub(r"\s*(UTCG?|GMT)$", "", text.strip())
    if re.match(r"\d{1,2}[/-]\d{1,2}[/-]\d{2,4}", text):
        raise Ambiguous(f"{text!r} may be day or month first; write it as 2026-04-27T15:00:00Z")
    if _ISO_DATE.match(text):
        moment = datetime.fromisoformat(text.upper())
        return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
    for layout in (f"{date} {time}" for date in _DATE_FORMATS for time in _TIME_FORMATS):
        try:
            trimmed = re.sub(r"[.,](\d{1,6})\d*$", r".\1", text)
            return datetime.strptime(trimmed, layout).replace(tzinfo=UTC).timestamp()
        except ValueError:
            continue
    raise ValueError(f"{text!r:.40} is not a time such as 2026-04-27T15:00:00Z")


class Row:
    """Its readers raise ValueError, with the column's name, for a cell that will not do."""

    __slots__ = ("_cells", "_table", "line")

    def __init__(self, table: "Table", line: int, cells: list[str]) -> None:
        self._table, self.line, self._cells = table, line, cells

    def text(self, column: str | None) -> str:
        at = self._table.columns.get(column or "", len(self._cells))
        return self._cells[at].strip() if at < len(self._cells) else ""

    def required(self, column: str | None) -> str:
        if not (text := self.text(column)):
            raise ValueError(f"{column} is empty")
        return text

    def number(
        self,
        column: str | None,
        least: float = -math.inf,
        most: float = math.inf,
        default: float | None = None,
    ) -> float:
        text = self.text(column)
        if default is not None and text.lower() in ("", "nan", "null", "none", "na"):
            return default
        if not text:
            raise ValueError(f"{column} is empty")
        try:
            value = self._table.number(text)
        except ValueError:
            raise ValueError(f"{column} is {text!r:.40}, which is not a number") from None
        if not math.isfinite(value):
            raise ValueError(f"{column} is {text:.40}, which is not a finite number")
        if not least <= value <= most:
            raise ValueError(f"{column} is {text:.40}, outside {least:g} to {most:g}")
        return value

    def instant(self, column: str | None) -> float:
        """A date and time, or Unix seconds or milliseconds."""
        text = self.required(column)
        if re.fullmatch(r"[\d.,' ]+", text):
            value = self.number(column, 1e8, 1e13)
            return value / 1000 if value > 1e11 else value
        try:
            return unix_time(text)
        except ValueError as error:
            raise ValueError(f"{column}: {error}") from None


class Table:
    def __init__(self, path: Path, text: str, separator: str, header_line: int) -> None:
        self.path = path
        self._separator = separator
        lines = text.split("\n", header_line)
        reader = csv.reader(io.StringIO(lines[-1]), delimiter=separator, skipinitialspace=True)
        self._header = header = next(reader)
        self.columns = {column_name(cell): at for at, cell in reversed(list(enumerate(header)))}
        self.columns.pop("", None)
        try:
            self._rows = [(header_line + reader.line_num, cells) for cells in reader]
        except csv.Error as error:
            raise InputError(f"{path}, line {header_line + reader.line_num}: {error}") from None

    @classmethod
    def find(cls, path: Path, text: str, is_header: Callable[[set[str]], object]) -> "Table | None":
        """The table under the first row whose column names satisfy `is_header`."""
        for number, line in enumerate(text.split("\n", TITLE_ROWS)[:TITLE_ROWS]):
            for separator in _SEPARATORS:
                if is_header({column_name(cell) for cell in line[:4096].split(separator)}):
                    return cls(path, text, separator, number)
        return None

    def column(self, names: Collection[str]) -> str | None:
        """The first of these that the table has."""
        return next((name for name in names if name in self.columns), None)

    @cached_property
    def _decimal_mark(self) -> str | None:
        """As shown by numbers that can be read in only one way."""
        marks = {
            found[1]
            for _, cells in self._rows[:5000]
            for cell in map(str.strip, cells)
            if (found := re.fullmatch(r"[+-]?\d*([.,])\d+([eE][+-]?\d+)?", cell))
            and not _GROUPED.fullmatch(cell)
        }
        if len(marks) == 1:
            return marks.pop()
        return "." if self._separator == "," and not marks else None

    def number(self, text: str) -> float:
        if "," not in text and self._separator == "," and "_" not in text:
            try:
                return float(text)
            except ValueError:
                pass
        text = re.sub(r"(?<=\d)[\s'](?=\d{3}\b)", "", text).replace("\u2212", "-")
        marks = re.findall("[.,]", text)
        decimal = marks[-1] if marks and marks.count(marks[-1]) == 1 else None
        if _GROUPED.fullmatch(text):
            decimal = self._decimal_mark or (
                "." if "." in text and self._separator != ";" else None
            )
            if decimal is None:
                raise Ambiguous(f"{text!r} may have a decimal or a thousands mark; drop the latter")
        whole, _, fraction = text.partition(decimal or "\0")
        if "_" in text or (
            re.search("[.,]", whole) and not re.fullmatch(r"[+-]?\d{1,3}([.,]\d{3})+", whole)
        ):
            raise ValueError(text)
        return float(re.sub("[.,]", "", whole) + (f".{fraction}" if fraction else ""))

    def read(self, parse: Callable[[Row], T]) -> tuple[list[T], list[Skipped]]:
        """What `parse` makes of each row, and the rows that it refused with a ValueError."""
        found, skipped = [], []
        for line, cells in self._rows:
            if cells == self._header or not "".join(cells).strip():
                continue
            try:
                if "".join(cells[len(self._header) :]).strip():
                    raise ValueError(
                        f"it has {len(cells)} cells under {len(self._header)} headings"
                    )
                found.append(parse(Row(self, line, cells)))
            except ValueError as error:
                skipped.append(Skipped(f"line {line}", str(error)))
            except Ambiguous as error:
                raise InputError(f"{self.path}, line {line}: {error}") from None
        return found, skipped
