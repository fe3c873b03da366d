"""The composite year on batteries whose losses were measured at HTW Berlin (the bslib package)."""

from benchmarks.tools import Unavailable, public_year
from controller.cli.output import fixed, print_table
from sim.backtest import run_backtest
from sim.parallel import map_jobs

STRATEGIES = ("no-battery", "self-consumption", "windkeep", "perfect-foresight")
# S2's target is what a prototype saved on a battery that wears at the same cost, but keeps its capacity.
LEAST_SAVING = {"SG1": 109.0, "S2, not fading": 111.9}
S2_RATED_KW = 3.55


def measured_keys(system, rated_kw):
    """bslib gives SG1's losses in W for each kW of rating, and S2's in W, against its own rating."""
    try:
        from bslib.bslib import load_parameters
    except ImportError:
        raise Unavailable("bslib is not installed") from None
    given = load_parameters(system)
    kw, x = (rated_kw / 1000, 1.0) if system == "SG1" else (1 / 1000, rated_kw / S2_RATED_KW)
    cells = (given["eta_BAT"] / 100) ** 0.5

    def loss_kw(name):
        return tuple(float(kw * given[name.format(term)] * x**power) for power, term in enumerate("cba"))

    return {
        "charge_loss_kw": loss_kw("AC2BAT_{}_in"),
        "discharge_loss_kw": loss_kw("BAT2AC_{}_out"),
        "standby_kw": given["P_SYS_SOC1_AC"] / 1000,
        "charge_efficiency": cells,
        "discharge_efficiency": cells,
    }


def savings(job):
    runs = run_backtest(*job, STRATEGIES).runs
    return {name: runs["no-battery"].cost.total - runs[name].cost.total for name in STRATEGIES[1:]}


def run(options):
    site, year = public_year(options)
    battery, slower = site.battery, 1e4
    sites = {name: site.changed(battery=measured_keys(name, battery.max_charge_kw)) for name in ("SG1", "S2")}
    lasting = {"fade_per_cycle": battery.fade_per_cycle / slower, "cost_per_kwh": battery.cost_per_kwh * slower}
    sites["S2, not fading"] = sites["S2"].changed(battery=lasting)
    saved = dict(zip(sites, map_jobs(savings, [(each, year) for each in sites.values()]), strict=True))
    rows = [[system, *map(fixed, each.values())] for system, each in saved.items()]
    print_table(["Saving, EUR", *STRATEGIES[1:]], rows)
    return {
        f"{system} saves {least:g} EUR": saved[system]["windkeep"] >= least for system, least in LEAST_SAVING.items()
    }
