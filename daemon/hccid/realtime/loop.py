"""The real-time loop. It takes no GIL and no lock, allocates nothing and touches no file."""

from hccid.acquisition.ring import FULL_SCALE, Frame, code_of, read_frame, unread
from hccid.acquisition.sync import NEVER, SyncFault, follow_edge, follow_pressure
from hccid.compiled.atomics import load
from hccid.compiled.clock import now_us
from hccid.compiled.jit import kernel
from hccid.compiled.records import Floats, Records
from hccid.control.frames import decode_injection, is_intact
from hccid.learning.online import empty_ring
from hccid.realtime.state import Lane, Loop
from hccid.realtime.steps import take_step
from hccid.realtime.system import receive_frame, wait_for_event

_MOST_CAN_FRAMES = 64  # per wake, so that a flooded bus cannot hold the loop


@kernel
def run(loop: Loop) -> None:
    """Serve crank events until `loop.stop` is set. With it set already, serve just once."""
    while True:
        stopping = load(loop.stop)
        loop.progress.woke_us = now_us(loop.system.clock)
        loop.progress.wakes += 1
        _read_reports(loop)
        while _read_up_to_step(loop):
            _take_steps(loop)
        if stopping:
            return
        wait_for_event(loop.system)


@kernel
def _read_reports(loop: Loop) -> None:
    """Note each report of an injection, and between which crank positions it arrived."""
    lanes, frame = loop.cylinders.lanes, loop.system.can_frame[0]
    position = loop.sync.position + unread(loop.reader)
    for _ in range(_MOST_CAN_FRAMES):
        if not receive_frame(loop.system):
            loop.progress.drained_at = position
            return
        if frame.can_id != loop.progress.injection_id:
            continue
        number, ti_ms, soi_deg_btdc = decode_injection(frame)
        if is_intact(frame) and 1 <= number <= len(lanes):
            lane = lanes[number - 1]
            lane.ti_ms, lane.soi_deg_btdc = ti_ms, soi_deg_btdc
            lane.reported_after, lane.reported_at = loop.progress.drained_at, position
        else:
            loop.progress.bad_frames += 1
    loop.progress.floods += 1


@kernel
def _read_up_to_step(loop: Loop) -> bool:
    """Take in frames until a cylinder's step falls due, or return False when they run out."""
    sync, cylinders, frame = loop.sync, loop.cylinders, loop.reader.copy[0]
    due = NEVER
    for lane in cylinders.lanes:
        due = min(due, lane.due)
    while read_frame(loop.reader):
        fault = follow_edge(sync, loop.periods_us, frame)
        if fault in (SyncFault.SPEED_JUMP, SyncFault.STALL):
            for learner in cylinders.learners:
                empty_ring(learner)
        _store_samples(frame, sync.place, sync.position, cylinders.lanes, cylinders.traces_bar)
        follow_pressure(sync, cylinders.traces_bar)
        if sync.position >= due:
            return True
    return False


@kernel
def _take_steps(loop: Loop) -> None:
    clock_offset_us = loop.reader.ring.headers[0].clock_offset_us
    loop.progress.edge_us = loop.reader.copy[0].time_us + clock_offset_us
    for index in range(len(loop.cylinders.lanes)):
        while loop.sync.position >= loop.cylinders.lanes[index].due:
            take_step(loop, index)


@kernel
def _store_samples(
    frame: Frame, place: int, position: int, lanes: Records[Lane], traces_bar: Floats
) -> None:
    for index in range(len(lanes)):
        lane, code = lanes[index], code_of(frame, index)
        if not -FULL_SCALE < code < FULL_SCALE - 1:
            lane.clipped_at = position
        # A negative sample counts from the trace's end, which is just the wrap that is needed.
        traces_bar[index, place - lane.start] = code * lane.bar_per_code
