"""The status in Prometheus's text format."""

import math
from collections.abc import Callable, Iterable

from controller import __version__
from controller.config import Site
from controller.control.allocation.loads.orders import LoadStatus
from controller.control.strategies.override import MODES
from controller.runtime.status import Status
from controller.telemetry.quantities import quantities_of

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"


def _family(name: str, text: str, samples: Iterable[tuple[dict[str, str], float | None]]) -> list[str]:
    lines = [
        f"# HELP windkeep_{name} {text}",
        f"# TYPE windkeep_{name} {'counter' if name.endswith('_total') else 'gauge'}",
    ]
    for labels, value in samples:
        escaped = {
            key: text.replace("\\", r"\\").replace('"', r"\"").replace("\n", r"\n") for key, text in labels.items()
        }
        inside = ",".join(f'{key}="{text}"' for key, text in escaped.items())
        # A reading that is not fresh has no sample, rather than a false one.
        lines += [] if value is None else [f"windkeep_{name}{f'{{{inside}}}' if inside else ''} {float(value)!r}"]
    return lines


def _loads(loads: tuple[LoadStatus, ...]) -> list[str]:
    gauges: dict[str, tuple[str, Callable[[LoadStatus], float | None]]] = {
        "told_kw": ("Power that the load is told to take", lambda load: load.told_kw),
        "taken_kw": ("Power that the load takes", lambda load: load.taken_kw),
        "done_kwh": ("Energy taken towards the need", lambda load: load.done_kwh),
        "need_kwh": ("The open or next need", lambda load: None if load.need_kwh == math.inf else load.need_kwh),
        "short_kwh": ("Energy that cannot be had by the deadline", lambda load: load.short_kwh),
        "deadline_timestamp_seconds": ("The need's deadline", lambda load: load.deadline_s),
        "next_run_timestamp_seconds": ("When the next run starts", lambda load: load.runs[0][0] if load.runs else None),
    }
    lines = []
    for name, (text, value) in gauges.items():
        lines += _family(f"flexible_{name}", text, [({"load": load.name}, value(load)) for load in loads])
    orders = [({"load": load.name, "action": load.order.action if load.order else "auto"}, 1) for load in loads]
    return lines + _family("flexible_order", "1 for the owner's order in force", orders)


def metrics(site: Site, status: Status) -> str:
    values, lines = status.as_dict(), list[str]()
    for each in quantities_of(site):
        # A saving can fall, so its total is no counter.
        name = f"{each.key}_total" if each.state_class == "total_increasing" else each.key.replace("_total", "_overall")
        lines += _family(name, each.name, [({}, values[each.key])])
    lines += _loads(status.loads) if site.loads else []
    about = {"site": site.site.name, "currency": site.site.currency, "version": __version__}
    lines += _family("info", "The site and the version", [(about, 1)])
    lines += _family(
        "mode", "1 for the present mode", [({"mode": mode}, mode == status.mode) for mode in (*MODES, "safe")]
    )
    lines += _family(
        "device_up", "Whether the device answers", [({"device": k}, not v) for k, v in status.devices.items()]
    )
    lines += _family("alarm", "1 for each alarm that is raised", [({"alarm": key}, 1) for key in status.alarms])
    lines += _family("cycles_total", "Control cycles run", [({}, status.cycle)])
    lines += _family("missed_cycles_total", "Control cycles skipped for lateness", [({}, status.missed_cycles)])
    lines += _family("cycle_lateness_seconds", "How late the last cycle began", [({}, status.late_s)])
    lines += _family("cycle_timestamp_seconds", "When the last cycle ran", [({}, status.time_s)])
    return "\n".join(lines) + "\n"
