"""Holds the SOC to the power that should have moved it.

Over a stretch of time, `seen` is how far the SOC reading went, and `due` how far the battery's power says it should
have. `grain` is the most that the reading went in one step, or faster than the battery can. Taking it off `seen`
allows for coarse readings, noise and a recalibration alike, without knowing which it was.
"""

from dataclasses import dataclass
from enum import Enum, auto

from controller.config.plant import Battery
from controller.control.measurement.wiring.observation import Observation
from controller.model.battery import usable_kwh
from controller.model.calendar import HOUR_S

_LOSSES = 0.25  # of all that went in and out
_DRIFT_PER_H = 0.01  # the BMS's draw and self-discharge
_USUAL_IDLE = 0.02  # of the rating: what a running inverter may burn, though the site file does not say so
_LONGEST_S = 4 * HOUR_S
# How far the SOC must go against the power, at the very rate of the power: at first, and once it has been seen right.
_MIRRORED_SOC, _MIRRORED_WHEN_PROVEN_SOC = 0.003, 0.05
_MIRROR_SLACK = 0.45  # for losses, and a capacity that is not as configured
_HEADROOM = 1.5  # what an inverter might do, over its configured power
_PROOF_SOC = 0.02
# More than a BMS corrects by, even where it spreads the correction over minutes.
_FAR_SOC = 0.15
_WRONG_RATE = 4.0
# A scale ten or more times too small never reads above this, and gets the battery charged when it may be full.
_LOW_SOC = 0.105
_LOW_EVIDENCE_SOC = 0.005
_NEARLY_FULL_SOC = 0.9  # above it, a BMS may hold the reading while the cells fill


class SocFault(Enum):
    AGAINST = auto()
    TOO_FAST = auto()
    TOO_SLOW = auto()


@dataclass(slots=True)
class _Stretch:
    seconds: float = 0.0
    seen: float = 0.0
    step: float = 0.0  # the largest
    grain: float = 0.0
    # By how much the reading is now ahead of the fastest possible charge, and discharge.
    rushed_up: float = 0.0
    rushed_down: float = 0.0
    off_mirror: float = 0.0  # the furthest that `seen` has been from the opposite of `due`
    due: float = 0.0
    told: float = 0.0  # as `due`, by the command
    gross: float = 0.0  # in and out together
    drift: float = 0.0  # what may have been lost whatever the power

    @property
    def surely_seen(self) -> float:
        return abs(self.seen) - self.grain

    @property
    def surely_due(self) -> float:
        return abs(self.due) - _LOSSES * self.gross - self.drift


class ChargeCount:
    def __init__(self, battery: Battery) -> None:
        self._battery, self._stretch = battery, _Stretch()
        self._soc: float | None = None
        self._proven = False
        usual_kw = _USUAL_IDLE * max(battery.max_charge_kw, battery.max_discharge_kw)
        self._idle_kw = max(usual_kw, battery.charge_loss_kw[0], battery.discharge_loss_kw[0], battery.standby_kw)

    def interrupt(self) -> None:
        """What flowed is not known, so counting starts afresh."""
        self._stretch, self._soc = _Stretch(), None

    @property
    def agreement(self) -> int:
        """1 if the SOC goes with the battery's reading, -1 if against it, and 0 if that is not yet clear."""
        stretch = self._stretch
        if stretch.surely_seen > stretch.grain and stretch.surely_due > 0:
            return 1 if stretch.seen * stretch.due > 0 else -1
        return int(self._proven)

    def see(self, seen: Observation) -> SocFault | None:
        stretch, step = self._stretch, 0.0 if self._soc is None else seen.soc - self._soc
        soc_per_kw = -seen.seconds / HOUR_S / usable_kwh(self._battery) if self._soc is not None else 0.0
        self._soc = seen.soc
        stretch.seconds += seen.seconds
        stretch.seen += step
        fastest = abs(_HEADROOM * max(self._battery.max_charge_kw, self._battery.max_discharge_kw) * soc_per_kw)
        stretch.rushed_up = max(stretch.rushed_up + step - fastest, 0.0)
        stretch.rushed_down = max(stretch.rushed_down - step - fastest, 0.0)
        stretch.step = max(stretch.step, abs(step))
        stretch.grain = max(stretch.grain, stretch.step, stretch.rushed_up, stretch.rushed_down)
        stretch.due += seen.battery_kw * soc_per_kw
        stretch.told += seen.told_kw * soc_per_kw
        stretch.gross += abs(seen.battery_kw * soc_per_kw)
        stretch.drift += _DRIFT_PER_H * seen.seconds / HOUR_S + self._idle_kw * abs(soc_per_kw)
        stretch.off_mirror = max(stretch.off_mirror, abs(stretch.seen + stretch.due))
        # A reading that stands still is no evidence: it may be frozen, which the screening deals with.
        fault = self._fault(stretch, seen.soc) if step else None
        agreed = stretch.seen * stretch.due > 0 and 0.5 < stretch.seen / stretch.due < 2
        if agreed and stretch.surely_seen > _PROOF_SOC:
            self._proven, self._stretch = True, _Stretch()
        elif stretch.seconds > _LONGEST_S or stretch.gross > 2 * _FAR_SOC:
            self._stretch = _Stretch()
        return fault

    def _fault(self, stretch: _Stretch, soc: float) -> SocFault | None:
        # What the measured power cannot account for. Nothing unmeasured raises an SOC.
        beyond_power = _WRONG_RATE * (stretch.gross + stretch.drift * (stretch.seen < 0))
        if self._goes_against(stretch, soc, stretch.surely_seen > beyond_power):
            return SocFault.AGAINST
        if abs(stretch.seen) - stretch.step > _FAR_SOC + beyond_power / 2:
            return SocFault.TOO_FAST
        slow = _WRONG_RATE * (abs(stretch.seen) + stretch.grain) < stretch.surely_due
        if slow and stretch.surely_due > _FAR_SOC and soc < _NEARLY_FULL_SOC:
            return SocFault.TOO_SLOW
        if soc < _LOW_SOC and not self._proven and abs(stretch.told) > _LOW_EVIDENCE_SOC:
            creeping = stretch.surely_seen > 0.9 * stretch.grain and _WRONG_RATE * abs(stretch.seen) < abs(stretch.told)
            if creeping and (slow or stretch.surely_seen > beyond_power):
                return SocFault.TOO_SLOW
        return None

    def _goes_against(self, stretch: _Stretch, soc: float, unexplained: bool) -> bool:
        against_power = stretch.seen * stretch.due < 0 and stretch.surely_due > 0
        # A power reading that is next to nothing cannot be gone against, but its command can.
        if not (against_power or (unexplained and stretch.seen * stretch.told < 0)):
            return False
        mirrored = stretch.off_mirror <= _MIRROR_SLACK * abs(stretch.due) + stretch.step
        # At any other rate it could be a correction, unless the battery is about to pay for the doubt.
        room = self._battery.soc_max - soc if stretch.seen > 0 else soc - self._battery.soc_min
        pressing = not self._proven and room < 2 * stretch.step + _MIRRORED_SOC
        least = _MIRRORED_WHEN_PROVEN_SOC if self._proven else _MIRRORED_SOC
        return stretch.surely_seen > max(least if mirrored or pressing else _FAR_SOC, 0.9 * stretch.grain)
