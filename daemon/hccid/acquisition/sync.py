"""Crank sync: where in its cycle the engine is, and since when that can be trusted.

A flywheel counts edges. Each edge's timing is checked at once, so that a lost or doubled edge
is known before its cycle is used; the index pulse checks the count and puts it right.
"""

from enum import IntEnum

import numpy as np

from hccid.acquisition.ring import MARK_CAM, MARK_INDEX, Frame
from hccid.compiled.atomics import WRAP
from hccid.compiled.jit import kernel
from hccid.compiled.records import Floats, Record
from hccid.compiled.vectors import mean

NEVER = 1 << 62
DOUBTS_TO_ACT = 3
_STALL_US = 100_000
# A lost edge doubles an interval, and a false one at least halves one.
_SHORTEST, _LONGEST = 0.6, 1.6
_CLOCK_STEP_US = 1
_SMOOTHING = 1 / 8
_SPEED_JUMP = 1.2
_SLIP_TURNS = 1 / 16
_LEAST_CONTRAST_BAR = 0.2


class SyncFault(IntEnum):
    """Why the cycles in progress cannot be trusted."""

    NONE = 0
    LOST_SAMPLES = 1
    EDGE = 2
    INDEX = 3
    PHASE = 4
    SPEED_JUMP = 5
    STALL = 6


class Sync(Record):
    """The flywheel. Positions are in edges, and do not wrap."""

    edges_per_turn: int
    has_cam: bool
    position: int
    place: int  # position within the cycle; 0 is the index pulse with the cam high
    located: bool  # the place within the turn is known
    phased: bool  # so is the turn
    trusted_from: int
    vote_at: int
    doubts: int  # cycles in a row whose pressure says that the other turn fires

    frames: int
    count: int
    time_us: int
    period_us: float
    period_slot: int
    has_periods: bool  # for a whole cycle

    lost_samples: int
    faults: int
    last_fault: int


def make_sync(edges_per_turn: int, has_cam: bool) -> tuple[Sync, Floats]:
    """Return a flywheel that has seen nothing, and room for a cycle's edge periods."""
    sync = Sync.new(edges_per_turn=edges_per_turn, has_cam=has_cam, trusted_from=NEVER)
    return sync, np.zeros(2 * edges_per_turn)


@kernel
def follow_edge(sync: Sync, periods_us: Floats, frame: Frame) -> SyncFault:
    """Move the flywheel to this frame, and return what is wrong with it."""
    fault = SyncFault.NONE
    if sync.frames:
        edges = max((frame.count - sync.count) & WRAP, 1)
        _turn(sync, edges)
        fault = _check_pace(sync, periods_us, ((frame.time_us - sync.time_us) & WRAP) / edges)
        sync.lost_samples += edges - 1
        if edges > 1 and fault == SyncFault.NONE:
            fault = SyncFault.LOST_SAMPLES
    sync.frames += 1
    sync.count, sync.time_us = frame.count, frame.time_us
    if fault != SyncFault.NONE:
        _distrust(sync, fault)

    at_index = frame.marks & MARK_INDEX != 0
    angle = sync.place if sync.place < sync.edges_per_turn else sync.place - sync.edges_per_turn
    if sync.located and (at_index != (angle == 0) or frame.angle != angle):
        # This pulse may be the false one, so it is the next that puts the count right.
        _distrust(sync, SyncFault.INDEX)
    elif at_index:
        if not sync.located:
            _locate(sync, angle)
        if sync.has_cam:
            _set_turn(sync, (frame.marks & MARK_CAM != 0) == (sync.place == 0), sync.position)
    return fault


@kernel
def follow_pressure(sync: Sync, traces_bar: Floats) -> None:
    """Once a cycle, let the cylinders vote on which turn fires.

    `traces_bar` is the latest cycle, by each cylinder's own angle. With negative valve overlap
    both TDCs show a peak, but the firing turn's mean is higher. A dead sensor abstains.
    """
    if not sync.located or sync.position < sync.vote_at:
        return
    votes, quarter = 0, sync.edges_per_turn >> 1
    for trace_bar in traces_bar:
        firing_bar = mean(trace_bar[quarter : quarter + sync.edges_per_turn])
        contrast_bar = 2 * (firing_bar - mean(trace_bar))
        if abs(contrast_bar) > _LEAST_CONTRAST_BAR:
            votes += 1 if contrast_bar > 0 else -1
    sync.doubts = sync.doubts + 1 if votes < 0 else 0
    if votes and not sync.has_cam and (not sync.phased or sync.doubts >= DOUBTS_TO_ACT):
        _set_turn(sync, votes > 0, sync.position + 1)
        sync.doubts = 0
    sync.vote_at = sync.position + 2 * sync.edges_per_turn


@kernel
def _check_pace(sync: Sync, periods_us: Floats, interval_us: float) -> SyncFault:
    if interval_us > _STALL_US:
        sync.period_us, sync.period_slot, sync.has_periods = 0.0, 0, False
        return SyncFault.STALL
    if sync.period_us == 0:
        sync.period_us = interval_us
    shortest_us = _SHORTEST * sync.period_us - _CLOCK_STEP_US
    longest_us = _LONGEST * sync.period_us + _CLOCK_STEP_US
    plausible_us = min(max(interval_us, shortest_us), longest_us)
    sync.period_us += _SMOOTHING * (plausible_us - sync.period_us)

    # Speed ripples within a cycle, so it is compared with the same place one cycle earlier.
    ratio = sync.period_us / periods_us[sync.period_slot] if sync.has_periods else 1.0
    periods_us[sync.period_slot] = sync.period_us
    sync.period_slot += 1
    if sync.period_slot == len(periods_us):
        sync.period_slot, sync.has_periods = 0, True
    if plausible_us != interval_us:
        return SyncFault.EDGE
    return SyncFault.NONE if 1 / _SPEED_JUMP < ratio < _SPEED_JUMP else SyncFault.SPEED_JUMP


@kernel
def _locate(sync: Sync, angle: int) -> None:
    """Snap to the nearest index. After a small slip, the turn is still known."""
    slip = -angle if 2 * angle < sync.edges_per_turn else sync.edges_per_turn - angle
    _turn(sync, slip)
    sync.located = True
    sync.phased = sync.phased and abs(slip) <= _SLIP_TURNS * sync.edges_per_turn
    sync.trusted_from = sync.position if sync.phased else NEVER
    sync.vote_at = sync.position + 2 * sync.edges_per_turn


@kernel
def _set_turn(sync: Sync, is_right: bool, first_sound: int) -> None:
    """Confirm the turn or take the other. `first_sound` is the next position to be stored."""
    if is_right and sync.phased:
        return
    if sync.phased:
        _distrust(sync, SyncFault.PHASE)
    shift = 0 if is_right else sync.edges_per_turn
    _turn(sync, shift)
    sync.phased = True
    sync.trusted_from = first_sound + shift


@kernel
def _distrust(sync: Sync, fault: SyncFault) -> None:
    sync.faults += 1
    sync.last_fault = fault.value
    if fault == SyncFault.STALL:
        sync.phased = False  # a stopping engine rocks back
    if fault in (SyncFault.EDGE, SyncFault.INDEX, SyncFault.STALL):
        sync.located = False
    sync.trusted_from = sync.position + 1 if sync.located and sync.phased else NEVER


@kernel
def _turn(sync: Sync, edges: int) -> None:
    sync.position += edges
    sync.place += edges
    if sync.place >= 2 * sync.edges_per_turn:
        sync.place %= 2 * sync.edges_per_turn
