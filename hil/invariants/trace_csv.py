"""A trace as CSV, a row for each cycle, to see why a run failed."""

import csv
import io
import math

from hil.invariants.trace import Cycle, Trace

__all__ = ["trace_csv"]


def trace_csv(trace: Trace) -> str:
    rows = [_row(trace, cycle, limits_kw) for cycle, limits_kw in zip(trace.cycles, trace.limits_kw, strict=True)]
    text = io.StringIO()
    writer = csv.DictWriter(text, rows[0] if rows else (), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def _row(trace: Trace, cycle: Cycle, limits_kw: tuple[float, float]) -> dict[str, str]:
    truth, decision = cycle.truth, cycle.decision
    numbers = {
        "at_s": cycle.at_s,
        "soc": truth.soc,
        "grid_kw": truth.grid_kw,
        "import_limit_kw": limits_kw[0],
        "export_limit_kw": limits_kw[1],
        "load_kw": truth.load_kw,
        "battery_kw": truth.battery_kw,
        "setpoint_kw": decision.battery_kw,
        **decision.window._asdict(),
    }
    for name in trace.site.fitted_sources:
        numbers[f"{name}_kw"] = truth.made_kw[name]
        numbers[f"{name}_limit_kw"] = decision.source_limits_kw.get(name, math.inf)
    for name, load in truth.loads.items():
        numbers[f"loads.{name}.kw"] = load.kw
        numbers[f"loads.{name}.told_kw"] = decision.loads_kw.get(name, 0.0)
    numbers["peak_kw"] = decision.books.peak_kw
    shown = {key: f"{round(value, 3) + 0.0:g}" if math.isfinite(value) else "" for key, value in numbers.items()}
    return shown | {"mode": decision.mode, "alarms": "; ".join(decision.alarms), "reason": decision.reason}
