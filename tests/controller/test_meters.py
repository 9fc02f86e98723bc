from controller.southbound.meters import METERS, REST_S, SPARE_S, Meters
from controller.southbound.rules import FIRST_METER


def with_spare(*since_s):
    meters = Meters()
    for key, each_s in enumerate(since_s):
        meters.hold(0, FIRST_METER + key)
        assert meters.keep(0, FIRST_METER + key, each_s)
    return meters


def test_a_meter_is_reused_once_after_its_rest_and_only_on_its_own_switch():
    meters = with_spare(0.0, 0.1)
    assert meters.reuse(0, REST_S / 2) == meters.reuse(1, 1.0) == 0
    assert [meters.reuse(0, 1.0) for _ in range(3)] == [FIRST_METER, FIRST_METER + 1, 0]


def test_a_new_meter_never_takes_a_spare_ones_number_until_the_switch_has_lost_it():
    meters = with_spare(0.0, 0.0)
    assert meters.unused(0, METERS) == FIRST_METER + 2
    meters.forget_spare(0)
    assert (meters.unused(0, METERS), meters.reuse(0, 1.0)) == (FIRST_METER, 0)


def test_only_meters_that_stay_spare_are_unwanted():
    assert with_spare(0.0, 1.0).unwanted(SPARE_S) == [(0, FIRST_METER)]


def test_spare_meters_leave_numbers_for_new_ones():
    assert not with_spare(*[0.0] * (METERS // 2)).keep(0, FIRST_METER + METERS - 1, 0.0)
