"""The numbers in the telemetry, described once for Home Assistant and Prometheus."""

from typing import NamedTuple


class Quantity(NamedTuple):
    key: str
    name: str
    unit: str  # % is published as a fraction; {currency} is the site's
    device_class: str | None = None
    state_class: str = "measurement"


def _counter(key: str, name: str) -> Quantity:
    return Quantity(key, name, "kWh", "energy", "total_increasing")


QUANTITIES = (
    Quantity("soc", "State of charge", "%", "battery"),
    Quantity("soh", "State of health", "%"),
    Quantity("wind_kw", "Wind power", "kW", "power"),
    Quantity("load_kw", "Load", "kW", "power"),
    Quantity("battery_kw", "Battery power", "kW", "power"),
    Quantity("grid_kw", "Grid power", "kW", "power"),
    Quantity("setpoint_kw", "Battery setpoint", "kW", "power"),
    Quantity("peak_kw", "Peak import this month", "kW", "power"),
    Quantity("buy_price", "Import price", "{currency}/kWh"),
    Quantity("sell_price", "Feed-in price", "{currency}/kWh"),
    Quantity("saving_today", "Saving today", "{currency}"),
    Quantity("saving_month", "Saving this month", "{currency}"),
    Quantity("saving_total", "Saving in all", "{currency}", "monetary", "total"),
    _counter("import_kwh", "Energy imported"),
    _counter("export_kwh", "Energy exported"),
    _counter("charge_kwh", "Energy charged"),
    _counter("discharge_kwh", "Energy discharged"),
    _counter("wind_kwh", "Wind energy"),
    _counter("load_kwh", "Energy used"),
)
