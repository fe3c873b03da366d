"""Trains a network with scikit-learn, and hands it over as plain data."""

import importlib.util
import warnings

import numpy as np

from controller.config.network import Layer, Network
from controller.files.errors import missing_extra
from controller.model.arrays import Array
from controller.model.network import scaled

HIDDEN = (5, 5, 5)


def require_trainer() -> None:
    if not importlib.util.find_spec("sklearn"):
        raise missing_extra("study ann", "studies")


def train(purpose: str, names: tuple[str, ...], inputs: Array, targets: Array, seed: int) -> Network:
    """The best of three starts, since so small a network can get stuck."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.neural_network import MLPRegressor

    low, high, scale = inputs.min(axis=0), inputs.max(axis=0), float(np.abs(targets).max()) or 1.0
    models = [
        MLPRegressor(
            hidden_layer_sizes=HIDDEN,
            activation="tanh",
            solver="lbfgs",
            max_iter=400,
            tol=1e-7,
            random_state=(3 * seed + k) % 2**32,
        )
        for k in range(3)
    ]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        best = min(
            (model.fit(scaled(inputs, low, high), targets / scale) for model in models), key=lambda model: model.loss_
        )
    layers = tuple(
        Layer(weights=w.tolist(), biases=b.tolist()) for w, b in zip(best.coefs_, best.intercepts_, strict=True)
    )
    return Network(
        purpose=purpose, inputs=names, low=low.tolist(), high=high.tolist(), layers=layers, output_scale=scale
    )
