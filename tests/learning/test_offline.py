import numpy as np
import pytest
from numpy.testing import assert_allclose

from hccid import Predictor
from hccid.errors import InputError
from tests.support.tables import DirectModel, random_rows, trained


@pytest.mark.floor
@pytest.mark.parametrize("count", [200, 1002, 4097, 9000])
@pytest.mark.parametrize("preset", ["paper", "default"])
def test_training_in_chunks_equals_one_direct_solve(count, preset):
    rows = random_rows(count)
    x, target = rows["x"][:-1], rows["target"][1:]
    model = trained(rows, preset)
    direct = DirectModel(x, target, model.ridge)
    fit, predictor, expected = model.fits[1], Predictor(model), direct.predict(x)
    limits = np.percentile(np.column_stack([x, target]), [0.1, 99.9], axis=0)
    assert_allclose([fit.low, fit.high], limits, rtol=1e-12)
    assert_allclose([predictor.predict(row) for row in x[:100]], expected[:100], atol=1e-7)
    assert fit.pairs == count - 1
    errors = expected - np.clip(target, *direct.limits)
    assert fit.rmse == pytest.approx(np.sqrt(np.mean(errors**2)), rel=1e-7)


@pytest.mark.parametrize("preset", ["paper", "default"])
def test_an_input_that_never_varied_is_ignored(preset):
    rows = random_rows(2000)
    rows["x"][:, 3] = 6.0
    predictor, x = Predictor(trained(rows, preset)), rows["x"][7].copy()
    before = predictor.predict(x)
    x[3] = 60
    assert predictor.predict(x) == before == pytest.approx(rows["target"][8], abs=1.5)


@pytest.mark.parametrize("preset", ["paper", "default"])
@pytest.mark.parametrize("spread", [1, 0], ids=["duplicates", "all constant"])
def test_inputs_that_say_the_same_still_fit_and_adapt(preset, spread):
    rows = random_rows(1000)
    rows["x"] = spread * rows["x"][:, :1]
    rows["target"] = np.roll(rows["x"][:, 0] / 2 + 4, 1)
    predictor = Predictor(trained(rows, preset))
    for x, measured in zip(rows["x"][:100], rows["target"][1:], strict=False):
        assert predictor.predict(x) == pytest.approx(measured, abs=0.1)
        assert predictor.update(x, measured)


def test_fewer_than_64_pairs_are_refused():
    assert trained(random_rows(65)).fits[1].pairs == 64
    with pytest.raises(InputError, match="63 pairs"):
        trained(random_rows(64))
