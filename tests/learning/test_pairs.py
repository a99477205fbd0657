import numpy as np
import pytest
from numpy.testing import assert_array_equal

from hccid.combustion.status import Status
from hccid.learning.pairs import least_steps, training_pairs
from tests.support.tables import INPUTS, random_rows


def pairs_ending_at(rows, places):
    return [[*rows["x"][k - 1], rows["target"][k]] for k in places]


def test_no_pair_spans_a_gap_a_bad_cycle_or_an_empty_cell():
    rows, random = random_rows(9000), np.random.default_rng(2)
    rows["cycle"] = np.cumsum(random.choice([1, 2, -5], 9000, p=[0.9, 0.05, 0.05]))
    rows["status"] = random.choice(list(Status), 9000, p=[0.85, 0.05, 0.05, 0.05])
    rows["x"][random.random((9000, 6)) < 0.01] = np.nan
    rows["target"][random.random(9000) < 0.05] = np.nan
    places = [
        k
        for k in range(1, 9000)
        if rows["cycle"][k] == rows["cycle"][k - 1] + 1
        and rows["status"][k] == rows["status"][k - 1] == Status.OK
        and not np.isnan(pairs_ending_at(rows, [k])).any()
    ]
    assert_array_equal(np.vstack(list(training_pairs(rows))), pairs_ending_at(rows, places))


@pytest.mark.parametrize("told_by", ["set_point", "ti_ms", "SOI_deg"])
@pytest.mark.parametrize("near_chunk_end", [4086, 4087, 4095, 4096, 4100, 4101])
def test_pruning_keeps_6_cycles_before_a_step_and_9_after(told_by, near_chunk_end):
    rows, steps = random_rows(4300), [2, 100, 108, near_chunk_end, 4297]
    level = np.searchsorted(steps, np.arange(4300), side="right")
    names = [INPUTS[0], told_by.replace("set_point", "a"), "b", *INPUTS[3:]]
    if told_by == "set_point":
        rows["set_point"] = level
    else:
        rows["x"][:, 1] = level + rows["x"][:, 1] / 100
    # A row's injection acts on the next row's cycle, which is so the first after the step.
    places = [k for k in range(1, 4300) if any(-6 <= k - (step + 1) < 9 for step in steps)]
    found = np.vstack(list(training_pairs(rows, least_steps(rows, names))))
    assert_array_equal(found, pairs_ending_at(rows, places))
