import numpy as np
import pytest

from controller.planning import minimise


def sphere(x, _rng=None):
    return (x**2).sum(axis=1)


def schwefel(x, _rng):
    return (x.cumsum(axis=1) ** 2).sum(axis=1)


def rosenbrock(x, _rng):
    return (100 * (x[:, 1:] - x[:, :-1] ** 2) ** 2 + (x[:, :-1] - 1) ** 2).sum(axis=1)


def noisy_quartic(x, rng):
    return (x * x) ** 2 @ np.arange(1, 31) + rng.random(len(x))


@pytest.mark.parametrize(
    ("function", "bound", "margin"),
    [(sphere, 100, 1e-110), (schwefel, 100, 1e-90), (rosenbrock, 30, 5e-2), (noisy_quartic, 1.28, 1e-3)],
)
def test_medians_reach_the_published_table(function, bound, margin):
    rng = np.random.default_rng(0)
    costs = [minimise(lambda x: function(x, rng), [-bound] * 30, [bound] * 30, seed=seed).cost for seed in range(9)]
    assert np.median(costs) < margin


def test_it_stays_in_bounds_and_never_loses_its_start():
    seen = []

    def needle(x):
        seen.append(x.copy())
        return np.where((x == 2.5).all(axis=1), -1.0, sphere(x))

    found = minimise(needle, [2, 2], [3, 3], population=10, iterations=50, start=np.full((1, 2), 2.5))
    assert found.cost == -1
    assert 2 <= np.min(seen) <= np.max(seen) <= 3
    assert found.evaluations == 10 * len(seen) == 510


@pytest.mark.parametrize(("options", "iterations"), [({"stall": 5}, 5), ({"time_limit_s": -1}, 1)])
def test_it_stops_when_it_stalls_or_its_time_is_up(options, iterations):
    assert len(minimise(lambda x: np.zeros(len(x)), [0], [1], **options).history) == 1 + iterations
