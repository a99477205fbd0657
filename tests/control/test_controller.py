"""The law on another engine than the virtual rig: a bent return map with a known slope in SOI."""

import math

import numpy as np
import pytest

from hccid import Controller, InputError, Predictor
from hccid.learning.offline import PRESETS, train
from hccid.learning.pairs import row_dtype

INPUTS = ("ca90_deg", "ti_ms", "soi_deg_btdc")
LIMITS = (280, 350)


class Engine:
    """A late burn makes the next one early, and the more so with less fuel."""

    def __init__(self, seed, offset_deg=0.0, authority=1.0):
        self.random, self.ca50 = np.random.default_rng(seed), 8.0
        self.offset_deg, self.authority = offset_deg, authority

    def inputs(self, ti_ms, soi):
        return [1.3 * self.ca50 + 5, ti_ms, soi]

    def burn(self, ti_ms, soi):
        late_deg, coupling = 12 * math.tanh((self.ca50 - 8) / 12), 3.2 * (1 - ti_ms)
        self.ca50 = 8 + self.offset_deg - coupling * (late_deg + 0.02 * late_deg**2)
        self.ca50 += self.random.normal(0, 1) - 0.3 * self.authority * (soi - 315)
        return self.ca50


def train_on(preset, soi_range=LIMITS, inputs=INPUTS):
    engine, rows = Engine(0), np.zeros(6000, row_dtype(3))
    rows["cycle"], rows["set_point"] = np.arange(len(rows)) + 1, np.nan
    for k, row in enumerate(rows):
        if k % 15 == 0:
            point = engine.random.uniform(0.65, 1), engine.random.uniform(*soi_range)
        row["target"], row["x"] = engine.ca50, engine.inputs(*point)
        engine.burn(*point)
    return train({1: rows}, inputs, "ca50_deg", PRESETS[preset])


@pytest.fixture(scope="module", params=["default", "paper"])
def model(request):
    return train_on(request.param)


def control(model, engine, ti_ms, targets):
    predictor = Predictor(model)
    controller, found = Controller(predictor, actuator="soi_deg_btdc", limits=LIMITS), []
    for target in targets:
        soi = controller.choose(engine.inputs(ti_ms, math.nan), target=target)
        assert LIMITS[0] <= soi <= LIMITS[1]
        predictor.update(engine.inputs(ti_ms, soi), engine.burn(ti_ms, soi))
        found.append(engine.ca50)
    return np.array(found)


def open_loop(engine, ti_ms, cycles):
    return np.array([engine.burn(ti_ms, 315) for _ in range(cycles)])


@pytest.mark.parametrize("drift", [{}, {"offset_deg": 3, "authority": 0.75}], ids=["", "drifted"])
def test_an_oscillation_is_cut_with_no_offset(model, drift):
    free = open_loop(Engine(1, **drift), 0.66, 2000)[50:]
    held = control(model, Engine(1, **drift), 0.66, [free.mean()] * 2000)[50:]
    assert free.std() > 3
    assert held.std() < 0.6 * free.std()
    assert held.mean() == pytest.approx(free.mean(), abs=0.1)


def test_a_stable_point_gains_no_scatter(model):
    free = open_loop(Engine(2), 0.9, 3000)[50:]
    assert control(model, Engine(2), 0.9, [8] * 3000)[50:].std() <= free.std()


@pytest.mark.parametrize("ti_ms", [0.7, 0.9])
def test_target_steps_settle_within_five_cycles(model, ti_ms):
    targets = np.tile(np.repeat([6.0, 10.0], 15), 100)
    misses = (control(model, Engine(3), ti_ms, targets) - targets).reshape(-1, 2, 15).mean(axis=0)
    assert np.abs(misses[:, 4:]).max() < 0.5


def test_a_target_out_of_reach_winds_nothing_up(model):
    found = control(model, Engine(4), 0.9, [40] * 500 + [8] * 105)
    assert found[505:525].mean() == pytest.approx(8, abs=0.7)


@pytest.mark.parametrize("bad", [math.nan, math.inf, -math.inf])
def test_a_missing_input_or_target_gives_no_value_and_spoils_nothing(model, bad):
    controller, fresh = (Controller(Predictor(model)) for _ in range(2))
    assert math.isnan(controller.choose([15, bad, 0], 8))
    assert math.isnan(controller.choose([15, 0.8, 0], bad))
    assert controller.choose([15, 0.8, bad], 8) == fresh.choose([15, 0.8, 300], 8)


def test_a_model_that_does_not_know_the_actuator_is_refused():
    with pytest.raises(InputError, match="moved soi_deg_btdc of cylinder 1 only from 315 to 315"):
        Controller(Predictor(train_on("paper", (315, 315))))
    with pytest.raises(InputError, match="train it with that among them"):
        Controller(Predictor(train_on("paper", inputs=("a", "b", "c"))))


@pytest.mark.parametrize(
    "given", [{"limits": (350, 280)}, {"candidates": 1}, {"movement_penalty": math.nan}], ids=str
)
def test_bad_settings_are_refused_by_name(model, given):
    with pytest.raises(InputError, match=f"^{next(iter(given))} is"):
        Controller(Predictor(model), **given)
