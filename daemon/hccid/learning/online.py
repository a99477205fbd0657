"""Online adaptation and prediction: the weighted ring of WR-ELM, compiled."""

import math
from typing import Annotated

import numpy as np

from hccid.compiled.jit import kernel
from hccid.compiled.records import Floats, Record
from hccid.compiled.vectors import add_scaled, dot, fill
from hccid.config import MAX_RING_SIZE
from hccid.learning.hidden import MAX_INPUTS, MAX_NEURONS, activate, scale
from hccid.learning.model import BURN_ANGLES, Adaptation, Network

_SLOTS = MAX_RING_SIZE + 1  # the spare one lets the newest pair be taken back
_MISS_RATE = 0.1
_NORMAL_90 = 1.645
_WIDTH_GAIN = 0.05
_LEAST_WIDTH = 1e-9

_Limits = Annotated[Floats, "f8", MAX_INPUTS + 1]
_PerInput = Annotated[Floats, "f8", MAX_INPUTS]
_PerNeuron = Annotated[Floats, "f8", MAX_NEURONS]
_PerSlot = Annotated[Floats, "f8", _SLOTS]


class Learner(Record):
    """One cylinder's model and ring. Arrays have room for the largest model."""

    inputs: int
    neurons: int
    low: _Limits
    high: _Limits
    if_missing: _PerInput
    input_weights: Annotated[Floats, "f8", (MAX_INPUTS, MAX_NEURONS)]
    factor: Annotated[Floats, "f8", (MAX_NEURONS, MAX_NEURONS)]
    offline_beta: _PerNeuron  # β0
    beta: _PerNeuron  # β1

    ring_size: int
    root_weights: _PerSlot  # √(W1 / W0), oldest first
    newest: int
    filled: int
    updates: int  # pairs learned and not taken back
    pair_x: Annotated[Floats, "f8", (_SLOTS, MAX_INPUTS)]  # in engineering units
    pair_target: _PerSlot
    # Kept by slot, so that a pair is worked on once. A and B are the paper's, times W0.
    whitened: Annotated[Floats, "f8", (_SLOTS, MAX_NEURONS)]  # U·h
    gain: Annotated[Floats, "f8", (_SLOTS, MAX_NEURONS)]  # the pair's column of A
    gram: Annotated[Floats, "f8", (_SLOTS, _SLOTS)]  # B, by slot and how much older the other is
    residual: _PerSlot  # T1 - H1·β0

    rmse: float  # in training
    half_width: float  # of the 90 % interval, in the target's unit
    previous_half_width: float

    x: _PerInput  # from here on, workspace
    hidden: _PerNeuron
    cholesky: Annotated[Floats, "f8", (_SLOTS, _SLOTS)]
    solution: _PerSlot


def load_learner(learner: Learner, network: Network, cylinder: int, settings: Adaptation) -> None:
    """Set up a zeroed `learner` with a cylinder's offline solution and an empty ring."""
    fit = network.fits[cylinder]
    learner.inputs, learner.neurons = inputs, neurons = network.input_weights.shape
    learner.low[: inputs + 1], learner.high[: inputs + 1] = fit.low, fit.high
    is_burn_angle = [name in BURN_ANGLES for name in network.inputs]
    learner.if_missing[:inputs] = np.where(is_burn_angle, fit.high[:-1], np.nan)
    learner.input_weights[:inputs, :neurons] = network.input_weights
    learner.factor[:neurons, :neurons] = fit.factor
    learner.offline_beta[:neurons] = learner.beta[:neurons] = fit.beta
    learner.rmse = fit.rmse
    learner.half_width = learner.previous_half_width = _NORMAL_90 * fit.rmse
    learner.ring_size = size = int(settings.ring_size)
    learner.root_weights[:size] = np.sqrt(
        np.divide(settings.online_weights, settings.offline_weight)
    )


@kernel
def predict(learner: Learner, x: Floats) -> float:
    """Return the next cycle's target, or NaN if an input is missing.

    A missing burn angle is a misfire, and is taken as the latest burn seen in training.
    """
    _fill_in(learner, x)
    return _forward(learner, learner.x[: learner.inputs], learner.beta)


@kernel
def predict_offline(learner: Learner, x: Floats) -> float:
    """Like `predict`, but with nothing that was learned online."""
    _fill_in(learner, x)
    return _forward(learner, learner.x[: learner.inputs], learner.offline_beta)


@kernel
def adapt(learner: Learner, x: Floats, measured: float) -> bool:
    """Add a pair to the ring and solve for β1. Return False for a pair that is not finite."""
    error = measured - _forward(learner, x[: learner.inputs], learner.beta)
    if not math.isfinite(error):
        return False
    _track_interval(learner, error)
    low, high = learner.low[learner.inputs], learner.high[learner.inputs]
    _push(learner, learner.hidden[: learner.neurons], scale(measured, low, high))
    for i in range(learner.inputs):
        learner.pair_x[learner.newest, i] = x[i]
    learner.pair_target[learner.newest] = measured
    learner.updates += 1
    _solve(learner)
    return True


@kernel
def retract(learner: Learner) -> None:
    """Undo the last `adapt`, whose cycle has turned out to be invalid."""
    if learner.filled:
        learner.newest = _slot(learner, 1)
        learner.filled -= 1
        _solve(learner)
    learner.updates -= 1
    learner.half_width = learner.previous_half_width


@kernel
def empty_ring(learner: Learner) -> None:
    """Return to the offline solution."""
    learner.filled = 0
    _solve(learner)


@kernel
def take_over(learner: Learner, old: Learner, same_model: bool) -> None:
    """Give a freshly loaded `learner` the pairs, count and interval of one with the same columns.

    The work grows with the new ring alone. `retract` may follow, as if `learner` had adapted.
    """
    for slot in range(_SLOTS):
        learner.pair_target[slot] = old.pair_target[slot]
        for i in range(learner.inputs):
            learner.pair_x[slot, i] = old.pair_x[slot, i]
    low, high = learner.low[learner.inputs], learner.high[learner.inputs]
    count = min(old.filled, learner.ring_size + 1)
    learner.newest = _slot(old, count)
    for age in range(count - 1, -1, -1):
        slot = _slot(old, age)
        _forward(learner, old.pair_x[slot, : learner.inputs], learner.beta)
        _push(learner, learner.hidden[: learner.neurons], scale(old.pair_target[slot], low, high))
    learner.filled, learner.updates = old.filled, old.updates
    learner.half_width, learner.previous_half_width = old.half_width, old.previous_half_width
    _solve(learner)


@kernel
def _fill_in(learner: Learner, x: Floats) -> None:
    for i in range(learner.inputs):
        learner.x[i] = learner.if_missing[i] if math.isnan(x[i]) else x[i]


@kernel
def _forward(learner: Learner, x: Floats, beta: Floats) -> float:
    """Return H(a, x)·β in the target's unit, and leave H in `learner.hidden`."""
    for value in x:
        if not math.isfinite(value):
            return math.nan
    hidden = learner.hidden[: learner.neurons]
    activate(x, learner.low, learner.high, learner.input_weights, hidden)
    low, high = learner.low[learner.inputs], learner.high[learner.inputs]
    return float(low + (high - low) * dot(hidden, beta))


@kernel
def _track_interval(learner: Learner, error: float) -> None:
    """Widen after a miss and narrow after a hit, in steps that balance at one miss in ten."""
    learner.previous_half_width = learner.half_width
    missed = 1.0 if abs(error) > learner.half_width else 0.0
    width = learner.half_width * (1 + _WIDTH_GAIN * (missed - _MISS_RATE))
    learner.half_width = max(width, _LEAST_WIDTH)


@kernel
def _push(learner: Learner, hidden: Floats, target: float) -> None:
    learner.newest = new = _slot(learner, _SLOTS - 1)
    learner.filled = min(learner.filled + 1, _SLOTS)
    whitened, gain = learner.whitened[new, : len(hidden)], learner.gain[new, : len(hidden)]
    fill(gain, 0.0)
    for j in range(len(hidden)):
        whitened[j] = dot(hidden[j:], learner.factor[j, j:])
        add_scaled(gain[j:], whitened[j], learner.factor[j, j:])
    for age in range(min(learner.filled, learner.ring_size)):
        learner.gram[new, age] = dot(whitened, learner.whitened[_slot(learner, age)])
    learner.residual[new] = target - dot(hidden, learner.offline_beta)


@kernel
def _solve(learner: Learner) -> None:
    """β1 = β0 + A (W1⁻¹ + B)⁻¹ (T1 - H1·β0), as β0 + A D (I + D B D)⁻¹ D (…) with D = √W1.

    That form takes weights of zero, and no pivot of its Cholesky factor can be below 1.
    """
    count, lower, z = min(learner.filled, learner.ring_size), learner.cholesky, learner.solution
    for i in range(count):
        weight = _root_weight(learner, i)
        for j in range(i + 1):
            entry = weight * _root_weight(learner, j) * learner.gram[_slot(learner, j), i - j]
            entry -= dot(lower[i, :j], lower[j])
            lower[i, j] = entry / lower[j, j] if j < i else math.sqrt(1 + max(entry, 0.0))
        z[i] = (weight * learner.residual[_slot(learner, i)] - dot(lower[i, :i], z)) / lower[i, i]

    beta = learner.beta[: learner.neurons]
    fill(beta, 0.0)
    for i in range(count - 1, -1, -1):
        z[i] /= lower[i, i]
        add_scaled(z[:i], -z[i], lower[i])
        add_scaled(beta, _root_weight(learner, i) * z[i], learner.gain[_slot(learner, i)])
    add_scaled(beta, 1.0, learner.offline_beta)


@kernel
def _slot(learner: Learner, age: int) -> int:
    slot = learner.newest - age
    return slot if slot >= 0 else slot + _SLOTS


@kernel
def _root_weight(learner: Learner, age: int) -> float:
    return float(learner.root_weights[learner.ring_size - 1 - age])
