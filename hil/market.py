"""The prices that a scenario has published."""

import math

import numpy as np

from controller.forecast import Outside
from controller.series import Series
from hil.events import Prices

__all__ = ["Market"]


class Market:
    """Its times are true ones, whatever the controller's clock says. A later price replaces an earlier one."""

    def __init__(self) -> None:
        self._spans: list[tuple[float, float, Prices]] = []

    def publish(self, prices: Prices, now_s: float) -> None:
        start_s = 60.0 * math.ceil(now_s / 60)
        self._spans.append((start_s, start_s + 60.0 * prices.minutes, prices))

    def price(self, side: str, time_s: float) -> float | None:
        """The published price to "buy" or "sell" at this time, if there is one."""
        given = (getattr(prices, side) for start_s, end_s, prices in reversed(self._spans) if start_s <= time_s < end_s)
        return next((price for price in given if price is not None), None)

    @property
    def published(self) -> Outside | None:
        """As a feed would give it. None before the first price."""
        return Outside(buy=self._series("buy"), sell=self._series("sell")) if self._spans else None

    def _series(self, side: str) -> Series | None:
        edges_s = sorted({edge_s for span in self._spans for edge_s in span[:2]})
        values = np.array([self.price(side, start_s) for start_s in edges_s[:-1]], dtype=float)
        return None if np.isnan(values).all() else Series(np.array(edges_s), values)
