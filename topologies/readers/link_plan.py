"""A user's own links, as CSV: one row for each interval of access, as STK reports them."""

from pathlib import Path

from topologies.nodes import plain_name
from topologies.readers.columns import finder, seconds_into_run, table_with
from topologies.readers.tables import Row
from topologies.readers.text import Skipped, nothing_read
from topologies.schema import PlannedLink, Scenario

LIGHT_KM_PER_S = 299_792.458
COLUMNS = {
    "aircraft": ("from", "from_object"),
    "anchor": ("to", "to_object"),
    "bearer": (),
    "from_s": ("start_s", "start", "start_time", "start_time_utcg", "start_time_epsec"),
    "until_s": ("stop_s", "end_s", "stop", "end", "stop_time", "stop_time_utcg", "stop_time_epsec"),
}


def read_link_plan(path: Path, scenario: Scenario) -> tuple[list[PlannedLink], list[Skipped]]:
    find_bearer, start_s = finder("bearer", scenario.bearers), scenario.start.timestamp()
    table = table_with(path, COLUMNS)

    def delay(row: Row) -> dict[str, float]:
        for column, per_s in (("delay_s", 1), ("delay_ms", 1000), ("range_km", LIGHT_KM_PER_S)):
            if row.text(column):
                return {"delay_s": row.number(column, 0, 10 * per_s) / per_s}
        return {}

    def parse(row: Row) -> PlannedLink:
        from_s, until_s = (seconds_into_run(row, end, start_s) for end in ("from_s", "until_s"))
        if until_s <= max(0, from_s):
            raise ValueError("it ends before it begins, or before the scenario's start")
        return PlannedLink(
            aircraft=plain_name(row.required("aircraft")),
            anchor=plain_name(row.required("anchor")),
            bearer=find_bearer(row.required("bearer")),
            from_s=max(0, from_s),
            until_s=until_s,
            **delay(row),
        )

    links, skipped = table.read(parse)
    if not links:
        raise nothing_read(path, "link", skipped)
    return links, skipped
