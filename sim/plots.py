"""Plots that compare strategies, for the reports of backtests and the demo."""

from collections.abc import Mapping
from itertools import pairwise

import numpy as np

from controller.model.calendar import DAY_S, local_time
from controller.planning import Plan
from controller.report import Bars, Block, Caption
from controller.report.operation import convergence_plot, operation_plots
from controller.series import Series, SiteData
from sim.recording import Run

_SHOWN_S = 7 * DAY_S
_MOST_SLOTS = 300


def comparison_plots(runs: Mapping[str, Run], last_plan: Plan | None) -> list[Block]:
    ours, bare = runs["windkeep"], runs["no-battery"]
    others, currency = {name: run for name, run in runs.items() if run is not bare}, ours.site.site.currency
    savings = [bare.cost.total - run.cost.total for run in others.values()]
    blocks: list[Block] = [
        Bars("Strategies compared: saving against no battery", currency, list(others), {"Saving": savings})
    ]
    months = local_time(ours.site.zone, ours.data.edges_s[:-1]).month
    cuts = list(pairwise([0, *(np.flatnonzero(np.diff(months)) + 1).tolist(), len(months)]))
    labels = [str(np.datetime64(int(months[start]), "M")) for start, _ in cuts]
    monthly = {
        name: [bare.rows(*cut).cost.total - run.rows(*cut).cost.total for cut in cuts] for name, run in others.items()
    }
    blocks.append(Bars("Saving by month", currency, labels, monthly))
    edges_s = ours.data.edges_s
    if edges_s[-1] - edges_s[0] > _SHOWN_S + DAY_S:
        middle_s = (edges_s[0] + edges_s[-1]) / 2
        ours = ours.rows(*edges_s.searchsorted([middle_s - _SHOWN_S / 2, middle_s + _SHOWN_S / 2]).tolist())
        blocks.append(Caption("The plots below show Windkeep in the middle week of the data."))
    return blocks + _operation(ours) + convergence_plot(last_plan, "ARO convergence in the last plan")


def _operation(run: Run) -> list[Block]:
    data = run.data
    keep = np.unique(np.append(np.arange(0, len(data), -(-len(data) // _MOST_SLOTS)), len(data)))
    columns = (data.wind_kw, data.load_kw, data.buy, data.sell, run.battery_kw, run.curtail_kw)
    wind_kw, load_kw, buy, sell, battery_kw, curtail_kw = (
        Series(data.edges_s, x).means(data.edges_s[keep]) for x in columns
    )
    return operation_plots(
        run.site, SiteData(data.edges_s[keep], wind_kw, load_kw, buy, sell), battery_kw, curtail_kw, run.soc[keep]
    )
