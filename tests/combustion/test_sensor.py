import numpy as np
import pytest
from numpy.testing import assert_array_equal

from hccid.combustion.status import SensorFault, Status
from hccid.simulation import PAPER_ENGINE
from hccid.virtual.rig import Rig
from tests.support.traces import analysed, noise

BAR_PER_CODE = 100 / 2**17


def rig_bar(cycles, edges_per_turn=360):
    rig = Rig(seed=3, edges_per_turn=edges_per_turn)
    return rig.advance(2 * edges_per_turn * cycles).codes.T * BAR_PER_CODE


@pytest.mark.parametrize(
    ("spoil", "fault"),
    [
        (lambda p: np.minimum(p, 22), SensorFault.CLIPPED),
        (lambda p: np.minimum(np.round(p / 0.1) * 0.1, 22), SensorFault.CLIPPED),
        (lambda p: np.maximum(p, 5), SensorFault.STUCK),
        (lambda p: np.full_like(p, 7), SensorFault.STUCK),
        (lambda p: noise(len(p), 0.01), SensorFault.NO_COMPRESSION),
        (lambda p: noise(len(p), 2), SensorFault.NO_COMPRESSION),
        (lambda p: -p, SensorFault.NO_COMPRESSION),
        (lambda p: np.arange(len(p)) / 200, SensorFault.NO_COMPRESSION),
    ],
    ids=[
        "clipped",
        "clipped at 10 bits",
        "floor",
        "stuck",
        "unplugged",
        "floating",
        "reversed",
        "drifting",
    ],
)
def test_a_bad_sensor_makes_its_cylinder_invalid_and_the_others_go_on(spoil, fault):
    pressure = rig_bar(20)
    healthy = analysed(pressure, 1, 0, PAPER_ENGINE)
    pressure[2] = spoil(pressure[2])
    rows = analysed(pressure, 1, 0, PAPER_ENGINE)
    bad = rows["cylinder"] == 3
    assert set(rows[bad][["status", "sensor_fault"]].tolist()) == {(Status.INVALID, fault)}
    assert np.isnan(rows["imep_net_bar"][bad]).all()
    assert_array_equal(rows[~bad].tolist(), healthy[~bad].tolist())


@pytest.mark.parametrize("mains_hz", [50, 60])
@pytest.mark.parametrize("speed_rpm", [900, 1500, 2000, 2500])
def test_hum_on_an_open_input_is_never_a_burn_and_hardly_ever_compression(mains_hz, speed_rpm):
    pressure = rig_bar(120)
    sample = np.arange(pressure.shape[1])
    pressure[2] = 3 * np.sin(2 * np.pi * 1.0021 * mains_hz * sample / (6 * speed_rpm))
    rows = analysed(pressure, 1, 0, PAPER_ENGINE)
    statuses = rows["status"][rows["cylinder"] == 3]
    assert set(statuses) <= {Status.INVALID, Status.MISFIRE}
    assert np.mean(statuses == Status.INVALID) > 0.95


@pytest.mark.parametrize("edges_per_turn", [120, 360, 1440])
def test_coarse_rounding_of_fast_burns_raises_no_alarm(edges_per_turn):
    pressure = rig_bar(300, edges_per_turn)
    for bits in (8, 9, 10, 12):
        step_bar = 100 / 2**bits
        rounded = np.round(pressure / step_bar) * step_bar
        rows = analysed(rounded, 360 / edges_per_turn, 0, PAPER_ENGINE)
        assert not np.any(rows["status"] == Status.INVALID), bits


def test_a_throttled_engine_under_heavy_noise_is_no_hum():
    pressure = 0.3 * rig_bar(100)
    rows = analysed(pressure + noise(pressure.shape, 0.25), 1, 0, PAPER_ENGINE)
    assert not np.any(rows["status"] == Status.INVALID)
