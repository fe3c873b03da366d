import numpy as np
import pytest

from benchmarks.truth import compare


def test_the_backtest_gets_the_live_runs_energy_by_the_quarter_hour():
    # A period that does not divide a quarter-hour, so that the plant's steps would straddle the rows.
    found = compare(days=1 / 24, period_s=47.0, start_h=18)
    live, rows = found.live.data, found.backtest.data
    assert np.diff(rows.edges_s).tolist() == [900.0] * 4
    assert found.live.soc[0] == found.backtest.soc[0]
    for live_kw, rows_kw in ((live.load_kw, rows.load_kw), (live.supply_kw, rows.supply_kw)):
        so_far_kwh = np.interp(rows.edges_s, live.edges_s, np.append(0, np.cumsum(live_kw * live.hours)))
        assert rows_kw * rows.hours == pytest.approx(np.diff(so_far_kwh), abs=1e-4)
    assert found.live.soc[-1] < 0.4  # it sells at the evening price
    assert found.backtest.soc[-1] == pytest.approx(found.live.soc[-1], abs=0.05)
