import numpy as np
import pytest

from hccid.combustion.batch import Aligned
from hccid.combustion.tdc import find_tdc
from hccid.config import Engine
from hccid.errors import InputError
from tests.support.traces import GEOMETRY, SINGLE, noise, sampled, true_cycle

TWIN = Engine(**GEOMETRY, firing_order=[1, 2], firing_angles_deg=[0, 270])


def trace(*tdcs_deg, heat_j=0, step_deg=1.0):
    """An adiabatic cycle peaks exactly at TDC."""
    cycles, count = [true_cycle(heat_j)] * 22, round(20 * 720 / step_deg)
    bar = [sampled(cycles, step_deg, (360 - tdc) % 720 - 360)[:count] for tdc in tdcs_deg]
    return Aligned(np.array(bar) + noise(count, 0.05), round(360 / step_deg), 0.0)


@pytest.mark.parametrize("step_deg", [0.2, 1, 3])
@pytest.mark.parametrize("tdc_deg", [0.6, 123.45, 361, 718.2])
def test_tdc_is_the_peak_plus_the_loss_angle(tdc_deg, step_deg):
    found_deg = find_tdc(trace(tdc_deg, step_deg=step_deg), SINGLE, 0.7)
    assert found_deg == pytest.approx(tdc_deg + 0.7, abs=0.05)


def test_cylinders_are_averaged_but_must_agree():
    assert find_tdc(trace(600, 600 + 271), TWIN, 0) == pytest.approx(600.5, abs=0.05)
    with pytest.raises(InputError, match=r"90\.0° apart; check engine\.firing_order"):
        find_tdc(trace(100, 460), TWIN, 0)


def test_a_fired_or_dead_trace_is_refused():
    with pytest.raises(InputError, match="cycles release heat"):
        find_tdc(trace(100, heat_j=300), SINGLE, 0)
    with pytest.raises(InputError, match="no whole cycle with a sound compression"):
        find_tdc(Aligned(noise((1, 7200), 0.05), 360, 0.0), SINGLE, 0)
