"""The battery's keys for losses that depend on power.

They are the inverter's. Beside them, `charge_efficiency` and `discharge_efficiency` are those of the cells alone.
"""

import math
from typing import TYPE_CHECKING, Self

from pydantic import model_validator

from controller.config.base import Fraction, NonNegative, Section, key_error

Loss = tuple[NonNegative, float, NonNegative]  # idle, linear and square, in kW
NO_LOSS: Loss = (0.0, 0.0, 0.0)
EfficiencyCurve = tuple[tuple[Fraction, Fraction], ...]  # pairs of AC power over the rating, and efficiency

_NOISE = 0.01  # of the rating, in a power reading
_WORST_FIT = 0.03  # in efficiency
_ROUNDING = 1e-9


class Losses(Section):
    charge_loss_kw: Loss = NO_LOSS
    discharge_loss_kw: Loss = NO_LOSS
    efficiency_curve: EfficiencyCurve = ()  # for both ways
    charge_efficiency_curve: EfficiencyCurve = ()
    discharge_efficiency_curve: EfficiencyCurve = ()
    standby_kw: NonNegative = 0.0

    if TYPE_CHECKING:
        max_charge_kw: float
        max_discharge_kw: float

    @model_validator(mode="after")
    def _fit_and_check_losses(self) -> Self:
        for way, rated_kw in (("charge", self.max_charge_kw), ("discharge", self.max_discharge_kw)):
            key, curve_key = f"{way}_loss_kw", f"{way}_efficiency_curve"
            if self.efficiency_curve:
                if getattr(self, curve_key):
                    raise key_error(curve_key, "cannot stand beside efficiency_curve, which is for both ways")
                curve_key = "efficiency_curve"
            loss, curve = getattr(self, key), getattr(self, curve_key)
            if curve:
                fitted = tuple(rated_kw * share for share in _fit(curve_key, curve, way == "charge"))
                # A battery that was dumped and is read again has both, and they agree.
                if any(loss) and not all(map(math.isclose, loss, fitted)):
                    raise key_error(key, f"cannot stand beside {curve_key}, which gives the same losses; keep one")
                self.__dict__[key] = loss = fitted
            if rated_kw and (flaw := _flaw(loss, rated_kw, way == "charge")):
                raise key_error(curve_key if curve else key, flaw)
        return self

    @property
    def has_losses(self) -> bool:
        return bool(self.standby_kw or any(self.charge_loss_kw) or any(self.discharge_loss_kw))

    def running_kw(self, measured_kw: float) -> float:
        """A power reading, or 0 if it is only noise or the standby draw."""
        noise_kw = _NOISE * max(self.max_charge_kw, self.max_discharge_kw)
        return 0.0 if -self.standby_kw - noise_kw <= measured_kw <= noise_kw else measured_kw


def _fit(key: str, curve: EfficiencyCurve, charging: bool) -> list[float]:
    """Idle, linear and square loss over the rating, by least squares on  loss / x = idle / x + linear + square x."""
    import numpy as np

    points = sorted(point for point in curve if point[0])  # a datasheet's curve often starts at the origin
    if len({share for share, _ in points}) < 3:
        raise key_error(key, "needs three or more powers above 0, like [[0.1, 0.88], [0.5, 0.96], [1.0, 0.95]]")
    x, efficiency = np.array(points).T
    if min(x[0], efficiency.min()) < 1e-6:
        raise key_error(key, "has a power or an efficiency of next to 0; leave that pair out")
    lost = 1 - efficiency if charging else 1 / efficiency - 1
    terms, fits = np.column_stack([1 / x, np.ones_like(x), x]), []
    # Idle and square may not be negative, so each is either free or held at 0.
    for free in ([0, 1, 2], [0, 1], [1, 2], [1]):
        fit = np.zeros(3)
        fit[free] = np.linalg.lstsq(terms[:, free], lost, rcond=None)[0]
        if fit[0] >= 0 and fit[2] >= 0:
            fits.append(fit)
    best = min(fits, key=lambda fit: float(np.square(terms @ fit - lost).sum()))
    misses = np.abs((1 - terms @ best if charging else 1 / (1 + terms @ best)) - efficiency)
    if misses.max() > _WORST_FIT:
        worst = misses.argmax()
        raise key_error(
            key,
            f"is not an inverter's curve: a fit is {misses[worst]:.2f} from [{x[worst]:g}, {efficiency[worst]:g}]. "
            "Each pair is a share of the rated power, then the efficiency",
        )
    return [float(share) for share in best]


def _flaw(loss: Loss, rated_kw: float, charging: bool) -> str | None:
    """Why no inverter loses idle + linear x + square x^2 for x from 0 to 1."""
    idle, linear, square = loss
    if sum(loss) >= rated_kw:
        return f"loses {sum(loss):g} kW of {rated_kw:g} kW at full power; if it is in W, divide each number by 1000"
    x = min(max(-linear / (2 * square), 0.0), 1.0) if square else float(linear < 0)
    if idle + (linear + square * x) * x < -_ROUNDING * rated_kw:
        return f"gives a negative loss at {x * rated_kw:.3g} kW, which is an efficiency above 1"
    if (linear + 2 * square if charging else -linear) >= rated_kw:
        return "makes the power at the cells fall as the AC power rises; check the second and third numbers"
    return None
