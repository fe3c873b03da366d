"""What the benchmarks share: timing whole processes, and the public data."""

import importlib.util
import json
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from controller.config import load_site
from controller.model import ageing
from controller.model.calendar import HOUR_S, iso
from controller.model.turbine import power_kw
from controller.series import Series, read_site_data

WINDKEEP = [str(Path(sys.executable).with_name("windkeep"))]
EMHASS_DRIVER = Path(__file__).with_name("emhass_driver.py")

# A child's peak memory starts from its parent's, so a bare interpreter launches and measures it.
_LAUNCHER = """
import os, sys, time
started = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawn(sys.argv[2], sys.argv[2:], os.environ), 0)
open(sys.argv[1], "w").write(f"{time.perf_counter() - started} {usage.ru_maxrss / 1024}")
sys.exit(os.waitstatus_to_exitcode(status))
"""


class Unavailable(Exception):
    """Something that the benchmark needs is not on this machine."""


class Measured(NamedTuple):
    seconds: float
    peak_mb: float
    result: dict


def measure(*command):
    """Wall time and peak memory of a whole process that prints JSON."""
    with tempfile.NamedTemporaryFile("r") as figures:
        launch = [sys.executable, "-S", "-c", _LAUNCHER, figures.name, *map(str, command)]
        output = subprocess.run(launch, capture_output=True, text=True)
        if output.returncode:
            raise RuntimeError(output.stderr)
        return Measured(*map(float, figures.read().split()), json.loads(output.stdout))


def median_run(times, *command):
    return sorted((measure(*command) for _ in range(times)), key=lambda run: run.seconds)[times // 2]


def emhass_python(options):
    if not options.emhass_python and not importlib.util.find_spec("emhass"):
        raise Unavailable("give --emhass-python")
    return options.emhass_python or sys.executable


def emhass_battery(site):
    """The battery's part of a case for the driver."""
    battery = site.battery
    keys = {
        "capacity_kwh",
        "soc_min",
        "soc_max",
        "max_charge_kw",
        "max_discharge_kw",
        "charge_efficiency",
        "discharge_efficiency",
    }
    return {
        "battery": battery.model_dump(include=keys),
        "wear_per_kwh": ageing.wear_per_kwh(battery) / battery.discharge_efficiency,
    }


def write_series(path, data):
    rows = zip(data.edges_s, data.wind_kw, data.load_kw, data.buy, data.sell, strict=False)
    lines = (",".join([iso(time_s), *(f"{x:.6f}" for x in values)]) for time_s, *values in rows)
    path.write_text("\n".join(["time,wind_kw,load_kw,buy_price,sell_price", *lines]))
    return path


def public_year(options):
    folder = options.data / "year"
    if not folder.is_dir():
        raise Unavailable(f"no public data in {options.data}")
    site = load_site(folder / "site.toml")
    return site, read_site_data(site, folder / "site-year.csv")


def danish_year(options):
    """Wind, sun and their day-ahead forecasts, averaged to hours."""
    path = options.data / "hybrid" / "denmark.toml"
    if not path.is_file():
        raise Unavailable(f"no Danish year in {options.data}")
    site = load_site(path).changed(planner={"step_minutes": 60})
    data = read_site_data(site, site.data.series)
    edges_s = np.arange(data.edges_s[0], data.edges_s[-1] + 1, HOUR_S)
    hourly = {name: Series(data.edges_s, values).means(edges_s) for name, values in data.columns().items()}
    return site, replace(data, edges_s=edges_s, **hourly)


def with_texas_wind(options, site, year):
    speed_ms = np.loadtxt(options.data / "year" / "wind_toolkit_texas_2012.srw", delimiter=",", skiprows=5)[:, 2]
    return replace(year, wind_kw=power_kw(site.turbine, speed_ms))


def with_gefcom_wind(options, site, year):
    """Farm 1's measured power, and for each hour the newest forecast issued 25 hours or more before."""
    folder = options.data / "year"
    share = np.loadtxt(folder / "forecast_gefcom2012_train.csv", delimiter=",", skiprows=1, usecols=1)
    # Issues come every 12 hours, each with leads of 1 to 48 hours.
    issues = np.genfromtxt(
        folder / "forecast_gefcom2012_windforecasts_wf1.csv", delimiter=",", skip_header=1, usecols=4
    )
    told_ms = np.append(np.full(25, np.nan), issues.reshape(-1, 48)[:, 24:36].ravel())
    return replace(year, wind_kw=site.turbine.peak_kw * share[: len(year)], wind_forecast_ms=told_ms[: len(year)])
