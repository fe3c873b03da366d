"""Power by SOC, from the limits that a BMS reports and from shortfalls."""

import numpy as np
import pytest

from controller.control.estimation.battery import BatteryEstimator
from controller.control.types import Interval, Snapshot
from controller.model.taper import limit_kw
from tests.builders import START_S, make_site


class Bms:
    """Of a 3 kW battery."""

    def __init__(self, charging=True, **keys):
        self.battery, self.charging = make_site(battery=keys).battery, charging
        self.estimator = BatteryEstimator(self.battery, has_soh_point=False)

    def reports(self, kw, soc, elapsed_s=1.0, at_s=START_S):
        limit = {"max_charge_kw" if self.charging else "max_discharge_kw": kw}
        self.estimator.see_limits(Snapshot(at_s, soc, 0.0, 0.0, **limit), elapsed_s)

    def gives(self, kw, soc, days):
        """For seven hours of each day, when told its rating."""
        sign = -1 if self.charging else 1
        for day in days:
            for minute in range(7 * 60):
                interval = Interval(START_S + day * 86400 + minute * 60, 60, soc, 0.0, sign * kw, {}, {})
                self.estimator.see(interval, sign * 3.0)

    def planned_kw(self, *socs, top_kw=np.inf):
        planned = self.estimator.for_planner(self.battery, top_kw)
        return [limit_kw(planned, soc, self.charging) for soc in socs]


@pytest.mark.parametrize(("charging", "soc", "kw"), [(True, 0.92, 0.9), (True, 1.0, 0.0), (False, 0.12, 0.5)])
def test_a_limit_near_the_end_is_not_taken_for_every_soc(charging, soc, kw):
    bms = Bms(charging)
    bms.reports(kw, soc)
    assert bms.planned_kw(0.2, 0.5, 0.85, 0.99 if charging else 0.05) == [3, 3, 3, kw or 3]


def test_the_cold_is_forgotten_once_it_lifts_but_the_taper_is_not():
    bms = Bms()
    for soc in np.arange(0.1, 0.99, 0.005):
        bms.reports(1.8 if soc < 0.9 else 0.94, soc, 60.0)
    bms.reports(9.0, 0.1, 600.0)
    assert bms.planned_kw(0.05, 0.4, 0.8, 0.95) == [3, 3, 3, 0.94]


def test_a_wandering_limit_seldom_changes_the_curve_and_never_widens_the_sites():
    given, batteries = ((0.5, 3.0), (0.9, 1.0), (0.9, 0.4)), []
    bms = Bms(charge_kw_by_soc=given)
    for second, kw in enumerate(np.random.default_rng(1).uniform(1.5, 2.1, 1000)):
        bms.reports(kw, 0.3, at_s=START_S + second)
        batteries.append(bms.estimator.for_planner(bms.battery))
    socs = np.linspace(0.001, 0.999, 200)
    assert len(set(map(id, batteries))) <= 4
    assert np.all(bms.planned_kw(*socs) <= np.interp(socs, *zip(*given, strict=True)) + 1e-6)


@pytest.mark.parametrize("charging", [True, False])
def test_a_shortfall_counts_on_the_third_day_from_there_to_the_end_and_lapses(charging):
    bms = Bms(charging)
    socs = [way if charging else 1 - way for way in (0.6, 0.72, 0.99)]
    bms.gives(1.2, socs[1], days=[0, 1])
    assert bms.planned_kw(*socs) == [3, 3, 3]
    bms.gives(1.2, socs[1], days=[2])
    assert bms.planned_kw(*socs) == [3, 1.2, 1.2]
    bms.gives(3.0, socs[0], days=[15])
    assert bms.planned_kw(*socs) == [3, 3, 3]


@pytest.mark.parametrize(("learn", "short_kw"), [(True, 1.2), (False, 3)])
def test_the_lowest_evidence_wins_and_only_shortfalls_need_learning(learn, short_kw):
    bms = Bms(learn=learn)
    bms.gives(1.2, 0.72, days=range(3))
    bms.reports(0.9, 0.85)
    assert bms.planned_kw(0.6, 0.72, 0.9, 0.97, top_kw=0.5) == [3, short_kw, 0.9, 0.5]
    shown = bms.estimator.shown["charge_kw_by_soc"]
    assert (shown["learned"], shown["used"]) == ([[0, 3], [0.7, 3], [0.7, 1.2], [1, 1.2]], learn)
