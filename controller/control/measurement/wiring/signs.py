"""Signs of a wiring fault in ordinary running. A sound plant shows them too at times, so they only call for a test."""

from controller.control.measurement.wiring.observation import Observation, answers_rightly

# Shares of the battery's rated power.
_NOISE = 0.02
_CLEAR_STEP = 0.1
_FLAT_OUT = 0.9
# The battery strays when it gives under or over these multiples of what it is told.
FAR_TOO_LITTLE = 0.25
FAR_TOO_MUCH = 2.0
OVER = 1.1  # times its rating
_MOST_CREDIT = 10
_TRUSTED_CREDIT = 3
_ZERO_FOR_S = 600.0


def _sign(value: float) -> int:
    return 1 if value > 0 else -1 if value < 0 else 0


class BatterySigns:
    """A battery that goes the wrong way, or gives far more or far less than it is told."""

    def __init__(self, rated_kw: float, patience_s: float) -> None:
        self._rated_kw, self._patience_s = rated_kw, patience_s
        self._seconds = self._told_kj = self._given_kj = self._along_s = 0.0
        self.out_of_hand = False  # it has lately gone the wrong way, or too far

    def suspicious(self, seen: Observation) -> bool:
        # Means over a while, taken along the command, so that swings and late readings average out.
        self._seconds += seen.seconds
        self._told_kj += abs(seen.told_kw) * seen.seconds
        given_kw = seen.battery_kw * _sign(seen.told_kw)
        self._given_kj += given_kw * seen.seconds
        self._along_s += _sign(given_kw) * seen.seconds
        if self._seconds < self._patience_s:
            return False
        told_kw, given_kw = self._told_kj / self._seconds, self._given_kj / self._seconds
        # A battery that does nothing reads as noise about 0. One that is scaled down keeps its sign.
        stirs = abs(self._along_s) > 0.9 * self._seconds
        self._seconds = self._told_kj = self._given_kj = self._along_s = 0.0
        noise_kw = _NOISE * self._rated_kw
        most_kw = min(FAR_TOO_MUCH * told_kw + noise_kw, OVER * self._rated_kw)
        self.out_of_hand = not -noise_kw <= given_kw <= most_kw
        feeble = stirs and told_kw > _CLEAR_STEP * self._rated_kw and given_kw < FAR_TOO_LITTLE * told_kw
        return self.out_of_hand or feeble


class MeterSigns:
    """A meter that does not fall as the battery rises. Each right answer earns it credit for a doubtful one."""

    def __init__(self, rated_kw: float, patience_s: float) -> None:
        self._rated_kw, self._patience_s = rated_kw, patience_s
        self._before: Observation | None = None
        self._last: Observation | None = None
        self._seconds = self._zero_s = self._largest_kw = 0.0
        self._credit = 0
        self.has_shown_export = False

    def trust(self) -> None:
        """After a test. One is not enough for good, since a late meter can pass it by chance."""
        self._credit += _TRUSTED_CREDIT - 1

    def interrupt(self) -> None:
        self._before, self._zero_s = None, 0.0

    def suspicious(self, seen: Observation) -> bool:
        if seen.grid_kw is None:
            self.interrupt()
            return False
        self.has_shown_export |= seen.grid_kw < 0
        self._largest_kw = max(self._largest_kw, abs(seen.grid_kw))
        # A meter that reads 0 for any export leaves the battery discharging at the highest load it has met.
        feeding = seen.battery_kw > _CLEAR_STEP * self._rated_kw
        self._zero_s = self._zero_s + seen.seconds if seen.grid_kw == 0 and feeding else 0.0
        if self._zero_s >= _ZERO_FOR_S and not self.has_shown_export:
            return True
        self._seconds += seen.seconds
        # Halfway through following a change of load, a sound meter looks wrong. One that swings is judged in the end.
        moving, self._last = self._last is not None and self._is_moving(self._last, seen), seen
        if self._before is not None and self._seconds < self._patience_s * (2 if moving else 1):
            return False
        before, self._before, self._seconds = self._before, seen, 0.0
        if before is None or before.grid_kw is None:
            return False
        self._credit = min(self._credit + self._mark(before, seen, before.grid_kw, seen.grid_kw), _MOST_CREDIT)
        doubted, self._credit = self._credit < 0, max(self._credit, 0)
        return doubted

    def _is_moving(self, last: Observation, now: Observation) -> bool:
        steps_kw = now.battery_kw - last.battery_kw, now.told_kw - now.battery_kw
        return max(map(abs, steps_kw)) > _NOISE * self._rated_kw

    def _mark(self, before: Observation, now: Observation, before_kw: float, grid_kw: float) -> int:
        step_kw = now.battery_kw - before.battery_kw
        if abs(step_kw) < _CLEAR_STEP * self._rated_kw:
            # Where a runaway ends: flat out, with the meter still asking for more.
            pinned = abs(now.battery_kw) > _FLAT_OUT * self._rated_kw and grid_kw / now.battery_kw > 0.5
            return -1 if pinned and self._credit < _TRUSTED_CREDIT else 0
        if answers_rightly(step_kw, grid_kw - before_kw, now.supply_kw - before.supply_kw):
            return 1
        # A battery that follows the load keeps the meter still, but only after the meter has shown the change.
        followed = abs(grid_kw - before_kw) < 0.4 * abs(step_kw) < 2 * self._largest_kw
        return 0 if followed and abs(grid_kw) < abs(step_kw) else -1
