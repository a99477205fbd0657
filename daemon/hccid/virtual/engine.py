"""The cylinders on their common crank, in a test cell whose temperatures drift."""

import math
from collections.abc import Iterator, Sequence
from typing import Annotated

from hccid.combustion.geometry import Geometry
from hccid.compiled.jit import kernel
from hccid.compiled.records import Record, Records
from hccid.virtual.crank import STEP_DEG, STEPS_PER_CYCLE, CrankStep
from hccid.virtual.cylinder import Cylinder
from hccid.virtual.dice import Dice, wander
from hccid.virtual.gas import R_J_PER_KG_K, Gas, energy_j_per_kg
from hccid.virtual.injector import Injector
from hccid.virtual.valves import EXHAUST_PA, INTAKE_PA, Ports

PAPER_GEOMETRY = Geometry(bore_mm=86.0, stroke_mm=86.0, rod_mm=145.5, compression_ratio=11.2)

# Means and standard deviations are the paper's.
INTAKE_K = 273.15 + 52.6
COOLANT_K = 273.15 + 89.5
_INTAKE_STD_K = 1.6
_COOLANT_STD_K = 3.4
_DRIFT_TIME_CONSTANT_S = 300.0

# By cylinder number, and the same for every seed: a seed is another day on the same engine.
_RUNNER_K = (0.6, -0.3, -0.9, 0.6, -0.5, 0.8, 0.1, -0.4)
_INJECTOR_FLOW = (0.997, 0.997, 1.0, 1.006, 1.004, 0.994, 1.002, 1.0)
MAX_CYLINDERS = len(_RUNNER_K)

_WARM_WALL_K = 430.0
_FIRST_CHARGE_K = 600.0


class Cell(Record):
    """How far the test cell's temperatures are from their means."""

    intake_drift_k: float
    coolant_drift_k: float
    dice: Annotated[Dice, Dice.dtype]


@kernel
def drift_cell(cell: Cell, elapsed_s: float) -> None:
    """Let intake air and coolant wander."""
    elapsed = elapsed_s / _DRIFT_TIME_CONSTANT_S
    cell.intake_drift_k = wander(cell.dice, cell.intake_drift_k, _INTAKE_STD_K, elapsed)
    cell.coolant_drift_k = wander(cell.dice, cell.coolant_drift_k, _COOLANT_STD_K, elapsed)


def new_cylinders(
    geometry: Geometry,
    tdc_offsets_deg: Sequence[float],
    steps: Records[CrankStep],
    dice: Iterator[Dice],
) -> Records[Cylinder]:
    """Return cylinders full of hot air, placed as they are when cylinder 1 is at firing TDC."""
    cylinders = Cylinder.zeros(len(tdc_offsets_deg))
    piston_m2 = math.pi / 4 * (geometry.bore_mm * 1e-3) ** 2
    size = geometry.swept_m3 / PAPER_GEOMETRY.swept_m3
    for index, offset_deg in enumerate(tdc_offsets_deg):
        place = (STEPS_PER_CYCLE // 2 - math.floor(offset_deg / STEP_DEG)) % STEPS_PER_CYCLE
        air_kg = INTAKE_PA * steps[place].volume_m3 / (R_J_PER_KG_K * _FIRST_CHARGE_K)
        energy_j = air_kg * energy_j_per_kg(_FIRST_CHARGE_K)
        cylinders[index] = Cylinder.new(
            swept_m3=geometry.swept_m3,
            runner_k=_RUNNER_K[index],
            charge=Gas.new(mass_kg=air_kg, air_kg=air_kg, energy_j=energy_j),
            ports=Ports.new(piston_m2=piston_m2, intake_k=INTAKE_K, exhaust_pa=EXHAUST_PA),
            injector=Injector.new(flow_scale=size * _INJECTOR_FLOW[index]),
            dice=next(dice),
            place=place,
            charge_k=_FIRST_CHARGE_K,
            pressure_pa=INTAKE_PA,
            wall_k=_WARM_WALL_K,
        )
    return cylinders
