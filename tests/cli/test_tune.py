import re

import numpy as np
import pytest

from hccid.cli.main import main
from tests.support.commands import as_json, succeed
from tests.support.tables import random_rows, write_rows


@pytest.mark.parametrize(("preset", "slowness"), [("default", 10), ("paper", 100)])
def test_the_printed_lines_give_the_printed_error(tmp_path, capsys, preset, slowness):
    table, model, config = (tmp_path / name for name in "tmc")
    succeed("train", write_rows(table, random_rows(2000)), "--preset", preset, "-o", model)
    rows = random_rows(800, seed=2, scatter=0.1)
    rows["target"] += np.sin(np.arange(800) / slowness)
    assert main(["tune", str(write_rows(table, rows)), "--model", str(model)]) == 0
    config.write_text(capsys.readouterr().out)
    before, after = (
        as_json("evaluate", table, "--model", model, *more)["cylinders"][0]["rmse_deg"]
        for more in ([], ["--config", config])
    )
    printed = map(float, re.findall(r"\d\.\d{4}", config.read_text().splitlines()[0]))
    assert list(printed) == pytest.approx([before, after], abs=1e-4)
    assert after < 0.95 * before


def test_a_table_without_a_pair_is_refused(tmp_path, capsys):
    table, model = tmp_path / "t", tmp_path / "m"
    succeed("train", write_rows(table, random_rows(100)), "-o", model)
    assert main(["tune", str(write_rows(table, random_rows(1))), "--model", str(model)]) == 2
    assert "nothing to predict" in capsys.readouterr().err
