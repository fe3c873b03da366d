"""What is stored, and its form in the database."""

import io
from dataclasses import asdict, dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from controller.control.ledger import Account, Ledger, PeakMeter
from controller.control.override import Override, parse_override
from controller.forecast.history import Hour
from controller.planning import Schedule
from controller.planning.problem import Peak
from controller.planning.schedule import Tiers

SAMPLE_S = 60


class Sample(NamedTuple):
    """One minute's means. A reading that was never fresh in it is None."""

    time_s: float
    mode: str
    soc: float | None
    wind_kw: float | None
    load_kw: float | None
    battery_kw: float | None
    grid_kw: float | None
    setpoint_kw: float | None
    buy_price: float | None
    sell_price: float | None


@dataclass
class Contents:
    """What was loaded, or what is to be saved in one transaction."""

    state: dict[str, Any] = field(default_factory=dict)  # JSON values
    schedule: Schedule | None = None
    days: dict[str, Account] = field(default_factory=dict)
    hours: list[Hour] = field(default_factory=list)
    samples: list[Sample] = field(default_factory=list)


def ledger_state(ledger: Ledger) -> dict[str, Any]:
    return {
        "soh": ledger.soh,
        **{name: asdict(getattr(ledger, name)) for name in ("total", "peak", "peak_without_battery")},
    }


def ledger_from(state: dict[str, Any], days: dict[str, Account]) -> Ledger:
    total = Account(**{name: float(value) for name, value in state["total"].items()})
    return Ledger(
        float(state["soh"]), total, days, PeakMeter(**state["peak"]), PeakMeter(**state["peak_without_battery"])
    )


def override_from(state: dict[str, Any]) -> Override:
    """Checked like a new command, since it will drive the battery."""
    command = {key: state[key] for key in ("mode", "power_kw", "soc")}
    checked = parse_override(command, float(state["since_s"]), str(state["source"]))
    return replace(checked, until_s=float(state["until_s"]))


_ARRAYS = ("edges_s", "buy", "sell", "wind_kw", "charge_to", "discharge_to")


def schedule_bytes(schedule: Schedule) -> bytes:
    arrays = {name: getattr(schedule, name) for name in (*_ARRAYS, "peak", "max_discharge_kw")}
    buffer = io.BytesIO()
    np.savez_compressed(buffer, **arrays, **schedule.tiers._asdict())
    return buffer.getvalue()


def schedule_from(data: bytes) -> Schedule:
    with np.load(io.BytesIO(data), allow_pickle=False) as saved:
        tiers = Tiers(tuple(saved["names"].tolist()), *(saved[name] for name in Tiers._fields[1:]))
        arrays, most_kw = {name: saved[name] for name in _ARRAYS}, float(saved["max_discharge_kw"])
        return Schedule(peak=Peak(*saved["peak"].tolist()), tiers=tiers, max_discharge_kw=most_kw, **arrays)
