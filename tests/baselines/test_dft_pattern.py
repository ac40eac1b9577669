"""The sweep whose pattern gives the position, and a sweep that ends on its word."""

import numpy as np
import pytest

from hmbt_baselines import DFTPattern, make_policy
from hmbt_gym import InputError, Scenario, evaluate, make_scenario, paired_difference

NEAR = {"n_aps": 1, "placement": "continuous", "final_beam": "free", "ap_spacing_db": 0, "snr_db": 60}
LINE = NEAR | {"rows": 1, "cols": 64, "range_m": (0.8, 3), "elevation_deg": 0}


@pytest.mark.parametrize(
    "keywords",
    [
        LINE,
        LINE | {"rows": 64, "cols": 1, "elevation_deg": 45, "azimuth_deg": 0},
        LINE | {"rows": 8, "cols": 63, "elevation_deg": 20, "azimuth_deg": 40, "n_aps": 2},
        LINE | {"prior": "generic", "prior_range_m": (0.8, 3)},
    ],
    ids=["row", "column", "planar", "generic"],
)
def test_a_loud_sweep_gives_the_true_position(keywords):
    result = evaluate(DFTPattern(), Scenario(**keywords), 12)
    assert (result.slots, result.feedback_rounds) == (result.scenario.n_aps * result.scenario.words.n_far, 1)
    assert result.serves_all_users
    assert result.values("range_error").max() < 0.05
    assert np.median(result.values("direction_error")) < 0.005
    assert result.matched_share > 0.98


def test_the_beam_is_focused_on_the_estimate():
    result = evaluate(DFTPattern(), Scenario(**LINE | {"snr_db": 15}), 5)
    u, _, range_m = result.positions.estimated[:, 0].T[..., None]
    wavelength_m = 299_792_458 / 28e9
    x = (np.arange(64) - 31.5) * wavelength_m / 2
    wave = np.exp(-2j * np.pi * np.hypot(range_m * u - x, range_m * np.sqrt(1 - u**2)) / wavelength_m)
    np.testing.assert_allclose(abs((wave * result.weights[:, 0, 0]).sum(1)), 8, rtol=1e-5)


def test_it_looks_only_at_the_distances_that_it_is_told():
    scenario = Scenario(**LINE | {"range_m": 1.5, "prior_range_m": (0.8, 3), "snr_db": 15})
    ranges_m = evaluate(DFTPattern(), scenario, 30).positions.estimated[..., 2]
    assert 0.799 < ranges_m.min() < 1.3 < 1.7 < ranges_m.max() < 3.001


def test_without_reach_the_direction_is_a_beams_or_between_two():
    u = evaluate(DFTPattern(reach=0), Scenario(**LINE), 12).positions.estimated[..., 0]
    np.testing.assert_allclose(u * 64, np.rint(u * 64), atol=1e-9)


def test_on_the_benchmark_it_beats_the_best_word_and_the_bare_scheme():
    scenario = make_scenario("HMBTrainingULA-v0")
    ours, *others = (
        evaluate(make_policy(spec), scenario, 100)
        for spec in ("dft-pattern", "exhaustive:refit=false", "dft-pattern:reach=0")
    )
    assert all(paired_difference(ours, other, "rate")[1] > 0 for other in others)


@pytest.mark.parametrize("keywords", [{}, {"n_uavs": 1, "uav_power_dbm": 20}, {"rows": 37, "cols": 6}], ids=str)
def test_it_finds_users_on_the_grid_without_noise(keywords):
    assert evaluate(DFTPattern(), Scenario(n_aps=2, snr_db=70, **keywords), 8).accuracy == 1


def test_another_decoder_replaces_its_weights_too():
    decoded, plain = (
        evaluate(make_policy(f"{name}:decoder=loudest"), Scenario(**LINE), 4)
        for name in ("dft-pattern", "exhaustive-dft")
    )
    np.testing.assert_array_equal(decoded.weights, plain.weights)


def test_without_the_refit_a_sweep_scores_as_it_does_with_words():
    free = Scenario(**LINE)
    word = evaluate(make_policy("exhaustive"), free.replace(final_beam="word"), 8)
    bare, fitted = (evaluate(make_policy(f"exhaustive:refit={refit}"), free, 8) for refit in ("false", "true"))
    np.testing.assert_allclose(bare.values("rate"), word.values("rate"), rtol=1e-5)
    np.testing.assert_array_equal(bare.positions.estimated, word.positions.estimated)
    assert fitted.rate > bare.rate


@pytest.mark.parametrize("option", ["threshold=2", "smoothing=0.5", "reach=-1"])
def test_bad_options(option):
    with pytest.raises(InputError, match=option.partition("=")[0]):
        make_policy(f"dft-pattern:{option}")
