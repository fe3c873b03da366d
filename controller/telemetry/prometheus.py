"""The status in Prometheus's text format."""

from collections.abc import Iterable

from controller import __version__
from controller.config import Site
from controller.control.override import MODES
from controller.control.status import Status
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


def metrics(site: Site, status: Status) -> str:
    values, lines = status.as_dict(), list[str]()
    for each in quantities_of(site):
        # A saving can fall, so its total is no counter.
        name = f"{each.key}_total" if each.state_class == "total_increasing" else each.key.replace("_total", "_overall")
        lines += _family(name, each.name, [({}, values[each.key])])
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
