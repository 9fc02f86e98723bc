"""Reads the slot files of `sagin solve`. `mrsar.slotjson` writes them."""

import dataclasses
import difflib
import gzip
import json
import reprlib
import zlib
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from mrsar.arrays import Floats, Ints
from mrsar.errors import InputError
from mrsar.policies.settings import PolicySettings
from mrsar.problem import SlotProblem
from mrsar.slotjson import FORMAT
from topologies.readers.text import printable

MAX_FILE_BYTES = 500_000_000  # after unpacking

# The upper limits keep every sum within 64 bits.
_Room = Annotated[int, Field(ge=0, le=10**18)]
_Slots = Annotated[int, Field(ge=0, le=10**12)]
_Amount = Annotated[float, Field(ge=0, le=1e12)]
_Positive = Annotated[float, Field(gt=0, le=1e12)]
_Probability = Annotated[float, Field(ge=0, le=1)]


class _Strict(BaseModel):
    model_config = ConfigDict(strict=True, extra="forbid", allow_inf_nan=False)


class _Weights(_Strict):
    drop: _Amount
    residence: _Amount
    buffer: _Amount


class _Request(_Strict):
    id: str
    aircraft: str
    size_bytes: Annotated[int, Field(gt=0, le=10**13)]
    deadline_s: _Positive
    waited_slots: _Slots
    max_wait_slots: _Slots
    temp_probability: _Probability
    temp_delay_s: _Amount
    now: dict[str, _Amount]
    tier: Annotated[int, Field(ge=0, le=10**9)] = 0
    weight: _Positive = 1.0


class _File(_Strict):
    format: int
    weights: _Weights
    min_temp_probability: _Probability
    resources: dict[str, _Room]
    buffers: dict[str, _Room]
    requests: list[_Request]
    policy: str | None = None
    policy_settings: dict[str, Any] = Field(default_factory=dict)


class NamedSlot(NamedTuple):
    """A problem, the names of its indexes, and the policy that an exported slot was decided by."""

    problem: SlotProblem
    request_ids: tuple[str, ...]
    aircraft_names: tuple[str, ...]
    resource_names: tuple[str, ...]
    policy: str | None
    settings: PolicySettings


def read_slot(path: str | Path) -> NamedSlot:
    """Read a slot file, gzipped or not, in UTF-8, UTF-16 or UTF-32."""
    try:
        return _named_slot(_validated(_parsed(_unpacked(Path(path)))))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def changed_settings(settings: PolicySettings, changes: Mapping[str, Any]) -> PolicySettings:
    names = [field.name for field in dataclasses.fields(settings)]
    for name in changes:
        if name not in names:
            raise InputError(f"unknown setting {name!r}{_suggestion(name, names)}")
    return dataclasses.replace(settings, **changes)


def _unpacked(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            packed = file.peek(2).startswith(b"\x1f\x8b")
            data = (gzip.GzipFile(fileobj=file) if packed else file).read(MAX_FILE_BYTES + 1)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"the gzip data is damaged or cut short: {error}") from None
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror}") from None
    if len(data) > MAX_FILE_BYTES:
        raise InputError(f"it holds more than {MAX_FILE_BYTES:,} bytes")
    return data


def _parsed(data: bytes) -> Any:
    if not data.strip():
        raise InputError("the file is empty")
    try:
        return json.loads(data, object_pairs_hook=_unique_keys, parse_float=_number)
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise InputError(f"{place}: not valid JSON: {error.msg}") from None
    except UnicodeDecodeError as error:
        raise InputError(f"byte {error.start}: not Unicode text; save it as UTF-8") from None
    except RecursionError:
        raise InputError("the JSON is nested too deeply") from None
    except ValueError as error:  # a repeated key, or a number of thousands of digits
        raise InputError(str(error)) from None


def _number(text: str) -> float | int:
    """JSON has one kind of number, so 1200.0 and 1.2e3 are whole."""
    number = float(text)
    return int(number) if number.is_integer() and abs(number) <= 1e18 else number


def _unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(members := dict(pairs)) < len(pairs):
        key = Counter(key for key, _ in pairs).most_common(1)[0][0]
        owner = f"request {members['id']!r}" if "id" in members else "one object"
        raise ValueError(f"the key {key!r} appears twice in {owner}")
    return members


def _validated(document: Any) -> _File:
    if not isinstance(document, dict):
        raise InputError('a slot is one JSON object, with "format", "requests" and so on')
    if (version := document.get("format", FORMAT)) != FORMAT:
        newer = "; upgrade sagin" if isinstance(version, int) and version > FORMAT else ""
        raise InputError(f"format: this version reads {FORMAT}, not {reprlib.repr(version)}{newer}")
    try:
        return _File.model_validate(document)
    except ValidationError as error:
        # A misspelt key is also a missing one, and the misspelling is the useful message.
        first = min(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
        raise InputError(f"{_place(document, first['loc'])}: {_cause(first)}") from None


def _place(document: dict[str, Any], path: Sequence[str | int]) -> str:
    steps = (f"[{step}]" if isinstance(step, int) else f".{printable(step)}" for step in path)
    place = "".join(steps).removeprefix(".")
    if len(path) > 2 and path[0] == "requests" and "id" in document["requests"][path[1]]:
        return f"{place} (id {reprlib.repr(document['requests'][path[1]]['id'])})"
    return place


def _cause(error: Mapping[str, Any]) -> str:
    if error["type"] == "extra_forbidden":
        *parents, key = error["loc"]
        model = _File if not parents else _Weights if parents == ["weights"] else _Request
        return f"unknown key{_suggestion(key, model.model_fields)}"
    if error["type"] == "missing":
        return "missing"
    wanted = "should be an object" if error["type"] == "model_type" else error["msg"]
    return f"{wanted.removeprefix('Input ')}, not {reprlib.repr(error['input'])}"


def _suggestion(name: str, known: Collection[str]) -> str:
    by_case = {each.lower(): each for each in known}
    nearest = difflib.get_close_matches(name.lower(), by_case, n=1)
    return f"; did you mean {by_case[nearest[0]]!r}?" if nearest else ""


def _check_names(file: _File) -> None:
    first_with_id: dict[str, int] = {}
    for index, request in enumerate(file.requests):
        place = f"requests[{index}] (id {request.id!r})"
        if (first := first_with_id.setdefault(request.id, index)) != index:
            raise InputError(f"{place}: requests[{first}] has the same id")
        if request.aircraft not in file.buffers:
            hint = _suggestion(request.aircraft, file.buffers)
            raise InputError(f"{place}: aircraft {request.aircraft!r} is not in buffers{hint}")
        for name in request.now:
            if name not in file.resources:
                hint = _suggestion(name, file.resources)
                raise InputError(f"{place}: now: {name!r} is not in resources{hint}")


def _named_slot(file: _File) -> NamedSlot:
    _check_names(file)
    try:
        settings = changed_settings(PolicySettings(), file.policy_settings)
    except InputError as error:
        raise InputError(f"policy_settings: {error}") from None
    ids = tuple(request.id for request in file.requests)
    names = tuple(file.buffers), tuple(file.resources)
    return NamedSlot(_problem(file), ids, *names, file.policy, settings)


def _ints(values: Iterable[int]) -> Ints:
    return np.fromiter(values, np.int64)


def _floats(values: Iterable[float]) -> Floats:
    return np.fromiter(values, np.float64)


def _problem(file: _File) -> SlotProblem:
    aircraft = {name: index for index, name in enumerate(file.buffers)}
    resource = {name: index for index, name in enumerate(file.resources)}
    requests = file.requests
    in_time = [
        {name: delay_s for name, delay_s in each.now.items() if delay_s <= each.deadline_s}
        for each in requests
    ]
    return SlotProblem(
        aircraft=_ints(aircraft[each.aircraft] for each in requests),
        size_bytes=_ints(each.size_bytes for each in requests),
        deadline_s=_floats(each.deadline_s for each in requests),
        waited_slots=_ints(each.waited_slots for each in requests),
        max_wait_slots=_ints(each.max_wait_slots for each in requests),
        temp_probability=_floats(each.temp_probability for each in requests),
        temp_delay_s=_floats(each.temp_delay_s for each in requests),
        tier=_ints(each.tier for each in requests),
        weight=_floats(each.weight for each in requests),
        now_start=_ints([0, *map(len, in_time)]).cumsum(),
        now_resource=_ints(resource[name] for now in in_time for name in now),
        now_delay_s=_floats(delay_s for now in in_time for delay_s in now.values()),
        capacity_bytes=_ints(file.resources.values()),
        buffer_bytes=_ints(file.buffers.values()),
        min_temp_probability=file.min_temp_probability,
        drop_weight=file.weights.drop,
        residence_weight=file.weights.residence,
        buffer_weight=file.weights.buffer,
        stop=np.zeros(1, np.bool_),
    )
