"""What the sources could make. A source that is held back hides it, so then that is a guess."""

from collections.abc import Mapping
from dataclasses import replace

from controller.config import Site
from controller.control.types import Envelope, Snapshot
from controller.model import turbine

_STEADY_S = 900.0
_AT_LIMIT = 0.02  # of the source's peak
_REACH = 0.04  # of the peak: how much more is tried each cycle from behind a shared inverter that is flat out


def is_curtailed(site: Site, name: str, made_kw: float, limit_kw: float | None) -> bool:
    peak_kw = site.sources[name].peak_kw
    return limit_kw is not None and limit_kw < peak_kw and abs(made_kw - limit_kw) <= _AT_LIMIT * peak_kw


class Supply:
    def __init__(self) -> None:
        self.available_kw: dict[str, float] = {}
        self.limited: tuple[str, ...] = ()
        self.hub_speed_ms: float | None = None
        self._steady_kw: float | None = None

    def track(
        self,
        envelope: Envelope,
        snapshot: Snapshot,
        limits_kw: Mapping[str, float],
        speed_ms: float | None,
        elapsed_s: float,
    ) -> Snapshot:
        """The snapshot, with the supply that is available once the gusts and clouds are smoothed out."""
        site = envelope.site
        self.hub_speed_ms = None if speed_ms is None else float(turbine.hub_speed_ms(site.turbine, speed_ms))
        made_kw, clipped = snapshot.sources_kw, _clipped(site, snapshot)
        self.limited = tuple(
            name for name, kw in made_kw.items() if name == clipped or is_curtailed(site, name, kw, limits_kw.get(name))
        )
        self.available_kw = {
            name: max(kw, self._guess_kw(site, name)) if name in self.limited else kw for name, kw in made_kw.items()
        }
        now_kw = sum(self.available_kw.values())
        before_kw = now_kw if self._steady_kw is None else self._steady_kw
        self._steady_kw = before_kw + (now_kw - before_kw) * min(elapsed_s / _STEADY_S, 1.0)
        shared_kw = snapshot.shared_kw
        # Under a grid target the inverter takes all that there is by itself, so nothing is hidden.
        if clipped and "grid_setpoint_kw" not in site.points:
            # If nothing is hidden, what is tried comes from the grid.
            peak_kw, room_kw = site.sources[clipped].peak_kw, envelope.grid_limits.import_kw - snapshot.net_kw
            shared_kw = min(shared_kw + min(_REACH * peak_kw, room_kw), peak_kw)
        return replace(snapshot, steady_supply_kw=self._steady_kw, shared_kw=max(shared_kw, snapshot.shared_kw))

    def _guess_kw(self, site: Site, name: str) -> float:
        """By the anemometer, or else as before it was held back."""
        if name == "wind" and self.hub_speed_ms is not None:
            return float(turbine.power_kw(site.turbine, self.hub_speed_ms))
        return self.available_kw.get(name, 0.0)


def _clipped(site: Site, snapshot: Snapshot) -> str | None:
    """The source behind the battery's inverter, if that is giving just its rating."""
    inverter_kw = site.shared_inverter_kw
    if (
        inverter_kw is None
        or abs(snapshot.shared_kw + min(snapshot.battery_kw, 0.0) - inverter_kw) > 0.01 * inverter_kw
    ):
        return None
    return next(name for name, source in site.sources.items() if source.shared_inverter_kw is not None)
