"""The check of a grid target, on readings written by hand. Each is (told, battery, grid) in kW."""

import pytest

from controller.control.measurement.wiring.aim import AimCheck, Aimed

AGAINST, FOLLOWING, ON_TARGET = (-2.0, 3.0, -2.0), (0.0, 1.0, 0.0), (-2.0, -2.0, 3.0)


def pauses_until_found(under_target, paused, seconds=1000):
    """How often it was handed back, and whether a fault was found. `under_target` may go by the pauses so far."""
    check, pauses = AimCheck(rated_kw=3.0, phase_s=40.0), 0
    for second in range(0, seconds, 10):
        before = check.pausing
        now = paused if before else under_target(pauses, second) if callable(under_target) else under_target
        if check.fault(Aimed(*now), 10.0):
            return pauses, True
        pauses += check.pausing and not before
    return pauses, False


@pytest.mark.parametrize(
    ("under_target", "paused", "expected"),
    [
        (AGAINST, FOLLOWING, (3, True)),
        ((-2.0, 0.002, 3.0), (0.0, 0.001, 0.0), (3, True)),  # only the meter sees the battery
        (ON_TARGET, FOLLOWING, (0, False)),
        ((-2.0, 1.0, 0.0), FOLLOWING, (0, False)),  # deaf, and following the load
        ((-3.0, -0.3, 1.3), FOLLOWING, (2, False)),  # held back by its BMS
        ((1.0, -1.0, 2.0), (0.0, -1.0, 2.0), (2, False)),  # it insists on a charge
        ((1.0, -1.0, 2.0), (0.0, -1.0, 4.0), (2, False)),  # and an appliance starts
    ],
)
def test_only_an_inverter_that_listens_and_strays_is_at_fault(under_target, paused, expected):
    assert pauses_until_found(under_target, paused) == expected


def test_strays_that_lie_far_apart_do_not_add_up():
    assert pauses_until_found(lambda _, s: AGAINST if s % 400 < 60 else ON_TARGET, FOLLOWING, 2000) == (5, False)
