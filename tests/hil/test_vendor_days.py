"""The days of benchmarks/vendors.py, twelve times as short."""

import functools

import pytest

from benchmarks.vendors import POWER_ONLY, PROFILES, run_day


@functools.cache
def short_day(profile):
    return run_day(profile, period_s=40.0, squeeze=12)


@pytest.mark.parametrize("profile", PROFILES)
def test_a_day_with_a_crash_and_an_outage(profile):
    day, yardstick = short_day(profile), short_day(POWER_ONLY)
    assert day.faults() == []
    assert day.saving >= 0.8 * yardstick.saving > 0
