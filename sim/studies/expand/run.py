"""Runs the expansion study's four scenarios and its penalty sweep, and writes up the answer."""

from dataclasses import replace
from typing import Any

import numpy as np

from controller.cli.output import fixed, percent
from controller.config import InputError, Site
from controller.model.arrays import Array
from controller.model.calendar import local_time
from controller.model.turbine import power_kw
from controller.report import Block, Line, Plot, Table
from controller.series import SiteData
from sim.parallel import map_jobs
from sim.studies import power_flow, transformer
from sim.studies.expand.bids import WEEK_H
from sim.studies.expand.farm import Farm, as_weeks, without_warm_up, yearly
from sim.studies.expand.settings import Expand
from sim.studies.expand.value import Job, Valuer, size_battery
from sim.studies.expand.verdict import bidding_blocks, conclusion, gain_plot
from sim.studies.hourly import hourly_data, known, provenance
from sim.studies.storage import simplifications
from sim.studies.study import Outcome, Progress, Study, figure, stage


def _forecasts_kw(site: Site, settings: Expand, data: SiteData) -> tuple[Array, Array] | None:
    """The wind's and the sun's, by week. A source with no forecast takes its mean for the month and hour."""
    speed_ms, wind_kw = data.wind_forecast_ms, None
    if speed_ms is not None:
        wind_kw = np.where(np.isnan(speed_ms), np.nan, power_kw(site.turbine, speed_ms))
    told = [None if kw is None or np.isnan(known(data, kw)).all() else kw for kw in (wind_kw, data.solar_forecast_kw)]
    lacking = all(kw is None for kw in told)
    if lacking and settings.bidding == "day-ahead":
        raise InputError("expand.bidding: day-ahead bids need a series file with a forecast, such as wind_forecast_kw")
    if lacking or settings.bidding == "seasonal":
        return None
    minute, _, month = local_time(site.zone, data.edges_s[:-1])
    block = known(data, 24.0 * (month % 12) + minute // 60).astype(np.intp)

    def expected_kw(forecast_kw: Array | None, came_kw: Array | None) -> Array:
        if came_kw is None:
            return np.zeros(len(block))
        if forecast_kw is None:
            return np.asarray(np.bincount(block, known(data, came_kw))[block] / np.bincount(block)[block])
        return known(data, forecast_kw)

    return (
        as_weeks(np.maximum(expected_kw(told[0], data.wind_kw), 0)),
        as_weeks(expected_kw(told[1], data.solar_kw).clip(0, site.solar.shared_inverter_kw)),
    )


def _farms(site: Site, settings: Expand, data: SiteData) -> dict[str, Farm]:
    minute, _, month = local_time(site.zone, data.edges_s[:-1])
    low, wind_kw, config = np.isin(month % 12 + 1, settings.low_season_months), data.wind_kw, settings.transformer
    if not site.data.given and data.hub_speed_ms is not None:
        factor = np.where(low, settings.low_season_wind, 1.0)
        wind_kw = power_kw(site.turbine, data.hub_speed_ms * factor / factor.mean())
    ambient_c = (
        config.ambient_c
        - config.ambient_swing_c * np.cos(np.pi * (month % 12) / 6)
        + 4 * np.cos(np.pi * (minute - 900) / 720)
    )
    if len(known(data, wind_kw)) < 4 * WEEK_H or not site.turbine.peak_kw:
        raise InputError("the expansion study needs turbines, and four weeks or more of wind")
    solar_kw = 0 * wind_kw if data.solar_kw is None else data.solar_kw.clip(0, site.solar.shared_inverter_kw)
    wind_kw, solar_kw, price, ambient_c, block = (
        as_weeks(known(data, x))
        for x in (np.maximum(wind_kw, 0), solar_kw, data.sell, ambient_c, 24 * low + minute // 60)
    )
    if price.max() <= 0:
        raise InputError("tariff.sell: the expansion study needs a price for the power sold; add it")
    told = _forecasts_kw(site, settings, data)
    counts = {"baseline": site.turbine.count, "expanded": site.turbine.count + settings.added_turbines}
    return {
        name: Farm(
            site.changed(turbine={"count": count}),
            settings,
            wind_kw * count / site.turbine.count + solar_kw,
            price,
            ambient_c,
            block.astype(np.intp),
            config.hot_spot_limit_c,
            told[0] * count / site.turbine.count + told[1] if told else None,
        )
        for name, count in counts.items()
    }


def _scenario(valuer: Valuer, point: Array, npv: float) -> dict[str, Any]:
    farm, operation = valuer.farm, valuer.best_operation(point)
    # The weeks' last days stand in for their warming up.
    flow_kw = np.concatenate([operation.delivered_kw[WEEK_H - len(farm.supply_kw) :], operation.delivered_kw])
    _, top_oil, hot_spot = map(without_warm_up, farm.thermal(flow_kw, curtail=False))
    energy_kwh, battery_kw = (point * valuer.largest).tolist()
    return {
        "wind_kw": farm.site.turbine.peak_kw,
        "energy_kwh": energy_kwh,
        "power_kw": battery_kw,
        "npv": npv,
        "delivered_share": float(operation.delivered_kw.mean() / without_warm_up(farm.supply_kw).mean()),
        "peak_kw": float(operation.delivered_kw.max()),
        "top_oil_c": float(top_oil.max()),
        "hot_spot_c": float(hot_spot.max()),
        "loss_of_life_h": float(yearly(transformer.ageing_rate(hot_spot, farm.settings.transformer.upgraded_paper))[0]),
    }


def _all_the_wind(farms: dict[str, Farm], result: dict[str, Any]) -> list[Block]:
    """What the transformer alone would allow, if the market took everything."""
    lines, result["all_wind"] = list[Line](), {}
    for name, farm in farms.items():
        (_, _, free), (flow_kw, _, held) = (
            map(without_warm_up, farm.thermal(farm.supply_kw, curtail)) for curtail in (False, True)
        )
        curtailed = 1 - float(flow_kw.mean() / without_warm_up(farm.supply_kw).mean())
        result["all_wind"][name] = {
            "hot_spot_c": float(free.max()),
            "curtailed_share": curtailed,
            "held_hot_spot_c": float(held.max()),
        }
        week = int(free.max(axis=0).argmax())
        lines.append(Line(f"{name}, unlimited", np.arange(WEEK_H), free[:, 0, week], "dashed"))
        lines.append(Line(f"{name}, curtailed", np.arange(WEEK_H), held[:, 0, week]))
    rows = [
        [name, fixed(r["hot_spot_c"], 0), percent(r["curtailed_share"], 1), fixed(r["held_hot_spot_c"], 0)]
        for name, r in result["all_wind"].items()
    ]
    return [
        Table("If all the output were sent", ["Farm", "Hot spot °C", "Curtailment needed", "Hot spot then"], rows),
        Plot("Hot spot in the hottest week, if all the output were sent", "°C", lines, "Hour"),
    ]


def _network_check(settings: Expand, result: dict[str, Any]) -> Block:
    if note := power_flow.lacking_extra():
        result["power_flow"] = {"skipped": note}
        return note
    network = power_flow.Network("case_ieee30")
    peaks_mw = {"base case": 0.0} | {name: row["peak_kw"] / 1000 for name, row in result["scenarios"].items()}
    result["power_flow"] = flows = {name: network.flow({settings.bus: mw}) for name, mw in peaks_mw.items()}
    rows = [
        [name, fixed(peaks_mw[name], 1), *([fixed(x, 3) for x in flow.values()] if flow else ["no solution", "", ""])]
        for name, flow in flows.items()
    ]
    return Table(
        f"IEEE 30-bus case, with the peak output at bus {settings.bus}",
        ["Scenario", "MW", "Losses MW", "Lowest p.u.", "Highest p.u."],
        rows,
    )


def run(study: Study[Expand], progress: Progress) -> Outcome:
    settings, site = study.settings, study.site()
    data, currency, penalty = (
        hourly_data(site, "utility", settings.days, settings.seed),
        site.site.currency,
        settings.shortfall_penalty,
    )
    farms, penalties = _farms(site, settings, data), sorted({penalty, *settings.penalty_sweep})
    searches = [(penalty, "scan"), *((each, "hho") for each in penalties)]
    jobs = {(name, each, method): Job(farms[name], each, method) for name in farms for each, method in searches}
    forecast_kw = farms["baseline"].forecast_kw
    bidding = "seasonal" if forecast_kw is None else "day-ahead"
    searched_by = {bidding: "hho"}
    if forecast_kw is not None:
        searched_by["seasonal"] = "hho, seasonal"
        for name, farm in farms.items():
            jobs[name, penalty, "hho, seasonal"] = Job(replace(farm, forecast_kw=None), penalty, "hho")
    sized = map_jobs(size_battery, list(jobs.values()), stage(progress, 0, 0.9, "sizing"))
    found = dict(zip(jobs, sized, strict=True))
    result: dict[str, Any] = {
        "currency": currency,
        "bidding": bidding,
        "forecast_share": 0.0 if forecast_kw is None else float(np.isfinite(without_warm_up(forecast_kw)).mean()),
        "by_bidding": {method: {} for method in searched_by},
        "scenarios": {},
        "scan_npv": {},
        "penalty_sweep": {"penalty": penalties},
    }
    convergence = []
    for name, farm in farms.items():
        (bare, best), valuer, sweep = (
            found[name, penalty, "hho"],
            Valuer(farm),
            [found[name, each, "hho"] for each in penalties],
        )
        result["scenarios"] |= {
            name: _scenario(valuer, np.zeros(2), bare),
            f"{name}+battery": _scenario(valuer, best.x, -best.cost),
        }
        result["scan_npv"][name] = -found[name, penalty, "scan"][1].cost
        result["penalty_sweep"] |= {
            name: [npv for npv, _ in sweep],
            f"{name}+battery": [-each.cost for _, each in sweep],
        }
        for method, search in searched_by.items():
            npv, battery = found[name, penalty, search]
            result["by_bidding"][method][name] = {
                "bare_npv": npv,
                "energy_kwh": float(battery.x[0] * valuer.largest[0]),
                "battery_adds": -battery.cost - npv,
            }
        convergence.append(Line(name, np.arange(len(best.history)), -best.history - bare))
    scenarios, sweeps = result["scenarios"], {name: result["penalty_sweep"][name] for name in result["scenarios"]}
    rows = [
        [
            name,
            *(figure(row[key]) for key in ("wind_kw", "energy_kwh", "power_kw", "npv")),
            percent(row["delivered_share"]),
            *(fixed(row[key], 0) for key in ("top_oil_c", "hot_spot_c", "loss_of_life_h")),
        ]
        for name, row in scenarios.items()
    ]
    result["best"] = max(scenarios, key=lambda name: scenarios[name]["npv"])
    progress(0.9, "power flow")
    blocks: list[Block] = [
        gain_plot(result),
        Table(
            "Scenarios",
            [
                "Scenario",
                "Wind kW",
                "Battery kWh",
                "kW",
                f"NPV {currency}",
                "Output sent",
                "Top oil °C",
                "Hot spot °C",
                "Life used h/y",
            ],
            rows,
        ),
        *bidding_blocks(result),
        *_all_the_wind(farms, result),
        Table(
            "NPV by shortfall penalty, with the battery sized anew",
            ["Scenario", *(f"x {each:g}" for each in penalties)],
            [[name, *map(figure, npvs)] for name, npvs in sweeps.items()],
        ),
        Plot(
            "NPV by shortfall penalty",
            currency,
            [Line(name, penalties, npvs) for name, npvs in sweeps.items()],
            "Penalty, as a multiple of the price",
        ),
        Table(
            "Harris Hawks against a fine scan",
            ["Farm", "HHO", "Scan"],
            [
                [name, figure(scenarios[f"{name}+battery"]["npv"]), figure(npv)]
                for name, npv in result["scan_npv"].items()
            ],
        ),
        Plot("Harris Hawks convergence", f"NPV added by the battery, {currency}", convergence, "Iteration"),
        _network_check(settings, result),
    ]
    if site.solar.peak_kw:
        result["solar_kw"] = site.solar.peak_kw
        blocks.append(
            f"Every scenario also sells {figure(site.solar.peak_kw)} kW of solar through the transformer, "
            "and curtails it like the wind. The panels' price is left out, and the battery has its own inverter."
        )
    return Outcome(
        f"More turbines behind one transformer: {site.site.name}",
        result,
        [*blocks, *simplifications(site.battery), *provenance(site, data, ("wind", "solar"))],
        conclusion=conclusion(result),
    )
