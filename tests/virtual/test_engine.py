"""Each mechanism of the engine, by its effect."""

import itertools

import numpy as np
import pytest

from hccid.virtual.ecu import HIGHEST, LATE, LOWEST, STEADY, SetPoint
from hccid.virtual.rig import PAPER_GEOMETRY, Rig
from tests.virtual.indication import VOLUME, correlation, pegged_bar, run, whole_cycles, window


def traces(set_point, cycles=100):
    stretch = Rig(tdc_offsets_deg=[0], set_point=set_point).advance(720 * cycles)
    truth = whole_cycles(stretch)
    return truth, pegged_bar(stretch, truth)


def mean_ca50_deg(set_point):
    return run(100, set_point=set_point)[0].truth["ca50_deg"].mean()


def test_both_tdcs_show_a_peak_and_the_valves_level_the_pressure_between():
    bar = traces(STEADY)[1].mean(axis=0)
    assert 30 < bar[window(0, 20)].max() < 50
    assert 12 < bar[-1] < 20
    assert bar[window(-230, -180)] == pytest.approx(1.0, abs=0.12)
    assert bar[window(220, 240)] == pytest.approx(1.1, abs=0.12)


def test_closing_the_exhaust_earlier_traps_more_gas_and_ignites_earlier():
    points = [STEADY._replace(evc_deg=evc_deg) for evc_deg in (-90.0, -97.0, -104.0)]
    recompression_bar = [traces(point)[1][:, -1].mean() for point in points]
    assert (np.diff(recompression_bar) > 0.5).all()
    assert (np.diff([mean_ca50_deg(point) for point in points]) < -1).all()


def test_earlier_injection_advances_combustion_smoothly_over_the_whole_range():
    point = STEADY._replace(evc_deg=-99.0)
    soi_deg = np.linspace(LOWEST.soi_deg_btdc, HIGHEST.soi_deg_btdc, 12)
    steps_deg = np.diff([mean_ca50_deg(point._replace(soi_deg_btdc=soi)) for soi in soi_deg])
    assert (steps_deg < 0).all()
    assert steps_deg.sum() < -10
    assert np.abs(np.diff(steps_deg)).max() < 0.7


def test_a_late_burn_is_slow_and_incomplete():
    truth = run(1000, 4, seed=1, set_point=LATE)[0].truth
    early, late = truth[truth["ca50_deg"] < 8], truth[truth["ca50_deg"] > 16]
    early_deg, late_deg = ((burns["ca90_deg"] - burns["ca10_deg"]) for burns in (early, late))
    assert late_deg.mean() > 2 * early_deg.mean()
    assert early["burnt_fraction"].min() > 0.95
    assert late["burnt_fraction"].max() < 0.9


def test_unburnt_fuel_heats_the_recompression_and_fuels_the_next_cycle():
    truth, bar = traces(LATE, 500)
    unburnt_mg = truth["fuel_mg"] * (1 - truth["burnt_fraction"])
    gain_in_recompression = bar[:, window(350, 359)].mean(1) / bar[:, window(300, 310)].mean(1)
    assert correlation(unburnt_mg, gain_in_recompression) > 0.8
    assert correlation(unburnt_mg[:-1], truth["charge_k"][1:]) > 0.8
    assert correlation(unburnt_mg[:-1], truth["fuel_mg"][1:]) > 0.3


def test_the_wall_follows_the_load_over_many_cycles():
    light, heavy = SetPoint(115, -112, 340, 0.6), SetPoint(90, -87, 325, 1.0)
    light_k, heavy_k = (run(800, set_point=point)[0].truth["wall_k"] for point in (light, heavy))
    gap_k = heavy_k - light_k
    assert gap_k[-1] > 15
    assert gap_k[50] < 0.6 * gap_k[-1]


def test_the_wall_drifts_at_a_fixed_set_point():
    last_k = [
        run(1000, 4, seed=seed, set_point=STEADY)[0].truth["wall_k"][-1] for seed in (1, 2, 3)
    ]
    assert 0.3 < np.ptp(last_k) < 10


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_the_cylinders_differ_in_the_same_way_for_every_seed(seed):
    means = [cycles.ca50_deg.mean() for cycles in run(1000, 4, seed=seed, set_point=STEADY)]
    assert means[3] + 0.1 < means[0] < min(means[1:3]) - 0.1


def test_the_engine_misfires_and_soon_fires_again():
    truth = run(25_323, 1, seed=1)[0].truth
    misfired = np.isnan(truth["ca50_deg"])
    assert misfired.sum() > 100
    assert (truth["imep_net_bar"][misfired] < 1).all()
    assert np.diff(np.flatnonzero(~misfired)).max() <= 5


def test_no_corner_of_the_set_point_ranges_stops_the_engine_for_good():
    for corner in itertools.product(*zip(LOWEST, HIGHEST, strict=True)):
        truth, _ = traces(SetPoint(*corner), 20)
        assert truth["imep_net_bar"][-8:].max() > 1, corner


def test_the_true_imep_is_the_work_in_the_measured_pressure():
    truth, bar = traces(LATE)
    work_bar = bar @ (np.roll(VOLUME, -1) - np.roll(VOLUME, 1)) / 2
    assert work_bar == pytest.approx(truth["imep_net_bar"], abs=0.01)


def test_the_fuels_heat_exceeds_the_net_heat_by_about_the_papers_fifth():
    cycles = run(1000, 4, seed=1, set_point=STEADY)[0]
    fuel_j = cycles.truth["fuel_mg"] * cycles.truth["burnt_fraction"] * 42.8
    net_j = cycles.heat_bar * 1e5 * PAPER_GEOMETRY.swept_m3
    assert np.mean(fuel_j / net_j) == pytest.approx(1.2, abs=0.07)
