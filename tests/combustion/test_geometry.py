import numpy as np
import pytest
from numpy.testing import assert_allclose

from hccid.combustion.geometry import Geometry
from tests.support.traces import GEOMETRY, SWEPT_M3, volume_m3


def test_volume_is_the_textbook_one():
    angle_deg = np.arange(-360, 360, 0.7)
    assert_allclose(Geometry(**GEOMETRY).volume_m3(angle_deg), volume_m3(angle_deg), rtol=1e-12)
    assert Geometry(**GEOMETRY).swept_m3 == pytest.approx(SWEPT_M3)


@pytest.mark.parametrize("offset_mm", [-15, -0.8, 0.8, 15])
def test_pin_offset_agrees_with_a_construction(offset_mm):
    """Slide the piston pin along its line until the rod fits, and find TDC by search."""
    crank_deg = np.arange(-90, 270, 0.005)
    crank_pin = 43j * np.exp(-1j * np.radians(crank_deg))  # clockwise, so it descends at +x
    low, high = crank_pin.imag, crank_pin.imag + 200
    for _ in range(45):
        middle = (low + high) / 2
        is_short = np.abs(offset_mm + 1j * middle - crank_pin) < 145.5
        low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
    above_m3 = np.pi / 4 * 86**2 * (low.max() - low) * 1e-9
    angle_deg = crank_deg - crank_deg[low.argmax()]

    geometry = Geometry(**GEOMETRY, pin_offset_mm=offset_mm)
    assert_allclose(geometry.volume_m3(angle_deg), above_m3 + above_m3.max() / 10.2, rtol=2e-4)
    assert geometry.swept_m3 == pytest.approx(above_m3.max(), rel=1e-8)
    assert (angle_deg[low.argmin()] > 180) == (offset_mm > 0)
