"""Reads the file that SAGIN_TOKENS names. No message quotes it: any part may be a secret."""

import json
import logging
import re
from pathlib import Path
from typing import Any

import yaml

from controller.rest import limits
from controller.rest.access import Caller, digest
from mrsar.errors import InputError
from mrsar.network import Network
from topologies import wiring

log = logging.getLogger(__name__)

VERSION = 1
_TOKEN = re.compile(r"[A-Za-z0-9._~+/=-]{16,512}")  # the characters of RFC 6750
_KEYS = {"operator": {"token", "role"}, "aircraft": {"token", "role", "aircraft", "services"}}


def read_tokens(path: Path, network: Network) -> dict[bytes, Caller]:
    """The caller for each token's digest."""
    callers: dict[bytes, Caller] = {}
    for number, entry in enumerate(_entries(path), 1):
        try:
            caller = _caller(entry, network)
            if digest(entry["token"]) in callers:
                raise InputError("an earlier entry has the same token")
        except InputError as error:
            raise InputError(f"{path}: entry {number} of tokens: {error}") from None
        callers[digest(entry["token"])] = caller
    if path.stat().st_mode & 0o044:
        log.warning("other users can read %s; run chmod 600 on it", path)
    return callers


def _entries(path: Path) -> list[Any]:
    try:
        data = path.read_bytes()
        # BaseLoader leaves every value as text, so a token or an aircraft may be all digits.
        document = yaml.load(data.decode(json.detect_encoding(data)), yaml.BaseLoader)
    except OSError as error:
        raise InputError(f"{path}: cannot read SAGIN_TOKENS: {error.strerror}") from None
    except UnicodeDecodeError:
        raise InputError(f"{path}: it is not UTF-8 or UTF-16 text; save it as UTF-8") from None
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        place = f"line {mark.line + 1}: " if mark else ""
        raise InputError(f"{path}: {place}it is not valid YAML") from None
    if not isinstance(document, dict) or set(document) != {"version", "tokens"}:
        raise InputError(f"{path}: it must have exactly the keys version and tokens")
    if document["version"] != str(VERSION):
        raise InputError(f"{path}: version: this release reads only version {VERSION}")
    if not isinstance(document["tokens"], list) or not document["tokens"]:
        raise InputError(f"{path}: tokens: it must be a list with at least one entry")
    return document["tokens"]


def _caller(entry: Any, network: Network) -> Caller:
    if not isinstance(entry, dict) or entry.get("role") not in tuple(_KEYS):
        raise InputError("role must be operator or aircraft")
    if set(entry) != (keys := _KEYS[entry["role"]]):
        raise InputError(f"it must have exactly the keys {', '.join(sorted(keys))}")
    if not isinstance(entry["token"], str) or not _TOKEN.fullmatch(entry["token"]):
        raise InputError("token must be 16 to 512 letters and digits; try `openssl rand -hex 24`")
    if entry["role"] == "operator":
        return Caller("operator", limits.Usage(limits.OPERATOR))
    aircraft, services = entry["aircraft"], entry["services"]
    if aircraft not in network.aircraft:
        raise InputError(f"aircraft must be one of the scenario's, such as {network.aircraft[0]}")
    known = [service.name for service in network.services]
    if not isinstance(services, list) or not services or any(s not in known for s in services):
        raise InputError(f"services must be a list of some of {', '.join(known)}")
    address = wiring.host_ip(network.aircraft.index(aircraft))
    return Caller("aircraft", limits.Usage(limits.AIRCRAFT), aircraft, frozenset(services), address)
