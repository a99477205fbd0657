"""The hidden layer: scaled inputs through fixed random weights and the Padé logistic."""

import math

import numpy as np

from hccid.compiled.jit import kernel
from hccid.compiled.records import Floats
from hccid.compiled.vectors import add_scaled, fill

MAX_INPUTS = 16
MAX_NEURONS = 128


def draw_input_weights(inputs: int, neurons: int, seed: int) -> Floats:
    """Return the paper's **a**, [input, neuron]. NumPy keeps this generator's stream fixed."""
    return np.random.RandomState(seed).standard_normal((inputs, neurons))


@kernel
def scale(value: float, low: float, high: float) -> float:
    """Clip to `low`…`high` and map that to 0…1. What never varied in training counts as 0."""
    if math.isnan(value):
        return value
    return (min(max(value, low), high) - low) / (high - low) if high > low else 0.0


@kernel
def activate(x: Floats, low: Floats, high: Floats, input_weights: Floats, hidden: Floats) -> None:
    """Fill `hidden` with the paper's H(a, x), for `x` in engineering units."""
    fill(hidden, 0.0)
    for i in range(len(x)):
        add_scaled(hidden, scale(x[i], low[i], high[i]), input_weights[i])
    for j in range(len(hidden)):
        y = hidden[j]
        even = 120 + 12 * y * y
        hidden[j] = (even - y * (60 + y * y)) / (2 * even)


@kernel
def fill_design(pairs: Floats, low: Floats, high: Floats, weights: Floats, design: Floats) -> None:
    """Turn rows of [x, target] into rows of [H, T]."""
    for i in range(len(pairs)):
        activate(pairs[i, :-1], low, high, weights, design[i, :-1])
        design[i, -1] = scale(pairs[i, -1], low[-1], high[-1])
