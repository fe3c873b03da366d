"""Runs the adequacy study and its sweeps, and writes up the answer."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from controller.cli.output import fixed
from controller.config import InputError
from controller.config.data import Data
from controller.config.sources import Turbine
from controller.model.arrays import Array
from controller.report import Bars, Block, Line, Plot, Table
from sim.parallel import map_jobs
from sim.studies.adequacy import farms
from sim.studies.adequacy.indices import BATCH_HOURS, SOC_BINS, Batch, System, exact, simulate
from sim.studies.adequacy.nataf import mixing_matrix
from sim.studies.adequacy.system import Adequacy
from sim.studies.study import Outcome, Progress, Study, figure, stage

_INDICES = {"lole_h": "LOLE h", "loee_mwh": "LOEE MWh", "stored_mwh": "Stored MWh"}


def _system(study: Study[Adequacy], winds: farms.Winds) -> System:
    settings = study.settings
    if source := Data().overridden(load=study.files.get("load")).load or settings.load:
        load_mw = farms.known_hours(farms.read(source, "load")) / 1000
    elif settings.load_shape and settings.peak_mw:
        load_mw = settings.load_shape.hourly(settings.peak_mw)
    else:
        raise InputError(f"{study.name}: [adequacy]: needs a load file, or peak_mw and load_shape")
    turbine = Turbine(rated_kw=1.0, **settings.model_dump(include={"cut_in_ms", "rated_ms", "cut_out_ms"}))
    mixing, wind_mw = mixing_matrix(winds.climates, winds.correlation), settings.wind_share * float(load_mw.max())
    return System(
        settings.units, load_mw, turbine, winds.climates, mixing, wind_mw, winds.persistence, settings.soc_min
    )


def _monte_carlo(
    cases: Sequence[tuple[System, Sequence[float]]], years: int, seed: int, tick: Callable[[float], None]
) -> list[list[dict[str, Any]]]:
    """For each system, each storage's indices. All meet the same outages and winds, so differences are sharp."""
    per_batch = max(BATCH_HOURS // len(cases[0][0].load_mw), 1)
    sizes = [min(per_batch, years - first) for first in range(0, years, per_batch)]
    done = map_jobs(
        simulate, [Batch(*case, size, (seed, index)) for case in cases for index, size in enumerate(sizes)], tick
    )
    return [
        [_summed_up(each) for each in np.concatenate(done[first : first + len(sizes)], axis=1)]
        for first in range(0, len(done), len(sizes))
    ]


def _summed_up(years: Array) -> dict[str, Any]:
    means, errors = years.mean(axis=0).tolist(), (years.std(axis=0, ddof=1) / np.sqrt(len(years))).tolist()
    indices = dict(zip(_INDICES, means, strict=False)) | {
        f"{key}_se": error for key, error in zip(_INDICES, errors, strict=False)
    }
    return {"years": len(years), **indices, "soc_hours": means[3:], "soc_hours_se": errors[3:]}


def _cells(row: dict[str, Any]) -> list[str]:
    return [
        f"{fixed(row[key], digits)} ± {fixed(row[key + '_se'], digits)}"
        for key, digits in zip(_INDICES, (2, 0, 0), strict=True)
    ]


def _sweeps(settings: Adequacy, system: System, result: dict[str, Any], progress: Progress) -> list[Block]:
    storage = [settings.storage_mwh]
    axes: dict[str, list[tuple[float, System]]] = {
        "correlation": [
            (x, replace(system, mixing=mixing_matrix(system.climates, x))) for x in settings.correlation_sweep
        ],
        "wind_share": [
            (x, replace(system, wind_mw=x * float(system.load_mw.max()))) for x in settings.wind_share_sweep
        ],
    }
    # Storage is swept at the lowest, middle and highest correlation, to show how the two interact.
    crossed = axes["correlation"][:: max(len(axes["correlation"]) // 2, 1)] or [(np.nan, system)]
    cases: list[tuple[System, Sequence[float]]] = [(each, storage) for points in axes.values() for _, each in points]
    cases += [(each, settings.storage_sweep_mwh) for _, each in crossed if settings.storage_sweep_mwh]
    if not cases:
        return []
    done, blocks = (
        iter(_monte_carlo(cases, settings.sweep_years, settings.seed, stage(progress, 0.25, 1, "sweeps"))),
        list[Block](),
    )
    groups = {name: {"": [{name: x, **next(done)[0]} for x, _ in points]} for name, points in axes.items() if points}
    if settings.storage_sweep_mwh:
        labels = ["" if np.isnan(x) else f"correlation {x:g}" for x, _ in crossed]
        groups["storage_mwh"] = {
            label: [
                {"storage_mwh": mwh, **({"correlation": x} if label else {}), **row}
                for mwh, row in zip(settings.storage_sweep_mwh, next(done), strict=True)
            ]
            for label, (x, _) in zip(labels, crossed, strict=True)
        }
        result["stored_gain_mwh"] = {
            label.replace(" ", "_").replace(".", "_") or "all": rows[-1]["stored_mwh"] - rows[0]["stored_mwh"]
            for label, rows in groups["storage_mwh"].items()
        }
    result["sweeps"] = {name: [row for rows in group.values() for row in rows] for name, group in groups.items()}
    for name, group in groups.items():
        rows = [[f"{row[name]:g}", *_cells(row), label] for label, own in group.items() for row in own]
        blocks.append(
            Table(f"By {name}, over {settings.sweep_years} years each", [name, *_INDICES.values(), ""], rows, (4,))
        )
        for key in ("lole_h", "stored_mwh"):
            columns = {
                label: np.array([[row[name], row[key], row[f"{key}_se"]] for row in own]).T
                for label, own in group.items()
            }
            lines = [Line(label, x, y, band=(y - error, y + error)) for label, (x, y, error) in columns.items()]
            blocks.append(Plot(f"{_INDICES[key]} by {name}, within one standard error", _INDICES[key], lines, name))
    return blocks


def _conclusion(result: dict[str, Any], lole_h: dict[str, float]) -> str:
    """`lole_h` is by what supplies the load, and ends with the whole system."""
    others = " and ".join(f"{figure(hours)} hours with {name.lower()}" for name, hours in list(lole_h.items())[-2::-1])
    return (
        f"Expect supply to fall short in {figure(result['lole_h'])} of {result['hours']:,} hours, "
        f"by {figure(result['loee_mwh'])} MWh in all{f', against {others}' * bool(others)}."
    )


def run(study: Study[Adequacy], progress: Progress) -> Outcome:
    settings, winds = study.settings, farms.winds(study.settings)
    system = _system(study, winds)
    lole_h, loee_mwh = exact(system)
    storages = sorted({0.0, settings.storage_mwh})
    (simulated,) = _monte_carlo(
        [(system, storages)], settings.years, settings.seed, stage(progress, 0, 0.25, "simulating years")
    )
    result: dict[str, Any] = {
        "exact_without_storage": {"lole_h": lole_h, "loee_mwh": loee_mwh},
        "hours": len(system.load_mw),
    }
    result |= {"monte_carlo_without_storage": simulated[0], "monte_carlo": simulated[-1]}
    headline = simulated[-1] if settings.storage_mwh else result["exact_without_storage"]
    result |= {key: headline[key] for key in ("lole_h", "loee_mwh")}
    rows = [["Convolution, no storage", fixed(lole_h, 4), fixed(loee_mwh, 1), ""]]
    rows += [
        [f"Monte Carlo, {f'{mwh:g} MWh' if mwh else 'no storage'}", *_cells(row)]
        for mwh, row in zip(storages, simulated, strict=True)
    ]
    capacity_mw, peak_mw = sum(units.mw * units.count for units in system.units), float(system.load_mw.max())
    peaks_mw = peak_mw * np.linspace(0.85, 1.15, 7)
    by_peak = [exact(replace(system, load_mw=system.load_mw * mw / peak_mw))[0] for mw in peaks_mw]
    by_supply = {"Generators alone": exact(replace(system, wind_mw=0.0))[0]}
    by_supply |= {"Wind but no storage": lole_h} if system.wind_mw else {}
    by_supply |= {"Wind and storage": result["lole_h"]} if settings.storage_mwh else {}
    result |= {"correlation": winds.correlation.tolist(), "persistence": winds.persistence}
    result["lole_h_without_wind"] = by_supply["Generators alone"]
    bars = Bars("Hours short of supply (LOLE)", "Hours", list(by_supply), {"LOLE": list(by_supply.values())})
    blocks: list[Block] = [
        *[bars] * (len(by_supply) > 1),
        f"{figure(capacity_mw)} MW of generators and {figure(system.wind_mw)} MW of wind, "
        f"for a peak of {figure(peak_mw)} MW.",
        *winds.notes,
        Table(
            f"For {len(system.load_mw)} hours, simulated {settings.years} times, ± one standard error",
            ["Method", *_INDICES.values()],
            rows,
        ),
        Plot(
            "LOLE by peak load, with no storage",
            "LOLE h",
            [Line("LOLE", peaks_mw, by_peak), Line("This system", [peak_mw], [lole_h], "points")],
            "Peak load, MW",
            log=True,
        ),
    ]
    if settings.storage_mwh:
        bins = [f"{10 * tenth}-{10 * tenth + 10} %" for tenth in range(SOC_BINS)]
        hours, errors = simulated[-1]["soc_hours"], simulated[-1]["soc_hours_se"]
        blocks.append(
            Table(
                "Hours a year at each SOC",
                ["SOC", "Hours"],
                [[b, f"{fixed(h)} ± {fixed(e)}"] for b, h, e in zip(bins, hours, errors, strict=True) if h],
            )
        )
        blocks.append(Bars("Hours a year at each SOC below 90 %", "Hours", bins[:-1], {"Hours": hours[:-1]}))
    if "solar" in study.tables and study.site().solar.peak_kw:
        result["solar_counted"] = False
        blocks.append("The site's panels are not counted. To count them, give a load with their output subtracted.")
    blocks += _sweeps(settings, system, result, progress)
    return Outcome("Generation adequacy", result, blocks, _conclusion(result, by_supply))
