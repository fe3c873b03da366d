"""The Nataf transform: the correlation of normal scores that gives a wanted correlation of speeds."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy import optimize

from controller.config import InputError
from controller.model.arrays import Array, Values
from sim.studies.wind import Climate


def speed_correlation(first: Climate, second: Climate, normal: float) -> float:
    """By Gauss-Hermite quadrature."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(32)
    weights = np.outer(weights, weights) / weights.sum() ** 2
    a = first.speeds_ms(nodes[:, None] + 0 * nodes)
    b = second.speeds_ms(normal * nodes[:, None] + np.sqrt(1 - normal**2) * nodes)
    a, b = (x - (weights * x).sum() for x in (a, b))
    return float((weights * a * b).sum() / np.sqrt((weights * a * a).sum() * (weights * b * b).sum()))


def normal_correlation(first: Climate, second: Climate, wanted: float) -> float:
    low, high = (speed_correlation(first, second, end) for end in (-1.0, 1.0))
    if not low - 1e-9 <= wanted <= high + 1e-9:
        raise InputError(
            f"correlation: {wanted:g} is out of reach for these Weibull shapes, which allow {low:.4f} to {high:.4f}"
        )
    return float(
        optimize.brentq(lambda normal: speed_correlation(first, second, normal) - min(max(wanted, low), high), -1, 1)
    )


def mixing_matrix(climates: Sequence[Climate], wanted: Values) -> Array:
    """Independent scores times this have the correlation that gives `wanted`: one number, or a matrix."""
    normal = np.eye(len(climates))
    for i, j in combinations(range(len(climates)), 2):
        normal[i, j] = normal[j, i] = normal_correlation(
            climates[i], climates[j], np.broadcast_to(wanted, normal.shape)[i, j]
        )
    try:
        return np.linalg.cholesky(normal + 1e-12 * np.eye(len(normal))).T.astype(float)
    except np.linalg.LinAlgError:
        raise InputError("correlation: no set of farms can have all these correlations at once") from None
