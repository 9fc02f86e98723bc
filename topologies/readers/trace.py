"""A user's own requests, as CSV."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from mrsar.arrays import Floats, Ints
from mrsar.network import Network
from topologies.readers.columns import seconds_into_run, table_with
from topologies.readers.names import finder
from topologies.readers.tables import Row
from topologies.readers.text import Skipped, nothing_read

COLUMNS = {
    "time_s": ("time", "arrival_s", "timestamp"),
    "aircraft": (),
    "service": (),
    "size_bytes": ("size", "bytes"),
}


class Trace(NamedTuple):
    """In order of time."""

    time_s: Floats
    aircraft: Ints
    service: Ints
    size_bytes: Floats
    deadline_s: Floats


def read_trace(path: Path, network: Network, start_s: float) -> tuple[Trace, list[Skipped]]:
    aircraft = {name: at for at, name in enumerate(network.aircraft)}
    services = {service.name: at for at, service in enumerate(network.services)}
    find_aircraft, find_service = finder("aircraft", aircraft), finder("service", services)
    table = table_with(path, COLUMNS)
    deadline = table.column(("deadline_s", "deadline"))

    def parse(row: Row) -> tuple[float, int, int, float, float]:
        time_s = seconds_into_run(row, "time_s", start_s)
        if time_s < 0:
            raise ValueError("it comes before the scenario's start")
        service = services[find_service(row.required("service"))]
        size_bytes = row.number("size_bytes", 1, 2**40)
        if not size_bytes.is_integer():
            raise ValueError(f"size_bytes is {row.text('size_bytes')}, not a whole number")
        deadline_s = row.number(deadline, 0.001, 3600, network.services[service].deadline_s)
        return (
            time_s,
            aircraft[find_aircraft(row.required("aircraft"))],
            service,
            size_bytes,
            deadline_s,
        )

    rows, skipped = table.read(parse)
    if not rows:
        raise nothing_read(path, "request", skipped)
    rows.sort(key=lambda row: row[0])
    return Trace(*map(np.array, zip(*rows, strict=True))), skipped
