import numpy as np
import pytest

from hccid.config import Acquisition, Config, Engine
from hccid.simulation import on_virtual_rig, simulate
from tests.support.traces import GEOMETRY


@pytest.mark.parametrize(
    ("order", "edges_per_turn", "tdc_deg", "cycles"),
    [
        ("1", 360, 0, 1),
        ("1", 7200, -719.9, 30),
        ("1-2", 360, 360, 182),
        ("1-3-2", 250, 123.4, 300),
        ("1-3-5-7-2-4-6", 720, 180, 100),
        ("1-8-4-3-6-5-7-2", 120, 359.5, 300),
    ],
)
def test_every_row_has_its_own_truth_and_injection(order, edges_per_turn, tdc_deg, cycles):
    engine = Engine(**GEOMETRY, firing_order=order)
    encoder = Acquisition(edges_per_turn=edges_per_turn, tdc_deg=tdc_deg)
    chunks = list(simulate(on_virtual_rig(Config(engine=engine, acquisition=encoder)), cycles))
    table = {name: np.concatenate([chunk[name] for chunk in chunks]) for name in chunks[0]}
    for number in engine.firing_order:
        assert table["cycle"][table["cylinder"] == number].tolist() == list(range(1, cycles + 1))
    errors_deg = (table["ca50_deg"] - table["ca50_true_deg"])[table["status"] == 0]
    assert np.sqrt(np.mean(errors_deg**2)) < 0.5
    assert np.all((table["ti_ms"] > 0.5) & (table["soi_deg_btdc"] > 270))
