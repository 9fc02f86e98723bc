"""What clients send. These models validate it, and /openapi.json is made from them."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

from controller.records import Ask, Flow, Refusal
from controller.rest import limits

_OCTET = r"(25[0-5]|2[0-4][0-9]|1[0-9][0-9]|[1-9]?[0-9])"
_ADDRESS = rf"^({_OCTET}\.){{3}}{_OCTET}$"
_ID = r"^\.*[^.\x00-\x1f\x7f][^\x00-\x1f\x7f]*$"  # An id of dots alone would vanish from a URL.
PATTERN_MEANINGS = {
    _ADDRESS: "it must be an IPv4 address, such as 10.0.0.1",
    _ID: "it must have no control characters, and more than dots",
}

Name = Annotated[str, Field(min_length=1, max_length=200)]
Id = Annotated[str, Field(min_length=1, max_length=128, pattern=_ID)]
Address = Annotated[str, Field(pattern=_ADDRESS)]
Port = Annotated[int, Field(ge=1, le=65535)]
RequestState = Literal[
    "pending", "decided", "parked", "served", "rejected", "dropped", "cancelled", "failed"
]


class _Body(BaseModel):
    model_config = ConfigDict(strict=True, extra="forbid", allow_inf_nan=False)


class NewFlow(_Body):
    """The packets that the verdict applies to. An absent port matches any."""

    protocol: Literal["udp", "tcp", "icmp"] = "udp"
    src_ip: Address | None = Field(None, description="Default: the aircraft's host.")
    dst_ip: Address | None = Field(None, description="Default: the ground server.")
    src_port: Port | None = None
    dst_port: Port | None = None

    def flow(self) -> Flow:
        if self.protocol == "icmp" and (self.src_port or self.dst_port):
            field = "flow.src_port" if self.src_port else "flow.dst_port"
            raise Refusal(422, field, "ICMP has no ports")
        return Flow(self.protocol, self.src_ip, self.dst_ip, self.src_port, self.dst_port)


class _Submission(_Body):
    aircraft: Name = Field(description="An id from /v1/aircraft.")
    service: Name = Field(description="A name from /v1/services.")
    id: Id | None = Field(None, description="The same id and body again is the same request.")
    flow: NewFlow | None = Field(None, description="Required where there is a data plane.")


class NewRequest(_Submission):
    """Asks for some bytes to be carried within a deadline."""

    size_bytes: int = Field(ge=1, le=limits.MAX_SIZE_BYTES, description="Payload, no headers.")
    deadline_s: Annotated[float, Field(gt=0, le=limits.MAX_DEADLINE_S)] | None = Field(
        None, description="Default: the service's."
    )

    def ask(self) -> Ask:
        flow = self.flow.flow() if self.flow else None
        return Ask(self.aircraft, self.service, self.size_bytes, self.id, self.deadline_s, flow)


class NewStream(_Submission):
    """Asks for a standing flow at a rate, until it is closed."""

    rate_bps: float = Field(ge=1, le=limits.MAX_RATE_BPS)

    def ask(self) -> Ask:
        flow = self.flow.flow() if self.flow else None
        return Ask(self.aircraft, self.service, id=self.id, flow=flow, rate_bps=self.rate_bps)


Batch = Annotated[list[NewRequest], Field(max_length=limits.MAX_BATCH, fail_fast=True)]


class Query(BaseModel):
    model_config = ConfigDict(extra="forbid", defer_build=True)


class WaitQuery(Query):
    wait: bool = Field(False, description="Answer after the first verdict.")


class AircraftQuery(Query):
    aircraft: Name | None = Field(None, description="Only this aircraft's.")


class PageQuery(AircraftQuery):
    service: Name | None = None
    state: RequestState | None = None
    limit: int = Field(100, ge=1, le=limits.MAX_PAGE)
    cursor: int | None = Field(None, ge=0, description="The page before's `next_cursor`.")


class EventQuery(AircraftQuery):
    only: Literal["verdict", "slot"] | None = Field(None, description="One kind of event.")


class SlotsQuery(Query):
    after: int = Field(-1, ge=-1, description="Only slots with a higher number.")
