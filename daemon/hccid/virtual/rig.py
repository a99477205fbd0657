"""The whole test bed as its encoder sees it: engine, ECU and sensors, edge by edge."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Annotated, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from hccid.combustion.geometry import Geometry
from hccid.compiled.jit import kernel
from hccid.compiled.records import Bools, Record, Records
from hccid.errors import InputError
from hccid.virtual.crank import CYCLE_DEG, STEP_DEG, STEPS_PER_CYCLE, CrankStep, tabulate
from hccid.virtual.cylinder import (
    PA_PER_BAR,
    Burn,
    Cylinder,
    begin_cycle,
    describe_cycle,
    take_step,
)
from hccid.virtual.dice import Dice
from hccid.virtual.ecu import STEADY, Ecu, Injection, SetPoint, new_ecu, schedule, tick
from hccid.virtual.engine import (
    COOLANT_K,
    INTAKE_K,
    MAX_CYLINDERS,
    PAPER_GEOMETRY,
    Cell,
    drift_cell,
    new_cylinders,
)
from hccid.virtual.sensor import FULL_SCALE_CODES, Sensor, drift, feel, sample

__all__ = ["PAPER_FIRING_ORDER", "PAPER_GEOMETRY", "Burn", "Injection", "Rig", "Stretch"]

PAPER_FIRING_ORDER = (1, 3, 4, 2)
_WARM_UP_CYCLES = 40
_ANNOUNCE_PLACE = round((360 + 180) / STEP_DEG)
_SENSOR_OFFSETS_BAR = (-2.1, -3.4, -1.3, -2.8, -1.7, -3.1, -2.5, -0.9)


class Stretch(NamedTuple):
    """What the rig gave over a run of encoder edges."""

    codes: NDArray[np.int32]  # by edge and cylinder
    index: Bools  # type: ignore[assignment]  # true once a turn
    cam: Bools  # high for the first turn of each cycle
    injections: Records[Injection]  # those announced at these edges
    burns: Records[Burn]  # of the cycles that ended here, a turn after their `edge`


class _Bed(Record):
    """All that the cylinders share. Steps count from a firing TDC of cylinder 1."""

    ecu: Annotated[Ecu, Ecu.dtype]
    cell: Annotated[Cell, Cell.dtype]
    edges_per_turn: int
    edge_zero_step: float  # where edge 0 lies
    step: int  # steps taken
    edge: int  # the next to be sampled
    injections: int  # so far in this stretch
    burns: int  # so far in this stretch


class Rig:
    """A warm, firing HCCI engine on its test bed. The same seed gives the same run.

    Edge k lies `k * 360 / edges_per_turn - tdc_deg` degrees after cylinder 1's firing TDC, and
    `tdc_offsets_deg` has each cylinder's firing TDC after that one. The ECU holds the paper's
    steady point for `hold_cycles` and then runs the random test, or holds `set_point` for ever.
    """

    def __init__(
        self,
        geometry: Geometry = PAPER_GEOMETRY,
        tdc_offsets_deg: Sequence[float] = (0, 540, 180, 360),
        *,
        speed_rpm: float = 2500,
        edges_per_turn: int = 360,
        tdc_deg: float = 0.0,
        range_v: float = 10.0,
        bar_per_volt: Sequence[float] | float = 10.0,
        seed: int = 1,
        hold_cycles: int = 0,
        set_point: SetPoint | None = None,
    ) -> None:
        if not 1 <= len(tdc_offsets_deg) <= MAX_CYLINDERS:
            raise InputError(f"the virtual engine has 1 to {MAX_CYLINDERS} cylinders")
        dice = _dice(seed)
        edge_zero_deg = _WARM_UP_CYCLES * CYCLE_DEG + -tdc_deg % CYCLE_DEG
        hold_s = (edge_zero_deg + hold_cycles * CYCLE_DEG) / 360 * 60 / speed_rpm
        self._steps = tabulate(geometry, speed_rpm)
        self._bed = _Bed.new(
            ecu=new_ecu(set_point or STEADY, math.inf if set_point else hold_s, next(dice)),
            cell=Cell.new(dice=next(dice)),
            edges_per_turn=edges_per_turn,
            edge_zero_step=edge_zero_deg / STEP_DEG,
            edge=-_WARM_UP_CYCLES * 2 * edges_per_turn,
        )
        self._cylinders = new_cylinders(geometry, tdc_offsets_deg, self._steps, dice)
        self._sensors = _new_sensors(tdc_offsets_deg, range_v, bar_per_volt, dice)
        self._edges_per_cycle = 2 * edges_per_turn
        for _ in range(_WARM_UP_CYCLES):
            self.advance(self._edges_per_cycle)

    def advance(self, edges: int) -> Stretch:
        """Run through the next `edges` edges. How a run is cut up does not change it."""
        cylinders = len(self._cylinders)
        most_events = (edges // self._edges_per_cycle + 2) * cylinders
        codes = np.empty((edges, cylinders), np.int32)
        index, cam = np.empty(edges, np.bool_), np.empty(edges, np.bool_)
        injections, burns = Injection.zeros(most_events), Burn.zeros(most_events)
        announced, ended = _run(
            self._bed,
            self._cylinders,
            self._sensors,
            self._steps,
            codes,
            index,
            cam,
            injections,
            burns,
        )
        return Stretch(
            codes,
            index,
            cam,
            cast("Records[Injection]", np.asarray(injections)[:announced]),
            cast("Records[Burn]", np.asarray(burns)[:ended]),
        )


def _dice(seed: int) -> Iterator[Dice]:
    for stream in itertools.count():
        yield Dice.new(state=np.random.SeedSequence([seed, stream]).generate_state(1, np.uint64))


def _new_sensors(
    tdc_offsets_deg: Sequence[float],
    range_v: float,
    bar_per_volt: Sequence[float] | float,
    dice: Iterator[Dice],
) -> Records[Sensor]:
    sensors = Sensor.zeros(len(tdc_offsets_deg))
    gains = np.broadcast_to(bar_per_volt, len(sensors))
    for index, offset_deg in enumerate(tdc_offsets_deg):
        sensors[index] = Sensor.new(
            codes_per_bar=FULL_SCALE_CODES / range_v / gains[index],
            offset_bar=_SENSOR_OFFSETS_BAR[index],
            lead_steps=offset_deg / STEP_DEG % 1,
            dice=next(dice),
        )
    return sensors


@kernel
def _run(
    bed: _Bed,
    cylinders: Records[Cylinder],
    sensors: Records[Sensor],
    steps: Records[CrankStep],
    codes: NDArray[np.int32],
    index: Bools,
    cam: Bools,
    injections: Records[Injection],
    burns: Records[Burn],
) -> tuple[int, int]:
    """Fill a stretch, and return how many injections and burns it has."""
    bed.injections = 0
    bed.burns = 0
    in_cycle = bed.edge % (2 * bed.edges_per_turn)
    for row in range(len(codes)):
        position = bed.edge_zero_step + bed.edge * (360 / STEP_DEG) / bed.edges_per_turn
        while bed.step < position:
            _turn_crank(bed, cylinders, sensors, steps, injections, burns)
        for column in range(len(sensors)):
            codes[row, column] = sample(sensors[column], bed.step - position)
        index[row] = in_cycle == 0 or in_cycle == bed.edges_per_turn
        cam[row] = in_cycle < bed.edges_per_turn
        in_cycle = in_cycle + 1 if in_cycle + 1 < 2 * bed.edges_per_turn else 0
        bed.edge += 1
    return bed.injections, bed.burns


@kernel
def _turn_crank(
    bed: _Bed,
    cylinders: Records[Cylinder],
    sensors: Records[Sensor],
    steps: Records[CrankStep],
    injections: Records[Injection],
    burns: Records[Burn],
) -> None:
    """Take every cylinder through one step."""
    step_s = steps[0].duration_s
    tick(bed.ecu, step_s)
    bed.step += 1
    if bed.step % STEPS_PER_CYCLE == 0:
        drift_cell(bed.cell, step_s * STEPS_PER_CYCLE)
    for index in range(len(cylinders)):
        cylinder, sensor = cylinders[index], sensors[index]
        take_step(cylinder, bed.ecu.cams, steps[cylinder.place])
        feel(sensor, cylinder.pressure_pa * (1 / PA_PER_BAR))
        if cylinder.place == _ANNOUNCE_PLACE:
            announcement = injections[bed.injections]
            announcement.edge = bed.edge
            announcement.cylinder = index + 1
            schedule(bed.ecu, cylinder.injector, announcement)
            bed.injections += 1
        elif cylinder.place == STEPS_PER_CYCLE:
            tdc_step = bed.step + sensor.lead_steps - STEPS_PER_CYCLE // 2
            truth = burns[bed.burns]
            truth.edge = round(
                (tdc_step - bed.edge_zero_step) * STEP_DEG / 360 * bed.edges_per_turn
            )
            truth.cylinder = index + 1
            describe_cycle(cylinder, truth)
            bed.burns += truth.edge >= 0
            intake_k = INTAKE_K + bed.cell.intake_drift_k
            begin_cycle(cylinder, step_s, intake_k, COOLANT_K + bed.cell.coolant_drift_k)
            drift(sensor, step_s * STEPS_PER_CYCLE)
