"""What the tests of the API know about fleet.yaml."""

from pathlib import Path

SCENARIO = Path(__file__).with_name("fleet.yaml")
LINKED, NEIGHBOUR, LONELY = "AC1", "AC2", "AC3"
OPERATOR_TOKEN = "operator-0123456789"
TOKENS = {LINKED: "linked-0123456789", NEIGHBOUR: "neighbour-0123456789"}


def ask(**changes):
    return {"aircraft": LINKED, "service": "Web", "size_bytes": 1000} | changes


def assert_problem(answer, status, field):
    problem = answer.json()
    assert answer.headers["Content-Type"] == "application/problem+json"
    assert (answer.status_code, problem["status"], problem["field"]) == (status, status, field)
    assert (field or "") in problem["detail"]
    return problem
