"""The engine against the paper's. With `-s`, each test prints the figures in the manual."""

import numpy as np
import pytest

from hccid.virtual.ecu import LATE, STEADY
from tests.virtual.indication import correlation, return_map, run

SEEDS = (1, 2, 3)
PAPER_TEST_CYCLES = 25_323


def show(**figures):
    print("\n", *(f"{name} {value:.3f} " for name, value in figures.items()), end="")


@pytest.mark.parametrize(
    ("seed", "cylinders"),
    [(1, 1), (2, 1), *(pytest.param(seed, 4, marks=pytest.mark.slow) for seed in SEEDS)],
)
def test_the_random_test_covers_what_the_papers_did(seed, cylinders):
    for cycles in run(PAPER_TEST_CYCLES, cylinders, seed=seed):
        truth = cycles.truth[cycles.ok]
        low_bar, high_bar = np.percentile(truth["imep_net_bar"], [1, 99])
        scatter_deg = cycles.ca50_deg[cycles.ok].std()
        failed = 1 - cycles.ok.mean()
        error_deg = np.sqrt(np.mean((cycles.ca50_deg[cycles.ok] - truth["ca50_deg"]) ** 2))
        show(low=low_bar, high=high_bar, scatter=scatter_deg, failed=failed, error=error_deg)

        assert low_bar == pytest.approx(1.85, abs=0.15)
        assert high_bar == pytest.approx(3.62, abs=0.2)
        assert 4 < scatter_deg < 5
        assert 0.02 < failed < 0.04
        assert error_deg < 0.5


@pytest.mark.parametrize("seed", SEEDS)
def test_the_steady_point_is_the_papers(seed):
    for cycles in run(1000, 4, seed=seed, set_point=STEADY):
        ca50_deg, imep_bar = cycles.ca50_deg, cycles.truth["imep_net_bar"]
        show(ca50=ca50_deg.mean(), scatter=ca50_deg.std(), imep=imep_bar.mean())

        assert cycles.ok.all()
        assert ca50_deg.mean() == pytest.approx(3.9, abs=0.8)
        assert ca50_deg.std() == pytest.approx(1.0, abs=0.2)
        assert imep_bar.mean() == pytest.approx(2.8, abs=0.1)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_late_point_oscillates_on_a_bent_return_map(seed):
    for cycles in run(1000, 4, seed=seed, set_point=LATE):
        ca50_deg = cycles.ca50_deg[cycles.ok]
        lag_one = correlation(*return_map(cycles.ca50_deg, cycles.ok))
        ca90_deg, next_deg = return_map(cycles.ca90_deg, cycles.ok)
        early = ca90_deg < np.median(ca90_deg)
        early_slope = np.polyfit(ca90_deg[early], next_deg[early], 1)[0]
        late_slope = np.polyfit(ca90_deg[~early], next_deg[~early], 1)[0]
        failed = 1 - cycles.ok.mean()
        show(ca50=ca50_deg.mean(), scatter=ca50_deg.std(), lag_one=lag_one, failed=failed)
        show(early_slope=early_slope, late_slope=late_slope)

        assert ca50_deg.std() > 3
        assert lag_one < -0.5
        assert failed < 0.03
        assert late_slope < -1
        assert early_slope > late_slope + 0.5
