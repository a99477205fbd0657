"""Cylinder pressure analysis in plain NumPy, which shares nothing with the daemon's."""

import functools
import statistics
from typing import NamedTuple

import numpy as np

from hccid.virtual.rig import PAPER_GEOMETRY, Rig

ANGLE_DEG = np.arange(-360, 360)
VOLUME = PAPER_GEOMETRY.volume_m3(ANGLE_DEG) / PAPER_GEOMETRY.swept_m3
BAR_PER_CODE = 100 / 2**17
GAMMA = 1.35
PAPER_OFFSETS_DEG = (0, 540, 180, 360)


class Cycles(NamedTuple):
    """One cylinder's consecutive cycles."""

    truth: np.ndarray
    heat_bar: np.ndarray
    ca50_deg: np.ndarray
    ca90_deg: np.ndarray
    ok: np.ndarray


def window(first_deg, last_deg):
    return slice(first_deg + 360, last_deg + 361)


def pegged_bar(stretch, truth):
    """Return the absolute pressure of each cycle in `truth`, from -360 to 359°."""
    codes = stretch.codes[truth["edge"][:, None] + ANGLE_DEG, truth["cylinder"][:, None] - 1]
    bar = codes * BAR_PER_CODE
    pegging = window(-100, -65)
    _, offset_bar = np.polyfit(VOLUME[pegging] ** -GAMMA, bar[:, pegging].T, 1)
    return bar - offset_bar[:, None]


def whole_cycles(stretch, cylinder=1):
    truth = np.asarray(stretch.burns)
    inside = (truth["edge"] >= 360) & (truth["edge"] + 360 <= len(stretch.codes))
    return truth[inside & (truth["cylinder"] == cylinder)]


def heat_release(pressure_bar):
    """Return net heat over swept volume, CA50 and CA90."""
    bar, volume = pressure_bar[:, window(-40, 80)], VOLUME[window(-40, 80)]
    heat = bar * volume / (GAMMA - 1)
    heat[:, 1:] += np.cumsum((bar[:, 1:] + bar[:, :-1]) / 2 * np.diff(volume), axis=1)
    burning = np.arange(len(volume)) >= heat.argmin(axis=1)[:, None]
    heat = np.where(burning, heat - heat.min(axis=1, keepdims=True), 0)
    total, rows = heat.max(axis=1), np.arange(len(heat))

    def crossing_deg(share):
        after = (heat >= share * total[:, None]).argmax(axis=1)
        rise = np.maximum(heat[rows, after] - heat[rows, after - 1], 1e-12)
        return after - 40 - (heat[rows, after] - share * total) / rise

    return total, crossing_deg(0.5), crossing_deg(0.9)


def is_ok(heat_bar):
    """Tell which cycles are neither misfires nor partial burns."""
    ok, burns = heat_bar >= 1, []
    for place in np.flatnonzero(ok):
        ok[place] = not burns or heat_bar[place] >= 0.6 * statistics.median(burns[-5:])
        burns.append(heat_bar[place])
    return ok


@functools.cache
def run(cycles, cylinders=1, **options):
    """Run the first `cylinders` of the paper's engine, and return each one's `Cycles`."""
    stretch = Rig(tdc_offsets_deg=PAPER_OFFSETS_DEG[:cylinders], **options).advance(720 * cycles)
    found = []
    for cylinder in range(1, cylinders + 1):
        truth = whole_cycles(stretch, cylinder)
        parts = [heat_release(pegged_bar(stretch, part)) for part in np.array_split(truth, 10)]
        heat_bar, ca50_deg, ca90_deg = np.concatenate(parts, axis=1)
        found.append(Cycles(truth, heat_bar, ca50_deg, ca90_deg, is_ok(heat_bar)))
    return found


def return_map(values, ok):
    """Return each value and the next, where both cycles are ok."""
    both = ok[:-1] & ok[1:]
    return values[:-1][both], values[1:][both]


def correlation(first, second):
    return np.corrcoef(first, second)[0, 1]
