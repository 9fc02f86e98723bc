"""What traces and link plans share: required columns, and times in a run."""

from collections.abc import Mapping
from pathlib import Path

from mrsar.errors import InputError
from topologies.readers.tables import Row, Table
from topologies.readers.text import read_text


def table_with(path: Path, required: Mapping[str, tuple[str, ...]]) -> Table:
    """`required` gives the other headings that each column may have."""
    known = {name for key, others in required.items() for name in (key, *others)}
    table = Table.find(path, read_text(path), lambda names: len(names & known) > 1)
    for key, others in required.items():
        if not (table and (found := table.column((key, *others)))):
            raise InputError(f"{path}: no column {key!r}; it needs {', '.join(required)}")
        table.columns[key] = table.columns[found]
    assert table is not None
    return table


def seconds_into_run(row: Row, column: str, start_s: float) -> float:
    """From a number of seconds, a Unix time, or a date and time."""
    if ":" not in row.required(column) and (seconds := row.number(column)) < 1e8:
        return seconds
    return round(row.instant(column) - start_s, 6)
