"""`final_beam="free"` on every kind of schedule, radio and channel."""

from itertools import product

import numpy as np
import pytest

from hmbt_agents import make_policy
from hmbt_gym import Air, Calibration, InputError, Scenario, element_gains, evaluate, paired_difference
from hmbt_gym.evaluation import Episodes, episode_rng

OFF_GRID = {"n_aps": 2, "rows": 2, "cols": 16, "placement": "continuous", "snr_db": 25, "budget": 48}
FLAWED = {"element_errors": (1.2, 25)}
CALIBRATED = FLAWED | {"calibration": Calibration(element_gains(Scenario(**OFF_GRID | FLAWED)), [2, 2])}
SETTINGS = {
    "plain": {},
    "long": {"rows": 1, "cols": 96, "budget": 72},
    "users": {"n_users": 3, "budget": 96},
    "one chain": {"rf_chains": 1},
    "phase shifters": {"rf_chains": 1, "phase_bits": 3},
    "hybrid": {"rf_chains": 2, "phase_bits": 3},
    "rsrp": {"report": "rsrp", "feedback_every": 4},
    "late and lost": {"feedback_every": 4, "feedback_delay": 2, "feedback_loss": 0.2},
    "flawed": FLAWED,
    "calibrated": CALIBRATED,
    "calibrated shifters": CALIBRATED | {"rf_chains": 1, "phase_bits": 3},
    "multipath": {"n_paths": 3},
    "site": {"channels": "drawn:0", "split": "test", "site": "train"},
    "medium": {"medium": Air},
    "precise": {"belief": "precise"},
    "blockage": {"blockage": 0.3},
}


def played(spec, keywords, episodes, final_beam="free"):
    return evaluate(make_policy(spec), Scenario(**OFF_GRID | keywords, final_beam=final_beam), episodes)


def channels_of(scenario, episodes):
    """The episodes' channels over the noise's amplitude."""
    channels = np.array([Air(scenario, episode_rng(0, "test", e)).channels() for e in range(episodes)])
    return channels * 10 ** (np.array(scenario.power_over_noise_db)[:, None, None] / 20)


@pytest.mark.parametrize(
    ("spec", "setting"),
    [
        *product(["infomax", "hmb-bayes"], SETTINGS),
        *product(["exhaustive", "sector-sweep"], ["plain", "long", "users", "phase shifters", "flawed", "multipath"]),
    ],
)
def test_a_free_beam_beats_the_word(spec, setting):
    episodes = 200 if spec == "hmb-bayes" and setting in ("flawed", "site") else 40  # there it often misses a link
    free, word = (played(spec, SETTINGS[setting], episodes, final_beam) for final_beam in ("free", "word"))
    gains = free.values("rate") - word.values("rate")
    assert gains.mean() > 2 * gains.std() / len(gains) ** 0.5


@pytest.mark.parametrize("final_beam", ["free", "word"])
@pytest.mark.parametrize("setting", SETTINGS)
def test_the_scores_are_those_of_the_weights_on_the_channels(setting, final_beam):
    result = played("infomax", SETTINGS[setting], 8, final_beam)
    channels = channels_of(result.scenario, 8)
    snr = (abs((result.weights * channels).sum((-2, -1))) ** 2).reshape(8, -1)
    matched = (abs(channels) ** 2).sum((-2, -1)).reshape(8, -1)
    shares = [np.mean(got[most > 0] / most[most > 0]) for got, most in zip(snr, matched, strict=True) if most.any()]
    np.testing.assert_allclose(np.linalg.norm(result.weights, axis=(-2, -1)), 1, rtol=1e-5)
    np.testing.assert_allclose(result.values("rate"), np.log2(1 + snr).mean(1), rtol=1e-4)
    np.testing.assert_allclose(result.values("matched_share"), shares, rtol=1e-3)


@pytest.mark.parametrize("hardware", [{}, CALIBRATED], ids=["perfect", "calibrated"])
@pytest.mark.parametrize(("rf_chains", "phase_bits"), [(1, None), (1, 2), (None, 3)])
def test_one_chain_sets_only_phases(rf_chains, phase_bits, hardware):
    weights = played("infomax", hardware | {"rf_chains": rf_chains, "phase_bits": phase_bits, "n_paths": 3}, 6).weights
    np.testing.assert_allclose(abs(weights), 32**-0.5, rtol=1e-4)
    if phase_bits:
        np.testing.assert_allclose((weights / weights[..., :1, :1]) ** 2**phase_bits, 1, atol=1e-3)


@pytest.mark.parametrize("hardware", [{}, CALIBRATED], ids=["perfect", "calibrated"])
def test_two_chains_of_one_bit_set_only_four_values(hardware):
    """Each element gets ±a ±b."""
    weights = played("infomax", hardware | {"rf_chains": 2, "phase_bits": 1, "n_paths": 3}, 6).weights
    for beam in weights.reshape(-1, 32):
        alike = abs(beam[:, None] ** 2 - beam**2) < 1e-5
        assert len(np.unique(alike, axis=0)) <= 2


@pytest.mark.parametrize("spec", ["infomax", "hmb-bayes", "exhaustive"])
def test_users_on_the_grid_get_their_word(spec):
    free, word = (played(spec, {"placement": "grid"}, 16, final_beam) for final_beam in ("free", "word"))
    np.testing.assert_array_equal(free.episodes.beams, word.episodes.beams)
    np.testing.assert_array_equal(free.weights, free.scenario.words.weights[free.episodes.beams])
    assert paired_difference(free, word, "rate")[0] == 0


def test_a_calibration_wins_back_what_errors_cost():
    flawed, calibrated, perfect = (played("infomax", one, 24).matched_share for one in (FLAWED, CALIBRATED, {}))
    assert flawed + 0.1 < calibrated
    assert calibrated > perfect - 0.04


@pytest.mark.parametrize("spec", ["infomax", "infomax:stop=0.9", "hmb-bayes", "sector-sweep"])
@pytest.mark.parametrize("setting", ["plain", "long", "users", "multipath", "phase shifters", "late and lost"])
def test_episodes_are_the_same_in_any_batch(spec, setting):
    scenario, policy = Scenario(**OFF_GRID | SETTINGS[setting], final_beam="free"), make_policy(spec)
    together, one = Episodes(policy, scenario, 5).play(0), Episodes(policy, scenario, 1)
    for e in (4, 0, 2):
        alone = one.play(0, first=e)
        assert alone.costs.slots[0] == together.costs.slots[e]
        np.testing.assert_array_equal(alone.free_beams[0], together.free_beams[e])
        np.testing.assert_allclose(alone.positions.estimated[0], together.positions.estimated[e])
        if not scenario.feedback_delay:
            np.testing.assert_allclose(alone.positions.bound[0], together.positions.bound[e], rtol=1e-3)


@pytest.mark.parametrize("setting", ["plain", "long", "phase shifters"])
def test_stopping_reaches_about_the_share_that_it_waits_for(setting):
    early, late = (played(f"infomax:stop={sure}", SETTINGS[setting] | {"budget": 96}, 40) for sure in (0.7, 0.9))
    assert early.costs.slots.mean() < late.costs.slots.mean() < 48
    assert early.matched_share > 0.65
    assert late.matched_share > 0.83


def test_beams_without_leakage_cannot_be_free():
    with pytest.raises(InputError, match="Drop leakage=false"):
        Scenario(final_beam="free", leakage=False)
