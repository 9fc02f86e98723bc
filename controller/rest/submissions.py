"""The routes for requests and streams."""

import bisect
import time
from collections.abc import Sequence
from typing import Any

import eventlet
from pydantic import TypeAdapter

from controller.orchestrator import Orchestrator
from controller.records import Record, Refusal
from controller.rest import inputs, limits, outputs
from controller.rest.problems import BatchRefusal
from controller.rest.routing import Call, Route, as_utf8, check_filters

_BATCH = TypeAdapter(inputs.Batch)
_SCAN_STEP = 5000  # records looked at between two turns of the other green threads
_SUBMITTED = {
    200: "The first verdict, with `wait`.",
    202: f"Acknowledged. With `wait`: no verdict within {limits.MAX_WAIT_S:.0f} s.",
}


class Submissions:
    def __init__(self, orchestrator: Orchestrator) -> None:
        self._orchestrator = orchestrator

    def routes(self) -> list[Route]:
        request, stream = outputs.Request, outputs.Stream
        return [
            Route(
                "POST",
                "/v1/requests",
                self.submit_requests,
                outputs.Request | list[outputs.Request],
                inputs.WaitQuery,
                inputs.NewRequest | inputs.Batch,
                statuses=_SUBMITTED,
            ),
            Route("GET", "/v1/requests", self.list_requests, outputs.Page, inputs.PageQuery),
            Route("GET", "/v1/requests/{id}", self.get_request, request),
            Route("DELETE", "/v1/requests/{id}", self.cancel_request, request),
            Route("GET", "/v1/requests/{id}/explain", self.explain_request, outputs.Explanation),
            Route(
                "POST",
                "/v1/streams",
                self.open_stream,
                stream,
                inputs.WaitQuery,
                inputs.NewStream,
                statuses=_SUBMITTED,
            ),
            Route("GET", "/v1/streams", self.list_streams, outputs.Streams, inputs.AircraftQuery),
            Route("GET", "/v1/streams/{id}", self.get_stream, stream),
            Route("DELETE", "/v1/streams/{id}", self.close_stream, stream),
        ]

    def submit_requests(self, call: Call) -> Any:
        """Submit a request, or an array of them. A batch is taken whole or not at all."""
        body, usage = as_utf8(call.body), call.caller.usage
        if not body.lstrip().startswith(b"["):
            request = inputs.NewRequest.model_validate_json(body)
            return self._submit(call, [request], usage.open_requests)[0]
        batch = _BATCH.validate_json(body)
        if len(batch) > usage.allowance.batch:
            raise Refusal(413, "body", f"the limit is {usage.allowance.batch} requests in a batch")
        try:
            return self._submit(call, batch, usage.open_requests)
        except Refusal as refusal:
            raise BatchRefusal(refusal, refusal.index) if refusal.field else refusal from None

    def open_stream(self, call: Call) -> Any:
        """Open a stream. The controller asks for its share in every slot until it is closed."""
        stream = inputs.NewStream.model_validate_json(as_utf8(call.body))
        return self._submit(call, [stream], call.caller.usage.open_streams)[0]

    def _submit(
        self, call: Call, items: Sequence[inputs.NewRequest | inputs.NewStream], quota: limits.Quota
    ) -> list[dict[str, Any]]:
        call.caller.usage.requests.take(len(items), time.monotonic())
        asks = []
        try:
            for item in items:
                asks.append(call.caller.permit(item.ask()))
        except Refusal as refusal:
            refusal.index = len(asks)
            raise
        with quota.room_for(len(asks)):
            records = self._orchestrator.submit(asks)
            quota.add(records)
        answered = call.query.wait and self._orchestrator.wait(records, limits.MAX_WAIT_S)
        call.response.status = 200 if answered else 202
        return [self._view(call, record) for record in records]

    def list_requests(self, call: Call) -> Any:
        """List the requests that are still remembered, newest first."""
        query = call.query
        aircraft = call.caller.scope(query.aircraft)
        check_filters(self._orchestrator.network, aircraft, query.service)
        records = list(self._orchestrator.newest_first())
        first = 0
        if query.cursor is not None:
            first = bisect.bisect_right(records, -query.cursor, key=lambda record: -record.key)
        found: list[Record] = []
        for start in range(first, len(records), _SCAN_STEP):
            found += [
                record
                for record in records[start : start + _SCAN_STEP]
                if aircraft in (None, record.ask.aircraft)
                and query.service in (None, record.ask.service)
                and (query.state is None or query.state == record.shown.state.name.lower())
                and not record.is_stream
                and call.caller.owns(record)
            ]
            if len(found) > query.limit:
                break
            eventlet.sleep()
        page = found[: query.limit]
        return {
            "requests": [self._view(call, record) for record in page],
            "next_cursor": page[-1].key if len(found) > len(page) else None,
        }

    def get_request(self, call: Call) -> Any:
        """Where a request stands now."""
        return self._view(call, self._find(call, stream=False))

    def cancel_request(self, call: Call) -> Any:
        """Cancel a request that has not ended. Its parked data is discarded."""
        return self._end(call, self._find(call, stream=False))

    def explain_request(self, call: Call) -> Any:
        """A request's history, slot by slot: each candidate, and why it was or was not used."""
        record = self._find(call, stream=False)
        history = self._orchestrator.explain(record)
        return self._view(call, record) | {"explanation": history}

    def list_streams(self, call: Call) -> Any:
        """List the open streams."""
        aircraft = call.caller.scope(call.query.aircraft)
        check_filters(self._orchestrator.network, aircraft)
        streams = [
            self._view(call, record)
            for record in self._orchestrator.streams()
            if aircraft in (None, record.ask.aircraft) and call.caller.owns(record)
        ]
        return {"streams": streams}

    def get_stream(self, call: Call) -> Any:
        """Where a stream stands now."""
        return self._view(call, self._find(call, stream=True))

    def close_stream(self, call: Call) -> Any:
        """Close a stream."""
        return self._end(call, self._find(call, stream=True))

    def _end(self, call: Call, record: Record) -> dict[str, Any]:
        self._orchestrator.cancel(record)
        return self._view(call, record)

    def _find(self, call: Call, stream: bool) -> Record:
        """Another caller's record gets the same answer as one that does not exist."""
        id_ = call.path["id"]
        for stored in (call.caller.stored_id(id_), id_):
            record = self._orchestrator.get(stored)
            if record and record.is_stream == stream and call.caller.owns(record):
                return record
        kind = "stream" if stream else "request"
        raise Refusal(404, "id", f"there is no {kind} {id_!r}, or it ended long ago")

    def _view(self, call: Call, record: Record) -> dict[str, Any]:
        return call.caller.localise(self._orchestrator.view(record))
