"""What the controller and the function say to each other: one line of JSON each way.

Every request carries the version and the secret. There is no I/O here.
"""

import hmac
import json
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

from vnf_temp.errors import VnfError
from vnf_temp.frames import TICKETS

VERSION = 1
MAX_REQUEST_BYTES = 4 << 20
MAX_QUOTA_BYTES = 1 << 62
MIN_RATE_BPS, MAX_RATE_BPS = 1, 1e15


class Command(NamedTuple):
    """Carried out in the order discard, release, park. Repeating one changes nothing."""

    park: dict[int, int]  # the quota of each ticket, in bytes
    release: dict[int, float]  # the pace of each ticket, in bit/s
    discard: list[int]


class Reply(NamedTuple):
    boot: str  # differs after every restart
    refused: list[int]  # not parked, for want of room or of an interface
    unknown: list[int]  # not released, because they are not held
    held_bytes: dict[int, int]  # what each released ticket had still to send


class Holding(NamedTuple):
    state: Literal["parked", "released"]
    bytes: int  # stored now
    frames: int
    sent_bytes: int
    sent_frames: int


class Inventory(NamedTuple):
    boot: str
    capacity_bytes: int
    tickets: dict[int, Holding]
    counters: dict[str, int]  # since this boot
    attached: bool  # false while the function's interface is missing


def encode_request(command: Command | None, secret: str) -> bytes:
    """A command, or with None the question for the inventory."""
    return _line({"secret": secret, **(command._asdict() if command else {"inventory": True})})


def decode_request(line: bytes, secret: str) -> Command | None:
    """The inverse of `encode_request`. A request with any bad part is refused whole."""
    message = _message(line)
    given = message.pop("secret", None)
    if not isinstance(given, str) or not hmac.compare_digest(_raw(given), _raw(secret)):
        raise VnfError("wrong secret")
    if message == {"inventory": True}:
        return None
    if message.keys() != set(Command._fields):
        raise VnfError("a command has exactly the fields park, release and discard")
    if not isinstance(message["discard"], list):
        raise VnfError("discard: expected a list of tickets")
    return Command(
        park=_table(message, "park", _is_quota, "a quota in bytes"),
        release=_table(message, "release", _is_rate, "a rate of at least 1 bit/s"),
        discard=[_ticket(each, "discard") for each in message["discard"]],
    )


def encode_answer(answer: Reply | Inventory | VnfError) -> bytes:
    return _line({"error": str(answer)} if isinstance(answer, VnfError) else answer._asdict())


def decode_reply(line: bytes) -> Reply:
    def build(fields: dict[str, Any]) -> Reply:
        held = {int(ticket): int(size) for ticket, size in fields["held_bytes"].items()}
        return Reply(str(fields["boot"]), list(fields["refused"]), list(fields["unknown"]), held)

    return _answer(line, build)


def decode_inventory(line: bytes) -> Inventory:
    def build(fields: dict[str, Any]) -> Inventory:
        tickets = {
            int(ticket): Holding(state, *map(int, counts))
            for ticket, (state, *counts) in fields["tickets"].items()
        }
        return Inventory(**fields | {"tickets": tickets})

    return _answer(line, build)


def _answer(line: bytes, build: Callable[[dict[str, Any]], Any]) -> Any:
    fields = _message(line)
    if "error" in fields:
        raise VnfError(f"refused: {fields['error']!r:.200}")
    try:
        return build(fields)
    except (AttributeError, KeyError, OverflowError, TypeError, ValueError) as error:
        raise VnfError(f"malformed answer: {error!r:.200}") from None


def _line(fields: dict[str, Any]) -> bytes:
    return json.dumps({"version": VERSION, **fields}, separators=(",", ":")).encode() + b"\n"


def _message(line: bytes) -> dict[str, Any]:
    try:
        message = json.loads(line)
    except (ValueError, RecursionError):
        message = None
    if not isinstance(message, dict):
        raise VnfError("expected one JSON object on a line")
    if message.pop("version", None) != VERSION:
        raise VnfError(f"only version {VERSION} of the protocol is spoken here")
    return message


def _raw(text: str) -> bytes:
    return text.encode(errors="surrogatepass")


def _table(
    message: dict[str, Any], field: str, is_valid: Callable[[Any], bool], expected: str
) -> dict[int, Any]:
    table = message[field]
    if not isinstance(table, dict) or not all(map(is_valid, table.values())):
        raise VnfError(f"{field}: expected {expected} for each ticket")
    return {
        _ticket(int(key) if key.isdecimal() and len(key) < 20 else None, field): value
        for key, value in table.items()
    }


def _ticket(value: Any, field: str) -> int:
    if type(value) is not int or not 0 <= value < TICKETS:
        raise VnfError(f"{field}: a ticket is a whole number from 0 to {TICKETS - 1}")
    return value


def _is_quota(value: Any) -> bool:
    return type(value) is int and 0 <= value <= MAX_QUOTA_BYTES


def _is_rate(value: Any) -> bool:
    return type(value) in (int, float) and MIN_RATE_BPS <= value <= MAX_RATE_BPS
