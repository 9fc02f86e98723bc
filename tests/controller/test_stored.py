"""A journal as the first release wrote it still opens. The file must never be regenerated."""

import sqlite3
from contextlib import closing
from pathlib import Path

from tests.controller.live import LiveController


def test_a_format_1_journal_opens_and_another_scenario_fails_only_what_was_open(tmp_path):
    with closing(sqlite3.connect(tmp_path / "journal.sqlite")) as journal:
        journal.executescript((Path(__file__).parents[1] / "stored/journal-1.sql").read_text())
    with LiveController(SAGIN_SCENARIO="relay", SAGIN_STATE_DIR=tmp_path) as controller:
        listed = controller.http.get("/v1/requests").json()["requests"]
        stream = controller.http.get("/v1/streams/stream").json()
        assert controller.http.get("/v1/world").is_success
    assert [(each["id"], each["reason"], each["bearer"]) for each in listed] == [
        ("pending", "scenario_changed", None),
        ("rejected", "too_large", None),
        ("served", "served_now", "leo"),
    ]
    assert listed[2]["flow"]["dst_port"] == 9
    assert (stream["state"], stream["rate_bps"]) == ("closed", 10_000)
