"""Temperatures and ageing of an oil-immersed transformer, by IEC 60076-7 (2005).

Load K is current over rated current. Top oil and two parts of the hot-spot rise each relax
towards a target; the hot spot is top oil plus the first part minus the second.
"""

from dataclasses import dataclass

import numpy as np

from controller.model.arrays import Array, Values


@dataclass(frozen=True)
class Thermal:
    x: float
    y: float
    k11: float
    k21: float
    k22: float
    oil_min: float
    winding_min: float
    loss_ratio: float
    oil_rise_k: float
    hot_spot_rise_k: float

    def targets(self, load: Values, ambient_c: Values) -> Array:
        """The three states' steady values, along the first axis."""
        oil = ambient_c + self.oil_rise_k * ((1 + self.loss_ratio * np.square(load)) / (1 + self.loss_ratio)) ** self.x
        rise = self.hot_spot_rise_k * np.abs(load) ** self.y
        return np.stack(np.broadcast_arrays(oil, self.k21 * rise, (self.k21 - 1) * rise))

    def shares(self, minutes: float, exact: bool = True) -> Array:
        """How far each state moves towards its target in a step.

        The standard's difference form, with `exact` off, diverges for steps of more than a few minutes.
        """
        ratio = minutes / np.array([self.k11 * self.oil_min, self.k22 * self.winding_min, self.oil_min / self.k22])
        return np.asarray(-np.expm1(-ratio) if exact else ratio)

    def step(self, state: Array, load: Values, ambient_c: Values, minutes: float, exact: bool = True) -> Array:
        shares = self.shares(minutes, exact).reshape(3, *[1] * (state.ndim - 1))
        after: Array = state + shares * (self.targets(load, ambient_c) - state)
        return after

    def most_load(
        self, state: Array, ambient_c: Values, minutes: float, limits_c: tuple[float, float], most: float
    ) -> Array:
        """The highest load for the next step that keeps (top oil, hot spot) within their limits at its end."""
        loads, shares = np.linspace(0, most, 64), self.shares(minutes)
        added = shares[:, None] * self.targets(loads, 0.0)
        kept = (1 - shares).reshape(3, *[1] * (state.ndim - 1)) * state
        kept[0] += shares[0] * ambient_c
        by_oil = np.interp(limits_c[0] - kept[0], added[0], loads)
        return np.asarray(np.minimum(by_oil, np.interp(limits_c[1] - hot_spot_c(kept), hot_spot_c(added), loads)))


# The standard's recommended constants, with its example rises.
COOLING = {
    "distribution": Thermal(0.8, 1.6, 1.0, 1.0, 2.0, 180, 4, 5, 55, 23),
    "ONAN": Thermal(0.8, 1.3, 0.5, 2.0, 2.0, 210, 10, 6, 52, 26),
    "ONAF": Thermal(0.8, 1.3, 0.5, 2.0, 2.0, 150, 7, 6, 52, 26),
    "OF": Thermal(1.0, 1.3, 1.0, 1.3, 1.0, 90, 7, 6, 56, 22),
    "OD": Thermal(1.0, 2.0, 1.0, 1.0, 1.0, 90, 7, 6, 49, 29),
}


def hot_spot_c(state: Array) -> Array:
    return np.asarray(state[0] + state[1] - state[2])


def ageing_rate(hot_spot: Values, upgraded_paper: bool) -> Array:
    """Hours of life used in an hour: 1 at 110 °C for thermally upgraded paper, and at 98 °C for ordinary."""
    return np.asarray(np.exp(15000 / 383 - 15000 / (hot_spot + 273)) if upgraded_paper else 2 ** ((hot_spot - 98) / 6))
