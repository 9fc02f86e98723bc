"""KML tracks: `gx:Track`, or a placemark with a time stamp for each position."""

import re
from collections import defaultdict
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from mrsar.errors import InputError
from topologies.flights import Point
from topologies.readers.tables import Ambiguous, unix_time
from topologies.readers.text import Skipped
from topologies.readers.tracks import Read, assemble


def _texts(element: Element, tag: str) -> list[str]:
    return [(each.text or "").strip() for each in element.iterfind(f".//{{*}}{tag}")]


def _point(when: str, coordinates: str) -> Point:
    """KML gives longitude first, and heights in metres."""
    lon_deg, lat_deg, alt_m, *_ = [*map(float, re.split(r"[,\s]+", coordinates)), 0.0]
    if not (abs(lat_deg) <= 90 and abs(lon_deg) <= 360 and abs(alt_m) < 1e5):
        raise ValueError(f"{coordinates!r:.60} is not a position")
    return Point(unix_time(when), lat_deg, lon_deg, alt_m)


def read_kml(path: Path, text: str) -> Read:
    try:
        root = ElementTree.fromstring(re.sub(r"^\s*<\?xml[^>]*>", "", text))
    except (ParseError, DefusedXmlException) as error:
        raise InputError(f"{path}: not KML: {error}") from None
    title = (root.findtext("{*}Document/{*}name") or "").strip() or "track"
    groups: dict[str, list[Point]] = defaultdict(list)
    skipped = []
    for number, placemark in enumerate(root.iterfind(".//{*}Placemark"), 1):
        times, places, name = _texts(placemark, "when"), _texts(placemark, "coord"), title
        if places:
            name = (placemark.findtext("{*}name") or "").strip() or f"{title}-{number}"
        elif times:
            places = _texts(placemark, "coordinates")
        if len(times) != len(places):
            why = f"it has {len(times)} times for {len(places)} positions"
            skipped.append(Skipped(f"placemark {number}", why))
            continue
        for at, (when, coordinates) in enumerate(zip(times, places, strict=True), 1):
            try:
                groups[name].append(_point(when, coordinates))
            except (ValueError, Ambiguous) as error:
                skipped.append(Skipped(f"placemark {number}, point {at}", str(error)))
    if not groups and not skipped:
        raise InputError(f"{path}: it has no positions with times; export it as a track")
    return assemble(groups, skipped), skipped
