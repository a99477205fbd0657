"""Analysis of pressure that is already at hand: a file's, or a simulation's."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hccid.combustion.cycle import Row, analyse_cycles
from hccid.combustion.plan import Plan
from hccid.compiled.records import Floats
from hccid.config import Engine

_STEP_TOLERANCE = 1e-9


class Aligned(NamedTuple):
    """Pressure as an encoder would have sampled it, with the firing turn known."""

    pressure_bar: Floats  # [cylinder, sample]
    edges_per_turn: int
    tdc_deg: float  # from the first sample to cylinder 1's firing TDC


def align(pressure_bar: Floats, first_deg: float, step_deg: float, engine: Engine) -> Aligned:
    """Find the firing turn of a trace that begins `first_deg` after either TDC of cylinder 1.

    A step that does not divide the turn is resampled to the next finer one that does.
    """
    edges_per_turn = math.ceil(360 / step_deg * (1 - _STEP_TOLERANCE))
    stride = 360 / edges_per_turn / step_deg
    if not math.isclose(stride, 1, rel_tol=_STEP_TOLERANCE):
        count = int((pressure_bar.shape[1] - 1) / stride) + 1
        places = stride * np.arange(count, dtype=np.float64)
        pressure_bar = np.array([_resample(trace, places) for trace in pressure_bar])

    # With negative valve overlap both TDCs show a peak, but the firing turn's mean is higher.
    samples = 2 * edges_per_turn
    cycles = pressure_bar.shape[1] // samples
    angle_deg = first_deg + np.arange(samples) * 360 / edges_per_turn
    evidence = 0.0  # by size, so that a dead sensor's drift cannot cancel a live one's peak
    for trace, offset_deg in zip(pressure_bar, engine.tdc_offsets_deg, strict=True):
        side = np.where((angle_deg - offset_deg + 180) % 720 < 360, 1.0, -1.0)
        contrast = trace[: cycles * samples].reshape(cycles, samples) @ (side - side.mean())
        if np.isfinite(contrast).any():
            evidence += np.nanmedian(contrast)
    return Aligned(pressure_bar, edges_per_turn, (-first_deg + (360 if evidence < 0 else 0)) % 720)


def _resample(trace: Floats, places: Floats) -> Floats:
    """Interpolate by a cubic through four samples: straight lines would make CA50 late.

    The result stays between its two neighbours, so that a clipped peak stays flat.
    """
    index = places.astype(np.int64)
    part, padded = places - index, np.pad(trace, (1, 2), mode="edge")
    before, left, right, after = (padded[index + shift] for shift in range(4))
    bend = (2 - part) * (before - 2 * left + right) + (1 + part) * (left - 2 * right + after)
    cubic = left + part * (right - left) - part * (1 - part) * bend / 6
    return np.asarray(np.clip(cubic, np.minimum(left, right), np.maximum(left, right)))


class Batch:
    """Cuts a run into cycles as its pieces arrive. Each cylinder's first whole cycle is 1."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._unused = np.empty((len(plan.cylinders), 0))
        self._starts = [int(cylinder.start) for cylinder in plan.cylinders]  # within `_unused`
        self._cycles = [0] * len(plan.cylinders)

    def analyse(self, pressure_bar: Floats) -> NDArray[Any]:
        """Return the rows that `pressure_bar` [cylinder, sample] completes, by cycle number."""
        if self._unused.size:
            pressure_bar = np.hstack([self._unused, pressure_bar])
        rows = np.concatenate([self._cut(index, trace) for index, trace in enumerate(pressure_bar)])
        used = min(*self._starts, pressure_bar.shape[1])
        self._unused = pressure_bar[:, used:].copy()
        self._starts = [start - used for start in self._starts]
        return rows[np.argsort(rows["cycle"], kind="stable")]

    def _cut(self, index: int, trace_bar: Floats) -> NDArray[Any]:
        samples = len(self._plan.heat_j)
        rest = trace_bar[self._starts[index] :]
        count = len(rest) // samples
        traces = np.ascontiguousarray(rest[: count * samples], np.float64).reshape(count, samples)
        rows = Row.zeros(count)
        analyse_cycles(self._plan, index + 1, traces, rows)
        table = np.asarray(rows)
        table["cycle"] = self._cycles[index] + 1 + np.arange(count)
        self._starts[index] += count * samples
        self._cycles[index] += count
        return table
