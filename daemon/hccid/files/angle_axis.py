"""A file's column of crank angles, checked and reduced to a start and a step. No I/O."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from hccid.compiled.records import Bools, Floats, Ints
from hccid.errors import InputError

CYCLE_DEG = 720.0

_STEP_RANGE_DEG = (0.01, 6.0)
# Rounding in print moves an angle by less than this share of a step.
_ROUNDING = 0.1


class AngleAxis(NamedTuple):
    """Even angles. `keep` is false for the rows that repeat an angle where the axis wraps."""

    first_deg: float
    step_deg: float
    keep: Bools


def looks_like_angles(values: Floats) -> bool:
    """Whether most values rise by one and the same step."""
    steps = np.diff(values)
    if not len(steps):
        return False
    usual = np.median(steps)
    return bool(np.mean(np.abs(steps - usual) < 3 * _ROUNDING * usual) > 0.8)


def fit_axis(path: Path, angles_deg: Floats, lines: Ints) -> AngleAxis:
    """Fit angles that run on, or wrap every turn or every cycle, and refuse uneven ones."""
    steps_deg = np.diff(angles_deg)
    usual_deg = float(np.median(steps_deg))
    low_deg, high_deg = _STEP_RANGE_DEG
    if not 0.999 * low_deg <= usual_deg <= 1.001 * high_deg:
        raise InputError(
            f"{path}:{lines[1]}: the angle moves by {usual_deg:g} a row, but must rise by "
            f"{low_deg:g} to {high_deg:g} degrees; set input.angle_column to the crank angle "
            "(a recording against time cannot be read)"
        )
    slack_deg = _ROUNDING * usual_deg
    period_deg = CYCLE_DEG if np.ptp(angles_deg) > 360 + slack_deg else 360.0
    wraps = steps_deg < -period_deg / 2
    steps_deg[wraps] += period_deg
    repeats = wraps & (np.abs(steps_deg) <= slack_deg)
    uneven = (np.abs(steps_deg - usual_deg) > 2 * slack_deg) & ~repeats
    if uneven.any():
        raise _uneven(path, angles_deg, lines, int(uneven.argmax()) + 1, usual_deg)

    keep = np.append(~repeats, True)
    turned_deg = (angles_deg + period_deg * np.append(0, np.cumsum(wraps)))[keep] - angles_deg[0]
    counts = np.arange(len(turned_deg))
    mean_deg = float(turned_deg[-1] / max(counts[-1], 1)) or usual_deg
    # An encoder's step divides the cycle, and that is more exact than the printed angles.
    for step_deg in (CYCLE_DEG / round(CYCLE_DEG / mean_deg), mean_deg):
        strays_deg = np.abs(turned_deg - step_deg * counts)
        if strays_deg.max() <= slack_deg:
            return AngleAxis(float(angles_deg[0]), step_deg, keep)
    raise _uneven(path, angles_deg, lines, int(np.flatnonzero(keep)[strays_deg.argmax()]), mean_deg)


def _uneven(path: Path, angles_deg: Floats, lines: Ints, row: int, step_deg: float) -> InputError:
    return InputError(
        f"{path}:{lines[row]}: the angle goes from {angles_deg[row - 1]:.10g} to "
        f"{angles_deg[row]:.10g}, off the file's even step of {step_deg:g}; "
        "restore any missing rows, or export the file at one step"
    )
