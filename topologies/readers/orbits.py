"""Orbit files: TLE with or without names, and OMM as JSON or CSV."""

import json
import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from sgp4.api import SGP4_ERRORS, WGS72, Satrec
from sgp4.io import compute_checksum

from mrsar.errors import InputError
from topologies.orbits import DAY_S, SGP4_JULIAN, UNIX_JULIAN, Satellite
from topologies.readers.tables import Ambiguous, Row, Table, column_name, unix_time
from topologies.readers.text import Skipped, nothing_read, read_text

Read = tuple[list[Satellite], list[Skipped]]

_ELEMENT_LINE = re.compile(r"[12] [ \dA-Za-z]{4}\d[ A-Za-z] ?[ \d].{20}")
_TLE_START = re.compile(r"^\s*\"?1 [ \dA-Za-z]{4}\d[ A-Za-z] ", re.MULTILINE)
TLE_COLUMNS = 69


def _checked(name: str, elements: Satrec) -> Satellite:
    error = elements.error or elements.sgp4_tsince(0)[0]
    if error:
        raise ValueError(f"SGP4 refuses it: {SGP4_ERRORS.get(error, error)}")
    return Satellite(name, elements)


def _from_tle(name: str, first: str, second: str) -> Satellite:
    if not second.startswith("2"):
        raise ValueError("line 1 of an element set has no line 2 after it")
    if first[2:7] != second[2:7]:
        raise ValueError("its two lines have different catalogue numbers")
    for line in (first, second):
        if len(line) < TLE_COLUMNS - 1 or not line.isascii():
            raise ValueError(f"line {line[0]} does not have the {TLE_COLUMNS} columns of a TLE")
        if line[TLE_COLUMNS - 1 : TLE_COLUMNS] not in ("", str(compute_checksum(line))):
            raise ValueError(f"line {line[0]} fails its checksum")
    if first[23] != "." or {second[at] for at in (11, 20, 37, 46, 54)} != {"."}:
        raise ValueError("its fields are not in the columns of a TLE")
    return _checked(name or first[2:7].strip(), Satrec.twoline2rv(first.upper(), second.upper()))


def _read_tle(text: str) -> Read:
    numbered = enumerate(text.replace("\xa0", " ").split("\n"), 1)
    lines = [(number, line.strip()) for number, line in numbered if line.strip()]
    satellites: list[Satellite] = []
    skipped, name, at = [], "", 0
    while at < len(lines):
        number, line = lines[at]
        following = lines[at + 1][1] if at + 1 < len(lines) else ""
        at += 1
        if not _ELEMENT_LINE.match(line):
            if name and satellites:  # Before the first satellite it is a title.
                skipped.append(Skipped(f"line {lines[at - 2][0]}", "no element set follows it"))
            name = "" if line.startswith("#") else line.removeprefix("0 ").strip()
            continue
        try:
            if line.startswith("2"):
                raise ValueError("line 2 of an element set has no line 1 before it")
            second = following if _ELEMENT_LINE.match(following) else ""
            at += second.startswith("2")
            satellites.append(_from_tle(name, line, second))
        except ValueError as error:
            skipped.append(Skipped(f"line {number}", str(error)))
        name = ""
    if name and satellites:
        skipped.append(Skipped(f"line {lines[-1][0]}", "no element set follows it"))
    return satellites, skipped


def _from_omm(name: str, epoch_s: float, number: Callable[[str], float]) -> Satellite:
    angles = ("arg_of_pericenter", "inclination", "mean_anomaly", "ra_of_asc_node")
    perigee, inclination, anomaly, node = (math.radians(number(angle)) for angle in angles)
    turns, eccentricity = number("mean_motion"), number("eccentricity")
    if not (0 < turns < 20 and 0 <= eccentricity < 1 and 0 <= inclination <= math.pi):
        raise ValueError("its mean motion, eccentricity or inclination is impossible")
    elements = Satrec()
    # The catalogue number is left out: it plays no part, and large ones break the initialiser.
    elements.sgp4init(
        *(WGS72, "i", 0, epoch_s / DAY_S + UNIX_JULIAN - SGP4_JULIAN, number("bstar"), 0.0, 0.0),
        *(eccentricity, perigee, inclination, anomaly, turns * math.tau / 1440, node),
    )
    return _checked(name or "unnamed", elements)


def _from_omm_row(row: Row) -> Satellite:
    name = row.text("object_name") or row.text("norad_cat_id")
    return _from_omm(name, row.instant("epoch"), row.number)


def _from_omm_object(item: Any) -> Satellite:
    if not isinstance(item, dict):
        raise ValueError("it is not an object")
    fields = {column_name(key): value for key, value in item.items()}

    def number(key: str) -> float:
        try:
            if math.isfinite(value := float(str(fields[key]).replace(",", "."))):
                return value
        except (KeyError, ValueError):
            pass
        raise ValueError(f"{key.upper()} is missing or not a number")

    name = str(fields.get("object_name") or fields.get("norad_cat_id") or "").strip()
    return _from_omm(name, unix_time(str(fields.get("epoch", ""))), number)


def _read_omm_json(path: Path, text: str) -> Read:
    try:
        try:
            items = json.loads(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            items = [json.loads(line) for line in text.split("\n") if line.strip()]
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not JSON: {error}") from None
    satellites, skipped = [], []
    for number, item in enumerate(items if isinstance(items, list) else [items], 1):
        try:
            satellites.append(_from_omm_object(item))
        except (ValueError, Ambiguous) as error:
            skipped.append(Skipped(f"object {number}", str(error)))
    return satellites, skipped


def parse_orbits(path: Path, text: str) -> Read | None:
    """None if the text is in no orbit format."""
    if text.lstrip().startswith(("[", "{")):
        read = _read_omm_json(path, text)
    elif table := Table.find(path, text, lambda names: "mean_motion" in names):
        read = table.read(_from_omm_row)
    elif _TLE_START.search(text):
        read = _read_tle(text)
    else:
        return None
    if not read[0]:
        raise nothing_read(path, "satellite", read[1])
    return read


def read_orbits(path: Path) -> Read:
    if (read := parse_orbits(path, read_text(path))) is None:
        raise InputError(f"{path}: no satellite found; expected TLE, or OMM as JSON or CSV")
    return read
