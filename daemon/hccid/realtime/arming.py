"""The operator's consent to control, on its way to the loop.

Each arming has a new number, which is what frees a latched gate. It is a lease: if the thread that
watches the switch stops renewing it, nobody could disarm, and so it lapses.
"""

import time
from typing import NamedTuple

import numpy as np

from hccid.compiled.atomics import WRAP, Counter, load, store
from hccid.compiled.clock import Timespec, now_us
from hccid.compiled.jit import kernel

_LEASE_US = 1_000_000


class Arming(NamedTuple):
    """`number` is odd while control is armed."""

    number: Counter
    renewed_us: Counter
    lapsed_us: Counter  # the renewal that ran out, and would seem fresh when the clock wraps


def make_arming() -> Arming:
    """Return one that is not armed."""
    return Arming(*(np.zeros(1, np.uint32) for _ in Arming._fields))


def renew(arming: Arming, armed: bool) -> None:
    """Say again, or anew, whether control is armed."""
    if load(arming.number) % 2 != armed:
        store(arming.number, load(arming.number) + 1)
    store(arming.renewed_us, time.monotonic_ns() // 1000)


@kernel
def arming_now(arming: Arming, clock: Timespec) -> int:
    """Return the number of the arming in force, or 0."""
    renewed_us, number = load(arming.renewed_us), load(arming.number)
    if (now_us(clock) - renewed_us) & WRAP >= _LEASE_US:
        store(arming.lapsed_us, renewed_us)
    return number if number & 1 and renewed_us != load(arming.lapsed_us) else 0
