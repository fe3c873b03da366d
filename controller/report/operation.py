"""Plots of how a site runs, shared by plans, backtests and the demo."""

import numpy as np

from controller.config import Site
from controller.model.arrays import Array
from controller.model.battery import lead_acid_terminals
from controller.planning import Plan
from controller.report.blocks import Block, Caption, Line, Plot
from controller.series import SiteData


def operation_plots(site: Site, data: SiteData, battery_kw: Array, curtail_kw: Array, soc: Array) -> list[Block]:
    """`soc` has one more value than the slots, for the start."""
    edges_s, zone, battery = data.edges_s, site.zone, site.battery
    wind_kw, ends_s = data.wind_kw - curtail_kw, edges_s[[0, -1]]
    sources = {"Wind": wind_kw, "Battery": battery_kw, "Grid": data.load_kw - wind_kw - battery_kw}
    sharing = [
        *(Line(name, edges_s, kw, "stack") for name, kw in sources.items()),
        Line("Load", edges_s, data.load_kw, "steps"),
    ]
    sharing += [Line("Curtailed", edges_s, curtail_kw, "steps")] * bool(curtail_kw.max() > 1e-3)
    limits = {"Highest allowed": battery.soc_max, "Lowest allowed": battery.soc_floor}
    charge = [
        Line("SOC", edges_s, 100 * soc),
        *(Line(name, ends_s, [100 * x] * 2, "dashed") for name, x in limits.items()),
    ]
    prices = [Line("Buy", edges_s, data.buy, "steps"), Line("Sell", edges_s, data.sell, "steps")]
    plots: list[Block] = [
        Plot("Power sharing: supplying above zero, absorbing below", "kW", sharing, zone=zone),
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
    if plan is None or not len(plan.convergence):
        return []
    line = Line("Best cost", np.arange(len(plan.convergence)), plan.convergence)
    blocks: list[Block] = [Plot(title, plan.problem.site.site.currency, [line], "Iteration")]
    flat = " It is flat because ARO found nothing better than its start." * bool(np.ptp(plan.convergence) == 0)
    return [*blocks, Caption(f"This cost allows for the energy left at the end, so it differs from the bill.{flat}")]


def plan_plots(plan: Plan) -> list[Block]:
    columns, schedule = plan.columns, plan.schedule
    data = SiteData(schedule.edges_s, columns["wind_kw"], columns["load_kw"], schedule.buy, schedule.sell)
    soc = np.append(plan.problem.soc, columns["soc"])
    return operation_plots(
        plan.problem.site, data, columns["battery_kw"], columns["curtail_kw"], soc
    ) + convergence_plot(plan)
