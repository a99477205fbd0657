import numpy as np

from tests.support.commands import as_json, succeed
from tests.support.tables import read_csv


def test_the_papers_experiment_in_small(tmp_path):
    train, test, model = tmp_path / "train.csv", tmp_path / "test.csv", tmp_path / "m"
    succeed("simulate", "--cycles", 3000, "-o", train)
    succeed("simulate", "--cycles", 1000, "--seed", 2, "-o", test)
    table = read_csv(train)
    errors_deg = (table["ca50_deg"] - table["ca50_true_deg"])[table["status"] == "ok"]
    assert len(table) == 12_000
    assert np.sqrt(np.mean(errors_deg**2)) < 0.5

    # A row's injection fuels the next cycle, so that is where a step in TI shows.
    rows = table[table["cylinder"] == 1]
    ti_steps, heat_steps = np.diff(rows["ti_ms"]), np.diff(rows["heat_j"])
    stepped = np.flatnonzero(np.abs(ti_steps[:-1]) > 0.1)
    assert np.mean(heat_steps[stepped + 1] / ti_steps[stepped] > 200) > 0.8

    succeed("train", train, "-o", model)
    cylinders = as_json("evaluate", test, "--model", model)["cylinders"]
    assert [found["cylinder"] for found in cylinders] == [1, 2, 3, 4]
    for found in cylinders:
        assert found["steady_rmse_deg"] < found["rmse_deg"] < found["last_value_rmse_deg"]


def test_a_seed_fixes_the_table(tmp_path):
    def table(*seed):
        succeed("simulate", "--cycles", 5, *seed, "-o", tmp_path / "t")
        return (tmp_path / "t").read_bytes()

    assert table() == table("--seed", 1) != table("--seed", 0)
