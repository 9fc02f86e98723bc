"""A user's own links, as CSV: one row for each interval of access, as STK reports them."""

from pathlib import Path
from typing import Any

from topologies.readers.columns import seconds_into_run, table_with
from topologies.readers.names import finder, plain_name
from topologies.readers.tables import Row
from topologies.readers.text import nothing_read, skipped_warning
from topologies.schema import PlannedLink, Scenario

LIGHT_KM_PER_S = 299_792.458
COLUMNS = {
    "aircraft": ("from", "from_object"),
    "anchor": ("to", "to_object"),
    "from_s": ("start_s", "start", "start_time", "start_time_utcg", "start_time_epsec"),
    "until_s": ("stop_s", "end_s", "stop", "end", "stop_time", "stop_time_utcg", "stop_time_epsec"),
}


def _delay(row: Row) -> dict[str, float]:
    for column, per_s in (("delay_s", 1), ("delay_ms", 1000), ("range_km", LIGHT_KM_PER_S)):
        if row.text(column):
            return {"delay_s": row.number(column, 0, 10 * per_s) / per_s}
    return {}


def _bearers_of(anchor: str, aircraft: set[str], scenario: Scenario) -> list[str]:
    """An anchor that is neither a gateway nor an aircraft is a satellite."""
    kind = "A2G" if anchor in scenario.gateways else "A2A" if anchor in aircraft else "A2S"
    return [
        name
        for name, bearer in scenario.bearers.items()
        if bearer.kind == kind and (bearer.gateways is None or anchor in bearer.gateways)
    ]


def read_link_plan(path: Path, scenario: Scenario) -> tuple[list[PlannedLink], list[str]]:
    """The links, and warnings."""
    find_bearer, start_s = finder("bearer", scenario.bearers), scenario.start.timestamp()
    table = table_with(path, COLUMNS)
    spellings = {name.lower(): name for name in (*scenario.gateways, *scenario.fleet.placed)}

    def node(row: Row, column: str) -> str:
        name = plain_name(row.required(column))
        return spellings.setdefault(name.lower(), name)

    def parse(row: Row) -> tuple[dict[str, Any], str | None]:
        from_s, until_s = (seconds_into_run(row, end, start_s) for end in ("from_s", "until_s"))
        if until_s <= max(0, from_s):
            raise ValueError("it ends before it begins, or before the scenario's start")
        link = {"aircraft": node(row, "aircraft"), "anchor": node(row, "anchor")}
        bearer = find_bearer(row.required("bearer")) if "bearer" in table.columns else None
        return {**link, "from_s": max(0, from_s), "until_s": until_s, **_delay(row)}, bearer

    rows, skipped = table.read(parse)
    aircraft = {link["aircraft"] for link, _ in rows}
    links = [
        PlannedLink(**link, bearer=bearer)
        for link, named in rows
        for bearer in ([named] if named else _bearers_of(link["anchor"], aircraft, scenario))
    ]
    if not links:
        raise nothing_read(path, "link", skipped)
    warnings = skipped_warning(path, skipped)
    if "bearer" not in table.columns:
        warnings.append(f"{path}: no column 'bearer', so each link has all its anchor's bearers")
    return links, warnings
