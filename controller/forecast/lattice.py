"""A standard normal error that persists, as a small Markov chain and as sampled paths.

The chain is Rouwenhorst's: it keeps the variance and the correlation exactly, even with few states.
"""

from functools import cache
from math import comb, sqrt
from statistics import NormalDist

import numpy as np

from controller.model.arrays import Array, clip


@cache
def scores(states: int) -> Array:
    return np.linspace(-sqrt(states - 1), sqrt(states - 1), states)


@cache
def weights(states: int) -> Array:
    return np.array([comb(states - 1, k) / 2 ** (states - 1) for k in range(states)])


@cache
def normal_edges(parts: int) -> Array:
    """The scores that cut a normal distribution into equally likely parts."""
    return np.array([NormalDist().inv_cdf(k / parts) for k in range(1, parts)])


@cache
def _paths(states: int) -> Array:
    """A state counts heads among coins: the ways from each to each with so many coins turned."""
    coins = states - 1
    ways = np.zeros((states, states, states))
    for heads in range(states):
        for down in range(heads + 1):
            for up in range(coins - heads + 1):
                ways[down + up, heads, heads - down + up] = comb(heads, down) * comb(coins - heads, up)
    return ways.reshape(states, -1)


def transitions(states: int, correlation: Array) -> Array:
    """For each correlation, the chance of going from each state to each."""
    stay, turned = (1 + correlation[:, None]) / 2, np.arange(states)
    chances: Array = (stay ** (states - 1 - turned) * (1 - stay) ** turned) @ _paths(states)
    return chances.reshape(-1, states, states)


def persistent_scores(correlation: Array, count: int, rng: "np.random.Generator") -> Array:
    """Autoregressive standard normal paths, slots x count, in mirrored pairs to cut sampling noise."""
    paths = rng.standard_normal((len(correlation), (count + 1) // 2))
    paths[1:] *= np.sqrt(1 - correlation[1:, None] ** 2)
    for slot in range(1, len(paths)):
        paths[slot] += correlation[slot] * paths[slot - 1]
    return np.hstack([paths, -paths])[:, :count]


def interpolate(values: Array, at: Array) -> Array:
    """Each row of `values`, given at the states, read off at the scores in that row of `at`."""
    top = values.shape[1] - 1
    position = clip((top + at * sqrt(top)) / 2, 0, top) + np.zeros((len(values), 1))
    below = position.astype(np.intp)
    low, high = (np.take_along_axis(values, index, axis=1) for index in (below, np.minimum(below + 1, top)))
    between: Array = low + (high - low) * (position - below)
    return between
