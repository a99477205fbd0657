import numpy as np

from hccid.learning.offline import PRESETS
from tests.support.tables import random_rows, trained

PRESET = PRESETS["default"]


def test_a_wandering_engine_is_given_faster_adaptation_than_a_still_one():
    still, wandering = random_rows(3000), random_rows(3000)
    wandering["target"] += 3 * np.sin(np.arange(3000) / 30)
    slow, fast = (trained(rows, "default").adaptation for rows in (still, wandering))
    assert fast.offline_weight < PRESET.adaptation.offline_weight < slow.offline_weight


def test_noise_is_given_more_ridge_than_a_clean_law():
    clean, noisy = (trained(random_rows(400, scatter=s), "default") for s in (0.01, 20))
    assert clean.ridge == PRESET.ridges[0] < noisy.ridge


def test_a_table_too_short_to_split_gets_the_preset():
    model = trained(random_rows(150, scatter=20), "default")
    assert (model.ridge, model.adaptation) == (PRESET.ridges[0], PRESET.adaptation)
