"""Refusals as RFC 9457 bodies that name the field."""

import difflib
from http import HTTPStatus

from pydantic import ValidationError
from pydantic_core import to_json

from controller.records import Refusal
from controller.rest import inputs, limits

MEDIA_TYPE = "application/problem+json"
_MODELS = (
    inputs.NewRequest,
    inputs.NewStream,
    inputs.NewFlow,
    inputs.WaitQuery,
    inputs.PageQuery,
    inputs.EventQuery,
    inputs.SlotsQuery,
)
_FIELDS = sorted({name for model in _MODELS for name in model.model_fields})


class BatchRefusal(Refusal):
    """A refusal of one member of a batch, and so of all of it."""

    def __init__(self, refusal: Refusal, index: int) -> None:
        super().__init__(refusal.status, refusal.field, refusal.detail, index)


def body(refusal: Refusal) -> bytes:
    problem = {
        "type": "about:blank",
        "title": HTTPStatus(refusal.status).phrase,
        "status": refusal.status,
        "detail": f"{refusal.field}: {refusal.detail}" if refusal.field else refusal.detail,
        "field": refusal.field,
    }
    if isinstance(refusal, BatchRefusal):
        problem |= {"index": refusal.index, "detail": f"item {refusal.index}: {problem['detail']}"}
    return to_json(problem)


def headers(refusal: Refusal) -> dict[str, str]:
    extra = {
        401: {"WWW-Authenticate": "Bearer"},
        429: {"Retry-After": "1"},
        503: {"Retry-After": "1"},
    }
    return {"Content-Type": MEDIA_TYPE} | extra.get(refusal.status, {})


def from_validation(invalid: ValidationError) -> Refusal:
    errors = invalid.errors(include_url=False, include_input=False)
    # A misspelt key is also a missing one, and the misspelling says more.
    error = next((each for each in errors if each["type"] == "extra_forbidden"), errors[0])
    place, kind = error["loc"], error["type"]
    if kind == "json_invalid":
        return Refusal(400, "body", f"it is not valid JSON: {error['ctx']['error']}")
    if kind == "too_long":
        return Refusal(413, "body", f"the limit is {limits.MAX_BATCH} requests in a batch")
    names = [part[:100] for part in place if isinstance(part, str)]
    if kind == "extra_forbidden":
        others = [name for name in _FIELDS if name != names[-1]]
        close = difflib.get_close_matches(names[-1], others, n=1, cutoff=0.55)
        detail = "there is no such field" + (f"; did you mean {close[0]}?" if close else "")
    elif kind == "string_pattern_mismatch":
        detail = inputs.PATTERN_MEANINGS[error["ctx"]["pattern"]]
    else:
        detail = error["msg"][0].lower() + error["msg"][1:]
    refusal = Refusal(422, ".".join(names) or "body", detail)
    return BatchRefusal(refusal, place[0]) if place and isinstance(place[0], int) else refusal
