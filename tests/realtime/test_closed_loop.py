"""One seed of the study in tests/benchmarks/closed_loop.py."""

import numpy as np
import pytest

from tests.benchmarks import closed_loop as study

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("closed loop")]
SEED = 1


@pytest.mark.parametrize("engine", study.ENGINES)
def test_control_cuts_the_scatter_of_a_late_point_and_holds_its_mean(engine):
    free, held = study.open_loop(engine, "late", SEED), study.with_law(engine, "late", SEED)
    assert free.scatter_deg >= 3
    assert held.scatter_deg <= 0.6 * free.scatter_deg
    assert held.failed_burns <= free.failed_burns
    assert np.abs(held.means_deg - study.usual_deg(engine, "late", SEED)).max() <= 0.3


def test_it_adds_no_scatter_at_a_stable_point():
    free, held = (run("As trained", "steady", SEED) for run in (study.open_loop, study.with_law))
    assert held.commanded > 0.99
    # A deviation from 1,600 cycles has a standard error of 1.8 %.
    assert held.scatter_deg <= 1.018 * free.scatter_deg


def test_a_step_of_the_target_settles_within_five_cycles():
    assert study.settling_cycles(study.step_misses_deg("As trained", "late", SEED)) <= 5
