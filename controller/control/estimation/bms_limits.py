"""What the BMS has lately allowed at each SOC, as a curve for the planner.

Cold limits a battery at every SOC, and a taper only towards the end that it is heading for. So the present limit holds
from here to that end, and for the other SOCs only in the first half of the way, where it cannot be a taper.
"""

from functools import lru_cache
from itertools import pairwise

import numpy as np

from controller.config.battery_care import BySoc
from controller.model.calendar import DAY_S, HOUR_S

BANDS = 50
_STEP = 0.05  # of the rating: a smaller change is not worth a new plan, and a smaller limit is a stop
_RISE_S = 300.0
_MEMORY_S = 7 * DAY_S
_TAPER_FROM = BANDS // 2
_END_FROM = round(0.9 * BANDS)
_LAST_BANDS = 2
_BESIDE = 1e-9


class Allowance:
    """For one direction. Bands of SOC are counted from where it starts: empty for charging, full for discharging."""

    def __init__(self, charging: bool) -> None:
        self._charging = charging
        self.seen: dict[int, tuple[float, float]] = {}  # by band: the limit, and the hour in which it was last seen
        self._held_kw: float | None = None
        self._higher_s, self._higher_kw = 0.0, np.inf
        self._by_band_kw: tuple[float, ...] = ()

    def see(self, rated_kw: float, limit_kw: float, soc: float, now_s: float, elapsed_s: float) -> None:
        if limit_kw >= rated_kw and not self.seen and self._held_kw is None:
            return
        band = min(max(int(BANDS * (soc if self._charging else 1 - soc)), 0), BANDS - 1)
        step_kw, limit_kw = _STEP * rated_kw, min(max(limit_kw, 0.0), rated_kw)
        self.seen = {at: seen for at, seen in self.seen.items() if abs(now_s - seen[1]) < _MEMORY_S}
        if limit_kw < step_kw and band >= _END_FROM:
            # It is only full, or empty.
            self._held_kw = None
            self._by_band_kw = self._spread(rated_kw, rated_kw, band)
            return
        held_kw = self._steadied(rated_kw, limit_kw, elapsed_s)
        # A stop is not remembered: no plan would go there again to find it lifted.
        if held_kw >= step_kw:
            self._forget_what_has_lifted(held_kw - step_kw, step_kw, band)
            self.seen[band] = held_kw, now_s // HOUR_S * HOUR_S
        self._by_band_kw = self._spread(rated_kw, held_kw, band)

    def curve(self, given: BySoc, rated_kw: float, end_kw: float = np.inf) -> BySoc:
        """`given`, wherever the BMS allows as much, and with no more than `end_kw` over the last few per cent."""
        by_band_kw = self._by_band_kw or (rated_kw,) * BANDS
        by_band_kw = (*by_band_kw[:-_LAST_BANDS], *(min(kw, end_kw) for kw in by_band_kw[-_LAST_BANDS:]))
        return given if min(by_band_kw) >= rated_kw else _lower_of(by_band_kw[:: 1 if self._charging else -1], given)

    def _steadied(self, rated_kw: float, limit_kw: float, elapsed_s: float) -> float:
        """A fall counts at once, and a rise once it has lasted."""
        step_kw = _STEP * rated_kw
        if self._held_kw is None or limit_kw < self._held_kw - step_kw:
            self._held_kw = limit_kw
        if limit_kw > self._held_kw + step_kw or self._held_kw < limit_kw == rated_kw:
            self._higher_s, self._higher_kw = self._higher_s + elapsed_s, min(self._higher_kw, limit_kw)
            if self._higher_s < _RISE_S:
                return self._held_kw
            self._held_kw = self._higher_kw
        self._higher_s, self._higher_kw = 0.0, np.inf
        return self._held_kw

    def _forget_what_has_lifted(self, below_kw: float, step_kw: float, band: int) -> None:
        """A lower limit at an easier SOC was no taper, so it has gone from every SOC at which it was seen."""
        # A taper's own step may lie within a band or beside it.
        easier = band if band < _TAPER_FROM else band - 2
        for gone_kw in {kw for at, (kw, _) in self.seen.items() if at <= easier and kw < below_kw}:
            self.seen = {at: seen for at, seen in self.seen.items() if abs(seen[0] - gone_kw) > step_kw}

    def _spread(self, rated_kw: float, present_kw: float, band: int) -> tuple[float, ...]:
        """A band that has not been seen is like the one before it."""
        by_band_kw, last_kw = [], rated_kw
        for at in range(BANDS):
            last_kw = self.seen[at][0] if at in self.seen else last_kw
            by_band_kw.append(min(last_kw, present_kw) if at >= band or band < _TAPER_FROM else last_kw)
        return tuple(by_band_kw)


@lru_cache(maxsize=4)
def _lower_of(by_band_kw: tuple[float, ...], given: BySoc) -> BySoc:
    steps = (band / BANDS for band in range(1, BANDS) if by_band_kw[band] != by_band_kw[band - 1])
    socs, given_kw = [soc for soc, _ in given], [kw for _, kw in given]
    pairs = []
    # Both are straight between these knots, so a line through the lower ends is above neither.
    for low, high in pairwise(sorted({0.0, 1.0, *steps, *socs})):
        band_kw = by_band_kw[min(int(BANDS * (low + high) / 2), BANDS - 1)]
        ends_kw = np.interp([low + _BESIDE, high - _BESIDE], socs, given_kw).tolist() if given else [band_kw] * 2
        pairs += [(low, min(band_kw, ends_kw[0])), (high, min(band_kw, ends_kw[1]))]
    return tuple(pairs)
