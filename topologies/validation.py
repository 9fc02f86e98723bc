"""Checks a scenario's data, and words what is wrong with it."""

import dataclasses
import difflib
import typing
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from pydantic import BaseModel, ValidationError

from mrsar.errors import InputError
from topologies.schema import Scenario

Place = tuple[int | str, ...]
MOST_FAULTS = 10


def unknown(what: str, name: object, known: Iterable[str]) -> str:
    """'There is no such thing', with the nearest name that there is."""
    names = {each.lower(): each for each in known}
    if close := difflib.get_close_matches(str(name).lower(), names, 1):
        return f"unknown {what} {name!r}; did you mean {names[close[0]]!r}?"
    listed = ", ".join(list(names.values())[:12]) + (", …" if len(names) > 12 else "")
    return f"unknown {what} {name!r}; there are {listed or 'none'}"


def _keys_at(place: Place, kind: Any = Scenario) -> list[str]:
    """The keys that are allowed at a place in the file."""
    fields: dict[str, Any]
    if isinstance(kind, type) and issubclass(kind, BaseModel):
        fields = {name: field.annotation for name, field in kind.model_fields.items()}
    elif dataclasses.is_dataclass(kind):
        fields = {field.name: field.type for field in dataclasses.fields(kind)}
    else:
        rest = place[1:] if typing.get_origin(kind) in (dict, tuple) else place
        return [key for inner in typing.get_args(kind) for key in _keys_at(rest, inner)]
    return _keys_at(place[1:], fields.get(str(place[0]))) if place else list(fields)


def _type_faults(error: ValidationError) -> Iterator[tuple[Place, str]]:
    for fault in error.errors():
        place, message = fault["loc"], fault["msg"].removeprefix("Value error, ")
        if fault["type"] in ("extra_forbidden", "unexpected_keyword_argument"):
            message = unknown("key", place[-1], _keys_at(place[:-1]))
        elif fault["type"] == "string_pattern_mismatch":
            message = "a name has up to 64 letters, digits, '_', '.' and '-'"
        elif isinstance(fault["input"], str | int | float):
            message += f", not {fault['input']!r:.60}"
        yield place, message


def _reference_faults(scenario: Scenario) -> Iterator[tuple[Place, str]]:
    bearers = scenario.bearers
    used: list[tuple[Place, str, Iterable[str | None], Iterable[str]]] = [
        (("load_services",), "service", scenario.load_services, scenario.services)
    ]
    for name, service in scenario.services.items():
        used.append((("services", name, "bearers"), "bearer", service.bearers, bearers))
        used.append((("services", name, "chain"), "function", service.chain, scenario.functions))
    for name, bearer in bearers.items():
        used.append((("bearers", name), "gateway", bearer.gateways or (), scenario.gateways))
        sky = scenario.constellations
        used.append((("bearers", name), "constellation", [bearer.constellation], sky))
        if bearer.max_queue_s and bearer.max_queue_s < scenario.slot_s:
            yield ("bearers", name, "max_queue_s"), "it must be at least one slot"
    for section in ("links", "events"):
        rows = getattr(scenario, section)
        used += [((section, at), "bearer", [row.bearer], bearers) for at, row in enumerate(rows)]
    if scenario.cutout:
        used.append((("cutout", "bearers"), "bearer", scenario.cutout.bearers or (), bearers))
    for place, what, names, known in used:
        for each in names:
            if each is not None and each not in known:
                yield place, unknown(what, each, known)
    if scenario.warmup_slots >= scenario.slots:
        yield ("warmup_slots",), f"it leaves none of the {scenario.slots} slots to count"


def validated(
    data: dict[str, Any], source: str, line_of: Callable[[Place], int | None] = lambda _: None
) -> Scenario:
    try:
        scenario = Scenario.model_validate(data)
        if not (faults := list(_reference_faults(scenario))):
            return scenario
    except ValidationError as error:
        faults = list(_type_faults(error))
    lines = [
        f"{source}{f', line {line}' if (line := line_of(place)) else ''}: "
        f"{'.'.join(map(str, place))}: {message}"
        for place, message in faults[:MOST_FAULTS]
    ]
    raise InputError("\n".join(lines))
