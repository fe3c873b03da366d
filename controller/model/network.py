"""Runs a trained network in numpy."""

import numpy as np

from controller.config.network import Network
from controller.model.arrays import Array, clip


def scaled(inputs: Array, low: Array, high: Array) -> Array:
    """To [-1, 1]. Beyond what it was trained on, a network gets the nearest that it knows."""
    return np.asarray(2 * (clip(inputs, low, high) - low) / np.maximum(high - low, 1e-12) - 1)


def predict(network: Network, inputs: Array) -> Array:
    """Inputs lie along the last axis."""
    values = scaled(inputs, np.array(network.low), np.array(network.high))
    for depth, layer in enumerate(network.layers):
        values = (np.tanh(values) if depth else values) @ np.array(layer.weights) + layer.biases
    return np.asarray(network.output_scale * values[..., 0])
