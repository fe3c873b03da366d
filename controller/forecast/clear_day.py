"""What the site's own panels make on a clear day, hour by hour, and what a forecast of sun means for them."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from controller.config import Site
from controller.forecast.history import Past
from controller.model.arrays import Array
from controller.model.calendar import DAY_S, HOUR_S, local_time
from controller.model.sun import PERFORMANCE_RATIO

_ENVELOPE_DAYS = 14
_GEOMETRY_DAYS = 3.0  # of history, after which the envelope counts as much as the geometry
_TWILIGHT_SHARE = 0.03  # of the peak, added to the geometry so that light where it expects none can be learned
_HIGH_SUN_SHARE = 0.15  # of a clear day's most; below it, a ratio to the clear day is mostly noise
_HALF_LIFE_DAYS = 14.0
_PRIOR_DAYS = 2.0
_TINY = 1e-9


def plain_day_kw(site: Site, past: Past, middles_s: Array, peak_kw: float) -> Array:
    """For a site of unknown place: twelve hours of sun around the panels' own noon, or at first the clock's."""
    made_kw = np.maximum(np.nan_to_num(past["solar_kw"]), 0.0)
    if len(made_kw) - np.isnan(past["solar_kw"]).sum() >= 24 and made_kw.any():
        noon = np.angle(made_kw @ np.exp(2j * np.pi * past.middles_s / DAY_S))
        angle = 2 * np.pi * middles_s / DAY_S - noon
    else:
        angle = 2 * np.pi * (local_time(site.zone, middles_s)[0] / (24 * 60) - 0.5)
    return np.asarray(PERFORMANCE_RATIO * peak_kw * np.maximum(np.cos(angle), 0.0))


def unlimited_kw(made_kw: Array, limited: Array, clear_kw: Array) -> Array:
    """Raise the hours that were held back to the clearness of the last free hour of high sun, or else to clear."""
    if not (limited > 0).any():
        return made_kw
    free = (limited == 0) & (clear_kw > _HIGH_SUN_SHARE * clear_kw.max()) & ~np.isnan(made_kw)
    last_free = np.maximum.accumulate(np.where(free, np.arange(len(free)), -1))
    same_day = (last_free >= 0) & (np.arange(len(free)) - last_free < 12)
    clearness = np.where(same_day, made_kw[last_free] / (clear_kw[last_free] + _TINY), 1.0)
    likely_kw = clear_kw * np.clip(clearness, 0.0, 1.0)
    return np.asarray(made_kw + np.clip(likely_kw - made_kw, 0.0, limited * likely_kw))


def envelope_kw(made_kw: Array, prior_kw: Array, *, is_geometry: bool) -> Array:
    """The most made at each time of day in the fortnight before. `prior_kw` runs on past the end of `made_kw`.

    Both are days x 24. A day sees only the days before it, so that errors in the past are as large as those to come.
    The geometry, where it is known, carries the envelope along with the season and stands in for missing days.
    """
    days = len(made_kw)
    base_kw = prior_kw + _TWILIGHT_SHARE * prior_kw.max() + _TINY if is_geometry else np.ones_like(prior_kw)
    gains = np.vstack([np.full((_ENVELOPE_DAYS, 24), np.nan), np.maximum(made_kw, 0.0) / base_kw[:days]])
    windows = sliding_window_view(gains, _ENVELOPE_DAYS, axis=0)  # days + 1 x 24 x fortnight
    day = np.minimum(np.arange(len(prior_kw)), days)
    most_kw = np.nan_to_num(np.fmax.reduce(windows, axis=2))[day] * base_kw
    seen = np.count_nonzero(~np.isnan(windows), axis=2)[day]
    trust = seen**2 / (seen**2 + _GEOMETRY_DAYS**2) if is_geometry else seen > 0
    return np.asarray(trust * most_kw + (1 - trust) * prior_kw)


def calibration(made_kw: Array, told_kw: Array, clear_kw: Array) -> tuple[Array, Array]:
    """Slope and base of `made = slope told + base clear`, for each time of day, from the days before.

    Shapes are as in `envelope_kw`. An hour in shade gets a low slope; one that the site file underrates, a high one.
    Each is a least-squares fit with recent days weighted most, pulled towards the whole day's ratio of made to told.
    """
    days = len(made_kw)
    known = ~np.isnan(made_kw + told_kw)
    made, told, clear = (np.where(known, kw, 0.0) for kw in (made_kw, told_kw, clear_kw[:days]))
    sums = np.zeros((days + 1, 7, 24))
    products = np.stack([made, told, told * told, told * clear, clear * clear, told * made, clear * made], axis=1)
    for day in range(days):
        sums[day + 1] = 0.5 ** (1 / _HALF_LIFE_DAYS) * sums[day] + products[day]
    m, t, tt, tc, cc, tm, cm = sums[np.minimum(np.arange(len(clear_kw)), days)].transpose(1, 0, 2)
    prior_kwh = 0.1 * clear_kw.sum(axis=1, keepdims=True) + _TINY
    ratio = (m.sum(axis=1, keepdims=True) + prior_kwh) / (t.sum(axis=1, keepdims=True) + prior_kwh)
    # The clearness of a day varies by about a quarter, which sets how much a day can say about the slope.
    ridge = _PRIOR_DAYS * (0.25 * clear_kw) ** 2 + _TINY
    told_ridge = ridge / np.maximum(ratio, 0.1) ** 2
    tt, cc, tm = tt + told_ridge, cc + ridge, tm + told_ridge * ratio
    determinant = np.maximum(tt * cc - tc**2, _TINY**2)
    return (tm * cc - cm * tc) / determinant, (cm * tt - tm * tc) / determinant


def high_sun_weights(clear_kw: Array) -> Array:
    """How much each hour's clearness counts (days x 24): 1 at the day's most, and 0 at night and in low sun."""
    share = clear_kw / (clear_kw.max(axis=1, keepdims=True) + _TINY)
    return np.where(share > _HIGH_SUN_SHARE, share, 0.0)


class Energy:
    """Hourly means as a smooth curve that keeps each hour's energy."""

    def __init__(self, edges_s: Array, hourly_kw: Array) -> None:
        parts = 12
        self._edges_s = np.linspace(edges_s[0], edges_s[-1], parts * len(hourly_kw) + 1)
        middles_s = self._edges_s[:-1] + HOUR_S / parts / 2
        shape = np.interp(middles_s, edges_s[:-1] + HOUR_S / 2, hourly_kw).reshape(-1, parts) + _TINY
        self._total_kwh = np.append(0.0, np.cumsum(hourly_kw[:, None] * shape / shape.sum(axis=1, keepdims=True)))

    def mean_kw(self, starts_s: Array, ends_s: Array) -> Array:
        before_kwh, after_kwh = (np.interp(at_s, self._edges_s, self._total_kwh) for at_s in (starts_s, ends_s))
        return np.asarray(np.maximum(after_kwh - before_kwh, 0.0) * HOUR_S / (ends_s - starts_s))
