"""Cylinder pressure against crank angle, from other labs' delimited text files."""

import math
import re
from collections.abc import Iterable, Sequence
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hccid.compiled.records import Floats, Ints
from hccid.config import Input
from hccid.errors import InputError
from hccid.files.angle_axis import CYCLE_DEG, AngleAxis, fit_axis
from hccid.files.delimited import Block, list_columns, open_table
from hccid.files.heading import Column
from hccid.files.pressure_columns import find_angle, find_bar_per_unit, find_pressures

# A misfire and a fired cycle correlate at about 0.9; volume or another cylinder, below 0.
_MIN_CYCLE_CORRELATION = 0.5


class PressureTrace(NamedTuple):
    """Unpegged pressure `[cylinder, sample]`, continuous in crank angle.

    `first_deg` is the angle of sample 0 after the TDC that `input.tdc_deg` names.
    """

    pressure_bar: Floats
    first_deg: float
    step_deg: float


def read_pressure(path: Path, layout: Input, cylinders: int) -> PressureTrace:
    """Read a file that has a column per cylinder or, for one cylinder, a column per cycle."""
    with open_table(path, _configured_names(layout)) as table:
        blocks = table.blocks()
        first = next(blocks)
        angle = find_angle(table, layout, first)
        if angle is None and layout.step_deg is None:
            raise InputError(
                f"{path}: found no column of crank angles; set input.angle_column, "
                "or input.step_deg if the rows are evenly spaced in angle"
            )
        if angle and re.search(r"(\b|_)rad(ians?)?\b", f"{angle.name} {angle.unit}".lower()):
            raise InputError(f"{path}: column {angle} is in radians; export it in degrees")
        columns = find_pressures(table, layout, angle, cylinders)
        gains = np.array([[find_bar_per_unit(table, layout, column)] for column in columns])
        values, lines = _read(chain([first], blocks), [angle, *columns] if angle else columns)
    if len(lines) < 2:
        raise InputError(f"{path}: the file has one row of numbers; it needs a row per angle")

    axis = _axis(path, layout, values[0] if angle else None, lines)
    pressure_bar = values[-len(columns) :].compress(axis.keep, axis=1)
    pressure_bar *= gains
    if len(columns) > cylinders:
        if layout.pressure_column is None:
            _check_alike(path, columns, pressure_bar)
        pressure_bar = _join_cycles(path, columns, pressure_bar, axis.step_deg)
    first_deg = axis.first_deg - layout.tdc_deg
    return PressureTrace(np.ascontiguousarray(pressure_bar), first_deg, axis.step_deg)


def _configured_names(layout: Input) -> list[str]:
    pressures = layout.pressure_column
    wanted = (layout.angle_column, *(pressures if isinstance(pressures, tuple) else [pressures]))
    return [name for name in wanted if isinstance(name, str)]


def _read(blocks: Iterable[Block], columns: Sequence[Column]) -> tuple[Floats, Ints]:
    """Return the values `[column, row]`, and each row's line."""
    parts, lines = [], []
    for block in blocks:
        values = np.array([block.numbers(column) for column in columns])
        for row, place in np.argwhere(np.isnan(values.T))[:1]:
            raise block.error(columns[place], row, "a pressure file needs a number in every row")
        parts.append(values)
        lines.append(block.lines)
    return np.concatenate(parts, axis=1), np.concatenate(lines)


def _axis(path: Path, layout: Input, angles_deg: Floats | None, lines: Ints) -> AngleAxis:
    if angles_deg is None:
        assert layout.step_deg is not None
        _check_no_gap(path, lines, layout.step_deg)
        return AngleAxis(0.0, layout.step_deg, np.ones(len(lines), bool))
    axis = fit_axis(path, angles_deg, lines)
    if layout.step_deg and not math.isclose(layout.step_deg, axis.step_deg, rel_tol=0.01):
        raise InputError(
            f"{path}:{lines[1]}: the angle rises by {axis.step_deg:g} a row, but input.step_deg "
            f"is {layout.step_deg:g}; remove that key, or give this column a name such as "
            "'index' if it is not the angle"
        )
    return axis


def _check_no_gap(path: Path, lines: Ints, step_deg: float) -> None:
    """Without angles, an empty row inside a cycle may be a lost sample, which would shift TDC."""
    spacing = np.diff(lines)
    after_gap = np.flatnonzero(spacing > spacing.min()) + 1
    for row in after_gap[after_gap % round(CYCLE_DEG / step_deg) > 0][:1]:
        raise InputError(
            f"{path}:{lines[row] - 1}: this empty row may be a lost sample, which would shift "
            "every later angle; fill it in, or delete it if nothing is missing"
        )


def _check_alike(path: Path, columns: Sequence[Column], pressure_bar: Floats) -> None:
    """Refuse to take other channels for further cycles of the first column."""
    centred = pressure_bar - pressure_bar.mean(axis=1, keepdims=True)
    norms = np.linalg.norm(centred, axis=1)
    unlike = centred @ centred[0] < _MIN_CYCLE_CORRELATION * norms * norms[0]
    if (unlike := unlike | (norms < norms[0] / 10) | (norms > norms[0] * 10)).any():
        raise InputError(
            f"{path}: columns {columns[0]} and {columns[unlike.argmax()]} do not look like cycles "
            "of one cylinder; set input.pressure_column, and check engine.firing_order"
        )


def _join_cycles(path: Path, columns: Sequence[Column], cycles: Floats, step_deg: float) -> Floats:
    """Put a column per cycle end to end, without an end point that repeats the next start."""
    samples, rows = round(CYCLE_DEG / step_deg), cycles.shape[1]
    if rows not in (samples, samples + 1) or abs(samples * step_deg - CYCLE_DEG) > step_deg / 10:
        raise InputError(
            f"{path}: columns {list_columns(columns)} span {rows * step_deg:g} degrees, so they "
            "are not a whole cycle each; export all 720, or set input.pressure_column to one"
        )
    return cycles[:, :samples].reshape(1, -1)
