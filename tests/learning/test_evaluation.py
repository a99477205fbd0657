import numpy as np
import pytest
from numpy.testing import assert_allclose

from hccid import Predictor
from hccid.combustion.status import Status
from hccid.learning.evaluation import forecast, judge
from hccid.learning.scores import Score
from tests.support.tables import random_rows, trained


@pytest.fixture(scope="module")
def model():
    return trained(random_rows(3000))


def evaluated(model, rows):
    found = forecast(model, 1, rows, model.adaptation)
    return found, judge(model, 1, rows, found)


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))


def test_only_ok_cycles_are_learned_and_scored(model):
    rows = random_rows(60, seed=2)
    rows["status"][[10, 20, 30]] = Status.PARTIAL, Status.MISFIRE, Status.INVALID
    rows["x"][20, 0] = rows["target"][20] = np.nan
    rows["target"][30] = 1000
    rows["cycle"][40:] += 1
    found, verdict = evaluated(model, rows)

    predictor, fixed, (expected, unadapted) = Predictor(model), Predictor(model), np.zeros((2, 60))
    for k in range(1, 60):
        expected[k], unadapted[k] = (p.predict(rows["x"][k - 1]) for p in (predictor, fixed))
        if k not in (10, 11, 20, 21, 30, 31, 40):
            predictor.update(rows["x"][k - 1], rows["target"][k])
    expected[[0, 31, 40]] = np.nan
    assert_allclose(found.predicted, expected, atol=1e-9)
    assert np.isfinite(found.predicted[21])

    scored = np.setdiff1d(range(60), [0, 10, 20, 30, 31, 40])
    measured = rows["target"][scored]
    last = rows["target"][np.where(scored == 21, 19, scored - 1)]
    assert (verdict.cycles, verdict.left_out) == (54, 6)
    assert verdict.rmse_deg == pytest.approx(rms(measured - expected[scored]))
    assert verdict.r2 == pytest.approx(1 - verdict.rmse_deg**2 / measured.var())
    assert verdict.unadapted_rmse_deg == pytest.approx(rms(measured - unadapted[scored]))
    assert verdict.last_value_rmse_deg == pytest.approx(rms(measured - last))


@pytest.mark.parametrize("scatter", [0.1, 0.5, 3])
def test_the_interval_holds_nine_in_ten_whatever_the_scatter_was_in_training(model, scatter):
    rows = random_rows(5000, seed=3, scatter=scatter)
    found, verdict = evaluated(model, rows)
    inside = np.abs(rows["target"] - found.predicted)[1:] <= found.half_width[1:]
    assert verdict.coverage == pytest.approx(inside.mean())
    assert inside.mean() == pytest.approx(0.9, abs=0.015)


def with_stay(cycles):
    rows = random_rows(600, seed=4)
    rows["set_point"] = np.arange(600) // 20
    rows["set_point"][200 : 200 + cycles] = 99
    return rows


def test_steady_rmse_is_of_the_settled_part_of_the_longest_stay(model):
    rows = with_stay(110)
    found, verdict = evaluated(model, rows)
    errors = (rows["target"] - found.predicted)[210:310]
    assert verdict.steady_rmse_deg == pytest.approx(rms(errors))


@pytest.mark.parametrize("flaw", ["short", "misfiring", "frozen"])
def test_a_stay_that_shows_little_gives_no_steady_rmse(model, flaw):
    rows = with_stay(109 if flaw == "short" else 300)
    if flaw == "misfiring":
        rows["status"][200:450] = Status.MISFIRE
    if flaw == "frozen":
        rows["target"][250:500] = 4.0
    assert np.isnan(evaluated(model, rows)[1].steady_rmse_deg)


def test_a_score_taken_in_pieces_equals_numpys():
    random, score = np.random.default_rng(5), Score()
    measured = 1e6 + np.sort(random.normal(0, 3, 500))
    predicted = measured + random.normal(0, 1, 500)
    assert np.isnan([score.r2, score.rmse]).all()
    for part in np.split(np.arange(500), [0, 1, 7, 300]):
        score.add(np.append(measured[part], np.nan), np.append(predicted[part], 0))
    assert score.rmse == pytest.approx(rms(measured - predicted))
    assert score.r2 == pytest.approx(1 - score.rmse**2 / measured.var())
