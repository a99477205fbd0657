"""What the real-time loop does for one cylinder at a crank event."""

import math

from hccid.acquisition.sync import NEVER, Sync
from hccid.combustion.cycle import analyse_burn, analyse_recompression, close_cycle, invalidate
from hccid.combustion.plan import Cylinder
from hccid.combustion.status import SensorFault, Status
from hccid.compiled.clock import elapsed_us, now_us
from hccid.compiled.jit import kernel
from hccid.compiled.records import Floats
from hccid.compiled.vectors import mean
from hccid.learning.online import adapt, predict, retract
from hccid.realtime.latency import record
from hccid.realtime.results import Result, put
from hccid.realtime.state import Cylinders, Lane, Loop

_US_PER_MINUTE = 60e6


@kernel
def take_step(loop: Loop, index: int) -> None:
    """Do the work that has fallen due: the paper's procedure, each part at its crank angle."""
    plan, cylinders, windows = loop.plan, loop.cylinders, loop.plan.cylinders[index]
    lane, result = cylinders.lanes[index], cylinders.results[index]
    trace_bar = cylinders.traces_bar[index]
    if result.row.cycle == 0:
        _await_first_cycle(lane, result, windows, loop.sync)
        return
    stop = lane.due - lane.begin + 1
    at_evo, at_nvo, at_end = (
        stop == windows.burn_stop,
        stop == windows.nvo[1],
        stop == len(trace_bar),
    )

    if at_evo:
        analyse_burn(plan, trace_bar, result.row)
    if at_nvo:
        analyse_recompression(plan, trace_bar, result.row)
        _take_report(lane, result, loop.sync.edges_per_turn)
        result.speed_rpm = _speed_rpm(loop.sync, loop.periods_us)
    _vet(lane, result, loop.sync)
    if at_end:
        close_cycle(plan, trace_bar, result.row)
    if len(cylinders.learners):
        _learn(cylinders, index)
        if at_nvo:
            _predict(cylinders, index)
    if at_end:
        result.latency_us = elapsed_us(loop.progress.edge_us, now_us(loop.system.clock))
        put(loop.results, result)
    if at_evo or at_nvo:
        _time_event(loop)

    if at_end:
        _begin_next_cycle(lane, result, windows, loop.sync)
    else:
        lane.due = lane.begin - 1 + (windows.nvo[1] if stop < windows.nvo[1] else len(trace_bar))


@kernel
def _vet(lane: Lane, result: Result, sync: Sync) -> None:
    """Apply what only the raw frames and crank sync show."""
    if sync.trusted_from > lane.begin:
        invalidate(result.row, SensorFault.NONE)
    elif lane.clipped_at >= lane.begin:
        invalidate(result.row, SensorFault.CLIPPED)
    elif result.row.status != Status.INVALID and sync.dissent >> result.row.cylinder - 1 & 1:
        invalidate(result.row, SensorFault.NO_COMPRESSION)  # but a recompression, a turn out
    if result.row.status == Status.INVALID:
        result.next_predicted = math.nan
        lane.x_cycle = -NEVER


@kernel
def _learn(cylinders: Cylinders, index: int) -> None:
    """Adapt as soon as the target is known, and take that back if the cycle then turns invalid."""
    lane, row = cylinders.lanes[index], cylinders.results[index].row
    if lane.learned_cycle == row.cycle:
        if row.status != Status.OK:
            retract(cylinders.learners[index])
            lane.learned_cycle = 0
    elif row.status == Status.OK and lane.x_cycle == row.cycle - 1:
        measured = cylinders.numbers[index, cylinders.columns[-1]]
        if adapt(cylinders.learners[index], lane.x, measured):
            lane.learned_cycle = row.cycle


@kernel
def _predict(cylinders: Cylinders, index: int) -> None:
    lane, result = cylinders.lanes[index], cylinders.results[index]
    if result.row.status == Status.INVALID:
        return
    learner = cylinders.learners[index]
    for i in range(learner.inputs):
        lane.x[i] = cylinders.numbers[index, cylinders.columns[i]]
    lane.x_cycle = result.row.cycle if result.row.status == Status.OK else -NEVER
    result.next_predicted = predict(learner, lane.x)
    lane.half_width = learner.half_width


@kernel
def _take_report(lane: Lane, result: Result, edges_per_turn: int) -> None:
    """Use the engine controller's report only if it is this cycle's.

    It must have arrived since the previous event, and been read from 540° before this one;
    to a loop that is behind, that may seem up to 180° after it.
    """
    is_new = lane.reported_after >= lane.due - 2 * edges_per_turn
    if is_new and -3 * edges_per_turn < 2 * (lane.reported_at - lane.due) < edges_per_turn:
        result.ti_ms, result.soi_deg_btdc = lane.ti_ms, lane.soi_deg_btdc


@kernel
def _speed_rpm(sync: Sync, periods_us: Floats) -> float:
    period_us = mean(periods_us) if sync.has_periods else sync.period_us
    return _US_PER_MINUTE / (period_us * sync.edges_per_turn) if sync.settled_edges else math.nan


@kernel
def _time_event(loop: Loop) -> None:
    latency_us = elapsed_us(loop.progress.edge_us, now_us(loop.system.clock))
    wake_up_us = min(elapsed_us(loop.progress.edge_us, loop.progress.woke_us), latency_us)
    record(loop.timing.latency, latency_us)
    record(loop.timing.wake_up, wake_up_us)
    record(loop.timing.work, latency_us - wake_up_us)


@kernel
def _await_first_cycle(lane: Lane, result: Result, windows: Cylinder, sync: Sync) -> None:
    """Pass over the cycle that was under way when sync was found."""
    if sync.trusted_from == NEVER:
        lane.due = sync.position + 1
        return
    lane.begin = sync.trusted_from + (lane.start - sync.trusted_from) % (2 * sync.edges_per_turn)
    _begin_cycle(lane, result, windows, 1)


@kernel
def _begin_next_cycle(lane: Lane, result: Result, windows: Cylinder, sync: Sync) -> None:
    """Cycles whose samples were all lost leave a gap in the numbers."""
    samples = 2 * sync.edges_per_turn
    cycles = max((sync.position - lane.begin) // samples, 1)
    lane.begin += cycles * samples
    _begin_cycle(lane, result, windows, result.row.cycle + cycles)


@kernel
def _begin_cycle(lane: Lane, result: Result, windows: Cylinder, cycle: int) -> None:
    lane.due = lane.begin + windows.burn_stop - 1
    result.predicted = result.next_predicted if cycle == result.row.cycle + 1 else math.nan
    result.low, result.high = result.predicted - lane.half_width, result.predicted + lane.half_width
    result.next_predicted = result.ti_ms = result.soi_deg_btdc = result.speed_rpm = math.nan
    result.row.cycle = cycle
