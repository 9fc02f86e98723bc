"""Tables with a row for each position: Flightradar24, IAGOS, OpenSky state vectors and the like."""

import math
from collections import defaultdict

from mrsar.errors import InputError
from topologies.flights import CRUISE_M, DAY_S, Flight, Point
from topologies.readers.tables import Row, Table
from topologies.readers.text import Skipped

Read = tuple[list[Flight], list[Skipped]]

FOOT_M = 0.3048
NAME = ("flight_id", "flight", "flight_number", "callsign", "icao24", "aircraft", "name")
TIME = ("time", "timestamp", "utc", "time_utc", "time_utcg", "datetime", "time_position")
LATITUDE = ("latitude", "lat", "lat_deg", "latitude_deg")
LONGITUDE = ("longitude", "lon", "lng", "long", "lon_deg", "longitude_deg")
_METRES = (
    "alt_m",
    "altitude_m",
    "altitude_metres",
    "altitude_meters",
    "geoaltitude",
    "geo_altitude",
    "baroaltitude",
    "baro_altitude",
)
_FEET = ("alt_ft", "altitude_ft", "altitude_feet", "feet")
_UNLABELLED = ("altitude", "alt")
HIGHEST_AIRLINER_M = 16_000
NEW_FLIGHT_S = DAY_S / 2  # An ocean is crossed unseen in hours; a longer gap is another flight.


def is_header(names: set[str]) -> bool:
    placed = "position" in names or (names & set(LATITUDE) and names & set(LONGITUDE))
    return bool(placed and names & set(TIME))


def assemble(groups: dict[str, list[Point]], skipped: list[Skipped]) -> list[Flight]:
    """Each name's points in order of time, one for each instant."""
    flights = []
    for name, points in groups.items():
        legs: list[list[Point]] = [[]]
        for point in sorted({point.time_s: point for point in points}.values()):
            if legs[-1] and point.time_s - legs[-1][-1].time_s > NEW_FLIGHT_S:
                legs.append([])
            legs[-1].append(point)
        flights += [Flight(name, leg) for leg in legs if len(leg) > 1]
        skipped += [Skipped(name, "it has only one position") for leg in legs if len(leg) == 1]
    return flights


def _metres_per_unit(table: Table, column: str | None, highest: float) -> float:
    if column in _FEET:
        return FOOT_M
    if column not in _UNLABELLED or highest <= 0:
        return 1.0
    # Flightradar24, known by its `Position` column, gives feet.
    if "position" in table.columns or highest > HIGHEST_AIRLINER_M:
        return FOOT_M
    if highest > 9000:
        return 1.0  # a cruising height in metres
    raise InputError(
        f"{table.path}: {column} reaches {highest:g}, which may be feet or metres; "
        "name the column altitude_ft or altitude_m"
    )


def read_tracks(table: Table) -> Read:
    name, time = table.column(NAME), table.column(TIME)
    lat, lon = table.column(LATITUDE), table.column(LONGITUDE)
    heights = [each for each in (*_METRES, *_FEET, *_UNLABELLED) if each in table.columns]
    heights = [each for each in heights if (each in _METRES) == (heights[0] in _METRES)]
    vectors = "icao24" in table.columns  # One aircraft's callsign comes and goes.
    labels: dict[str, str] = {}

    def position(row: Row) -> tuple[float, float]:
        if lat and lon:
            return row.number(lat, -90, 90), row.number(lon, -180, 360)
        parts = row.required("position").split(",")
        if len(parts) == 4:  # decimal commas
            parts = [".".join(parts[:2]), ".".join(parts[2:])]
        if len(parts) != 2 or not (abs(float(parts[0])) <= 90 and abs(float(parts[1])) <= 360):
            raise ValueError("position is not a latitude and a longitude")
        return float(parts[0]), float(parts[1])

    def parse(row: Row) -> tuple[str, Point]:
        height = next((each for each in heights if row.text(each)), None)
        alt = row.number(height, -2000, 300_000, default=math.nan)
        key = row.text("icao24") if vectors else row.text(name)
        if "position" in table.columns:  # one flight in a file
            key = ""
        if label := row.text(name):
            labels.setdefault(key, label)
        return key, Point(row.instant(time), *position(row), alt)

    rows, skipped = table.read(parse)
    known = [point.alt_m for _, point in rows if math.isfinite(point.alt_m)]
    scale = _metres_per_unit(table, heights[0] if heights else None, max(known, default=0))
    groups: dict[str, list[Point]] = defaultdict(list)
    for key, point in sorted(rows, key=lambda row: row[1].time_s):
        points = groups[key]
        # A missing height is the one before it.
        last_m = points[-1].alt_m if points else 0.0 if known else CRUISE_M
        points.append(
            point._replace(alt_m=point.alt_m * scale if math.isfinite(point.alt_m) else last_m)
        )
    flights = assemble(groups, skipped)
    return [f._replace(name=labels.get(f.name) or f.name or "track") for f in flights], skipped
