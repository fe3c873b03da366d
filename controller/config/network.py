"""A trained network's weights, as the plain JSON that `windkeep study ann` saves."""

from pathlib import Path
from typing import Literal, Self

from pydantic import model_validator

from controller.config.base import Positive, Section, key_error, validate
from controller.files.errors import InputError
from controller.files.text import decode, read_bytes

DISPATCH_INPUTS = ("load_kw", "wind_kw", "soc")


class Layer(Section):
    weights: tuple[tuple[float, ...], ...]  # inputs x outputs
    biases: tuple[float, ...]


class Network(Section):
    """Inputs are held within low and high and scaled to [-1, 1]. Every layer but the last is tanh."""

    version: Literal[1] = 1
    purpose: str
    inputs: tuple[str, ...]
    low: tuple[float, ...]
    high: tuple[float, ...]
    layers: tuple[Layer, ...]
    output_scale: Positive

    @model_validator(mode="after")
    def _shapes_fit(self) -> Self:
        width = len(self.inputs)
        if not len(self.low) == len(self.high) == width:
            raise key_error("low", "low and high need one value for each input")
        for layer in self.layers:
            if len(layer.weights) != width or any(len(row) != len(layer.biases) for row in layer.weights):
                raise key_error("layers", "a layer's shape does not fit the one before")
            width = len(layer.biases)
        if width != 1 or not self.layers:
            raise key_error("layers", "the last layer must have one output")
        return self


def load_dispatch_network(path: Path) -> Network:
    # The readers of tables take memory that a site without a network need not spend.
    from controller.files.json_tables import parse_json
    from controller.files.table import FEED_LIMITS

    text = decode(read_bytes(path, FEED_LIMITS.max_bytes), str(path))
    network = validate(Network, parse_json(text, str(path), FEED_LIMITS), str(path), path.parent)
    if network.inputs != DISPATCH_INPUTS:
        raise InputError(f"{path}: is a network for {network.purpose}, not for dispatch")
    return network
