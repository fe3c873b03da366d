"""Plots of how a site runs, shared by plans, backtests and the demo."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from controller.config import Site
from controller.model.arrays import Array, Mask
from controller.model.battery import lead_acid_terminals
from controller.model.calendar import DAY_S
from controller.planning import Plan
from controller.report.blocks import Bars, Block, Caption, Line, Plot
from controller.report.energy import periods, totals_kwh
from controller.report.loads import loads_plot
from controller.series import Series, SiteData

_SHOWN_S = 7 * DAY_S
_MOST_SLOTS = 300
# Places in the palette, so that a flow keeps its colour whichever others the site has.
_COLOURS = {"Wind": 0, "Battery": 1, "Grid": 2, "Load": 3, "Curtailed": 4, "Solar": 8}


def shown_sources(site: Site, sources_kw: Mapping[str, Array]) -> dict[str, Array]:
    """Those that the site has, or that make something."""
    return {name: kw for name, kw in sources_kw.items() if name in site.fitted_sources or kw.any()}


def made_kw(site: Site, data: SiteData, battery_kw: Array, curtail_kw: Array) -> dict[str, Array]:
    """What each source made: a shared inverter clips its own source, and the rest is shed in the site's order."""
    made, left_kw = dict(data.sources_kw), curtail_kw
    sources = {name: source for name, source in site.sources.items() if name in made}
    for name, source in sources.items():
        if source.shared_inverter_kw:
            clipped_kw = np.clip(made[name] + battery_kw - source.shared_inverter_kw, 0.0, left_kw)
            made[name], left_kw = made[name] - clipped_kw, left_kw - clipped_kw
    for name, source in sources.items():
        if source.curtailable:
            shed_kw = np.clip(made[name], 0.0, left_kw)
            made[name], left_kw = made[name] - shed_kw, left_kw - shed_kw
    return made


def operation_plots(
    site: Site,
    data: SiteData,
    battery_kw: Array,
    curtail_kw: Array,
    soc: Array,
    loads_kw: Mapping[str, Array] | None = None,
) -> list[Block]:
    """`soc` has one more value than the slots, for the start. A long span is shown by month, and by its middle week.

    The data's load includes `loads_kw`.
    """
    edges_s, first, last, blocks = data.edges_s, 0, len(data), list[Block]()
    sources_kw = shown_sources(site, data.sources_kw)
    if edges_s[-1] - edges_s[0] > _SHOWN_S + DAY_S:
        months, firsts = periods(site, edges_s, "M")
        energy = totals_kwh(
            edges_s, firsts, {name.title(): kw for name, kw in (sources_kw | {"load": data.load_kw}).items()}
        )
        blocks.append(Bars("Energy by month, before curtailment", "kWh", months, energy, [_COLOURS[x] for x in energy]))
        blocks.append(Caption("The plots below show the middle week of the data."))
        middle_s = (edges_s[0] + edges_s[-1]) / 2
        first, last = edges_s.searchsorted([middle_s - _SHOWN_S / 2, middle_s + _SHOWN_S / 2]).tolist()
        first = min(first, last - 1)
    keep = np.append(np.arange(first, last, -(-(last - first) // _MOST_SLOTS)), last)
    made = made_kw(site, data, battery_kw, curtail_kw)
    columns = {name.title(): made[name] for name in sources_kw}
    columns |= {"Battery": battery_kw, "Grid": data.load_kw - data.supply_kw + curtail_kw - battery_kw}
    columns |= {"Load": data.load_kw, "Curtailed": curtail_kw, "Buy": data.buy, "Sell": data.sell}
    means = {name: Series(edges_s, values).means(edges_s[keep]) for name, values in columns.items()}
    sharing, *others = _course_plots(site, edges_s[keep], means, soc[keep])
    flexible_kw = {name: Series(edges_s, kw).means(edges_s[keep]) for name, kw in (loads_kw or {}).items()}
    return [*blocks, sharing, *loads_plot(site, edges_s[keep], flexible_kw), *others]


def _course_plots(site: Site, edges_s: Array, columns: Mapping[str, Array], soc: Array) -> list[Block]:
    zone, battery, ends_s = site.zone, site.battery, edges_s[[0, -1]]
    battery_kw, curtail_kw = columns["Battery"], columns["Curtailed"]
    stacked = [name for name in columns if name not in ("Load", "Curtailed", "Buy", "Sell")]
    sharing = [
        *(Line(name, edges_s, columns[name], "stack") for name in stacked),
        Line("Load", edges_s, columns["Load"], "steps"),
    ]
    sharing += [Line("Curtailed", edges_s, curtail_kw, "steps")] * bool(curtail_kw.max() > 1e-3)
    limits = {"Highest allowed": battery.soc_max, "Lowest allowed": battery.soc_floor}
    charge = [
        Line("SOC", edges_s, 100 * soc),
        *(Line(name, ends_s, [100 * x] * 2, "dashed") for name, x in limits.items()),
    ]
    prices = [Line(name, edges_s, columns[name], "steps") for name in ("Buy", "Sell")]
    colours = [_COLOURS[line.name] for line in sharing]
    plots: list[Block] = [
        Plot("Power sharing: supplying above zero, absorbing below", "kW", sharing, zone=zone, colours=colours),
        Plot("State of charge", "%", charge, zone=zone),
        Plot("Prices", f"{site.site.currency}/kWh", prices, zone=zone),
    ]
    if battery.chemistry == "lead-acid":
        volts, amps = lead_acid_terminals(battery, (soc[:-1] + soc[1:]) / 2, np.round(battery_kw, 6))
        plots.append(Plot("Battery voltage", "V", [Line("Voltage", edges_s, volts, "steps")], zone=zone))
        plots.append(
            Plot(
                "Battery current, positive when discharging", "A", [Line("Current", edges_s, amps, "steps")], zone=zone
            )
        )
    return plots


def convergence_plot(plan: Plan | None, title: str = "ARO convergence") -> list[Block]:
    if plan is None or len(plan.convergence) < 2:
        return []
    line = Line("Best cost", np.arange(len(plan.convergence)), plan.convergence)
    blocks: list[Block] = [Plot(title, plan.problem.site.site.currency, [line], "Iteration")]
    flat = " It is flat because ARO found nothing better than its start." * bool(np.ptp(plan.convergence) == 0)
    counts = "is a mean over possible weeks ahead" if plan.choice else "allows for the energy left at the end"
    return [*blocks, Caption(f"This cost {counts}, so it differs from the bill.{flat}")]


def plan_plots(plan: Plan) -> list[Block]:
    columns, schedule = plan.columns, plan.schedule
    wind_kw, solar_kw = columns["wind_kw"], columns.get("solar_kw")
    loads_kw = {name: table.power_kw[: len(wind_kw)] for name, table in plan.loads.items()}
    load_kw = columns["load_kw"] + sum(loads_kw.values())
    data = SiteData(schedule.edges_s, wind_kw, load_kw, schedule.buy, schedule.sell, solar_kw=solar_kw)
    soc = np.append(plan.problem.soc, columns["soc"])
    blocks = operation_plots(plan.problem.site, data, columns["battery_kw"], columns["curtail_kw"], soc, loads_kw)
    if (guessed := guessed_slots(plan)).any():
        middles_s = (schedule.edges_s[:-1] + schedule.edges_s[1:]) / 2
        marks = Line("Guessed", middles_s[guessed], schedule.buy[guessed], "points")
        for place, block in enumerate(blocks):
            if isinstance(block, Plot) and block.title == "Prices" and np.ptp(schedule.edges_s) <= _SHOWN_S + DAY_S:
                blocks[place] = replace(block, lines=[*block.lines, marks])
    return blocks + convergence_plot(plan)


def guessed_slots(plan: Plan) -> Mask:
    """Those whose price is not published yet."""
    return np.asarray(plan.columns.get("price_guessed", np.zeros(len(plan.schedule.buy))), dtype=bool)
