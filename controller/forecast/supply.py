"""What each kind of source forecasts, and how they add up to one supply."""

from collections.abc import Mapping
from typing import NamedTuple, Protocol

import numpy as np

from controller.config import Site
from controller.forecast import lattice
from controller.forecast.history import Past
from controller.forecast.outside import Outside
from controller.model.arrays import Array

STATES = 9
_NO_VARIANCE_KW2 = 1e-18


class Prediction(NamedTuple):
    power_kw: Array  # slots x STATES, rising through the lattice's states
    persistence: Array  # correlation of each slot's error with the slot before
    notices: Mapping[str, str | None] = {}  # for the owner, by alarm; None clears one


class SourceForecaster(Protocol):
    """Making one fits it to the past. That is repeated every two days or sooner; `predict` runs at every plan."""

    def __init__(self, site: Site, past: Past, outside: Outside) -> None: ...

    def predict(self, edges_s: Array, recent: Past, outside: Outside) -> Prediction: ...


def combine(predictions: Mapping[str, Prediction]) -> tuple[dict[str, Array], Array]:
    """Each source's power in the states of one chain for their sum, and that chain's persistence.

    Adding state to state would have all sources err together. Their errors are taken as independent, so with
    deviations s_i and persistences r_i the sum has

        S(t)^2 = sum s_i(t)^2        r(t) = sum r_i(t) s_i(t) s_i(t-1) / (S(t) S(t-1))

    Every source is drawn towards its mean by the one factor that gives S. That keeps its mean and its bounds.
    """
    if len(predictions) == 1:
        ((name, only),) = predictions.items()
        return {name: only.power_kw}, only.persistence
    weights = lattice.weights(STATES)
    power_kw = np.array([each.power_kw for each in predictions.values()])  # sources x slots x states
    mean_kw = (power_kw @ weights)[..., None]
    error_kw = power_kw - mean_kw
    variance = error_kw**2 @ weights + _NO_VARIANCE_KW2  # sources x slots
    total = variance.sum(axis=0)
    shrink = np.sqrt(total / np.maximum(error_kw.sum(axis=0) ** 2 @ weights, total))
    share = np.sqrt(variance / total)
    share_before = np.column_stack([share[:, 0], share[:, :-1]])
    persistence = (np.array([each.persistence for each in predictions.values()]) * share * share_before).sum(axis=0)
    return dict(zip(predictions, mean_kw + shrink[:, None] * error_kw, strict=True)), persistence
