"""The farms' wind: what the table gives, and what their files show where it is silent."""

from itertools import combinations
from typing import Literal, NamedTuple

import numpy as np

from controller.config.data import DataFile
from controller.model.arrays import Array
from controller.model.calendar import HOUR_S
from controller.series import Series
from controller.series.read import Context, Reader
from sim.studies.adequacy.nataf import speed_correlation
from sim.studies.adequacy.system import Adequacy
from sim.studies.wind import Climate, fit_climate

_LEAST_SHARED_HOURS = 24


class Winds(NamedTuple):
    climates: list[Climate]
    correlation: Array  # farms x farms, of speeds
    persistence: float
    notes: list[str]


def read(source: DataFile, quantity: Literal["load", "wind_speed"]) -> Series:
    return Reader.of_file(source.file, Context()).read(quantity, source).series


def _hour_edges_s(series: Series) -> Array:
    return np.arange(series.start_s, max(series.end_s, series.start_s + HOUR_S) + 1e-3, HOUR_S)


def known_hours(series: Series) -> Array:
    values = series.means(_hour_edges_s(series))
    return values.compress(~np.isnan(values))


def measured_correlation(first: Series, second: Series) -> float | None:
    """Over the hours that both have; None if they are too few, or one is steady in them."""
    speeds = np.array([each.means(_hour_edges_s(first)) for each in (first, second)])
    speeds = speeds[:, ~np.isnan(speeds).any(axis=0)]
    if speeds.shape[1] < _LEAST_SHARED_HOURS or not np.ptp(speeds, axis=1).all():
        return None
    return float(np.corrcoef(speeds)[0, 1])


def winds(settings: Adequacy) -> Winds:
    farms, given, notes = settings.farms, settings.model_fields_set, list[str]()
    files = {k: read(farm.wind, "wind_speed") for k, farm in enumerate(farms) if farm.wind}
    climates = [
        fit_climate(known_hours(files[k])) if k in files else Climate(farm.shape or 0, farm.scale_ms or 0)
        for k, farm in enumerate(farms)
    ]
    correlation, persistence = np.full((len(farms), len(farms)), settings.correlation, float), settings.persistence
    np.fill_diagonal(correlation, 1.0)
    for i, j in combinations(range(len(farms)), 2) if "correlation" not in given else ():
        pair = f"Farms {i + 1} and {j + 1}"
        if (found := measured_correlation(files[i], files[j]) if i in files and j in files else None) is None:
            notes.append(
                f"{pair} share no measured day and count as independent, which flatters them; set correlation."
            )
            continue
        low, high = (speed_correlation(climates[i], climates[j], end) for end in (-1.0, 1.0))
        correlation[i, j] = correlation[j, i] = min(max(found, low), high)
        notes.append(f"{pair} have a correlation of {found:.3f} in their files.")
    if files and "persistence" not in given:
        persistence = float(np.mean([climates[k].persistence for k in files]))
        notes.append(f"The wind's persistence from hour to hour is {persistence:.3f} in the files.")
    if files:
        notes.append("The wind is drawn from Weibull distributions fitted to the files.")
    return Winds(climates, correlation, persistence, notes)
