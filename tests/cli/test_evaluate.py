import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from hccid import Model
from tests.support.commands import as_json, succeed
from tests.support.tables import DirectModel, random_rows, read_csv, write_rows

H2_INPUTS = "ca90_deg,imep_net_bar,soi_main_deg,soi_pilot_deg,main_ms,hydrogen_ms"


@pytest.mark.floor
@pytest.mark.parametrize(
    ("table", "adapted", "unadapted"),
    [("train.csv", 0.750, 0.786), ("train-narrow.csv", 0.842, 1.031)],
)
def test_the_paper_preset_on_a_measured_engine(measured_data, tmp_path, table, adapted, unadapted):
    data, model, output = measured_data / "h2-diesel", tmp_path / "m", tmp_path / "p.csv"
    succeed("train", data / table, "--inputs", H2_INPUTS, "--preset", "paper", "-o", model)
    (found,) = as_json("evaluate", data / "test.csv", "--model", model, "-o", output)["cylinders"]
    errors = [found[f"{kind}rmse_deg"] for kind in ("", "unadapted_", "last_value_")]
    assert errors == pytest.approx([adapted, unadapted, 1.516], abs=5e-4)
    assert found["coverage"] == pytest.approx(0.9, abs=0.01)
    assert found["steady_rmse_deg"] is None  # its stays are short, and in some CA50 is frozen
    if table == "train.csv":
        ours, theirs = read_csv(output), read_csv(data / "test-paper-predictions.csv")
        assert_array_equal(ours["cycle"], theirs["cycle"])
        assert_allclose(ours["predicted"], theirs["predicted"], rtol=0, atol=1e-6)


@pytest.mark.parametrize(("table", "most"), [("train.csv", 0.725), ("train-narrow.csv", 0.76)])
def test_the_default_on_a_measured_engine(measured_data, tmp_path, table, most):
    data, model = measured_data / "h2-diesel", tmp_path / "m"
    succeed("train", data / table, "--inputs", H2_INPUTS, "-o", model)
    (found,) = as_json("evaluate", data / "test.csv", "--model", model)["cylinders"]
    assert found["rmse_deg"] <= most
    assert found["coverage"] == pytest.approx(0.9, abs=0.03)


@pytest.fixture
def predictions(tmp_path):
    succeed("train", write_rows(tmp_path / "t", random_rows(500)), "-o", tmp_path / "m")

    def of(rows, *options):
        table = write_rows(tmp_path / "t", rows)
        succeed("evaluate", table, "--model", tmp_path / "m", "-o", tmp_path / "p", *options)
        return read_csv(tmp_path / "p")

    return of


@pytest.mark.parametrize("first_changed", [1, 9, 70, 198])
def test_later_rows_never_change_an_earlier_prediction(predictions, first_changed):
    rows, changed = random_rows(200, seed=2), random_rows(200, seed=3, scatter=50)
    changed[:first_changed] = rows[:first_changed]
    before, after = (predictions(table)[["predicted", "low", "high"]] for table in (rows, changed))
    # Line k predicts row k + 1, so the first changed row's own prediction must stand too.
    assert before[:first_changed].tolist() == after[:first_changed].tolist()
    assert before[first_changed] != after[first_changed]


def test_the_predictor_section_overrides_the_model(predictions, tmp_path):
    keys = "ring_size: 1, offline_weight: 1, online_weights: 9, fixed_base: true"
    (tmp_path / "c").write_text(f"predictor: {{{keys}}}")
    rows, training = random_rows(4, seed=2), random_rows(500)
    last = predictions(rows, "--config", tmp_path / "c")[-1]
    ridge = Model.load(tmp_path / "m").ridge
    direct = DirectModel(training["x"][:-1], training["target"][1:], ridge)
    expected = direct.predict(rows["x"][2], rows["x"][1:2], rows["target"][2:3], [9], 1)
    assert last.dtype.names[:6] == ("cycle", "cylinder", "measured", "predicted", "low", "high")
    assert last.item()[:4] == pytest.approx((4, 1, rows["target"][3], expected))
    assert np.mean([last["low"], last["high"]]) == pytest.approx(expected)


@pytest.mark.slow
def test_on_the_virtual_engine_the_default_beats_the_paper_preset_on_every_cylinder(tmp_path):
    errors = {}
    succeed("simulate", "--cycles", 12_000, "--seed", 11, "-o", tmp_path / "train")
    succeed("simulate", "--cycles", 6000, "--seed", 12, "-o", tmp_path / "test")
    for preset in ("default", "paper"):
        succeed("train", tmp_path / "train", "--preset", preset, "-o", tmp_path / "m")
        found = as_json("evaluate", tmp_path / "test", "--model", tmp_path / "m")
        errors[preset] = [cylinder["rmse_deg"] for cylinder in found["cylinders"]]
    np.testing.assert_array_less(errors["default"], errors["paper"])
