"""What others have published."""

from dataclasses import dataclass

from controller.series import Series


@dataclass(frozen=True)
class Outside:
    """Prices and forecasts, about the past as well as the future. Prices include every fee and tax."""

    buy: Series | None = None
    sell: Series | None = None
    wind_ms: Series | None = None  # a weather forecast at hub height
    load_kw: Series | None = None
    solar_kw: Series | None = None  # a forecast of the panels' power
    irradiance_w_m2: Series | None = None  # global horizontal, as means over each interval
    # For each past hour, what was forecast about a day before it. None where only one revision is known.
    wind_ms_day_ahead: Series | None = None
    irradiance_day_ahead_w_m2: Series | None = None
