"""Offline training: the paper's P0 and β0, by QR in chunks."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hccid.compiled.records import Floats
from hccid.errors import InputError
from hccid.learning.hidden import MAX_INPUTS, draw_input_weights, fill_design
from hccid.learning.model import Adaptation, Fit, Network
from hccid.learning.pairs import StoredRows, least_steps, speed_range, training_pairs

_TAIL = 0.001
_LEAST_SINGULAR_RATIO = 1e-11

Chunks = Callable[[], Iterable[Floats]]
"""Starts another pass over the same chunks of [x, target]."""


class Preset(NamedTuple):
    """How a model is trained. `ridge` is added to the diagonal of H0ᵀH0."""

    ridge: float
    neurons: int = 64
    seed: int = 7898198
    adaptation: Adaptation = Adaptation()


PRESETS = {"default": Preset(ridge=1e-3), "paper": Preset(ridge=0.0)}


def train(
    rows: Mapping[int, StoredRows],
    inputs: Sequence[str],
    target: str,
    preset: Preset,
    prune: bool = False,
) -> Network:
    """Train each cylinder on its own rows, with the same input weights."""
    if not 1 <= len(inputs) <= MAX_INPUTS:
        raise InputError(f"there are {len(inputs)} inputs; name 1 to {MAX_INPUTS}")
    weights = draw_input_weights(len(inputs), preset.neurons, preset.seed)

    def fit_cylinder(number: int) -> Fit:
        prune_by = least_steps(rows[number], inputs) if prune else None
        count = sum(map(len, training_pairs(rows[number], prune_by)))
        if count < preset.neurons:
            raise InputError(
                f"cylinder {number} has {count} pairs to learn from, and needs at least "
                f"{preset.neurons}; give a longer table. A pair is two consecutive `ok` cycles "
                f"with no empty cell{', near a set-point step' if prune else ''}"
            )
        return _fit(lambda: training_pairs(rows[number], prune_by), count, weights, preset.ridge)

    fits = {number: fit_cylinder(number) for number in sorted(rows)}
    speeds = speed_range(rows.values())
    return Network(tuple(inputs), target, weights, fits, preset.adaptation, speed_rpm=speeds)


def _fit(chunks: Chunks, count: int, weights: Floats, ridge: float) -> Fit:
    low = _low_percentile(chunks(), count)
    high = -_low_percentile((-chunk for chunk in chunks()), count)

    # H0ᵀH0 is never formed: its condition number reaches 1e13. The QR factor of [H0, T0] holds
    # all that the solution needs, and takes in one chunk at a time.
    neurons = weights.shape[1]
    triangle = np.sqrt(ridge) * np.diag([1.0] * neurons + [0.0])
    for pairs in chunks():
        design = np.empty((len(pairs), neurons + 1))
        fill_design(pairs, low, high, weights, design)
        triangle = _triangle(np.vstack([triangle, design]))

    left, singular, right = np.linalg.svd(triangle[:-1, :-1])
    kept = singular > _LEAST_SINGULAR_RATIO * singular[0]
    root = np.divide(kept, singular, out=np.zeros(neurons), where=kept)[:, None] * right
    beta = root.T @ (left.T @ triangle[:-1, -1])
    squares = np.sum((triangle @ np.append(beta, -1)) ** 2) - ridge * (beta @ beta)
    rmse = np.sqrt(max(squares, 0) / count) * (high[-1] - low[-1])
    return Fit(low, high, beta, _triangle(root), float(rmse), count)


def _triangle(matrix: Floats) -> Floats:
    """Return the upper-triangular R for which RᵀR = matrixᵀ·matrix."""
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def _low_percentile(chunks: Iterable[Floats], count: int) -> Floats:
    """Return each column's 0.1 percentile as `np.percentile` would, holding only that tail."""
    rank, fraction = divmod(_TAIL * (count - 1), 1)
    tail: list[Floats] = []
    for chunk in chunks:
        tail = [np.sort(np.vstack([*tail, chunk]), axis=0)[: int(rank) + 2]]
    below, above = tail[0][-2:]
    found: Floats = below + fraction * (above - below)
    return found
