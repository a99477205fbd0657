"""CLOCK_MONOTONIC in microseconds that wrap at 32 bits, like a frame's time stamp."""

import numpy as np
from numba import types
from numpy.typing import NDArray

from hccid.compiled.atomics import WRAP
from hccid.compiled.jit import kernel

Timespec = NDArray[np.intp]
"""`struct timespec` as libc's plain symbols take it: two longs, on 32 bits too."""

_CLOCK_MONOTONIC = 1
# Bound by name when the code is loaded. A ctypes pointer would keep it out of the cache.
_clock_gettime = types.ExternalFunction("clock_gettime", types.intc(types.intc, types.uintp))


def make_timespec(nanoseconds: int = 0) -> Timespec:
    """Return a time of under a second, or room for `now_us` to work in."""
    return np.array([0, nanoseconds], np.intp)


@kernel
def now_us(clock: Timespec) -> int:
    """Return the time."""
    _clock_gettime(_CLOCK_MONOTONIC, clock.ctypes.data)
    return int((np.int64(clock[0]) * 1_000_000 + clock[1] // 1000) & WRAP)


@kernel
def elapsed_us(since_us: int, until_us: int) -> int:
    """Return the time between two stamps, or 0 if they come the other way round."""
    difference = (until_us - since_us) & WRAP
    return difference if difference <= WRAP >> 1 else 0
