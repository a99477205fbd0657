"""A piezoelectric pressure sensor, its amplifier and an 18-bit converter."""

from typing import Annotated

from hccid.compiled.jit import kernel
from hccid.compiled.records import Record
from hccid.virtual.dice import Dice, normal, wander

FULL_SCALE_CODES = 2**17
_NOISE_BAR = 0.01
_DRIFT_STD_BAR = 0.3
_DRIFT_TIME_CONSTANT_S = 200.0


class Sensor(Record):
    """One channel. It knows the pressure at its cylinder's last three steps."""

    codes_per_bar: float
    offset_bar: float
    drift_bar: float
    lead_steps: float  # by how much its cylinder's steps run ahead of the crank's, below 1
    newest_bar: float
    middle_bar: float
    oldest_bar: float
    dice: Annotated[Dice, Dice.dtype]


@kernel
def feel(sensor: Sensor, pressure_bar: float) -> None:
    """Take in the pressure at the end of a step."""
    sensor.oldest_bar = sensor.middle_bar
    sensor.middle_bar = sensor.newest_bar
    sensor.newest_bar = pressure_bar


@kernel
def drift(sensor: Sensor, elapsed_s: float) -> None:
    """Let the amplifier's zero wander."""
    time_constants = elapsed_s / _DRIFT_TIME_CONSTANT_S
    sensor.drift_bar = wander(sensor.dice, sensor.drift_bar, _DRIFT_STD_BAR, time_constants)


@kernel
def sample(sensor: Sensor, steps_ago: float) -> int:
    """Convert the pressure of up to one step ago, from a parabola through the last three."""
    back = steps_ago + sensor.lead_steps
    slope = sensor.newest_bar - sensor.middle_bar
    bend = slope - (sensor.middle_bar - sensor.oldest_bar)
    true_bar = sensor.newest_bar - back * slope + back * (back - 1) / 2 * bend
    error_bar = sensor.offset_bar + sensor.drift_bar + _NOISE_BAR * normal(sensor.dice)
    code = (true_bar + error_bar) * sensor.codes_per_bar
    return round(min(max(code, -FULL_SCALE_CODES), FULL_SCALE_CODES - 1))
