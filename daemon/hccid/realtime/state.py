"""Everything that the real-time loop touches, made before it starts."""

import math
from typing import Annotated, NamedTuple

import numpy as np

from hccid.acquisition.ring import Reader, Ring, make_reader
from hccid.acquisition.source import Wiring
from hccid.acquisition.sync import NEVER, Sync, make_sync
from hccid.combustion.plan import Plan, make_plan
from hccid.compiled.atomics import Counter
from hccid.compiled.records import Floats, Ints, Record, Records
from hccid.config import Config
from hccid.learning.hidden import MAX_INPUTS
from hccid.learning.model import Network
from hccid.learning.online import Learner, load_learner
from hccid.realtime.latency import Histogram, Timing
from hccid.realtime.results import FLAT, Result, ResultRing, make_result_ring
from hccid.realtime.system import System, make_system

_EARLY_WAKE_DEG = 20


class Lane(Record):
    """One cylinder's way through its cycle. Positions are the flywheel's."""

    start: int  # the place in the engine's cycle of its first sample
    bar_per_code: float
    begin: int  # the position of the first sample of the cycle in progress
    due: int  # the position of its next step
    clipped_at: int

    reported_after: int  # the latest report arrived between these two positions
    reported_at: int
    ti_ms: float
    soi_deg_btdc: float

    x: Annotated[Floats, "f8", MAX_INPUTS]
    x_cycle: int  # the `ok` cycle that `x` comes from
    learned_cycle: int
    half_width: float  # of the interval around the latest prediction


class Progress(Record):
    """What the loop knows of itself."""

    injection_id: int
    wakes: int
    woke_us: int
    edge_us: int
    drained_at: int  # the position at which no CAN frame was last left waiting
    floods: int
    bad_frames: int


class Cylinders(NamedTuple):
    """Arrays by cylinder."""

    lanes: Records[Lane]
    traces_bar: Floats
    results: Records[Result]  # of the cycles in progress
    numbers: Floats  # the same memory as `results`, by column
    learners: Records[Learner]  # none without a model
    columns: Ints  # of the model's inputs, then of its target


class Loop(NamedTuple):
    """The real-time loop's one argument."""

    reader: Reader
    sync: Sync
    periods_us: Floats
    plan: Plan
    cylinders: Cylinders
    results: ResultRing
    timing: Timing
    system: System
    progress: Progress
    stop: Counter


def make_loop(
    config: Config, model: Network | None, ring: Ring, wiring: Wiring, can_descriptor: int
) -> Loop:
    """Return a loop that has seen no frame. The model must fit the configuration."""
    assert config.engine
    plan = make_plan(config.engine, config.analysis, wiring.edges_per_turn, wiring.tdc_deg)
    return Loop(
        make_reader(ring),
        *make_sync(wiring.edges_per_turn, wiring.has_cam),
        plan,
        _make_cylinders(config, model, plan, wiring),
        make_result_ring(),
        Timing(Histogram.new(), Histogram.new(), Histogram.new()),
        make_system(can_descriptor),
        Progress.new(injection_id=config.can.injection_id),
        np.zeros(1, np.uint32),
    )


def event_angles(plan: Plan) -> list[int]:
    """Return the angles within a turn, in edges from the index, at which to wake the loop.

    It is also woken a little before each event, so that few frames are left to take in then.
    """
    samples = len(plan.heat_j)
    return sorted(
        {
            int(cylinder.start + stop - 1 - lead) % (samples // 2)
            for cylinder in plan.cylinders
            for stop in (cylinder.burn_stop, cylinder.nvo[1], samples)
            for lead in (0, round(_EARLY_WAKE_DEG / plan.step_deg))
        }
    )


def _make_cylinders(config: Config, model: Network | None, plan: Plan, wiring: Wiring) -> Cylinders:
    count, names = len(plan.cylinders), FLAT.names or ()
    lanes, results = Lane.zeros(count), Result.zeros(count)
    for index, (lane, result) in enumerate(zip(lanes, results, strict=True)):
        lane.start, lane.bar_per_code = plan.cylinders[index].start, wiring.bar_per_code[index]
        lane.clipped_at = lane.reported_at = lane.x_cycle = -NEVER
        result.row.cylinder, result.next_predicted = index + 1, math.nan

    learners, columns = Learner.zeros(count if model else 0), []
    if model:
        settings = model.adaptation.configured(config.predictor)
        for number, learner in enumerate(learners, start=1):
            load_learner(learner, model, number, settings)
        columns = [names.index(name) for name in (*model.inputs, model.target)]
    numbers = np.asarray(results).view(np.float64).reshape(count, len(names))
    traces_bar = np.zeros((count, len(plan.heat_j)))
    return Cylinders(lanes, traces_bar, results, numbers, learners, np.array(columns, np.int64))
