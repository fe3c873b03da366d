"""A site's sources, load and prices on one time axis."""

from dataclasses import dataclass, fields, replace

import numpy as np

from controller.config.sources import SOURCES
from controller.files.errors import InputError
from controller.model.arrays import Array, Mask
from controller.model.calendar import HOUR_S, iso


@dataclass(frozen=True, eq=False)
class SiteData:
    """One value a slot. A NaN price is one that the data does not give."""

    edges_s: Array
    wind_kw: Array
    load_kw: Array
    buy: Array
    sell: Array
    hub_speed_ms: Array | None = None
    wind_forecast_ms: Array | None = None
    load_forecast_kw: Array | None = None
    skipped: Mask | None = None  # rows in a long gap: they have no supply, no load and no battery
    notes: tuple[str, ...] = ()
    solar_kw: Array | None = None  # what the panels could make
    solar_forecast_kw: Array | None = None

    def __len__(self) -> int:
        return len(self.edges_s) - 1

    @property
    def hours(self) -> Array:
        return np.diff(self.edges_s) / HOUR_S

    @property
    def sources_kw(self) -> dict[str, Array]:
        """What each source that the data has could make."""
        return {name: kw for name in SOURCES if (kw := getattr(self, f"{name}_kw")) is not None}

    @property
    def supply_kw(self) -> Array:
        return np.asarray(sum(self.sources_kw.values()))

    def columns(self) -> dict[str, Array]:
        """Every value a slot that the data has, by its field."""
        values = {field.name: getattr(self, field.name) for field in fields(self)[1:]}
        return {name: value for name, value in values.items() if isinstance(value, np.ndarray)}

    def rows(self, start: int, stop: int) -> "SiteData":
        columns = {name: values[start:stop] for name, values in self.columns().items()}
        return replace(self, edges_s=self.edges_s[start : stop + 1], **columns)  # type: ignore[arg-type]

    def unbroken(self, purpose: str) -> "SiteData":
        if self.skipped is not None:
            raise InputError(
                f"{purpose} cannot skip the gap at {iso(self.edges_s[self.skipped.argmax()])}; raise max-gap-hours"
            )
        return self
