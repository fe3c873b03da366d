"""The site's past as scenarios of what the coming weeks could bring.

A forecast fades within two days, but a demand charge is decided by the month's longest calm. Whole blocks of days from
the site's own history have calms as long as they really are, which a fitted chain does not.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from controller.forecast.history import History, Past
from controller.model.arrays import Array

LATELY_H = 6.0
_LEVEL_H = 168
_MOST_DAYS, _SUN_DAYS = 60, 14  # older wind is of another season, and older sun much sooner
_BLOCK_DAYS = 5
_LEAST_DAYS = 3
_MOST_SCALE = 2.0
_LEAST_SEEN = 0.5  # of a block's hours


@dataclass(frozen=True, eq=False)
class ScenarioGenerator:
    history: History
    now_s: float
    recent: Past
    days: int

    @cached_property
    def usual_kw(self) -> float:
        """The mean need in a calm, over the last days: the load that the sun leaves."""
        days = self.recent.last(48)
        need_kw = np.maximum(days["load_kw"] - np.nan_to_num(days["solar_kw"]), 0.0)
        return float(np.nanmean(need_kw)) if np.isfinite(need_kw).any() else 0.0

    @cached_property
    def lately_kw(self) -> float:
        """Load less supply, with a memory of LATELY_H hours."""
        net_kw = self.recent["load_kw"] - (self.recent["wind_kw"] + np.nan_to_num(self.recent["solar_kw"]))
        weights = (1 - 1 / LATELY_H) ** np.arange(len(net_kw))[::-1] * np.isfinite(net_kw)
        return float(np.nan_to_num(net_kw) @ weights / weights.sum()) if weights.any() else 0.0

    def net_kw(self, hours: int, count: int, rng: "np.random.Generator") -> Array | None:
        """Load less supply from the present hour on, hours x count. None while the history is too short.

        Each block begins at the present hour of the day, and its load is scaled from the level then to today's.
        """
        days = min(self.days, _MOST_DAYS, len(self.history) // 24)
        if days < _LEAST_DAYS:
            return None
        past, block_h = self.history.before(self.now_s, 24 * days), 24 * min(_BLOCK_DAYS, days // 2)
        load_kw, wind_kw, solar_kw = past["load_kw"], past["wind_kw"], np.nan_to_num(past["solar_kw"])
        seen = np.isfinite(load_kw)
        starts = np.array(
            [h for h in range(0, 24 * days - block_h + 1, 24) if seen[h : h + block_h].mean() > _LEAST_SEEN]
        )
        if not len(starts):
            return None
        load_kw = np.where(seen, load_kw, np.nanmean(load_kw))
        wind_kw = np.where(seen, wind_kw, np.nanmean(wind_kw))
        window = np.ones(_LEVEL_H)
        level_kw = np.convolve(load_kw, window)[: len(seen)] / np.convolve(np.ones(len(seen)), window)[: len(seen)]
        scale = np.clip(level_kw[-1] / np.maximum(level_kw, 1e-6), 1 / _MOST_SCALE, _MOST_SCALE)
        # Every block is used equally often, so that a rare calm is neither missed nor counted many times.
        blocks = -(-hours // block_h)
        picks = rng.permutation(np.resize(rng.permutation(starts), blocks * count)).reshape(blocks, 1, count)
        hour = (picks + np.arange(block_h)[:, None]).reshape(-1, count)[:hours]
        sun_kw = solar_kw[-24 * min(_SUN_DAYS, days) :]
        return np.asarray(load_kw[hour] * scale[hour] - wind_kw[hour] - sun_kw[hour % len(sun_kw)])
