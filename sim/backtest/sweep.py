"""How the result moves with the import price, the feed-in price and the grid limit."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from controller.config import Site
from controller.config.base import Section
from controller.series import SiteData
from sim.backtest.compare import run_backtest
from sim.backtest.needs import net_cost
from sim.parallel import map_jobs

FACTORS = (0.5, 0.75, 1.0, 1.25, 1.5)
PARAMETERS = ("buy", "sell", "import_limit_kw")


def base_limit_kw(site: Site, data: SiteData) -> float:
    """The site's import limit or, where it has none, the most that it would import with no battery."""
    limit_kw = site.grid.import_limit_kw
    return float(np.max(data.load_kw - data.supply_kw, initial=0.0)) if limit_kw is None else limit_kw


def _varied(site: Site, data: SiteData, parameter: str, factor: float) -> tuple[Site, SiteData]:
    if parameter == "import_limit_kw":
        periods = tuple(
            period if (kw := period.import_limit_kw) is None else period.model_copy(update={parameter: factor * kw})
            for period in site.grid.periods
        )
        return site.changed(grid={parameter: factor * base_limit_kw(site, data), "periods": periods}), data
    keys = (parameter, f"{parameter}_fee", f"{parameter}_extra")

    def scaled(table: Section) -> dict[str, Any]:
        return {key: factor * price for key in keys if (price := getattr(table, key, None)) is not None}

    tariff = scaled(site.tariff) | {
        name: tuple(table.model_copy(update=scaled(table)) for table in getattr(site.tariff, name))
        for name in ("periods", "tiers")
    }
    return site.changed(tariff=tariff), replace(data, **{parameter: factor * getattr(data, parameter)})


def _costs(case: tuple[Site, SiteData]) -> tuple[float, float]:
    bare, ours = (net_cost(run) for run in run_backtest(*case, ("no-battery", "windkeep")).runs.values())
    return bare, ours


def sweep(site: Site, data: SiteData, tick: Callable[[float], None] | None = None) -> list[dict[str, Any]]:
    """One closed-loop run for each parameter at each factor."""
    points = [(parameter, factor) for parameter in PARAMETERS for factor in FACTORS]
    costs = map_jobs(_costs, [_varied(site, data, *point) for point in points], tick)
    return [
        {"parameter": parameter, "factor": factor, "cost": ours, "cost_without_battery": bare, "saving": bare - ours}
        for (parameter, factor), (bare, ours) in zip(points, costs, strict=True)
    ]
