"""The keywords that say where the codebook has its words, and the warnings where it misses the users."""

import warnings

import numpy as np
import pytest

from hmbt_agents import OutsideTrainingWarning, make_policy
from hmbt_gym import ChannelSet, InputError, Scenario, ScenarioWarning, evaluate

LINE = {"n_aps": 1, "rows": 1, "cols": 128, "placement": "continuous", "snr_db": 25}


def waves(scenario, u, range_m):
    """Unit-norm channels of a linear array, from each element's distance."""
    wavelength_m = 299_792_458 / scenario.carrier_hz
    x_m = (np.arange(scenario.cols) - (scenario.cols - 1) / 2) * wavelength_m / 2
    distance_m = np.hypot(np.outer(u, range_m)[..., None] - x_m, np.outer(np.sqrt(1 - u**2), range_m)[..., None])
    return np.exp(-2j * np.pi * distance_m / wavelength_m).reshape(-1, 1, scenario.cols) / scenario.cols**0.5


@pytest.mark.parametrize("coherence", [0.3, 0.5, 0.8, 0.95])
def test_neighbouring_rings_have_the_coherence_and_end_at_the_nearest(coherence):
    words = Scenario(**LINE, ring_coherence=coherence, nearest_ring_m=2).words
    ahead = words.grid[0, 64]
    assert abs((words.matrix[ahead[1:]] * words.matrix[ahead[:-1]].conj()).sum(1)) == pytest.approx(coherence, abs=0.01)
    assert words.range_m[ahead[-1]] * (len(ahead) - 1) / len(ahead) < 2 <= words.range_m.min()


@pytest.mark.parametrize("oversampling", [1, 2, 3, 4])
def test_oversampling_leaves_the_loss_of_half_a_finer_step(oversampling):
    scenario = Scenario(**LINE, far_field=True, codebook="dft", oversampling=oversampling)
    gains = scenario.words.gains(waves(scenario, np.linspace(-0.99, 0.99, 4001), [1e6])).max(1)
    assert gains.min() == pytest.approx(np.sinc(0.5 / oversampling) ** 2, abs=0.003)
    assert scenario.n_words == len(scenario.words) == 128 * oversampling


@pytest.mark.parametrize("shape", [(4, 64), (64, 4)])
def test_an_oversampled_codebook_holds_the_plain_one(shape):
    plain, fine = (Scenario(rows=shape[0], cols=shape[1], nearest_ring_m=1, oversampling=n).words for n in (1, 2))
    np.testing.assert_array_equal(fine.points[fine.ring % fine.copies == 0], plain.points)
    assert len(np.unique(fine.points, axis=0)) == len(fine) > 3 * len(plain)
    assert (fine.u**2 + fine.v**2).max() <= 1
    np.testing.assert_array_equal(fine.grid.reshape(-1, fine.grid.shape[2])[fine.cell, fine.ring], np.arange(len(fine)))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("spec", "more"),
    [
        *((spec, {}) for spec in ("infomax", "greedy", "hmb-bayes", "sector-sweep", "hierarchical", "two-phase")),
        ("infomax", {"belief": "precise"}),
        ("infomax", {"n_paths": 2, "rician_k_db": 20}),
    ],
)
def test_policies_gain_from_a_codebook_that_fits(spec, more):
    scenario = Scenario(**LINE | more, range_m=(1.5, 3), budget=96)
    fitting = scenario.replace(nearest_ring_m=1.5, ring_coherence=0.7, oversampling=2)
    plain, finer = (evaluate(make_policy(spec), one, 16).matched_share for one in (scenario, fitting))
    assert finer > max(1.5 * plain, 0.6)


def test_stored_agents_and_schedules_name_another_codebook():
    with pytest.warns(OutsideTrainingWarning, match="not designed for ring_coherence=0.4"):
        evaluate(make_policy("designed"), Scenario(ring_coherence=0.4), 1)
    with pytest.warns(OutsideTrainingWarning, match="oversampling=2"):
        evaluate(make_policy("ppo"), Scenario(n_aps=1, rows=1, cols=32, oversampling=2, budget=4), 1)


def test_the_dft_codebook_has_no_rings_to_set():
    with pytest.raises(InputError, match="For nearest_ring_m, set codebook='polar'"):
        Scenario(codebook="dft", nearest_ring_m=2)


@pytest.mark.parametrize("cols", [128, 256])
@pytest.mark.parametrize("range_m", [1.5, 3, 4, 12])
@pytest.mark.parametrize("keywords", [{}, {"nearest_ring_m": 1.5}, {"nearest_ring_m": 10}, {"codebook": "dft"}])
def test_the_warning_comes_where_the_best_word_is_poor(cols, range_m, keywords):
    with warnings.catch_warnings(record=True, action="always") as seen:
        scenario = Scenario(**LINE | {"cols": cols}, **keywords, range_m=range_m)
    share = scenario.words.gains(waves(scenario, np.array([1 / cols]), [range_m])).max()
    if seen:
        assert f"range_m=({range_m:g}" in str(seen[0].message) and f"nearest_ring_m={range_m:g}" in str(seen[0].message)
    assert share < 0.4 if seen else share > 0.25


@pytest.mark.parametrize("range_m", [(1.5, 2), (4, 16)])
def test_a_file_of_near_users_draws_the_warning_too(range_m):
    drawn = Scenario(**LINE)
    users = ChannelSet(3e-4 * waves(drawn, np.linspace(-0.7, 0.7, 9), np.linspace(*range_m, 5))[:, None])
    with warnings.catch_warnings(record=True, action="always") as seen:
        assert Scenario(channels=users, nearest_ring_m=1.5).snr_span_db and not seen
        assert Scenario(channels=users).snr_span_db
    said = [str(one.message) for one in seen if one.category is ScenarioWarning]
    assert ["range_m" in text and "nearest_ring_m=1.5" in text for text in said] == [True] * (range_m[1] < 4)
