"""Runs the network study, and writes up the answer."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from controller.cli.output import fixed, percent
from controller.config import InputError
from controller.config.base import Fraction
from controller.model.arrays import Array
from controller.report import Block, Line, Plot, Table
from sim.backtest.timer import on_timers, without_loads
from sim.parallel import map_jobs
from sim.studies import power_flow
from sim.studies.ann.bill import bill_blocks, compare, conclusion, held_out
from sim.studies.ann.networks import PURPOSES, WEEK_H, School, Trained
from sim.studies.ann.training import require_trainer
from sim.studies.hourly import LoadShape, hourly_data, known, provenance
from sim.studies.storage import simplifications
from sim.studies.study import Outcome, Progress, Settings, Study, figure, stage


class Ann(Settings):
    load_shape: LoadShape = "household"
    days: int = Field(default=364, ge=28, le=3660)
    sizing_limit: Fraction = 0.8  # the import limit to size for, as a quantile of load less supply
    buses: tuple[Annotated[int, Field(ge=1, le=39)], ...] = (4, 8, 16)


def _network_check(settings: Ann, school: School, levelling: Trained, result: dict[str, Any]) -> list[Block]:
    """The unseen day with the highest peak, scaled so that the site's peak load is the network's."""
    if note := power_flow.lacking_extra():
        result["power_flow"] = {"skipped": note}
        return [note]
    network, load_kw, supply_kw = (
        power_flow.Network("case39"),
        school.load_kw[:, school.unseen],
        school.supply_kw[:, school.unseen],
    )
    hour, week = np.unravel_index((load_kw - supply_kw).argmax(), load_kw.shape)
    day, peak_kw = (slice(hour // 24 * 24, hour // 24 * 24 + 24), week), float(school.load_kw.max())
    result["power_flow"], lines, rows = {"base_case": network.flow({})}, [], []
    for name, battery_kw in (
        ("no_battery", np.zeros(24)),
        ("network", levelling.ours[day]),
        ("exact", levelling.best[day]),
    ):
        shares = np.column_stack([load_kw[day], supply_kw[day] + battery_kw]) / peak_kw
        each_mw = network.load_mw / len(settings.buses)
        flows = [
            network.flow(dict.fromkeys(settings.buses, own * each_mw), load, max(load - own, 0.0))
            for load, own in shares.tolist()
        ]
        solved = [flow for flow in flows if flow]
        result["power_flow"][name] = row = {
            "losses_mwh": sum(flow["losses_mw"] for flow in solved),
            "lowest_pu": min((flow["lowest_pu"] for flow in solved), default=None),
            "highest_pu": max((flow["highest_pu"] for flow in solved), default=None),
            "unsolved_hours": 24 - len(solved),
        }
        rows.append(
            [
                name.replace("_", " "),
                fixed(row["losses_mwh"], 1),
                fixed(row["lowest_pu"], 3),
                fixed(row["highest_pu"], 3),
                str(row["unsolved_hours"]),
            ]
        )
        lines.append(
            Line(
                name.replace("_", " "),
                np.arange(25),
                [flow["losses_mw"] if flow else np.nan for flow in flows],
                "steps",
            )
        )
    bare, ours = (result["power_flow"][name] for name in ("no_battery", "network"))
    comparable = not (bare["unsolved_hours"] or ours["unsolved_hours"])
    result["power_flow"]["loss_reduction"] = 1 - ours["losses_mwh"] / bare["losses_mwh"] if comparable else None
    buses = ", ".join(map(str, settings.buses))
    title = f"IEEE 39-bus case on the hardest unseen day, with the sources and battery at buses {buses}"
    return [
        Table(title, ["Levelling by", "Losses MWh", "Lowest p.u.", "Highest p.u.", "Unsolved hours"], rows),
        Plot("Network losses on that day", "MW", lines, "Hour"),
    ]


def _course_plot(school: School, trained: Trained) -> Plot:
    net_kw = school.net_kw[:, school.unseen]
    week = int(net_kw.max(axis=0).argmax())
    courses = {"No battery": np.zeros(WEEK_H), "Network": trained.ours[:, week], "Exact": trained.best[:, week]}
    lines = [Line(name, np.arange(WEEK_H + 1), net_kw[:, week] - kw, "steps") for name, kw in courses.items()]
    return Plot(f"Grid power under {trained.network.purpose}, in the hardest unseen week", "kW", lines, "Hour")


def run(study: Study[Ann], progress: Progress) -> Outcome:
    require_trainer()
    settings, site = study.settings, study.site()
    data, battery = hourly_data(site, settings.load_shape, settings.days, settings.seed), site.battery
    site, data = without_loads(site), on_timers(site, data)
    weeks = len(known(data, data.load_kw)) // WEEK_H
    if weeks < 4 or data.load_kw.max() <= 0:
        raise InputError(f"{study.name}: training needs four weeks or more of wind and load")
    if (
        not min(battery.max_charge_kw, battery.max_discharge_kw, battery.soc_max - battery.soc_floor) > 0
        or not settings.buses
    ):
        raise InputError(
            f"{study.name}: training needs a battery that can charge and discharge, and a bus to put it on"
        )

    def by_week(kw: Array) -> Array:
        return known(data, kw)[: weeks * WEEK_H].reshape(weeks, WEEK_H).T

    sources_kw = {name: by_week(kw) for name, kw in data.sources_kw.items()}
    school = School(site, by_week(data.load_kw), sources_kw, settings.sizing_limit, settings.seed)
    levelling, shaving, sizing = trained = map_jobs(school, PURPOSES, stage(progress, 0, 0.6, "training"))
    result: dict[str, Any] = {each.network.purpose: each.scores for each in trained}
    result |= {
        "unseen_weeks": int(school.unseen.sum()),
        "networks": {each.network.purpose: each.network.model_dump() for each in trained},
    }
    progress(0.6, "bills")
    dispatchers = {each.network.purpose: each.network for each in (levelling, shaving)}
    result["bill"] = compare(site, held_out(data, school.unseen), dispatchers)
    measures = {
        "Load levelling: a week's standard deviation": levelling.scores,
        "Peak shaving: the highest hour": shaving.scores,
    }
    rows = [
        [name, *(figure(s[key]) for key in ("no_battery", "network", "exact")), percent(s["captured"])]
        for name, s in measures.items()
    ]
    size, diagonal = sizing.scores, [0.0, float(sizing.best.max())]
    progress(0.75, "power flow")
    blocks: list[Block] = [
        *bill_blocks(result["bill"]),
        Table(
            f"Grid power in kW on {result['unseen_weeks']} unseen weeks",
            ["Task", "No battery", "Network", "Exact", "Captured"],
            rows,
        ),
        "The exact answers know the whole week. The networks see only the present load, supply and SOC.",
        _course_plot(school, levelling),
        _course_plot(school, shaving),
        Table(
            f"Sizing for an import limit of {figure(size['limit_kw'])} kW, on unseen days",
            ["Mean size kWh", "Mean error kWh", "R²", "Over 10 % too small"],
            [
                [
                    figure(size["mean_kwh"]),
                    figure(size["mean_error_kwh"]),
                    fixed(size["r2"], 3),
                    percent(size["undersized_share"]),
                ]
            ],
            (),
        ),
        Plot(
            "Sizing network against the exact size",
            "Network, kWh",
            [
                Line("Unseen days", sizing.best[:200], sizing.ours[:200], "points"),
                Line("Exact", diagonal, diagonal, "dashed"),
            ],
            "Exact, kWh",
        ),
        *_network_check(settings, school, levelling, result),
    ]
    if site.solar.shared_inverter_kw:
        blocks.append("Only the networks' runs obey the shared inverter's rating; the exact answers ignore it.")
    return Outcome(
        f"Networks for dispatch and sizing: {site.site.name}",
        result,
        [*blocks, *simplifications(site.battery), *provenance(site, data)],
        conclusion=conclusion(result["bill"]),
    )
