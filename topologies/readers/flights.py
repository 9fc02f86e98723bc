"""Flight files: OpenSky lists, timetables, tracks and KML."""

import re
from pathlib import Path

from mrsar.errors import InputError
from topologies.flights import DAY_S, Flight, Point, airport, flying_time_s
from topologies.readers import tracks
from topologies.readers.kml import read_kml
from topologies.readers.tables import Row, Table
from topologies.readers.text import nothing_read
from topologies.readers.tracks import NAME, Read

_DAY_LIST = {"time1", "time2", "lon1", "lat1", "lon2", "lat2"}
_FLIGHT_LIST = {"firstseen", "lastseen"}
ORIGIN = ("origin", "from", "departure_airport", "dep_airport", "adep", "estdepartureairport")
DESTINATION = ("destination", "to", "arrival_airport", "arr_airport", "ades", "estarrivalairport")
DEPARTURE = ("departure_utc", "departure", "departure_time", "dep_time", "std", "firstseen")
ARRIVAL = ("arrival_utc", "arrival", "arrival_time", "arr_time", "sta", "lastseen")


def _between(name: str, first: Point, last: Point, daily: bool, listed: bool) -> Flight:
    if last.time_s <= first.time_s:
        raise ValueError("it ends no later than it begins")
    return Flight(name, (first, last), daily, True, listed)


def _seen(row: Row, time_s: float, lat: str, lon: str, alt: str) -> Point:
    alt_m = row.number(alt, -2000, 100_000, default=0.0)
    return Point(time_s, row.number(lat, -90, 90), row.number(lon, -180, 360), alt_m)


def _from_day_list(row: Row) -> Flight:
    """Times are seconds after midnight UTC, and heights are metres."""
    first = _seen(row, row.number("time1", 0, 3 * DAY_S), "lat1", "lon1", "alt1")
    last = _seen(row, row.number("time2", 0, 30 * DAY_S), "lat2", "lon2", "alt2")
    # The list has no names. This one does not change when the file is saved another way.
    return _between(f"F{first.time_s:05.0f}", first, last, daily=True, listed=True)


def _clock_s(text: str) -> float | None:
    """A time of day such as 14:30, 1430, 2:30 PM or 06:10+1, in seconds; else None."""
    found = re.fullmatch(
        r"(\d{1,2}):?(\d\d)(?::(\d\d))? ?([AP]M|Z|UTC)? ?(?:\+([1-3]))?", text.upper()
    )
    if not found:
        return None
    hour, minute, second, days = (int(found[group] or 0) for group in (1, 2, 3, 5))
    if hour > 24 or minute > 59 or second > 59:
        raise ValueError(f"{text!r} is not a time of day")
    if found[4] in ("AM", "PM"):
        hour = hour % 12 + 12 * (found[4] == "PM")
    return days * DAY_S + 3600 * hour + 60 * minute + second


def _read_timetable(table: Table) -> Read:
    """Also OpenSky's flight lists, which give the first and last positions where they can."""
    name, origin, destination = table.column(NAME), table.column(ORIGIN), table.column(DESTINATION)
    departure, arrival = table.column(DEPARTURE), table.column(ARRIVAL)
    listed = table.columns.keys() >= _FLIGHT_LIST

    def end(row: Row, code: str | None, number: int, time_s: float) -> Point:
        if row.text(f"latitude_{number}"):
            columns = (f"{word}_{number}" for word in ("latitude", "longitude", "altitude"))
            return _seen(row, time_s, *columns)
        return airport(row.required(code), time_s)

    def parse(row: Row) -> Flight:
        clock_s = _clock_s(row.required(departure))
        daily = clock_s is not None
        first = end(row, origin, 1, row.instant(departure) if clock_s is None else clock_s)
        last = end(row, destination, 2, 0.0)
        if not row.text(arrival):
            arrival_s = first.time_s + flying_time_s(first, last)
        elif (arrival_clock_s := _clock_s(row.text(arrival))) is not None:
            arrival_s = first.time_s + (arrival_clock_s - first.time_s) % DAY_S  # past midnight
        elif daily:
            raise ValueError("the arrival has a date, but the departure has none")
        else:
            arrival_s = row.instant(arrival)
        label = row.text(name) or f"{row.text(origin)}-{row.text(destination)}"
        return _between(label, first, last._replace(time_s=arrival_s), daily, listed)

    return table.read(parse)


def _is_timetable(names: set[str]) -> bool:
    return names >= _FLIGHT_LIST or all(names & set(c) for c in (ORIGIN, DESTINATION, DEPARTURE))


def parse_flights(path: Path, text: str) -> Read | None:
    """None if the text is in no flight format."""
    if text.lstrip().startswith("<"):
        read = read_kml(path, text)
    elif table := Table.find(path, text, lambda names: names >= _DAY_LIST):
        read = table.read(_from_day_list)
    elif table := Table.find(path, text, tracks.is_header):
        read = tracks.read_tracks(table)
    elif table := Table.find(path, text, _is_timetable):
        read = _read_timetable(table)
    else:
        return None
    if not read[0]:
        raise nothing_read(path, "flight", read[1])
    return read


FORMATS = (
    "a timetable (origin, destination, departure), a track (time, latitude, longitude), "
    "an OpenSky list or state vectors, or KML"
)


def flights_in(path: Path, text: str) -> Read:
    if (read := parse_flights(path, text)) is None:
        raise InputError(f"{path}: no flight found; expected {FORMATS}")
    return read
