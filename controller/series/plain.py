"""The plain series file: CSV with time, load_kw, wind_kw or wind_speed_ms, and optional prices."""

import csv
import datetime as dt
from pathlib import Path

import numpy as np

from controller.config import InputError, Site
from controller.config.text import decode, read_bytes
from controller.model import turbine
from controller.model.arrays import Array
from controller.series.data import SiteData
from controller.series.series import Series


def _read_columns(site: Site, path: Path) -> tuple[Array, dict[str, Array]]:
    rows = list(csv.DictReader(decode(read_bytes(path, 2**30), str(path)).splitlines()))
    if len(rows) < 2 or "time" not in rows[0]:
        raise InputError(f"{path}: needs a column named time, and two or more rows")
    times, columns = [], {name: np.full(len(rows), np.nan) for name in rows[0] if name and name != "time"}
    for index, row in enumerate(rows):
        try:
            moment = dt.datetime.fromisoformat(row["time"])
            times.append(moment.replace(tzinfo=moment.tzinfo or site.zone).timestamp())
            for name, values in columns.items():
                values[index] = float(row[name] or "nan")
        except ValueError as error:
            raise InputError(f"{path}: line {index + 2}: {error}") from None
    steps = np.diff(times)
    if steps[0] <= 0 or (steps != steps[0]).any():
        raise InputError(f"{path}: the times must rise in equal steps")
    return np.append(times, times[-1] + steps[0]), columns


def read_prices(site: Site, path: Path) -> tuple[Series | None, Series | None]:
    edges_s, columns = _read_columns(site, path)
    buy, sell = (Series(edges_s, columns[key]) if key in columns else None for key in ("buy_price", "sell_price"))
    return buy, sell


def read_site_data(site: Site, path: Path) -> SiteData:
    edges_s, columns = _read_columns(site, path)
    speed = columns.get("wind_speed_ms")
    speed = None if speed is None else turbine.hub_speed_ms(site.turbine, speed)
    wind = columns.get("wind_kw", None if speed is None else turbine.power_kw(site.turbine, speed))
    load = columns.get("load_kw")
    if wind is None or load is None or np.isnan(wind + load).any():
        raise InputError(f"{path}: every row needs load_kw, and wind_kw or wind_speed_ms")
    unknown = np.full(len(load), np.nan)
    buy, sell = columns.get("buy_price", unknown), columns.get("sell_price", unknown)
    told = columns.get("wind_forecast_ms")
    told = None if told is None else turbine.hub_speed_ms(site.turbine, told)
    if "wind_forecast_kw" in columns:
        told = turbine.speed_for_power_ms(site.turbine, columns["wind_forecast_kw"])
    return SiteData(edges_s, wind, load, buy, sell, speed, told, columns.get("load_forecast_kw"))
