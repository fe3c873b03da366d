"""What ARO adds to dp in closed loop, so on data that neither had seen: March to June of the composite year."""

from benchmarks.tools import public_year
from controller.cli.output import fixed, print_table
from sim.backtest import run_backtest
from sim.parallel import map_jobs

AGEING = {"cost_per_kwh": 300.0, "depth_exponent": 2.0, "c_rate_coefficient": 0.465}
CALENDAR = {"calendar_fade_per_year": 0.01, "calendar_soc_slope": 1.0}
CASES = {
    "plain": {},
    "demand charge of 8 a kW": {"tariff": {"demand_charge_per_kw": 8.0}},
    "depth and C-rate ageing": {"battery": AGEING},
    "those and calendar ageing": {"battery": AGEING | CALENDAR},
}


def costs(case):
    return [run.cost.total for run in run_backtest(*case, ("no-battery", "windkeep")).runs.values()]


def run(options):
    site, year = public_year(options)
    data = year.rows(60 * 24, 182 * 24)
    sites = [site.changed(**case, planner={"solver": solver}) for case in CASES.values() for solver in ("dp", "aro")]
    results = map_jobs(costs, [(each, data) for each in sites])
    rows = [
        [name, fixed(bare), fixed(dp), fixed(aro), fixed(dp - aro)]
        for name, (bare, dp), (_, aro) in zip(CASES, results[::2], results[1::2], strict=True)
    ]
    print_table(["Costs", "No battery", "dp", "aro", "ARO adds"], rows)
    return {}
