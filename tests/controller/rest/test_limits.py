from types import SimpleNamespace

import pytest

from controller.records import Refusal
from controller.rest.limits import BURST_S, Bucket, Quota


class Open(SimpleNamespace):
    finished = False
    __hash__ = object.__hash__


def test_a_bucket_gives_its_burst_and_then_its_rate():
    bucket = Bucket(10, "calls")
    bucket.take(int(10 * BURST_S), now_s=100.0)
    with pytest.raises(Refusal, match="10 calls a second"):
        bucket.take(1, now_s=100.0)
    bucket.take(5, now_s=100.5)
    with pytest.raises(Refusal):
        bucket.take(1, now_s=100.5)


def test_a_long_rest_saves_up_no_more_than_the_burst():
    with pytest.raises(Refusal):
        Bucket(10, "calls").take(int(10 * BURST_S) + 1, now_s=1e6)


def test_a_quota_counts_calls_in_progress_and_frees_what_has_ended():
    quota, records = Quota(3, "requests"), [Open(id=1), Open(id=2)]
    with quota.room_for(2):
        with pytest.raises(Refusal, match="3 open requests"), quota.room_for(2):
            pass
        quota.add(records)
    with pytest.raises(Refusal), quota.room_for(2):
        pass
    records[0].finished = True
    with quota.room_for(2):
        pass
