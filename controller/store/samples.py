"""Cycles averaged into minutes."""

from collections import deque

from controller.config.devices import POWERS
from controller.runtime.status import Status
from controller.store.records import SAMPLE_S, Sample

RECENT = 1440


class Sampler:
    """Keeps the last day's minutes, and those not yet saved."""

    def __init__(self) -> None:
        self.recent: deque[Sample] = deque(maxlen=RECENT)
        self.unsaved: deque[Sample] = deque(maxlen=7 * RECENT)
        self._minute_s, self._mode = 0.0, ""
        self._sums: dict[str, tuple[float, int]] = {}

    def add(self, status: Status) -> None:
        minute_s = status.time_s // SAMPLE_S * SAMPLE_S
        if minute_s != self._minute_s:
            self.finish()
        self._minute_s, self._mode = minute_s, "safe" if self._mode == "safe" else status.mode
        buy, sell = status.prices
        values = {**status.values, "setpoint_kw": status.setpoint.battery_kw, "buy_price": buy, "sell_price": sell}
        # Not None, which is a gap: the minutes must still replay after the site has gained the source.
        lacking = dict.fromkeys(set(POWERS) - set(status.site.powers), 0.0)
        for name, value in (lacking | values).items():
            total, count = self._sums.get(name, (0.0, 0))
            self._sums[name] = (total + value, count + 1)

    def prepend(self, stored: list[Sample]) -> None:
        """Put minutes from before the start in front of those since."""
        since = {sample.time_s for sample in self.recent}
        older = [sample for sample in reversed(stored) if sample.time_s not in since]
        self.recent.extendleft(older[: RECENT - len(self.recent)])

    def finish(self) -> None:
        if self._sums:
            means = {name: round(total / count, 5) for name, (total, count) in self._sums.items()}
            sample = Sample(self._minute_s, self._mode, *map(means.get, Sample._fields[2:]))
            self.recent.append(sample)
            self.unsaved.append(sample)
        self._sums, self._mode = {}, ""
