"""Plots of when the flexible loads run."""

from collections.abc import Mapping

from controller.config import Site
from controller.model.arrays import Array
from controller.report.blocks import Bars, Block, Line, Plot
from controller.report.energy import by_hour_kwh

_PALETTE = 9


def loads_plot(site: Site, edges_s: Array, loads_kw: Mapping[str, Array]) -> list[Block]:
    if not loads_kw:
        return []
    lines = [Line(name, edges_s, kw, "stack") for name, kw in loads_kw.items()]
    title = f"Flexible loads, which are part of Load: {', '.join(loads_kw)}"
    return [Plot(title, "kW", lines, zone=site.zone, colours=[(7 - place) % _PALETTE for place in range(len(lines))])]


def hours_plot(site: Site, edges_s: Array, name: str, by_strategy_kw: Mapping[str, Array]) -> Bars:
    series = {strategy: by_hour_kwh(site, edges_s, kw) for strategy, kw in by_strategy_kw.items()}
    return Bars(f"When {name} ran: energy by hour of the day", "kWh", [f"{hour:02}" for hour in range(24)], series)
