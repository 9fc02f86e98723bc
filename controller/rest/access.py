"""Who is calling, and what they may see and ask for."""

import hashlib
import ipaddress
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal
from urllib.parse import urlsplit

from controller.records import Ask, Record, Refusal
from controller.rest import limits

MAX_ADDRESSES = 4096  # callers without a token whose usage is remembered


@dataclass(frozen=True, eq=False)
class Caller:
    role: Literal["operator", "aircraft"] | None  # None: no valid token
    usage: limits.Usage
    aircraft: str | None = None
    services: frozenset[str] = frozenset()
    address: str | None = None  # the aircraft's host

    def sees(self, aircraft: str) -> bool:
        return self.role == "operator" or aircraft == self.aircraft

    def may_use(self, service: str) -> bool:
        return self.role == "operator" or service in self.services

    def owns(self, record: Record) -> bool:
        return self.sees(record.ask.aircraft) and self.may_use(record.ask.service)

    def scope(self, aircraft: str | None) -> str | None:
        """The aircraft that a listing is narrowed to, given the one asked for."""
        if aircraft is not None and not self.sees(aircraft):
            raise Refusal(403, "aircraft", f"this token is for the aircraft {self.aircraft!r}")
        return aircraft or self.aircraft

    def permit(self, ask: Ask) -> Ask:
        """Refuse what is not this caller's to ask, and give the ask as the ledger keeps it."""
        if self.role == "operator":
            return ask
        self.scope(ask.aircraft)
        if not self.may_use(ask.service):
            allowed = ", ".join(sorted(self.services))
            raise Refusal(403, "service", f"this token is for the services {allowed}")
        if ask.flow and ask.flow.src_ip not in (None, self.address):
            raise Refusal(403, "flow.src_ip", f"this token is for the address {self.address}")
        return ask._replace(id=ask.id and self.stored_id(ask.id))

    def stored_id(self, id_: str) -> str:
        """Each aircraft has its own space of ids, so none can take or probe another's."""
        return f"{id_}@{self.aircraft}" if self.aircraft else id_

    def localise(self, view: dict[str, Any]) -> dict[str, Any]:
        """Give a verdict the id that this caller chose for it."""
        if self.aircraft:
            view["id"] = view["id"].removesuffix(f"@{self.aircraft}")
        return view


def digest(token: str) -> bytes:
    """Tokens are looked up by digest, so the time taken says nothing about them."""
    return hashlib.sha256(token.encode()).digest()


class Gate:
    """Without tokens the server is on loopback, and every caller is an operator."""

    def __init__(self, callers: Mapping[bytes, Caller] | None) -> None:
        self._callers = callers
        self._by_address: dict[str, Caller] = {}

    @property
    def needs_tokens(self) -> bool:
        return self._callers is not None

    def identify(self, environ: Mapping[str, Any]) -> Caller:
        if self._callers is not None:
            scheme, _, token = environ.get("HTTP_AUTHORIZATION", "").partition(" ")
            if scheme.lower() == "bearer" and (caller := self._callers.get(digest(token.strip()))):
                return caller
        return self._caller_at(environ["REMOTE_ADDR"])

    def _caller_at(self, address: str) -> Caller:
        if address not in self._by_address:
            if len(self._by_address) >= MAX_ADDRESSES:
                del self._by_address[next(iter(self._by_address))]
            self._by_address[address] = (
                Caller(None, limits.Usage(limits.STRANGER))
                if self.needs_tokens
                else Caller("operator", limits.Usage(limits.OPERATOR))
            )
        return self._by_address[address]

    def check_origin(self, environ: Mapping[str, Any]) -> None:
        """Refuse calls that a browser makes for another site's page.

        Browsers name the page in Origin. A page that points its own DNS name at this machine
        has a matching Origin, but gives itself away in Host, and has no token.
        """
        host, origin = environ.get("HTTP_HOST", "localhost").lower(), environ.get("HTTP_ORIGIN")
        if not self.needs_tokens and not _cannot_be_rebound(host):
            detail = "without tokens, call the controller as localhost or by its address"
            raise Refusal(403, "Host", detail)
        if origin is not None and origin.lower() not in (f"http://{host}", f"https://{host}"):
            raise Refusal(403, "Origin", "a page from another origin may not call the controller")
        foreign = environ.get("HTTP_SEC_FETCH_SITE") in ("cross-site", "same-site")
        followed_link = environ.get("PATH_INFO") == "/" and environ["REQUEST_METHOD"] == "GET"
        if foreign and not followed_link:
            raise Refusal(403, "Sec-Fetch-Site", "another site may not call the controller")


def _cannot_be_rebound(host: str) -> bool:
    try:
        name = urlsplit(f"//{host}").hostname or ""
        return name == "localhost" or bool(ipaddress.ip_address(name))
    except ValueError:
        return False


def require(caller: Caller, operator: bool) -> None:
    if caller.role is None:
        raise Refusal(401, "Authorization", "send a valid token as `Authorization: Bearer TOKEN`")
    if operator and caller.role != "operator":
        raise Refusal(403, "Authorization", "this needs an operator's token")
