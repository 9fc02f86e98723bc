"""The routes that describe the controller and its world."""

import time
from collections import deque
from typing import Any

import eventlet
import numpy as np

from controller.orchestrator import Orchestrator
from controller.records import Record, Refusal, SlotReport
from controller.rest import inputs, outputs
from controller.rest.access import Gate
from controller.rest.routing import Call, Route
from mrsar.problem import NO_RESOURCE
from topologies import wiring

KEPT_REPORTS = 600
IN_USE_S = 1.0
_AIRCRAFT_A_TURN = 32


class State:
    def __init__(self, orchestrator: Orchestrator, gate: Gate) -> None:
        self._orchestrator = orchestrator
        self._network = orchestrator.network
        self._gate = gate
        self._reports: deque[SlotReport] = deque(maxlen=KEPT_REPORTS)
        self._lately: deque[tuple[float, list[Record]]] = deque()
        orchestrator.on_slot(self._reports.append)
        orchestrator.on_verdicts(self._remember)

    def routes(self) -> list[Route]:
        return [
            Route("GET", "/healthz", self.health, outputs.Health, audience="anyone"),
            Route("GET", "/v1/whoami", self.who_am_i, outputs.Identity, audience="anyone"),
            Route("GET", "/v1/status", self.status, outputs.Status),
            Route("GET", "/v1/aircraft", self.list_aircraft, outputs.Fleet),
            Route("GET", "/v1/services", self.list_services, outputs.Services),
            Route("GET", "/v1/links", self.list_links, outputs.Links, inputs.AircraftQuery),
            Route("GET", "/v1/world", self.world, outputs.World),
            Route(
                "GET",
                "/v1/slots",
                self.list_slots,
                outputs.Slots,
                inputs.SlotsQuery,
                audience="operator",
            ),
            Route("GET", "/v1/slots/{slot}", self.export_slot, dict[str, Any], audience="operator"),
            Route(
                "POST", "/v1/plan/restart", self.restart_plan, outputs.Restart, audience="operator"
            ),
        ]

    def health(self, call: Call) -> Any:
        """200 while slots are running and the journal can be written, and 503 otherwise."""
        if not self._orchestrator.healthy:
            raise Refusal(503, None, "slots are not running, or the journal cannot be written")
        return {"status": "ok"}

    def who_am_i(self, call: Call) -> Any:
        """Whether this controller needs a token, and what the one sent is for."""
        caller = call.caller
        return outputs.Identity(
            needs_token=self._gate.needs_tokens, role=caller.role, aircraft=caller.aircraft
        )

    def status(self, call: Call) -> Any:
        """The slot clock, and for operators the counts of slots, requests, switches and VNFs."""
        status = self._orchestrator.status()
        if call.caller.role == "operator":
            return status
        return {name: status[name] for name in outputs.Clock.__annotations__}

    def list_aircraft(self, call: Call) -> Any:
        """List the aircraft, with their hosts' addresses and their TEMP buffers."""
        parked, buffers = self._orchestrator.parked_bytes(), self._network.buffer_bytes.tolist()
        aircraft = [
            outputs.Aircraft(
                id=name,
                address=wiring.host_ip(at),
                parked_bytes=parked[at],
                buffer_bytes=buffers[at],
            )
            for at, name in enumerate(self._network.aircraft)
            if call.caller.sees(name)
        ]
        return {"aircraft": aircraft}

    def list_services(self, call: Call) -> Any:
        """List the services that the caller may use."""
        services = [
            {name: getattr(service, name) for name in outputs.Service.__annotations__}
            for service in self._network.services
            if call.caller.may_use(service.name)
        ]
        return {"services": services}

    def list_links(self, call: Call) -> Any:
        """List the links in reach, planned beside measured."""
        aircraft = call.caller.scope(call.query.aircraft)
        links = []
        for count, name in enumerate([aircraft] if aircraft else self._network.aircraft, 1):
            links += self._orchestrator.links(name)
            if count % _AIRCRAFT_A_TURN == 0:
                eventlet.sleep()
        return {"links": links}

    def world(self, call: Call) -> Any:
        """Where the aircraft, satellites and gateways are now, and which links are in use."""
        world: dict[str, Any] = {}
        for kind, (names, lat_deg, lon_deg, alt_m) in self._orchestrator.positions().items():
            seen = [
                at for at, name in enumerate(names) if kind != "aircraft" or call.caller.sees(name)
            ]
            world[kind] = {
                "names": [names[at] for at in seen],
                "lat_deg": np.round(lat_deg[seen], 4),
                "lon_deg": np.round(lon_deg[seen], 4),
                "alt_m": np.round(alt_m[seen]),
            }
        return world | {"in_use": self._in_use(call)}

    def _remember(self, records: list[Record]) -> None:
        now_s = time.monotonic()
        self._lately.append((now_s, records))
        while self._lately[0][0] < now_s - IN_USE_S:
            self._lately.popleft()

    def _in_use(self, call: Call) -> list[outputs.UsedLink]:
        since_s, network = time.monotonic() - IN_USE_S, self._network
        groups = [records for at_s, records in self._lately if at_s >= since_s]
        used = {
            (record.aircraft, record.shown.resource)
            for records in (*groups, self._orchestrator.streams())
            for record in records
        }
        return [
            outputs.UsedLink(
                aircraft=network.aircraft[aircraft],
                anchor=network.anchor_of(resource),
                bearer=network.bearer_of(resource).name,
                kind=network.bearer_of(resource).kind,
            )
            for aircraft, resource in used
            if resource != NO_RESOURCE and call.caller.sees(network.aircraft[aircraft])
        ]

    def list_slots(self, call: Call) -> Any:
        """Reports of the latest slots, in the order in which they ended."""
        return {"slots": [each._asdict() for each in self._reports if each.slot > call.query.after]}

    def export_slot(self, call: Call) -> Any:
        """A recorded slot's problem, as a file for `sagin solve`."""
        text = call.path["slot"]
        if not (text.isascii() and text.isdigit() and len(text) < 19):
            raise Refusal(422, "slot", "it must be a slot number")
        if (problem := self._orchestrator.export_slot(int(text))) is None:
            raise Refusal(404, "slot", f"slot {text} is not in the record of recent slots")
        return problem

    def restart_plan(self, call: Call) -> Any:
        """Begin the scenario again at a coming slot boundary, and say when that is."""
        return self._orchestrator.restart_plan()
