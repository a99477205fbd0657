"""Whether a trace can have come from a working pressure sensor."""

import math

from hccid.combustion.status import SensorFault
from hccid.compiled.jit import kernel, summing_kernel
from hccid.compiled.records import Floats
from hccid.compiled.vectors import dot, mean

_LEAST_CORRELATION = 0.8
_LEAST_SPREAD_BAR = 0.03
_MOST_INTAKE_SWING = 1.2  # of the spread in compression
_INTAKE_PARTS = 4
_FROZEN_VOLUME_RATIO = 1.3
_FLAT_SAMPLES = 3
_STEEP_FLANK = 0.9
_ROUNDED_FALL_STEPS = 12  # a parabola, flat within one step, falls by 9 over as much again


@kernel
def find_fault(
    intake_bar: Floats,
    trace_bar: Floats,
    offset_bar: float,
    volume_m3: Floats,
    polytrope: Floats,
    peak: int,
) -> SensorFault:
    """Judge a trace of the shut cylinder. It begins with the compression in `polytrope`."""
    if _is_cut_flat(trace_bar, offset_bar, peak):
        return SensorFault.CLIPPED
    if _freezes(trace_bar, volume_m3):
        return SensorFault.STUCK
    if not _is_compression(intake_bar, trace_bar[: len(polytrope)], polytrope):
        return SensorFault.NO_COMPRESSION
    return SensorFault.NONE


@kernel
def _is_cut_flat(trace_bar: Floats, offset_bar: float, peak: int) -> bool:
    """Coarse rounding also flattens a peak, but only clipping leaves two steep flanks."""
    width = 1
    while peak + width < len(trace_bar) and trace_bar[peak + width] == trace_bar[peak]:
        width += 1
    if width < _FLAT_SAMPLES:
        return False
    before_bar = trace_bar[max(peak - width, 0)] - offset_bar
    fall_bar = trace_bar[peak] - trace_bar[min(peak + 2 * width, len(trace_bar)) - 1]
    return bool(
        before_bar < _STEEP_FLANK * (trace_bar[peak] - offset_bar)
        and fall_bar > _ROUNDED_FALL_STEPS * _resolution(trace_bar)
    )


@kernel
def _resolution(trace_bar: Floats) -> float:
    least_bar = math.inf
    for i in range(1, len(trace_bar)):
        if trace_bar[i] != trace_bar[i - 1]:
            least_bar = min(least_bar, abs(trace_bar[i] - trace_bar[i - 1]))
    return least_bar


@kernel
def _freezes(trace_bar: Floats, volume_m3: Floats) -> bool:
    since = 0
    for i in range(1, len(trace_bar)):
        if trace_bar[i] != trace_bar[since]:
            since = i
        elif not 1 / _FROZEN_VOLUME_RATIO < volume_m3[i] / volume_m3[since] < _FROZEN_VOLUME_RATIO:
            return True
    return False


@kernel
def _is_compression(intake_bar: Floats, trace_bar: Floats, polytrope: Floats) -> bool:
    """Hum or drift on an open input can rise as compression does, but does not rest before it."""
    spread_bar = _spread(trace_bar)
    correlation = dot(trace_bar, polytrope) / (spread_bar * math.sqrt(len(trace_bar)))
    return (
        spread_bar > _LEAST_SPREAD_BAR
        and correlation > _LEAST_CORRELATION
        and not _swing(intake_bar) > _MOST_INTAKE_SWING * spread_bar
    )


@kernel
def _swing(values: Floats) -> float:
    """Return the range of a few means, in which noise counts for little."""
    low, high, size = math.inf, -math.inf, len(values) // _INTAKE_PARTS
    for part in range(_INTAKE_PARTS):
        level = mean(values[part * size : (part + 1) * size])
        low, high = min(low, level), max(high, level)
    return high - low


@summing_kernel
def _spread(values: Floats) -> float:
    centre, squares = mean(values), 0.0
    for i in range(len(values)):
        squares += (values[i] - centre) ** 2
    return math.sqrt(squares / len(values))
