"""The angle benchmark: its channels, and its score."""

import json
import warnings
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

from hmbt_baselines import BeliefDecoder, Decoded, Exhaustive, Greedy
from hmbt_gym import (
    Air,
    FewEpisodesWarning,
    InputError,
    Scenario,
    estimate_angle_mse,
    evaluate,
    make_scenario,
    paired_difference,
)
from hmbt_gym.belief.model import knowledge
from hmbt_gym.channels.drawn import draw_channels

ANGLE = "HMBTrainingAngle-v0"


def drawn(scenario, count=2000):
    rng = np.random.default_rng(0)
    return [draw_channels(scenario, rng) for _ in range(count)]


def test_the_channels_are_the_published_ones():
    scenario = make_scenario(ANGLE)
    users = drawn(scenario)
    channels = np.array([user.channels[0, 0] for user in users]) * 10 ** (scenario.power_over_noise_db[0] / 20)
    angles = np.array([user.angles[0] for user in users])
    gains = channels / np.exp(1j * np.pi * np.sin(angles)[:, None] * np.arange(64)) / np.sqrt(10)
    np.testing.assert_allclose(gains, gains[:, :1].repeat(64, 1), rtol=1e-4)
    assert stats.kstest(angles, stats.uniform(-np.pi / 3, 2 * np.pi / 3).cdf).pvalue > 0.01
    for part in (gains[:, 0].real, gains[:, 0].imag):
        assert stats.kstest(part, stats.norm(0, 0.5**0.5).cdf).pvalue > 0.01


def test_users_and_the_prior_keep_to_the_sector():
    scenario = Scenario(
        n_aps=1, rows=8, cols=8, placement="continuous", far_field=True, azimuth_deg=20, elevation_deg=10
    )
    channels = np.array([user.channels[0] for user in drawn(scenario, 500)])
    u, v = (np.angle(channels[:, row, col] / channels[:, 0, 0]) / np.pi for row, col in ((0, 1), (1, 0)))
    assert np.rad2deg(np.abs(np.arcsin(v)).max()) == pytest.approx(10, abs=0.2)
    assert np.rad2deg(np.abs(np.arcsin(u / np.sqrt(1 - v**2))).max()) == pytest.approx(20, abs=0.2)
    known = knowledge(scenario)
    chances = known.prior[0].sum(1)[: len(known.points[0])]
    assert [chances @ cosine**2 for cosine in known.points[:2]] == pytest.approx([u.var(), v.var()], rel=0.15)


@pytest.mark.parametrize("belief", ["fast", "precise"])
def test_the_prior_knows_of_fading(belief):
    env = gym.make("HMBTrainingSmall-v0", fading="rayleigh", belief=belief).unwrapped
    known, scenario = env._simulator.aps.tracking.belief.knowledge, env.scenario
    power = np.array([(np.abs(user.channels) ** 2).sum((1, 2)) for user in drawn(scenario)])
    snr_db = 10 * np.log10(power.ravel()) + scenario.power_over_noise_db[0]
    nearest = np.abs(snr_db[:, None] - known.model.level_db).argmin(1)
    seen = np.bincount(nearest, minlength=len(known.model.level_db)) / len(nearest)
    np.testing.assert_allclose(known.prior[0].sum(0), seen, atol=0.02)


def test_only_scenarios_with_one_angle_score_it():
    env, envs = gym.make(ANGLE, budget=1), gym.make_vec(ANGLE, 2, budget=1)
    env.reset(seed=1)
    envs.reset(seed=0)
    assert env.step([7])[4]["angle_mse"] == pytest.approx(envs.step([[7], [7]])[4]["angle_mse"][1])
    env.reset(options={"channels": np.ones((1, 1, 64))})
    assert "angle_mse" not in env.step([7])[4]
    result = evaluate(Greedy(), "HMBTrainingSmall-v0", 2)
    assert "angle_mse" not in result.summary()


@pytest.mark.parametrize(
    ("keywords", "reason"),
    [
        ({}, "placement='continuous' and elevation_deg=0"),
        ({"placement": "continuous", "elevation_deg": 0, "medium": Air}, "A medium"),
        ({"placement": "continuous", "elevation_deg": 0, "rows": 8, "cols": 1}, "one column"),
        ({"channels": "drawn:2"}, "Given channels"),
    ],
)
def test_a_scenario_without_an_angle_says_why(keywords, reason):
    scenario = make_scenario("HMBTrainingSmall-v0", **keywords)
    with pytest.raises(InputError, match=reason):
        evaluate(Exhaustive(), scenario, 1).values("angle_mse")
    with pytest.raises(InputError, match=reason):
        estimate_angle_mse(Exhaustive(), scenario)


class Guessing(Exhaustive):
    guess = 0.0

    def angles(self, view):
        return np.full((view.n_episodes, 1), self.guess)


@pytest.mark.filterwarnings("ignore::hmbt_gym.FewEpisodesWarning")
def test_whose_angle_counts():
    scenario = make_scenario(ANGLE, fading="none", snr_db=20, n_users=2)
    ahead, by_word, believed = (
        evaluate(policy, scenario, 200) for policy in (Guessing(), Exhaustive(), Decoded(Exhaustive(), BeliefDecoder()))
    )
    low, high = ahead.summary()["angle_mse_ci"]
    assert low < (np.pi / 3) ** 2 / 3 < high
    # Rounding sin(angle) to steps of 2 / 64, and 1 / cos^2 has the mean tan(60°) / 60°.
    assert by_word.angle_mse == pytest.approx((2 / 64) ** 2 / 12 * np.sqrt(3) / (np.pi / 3), rel=0.15)
    assert paired_difference(believed, by_word, "angle_mse")[2] < 0


def test_angles_in_degrees_are_refused():
    policy = Guessing()
    policy.guess = 30.0
    with pytest.raises(InputError, match="radians"):
        evaluate(policy, ANGLE, 2)


@pytest.mark.parametrize("keywords", [{"azimuth_deg": 30}, {"placement": "continuous", "elevation_deg": 91}])
def test_a_sector_that_would_do_nothing_or_cannot_be_is_refused(keywords):
    with pytest.raises(InputError, match="_deg"):
        Scenario(**keywords)


def sweep_error(scenario):
    """The loudest word's squared error: simulated at each of a grid of fades, and summed over Rayleigh's law."""
    rng, edge, cosines = np.random.default_rng(0), np.pi / 3, scenario.words.u
    edges = np.r_[0, np.geomspace(1e-6, 12, 60)]
    angles = rng.uniform(-edge, edge, 2000)
    fields = np.exp(1j * np.pi * np.arange(scenario.cols) * (np.sin(angles)[:, None, None] - cosines[:, None])).sum(2)
    error = 0.0
    for gain, chance in zip((edges[1:] + edges[:-1]) / 2, -np.diff(np.exp(-edges)), strict=True):
        noise = rng.normal(scale=0.5**0.5, size=(*fields.shape, 2)) @ [1, 1j]
        heard = np.abs(fields * np.sqrt(gain * 10 ** (scenario.snr_db / 10) / scenario.cols) + noise)
        error += chance * np.mean((np.clip(np.arcsin(cosines[heard.argmax(1)]), -edge, edge) - angles) ** 2)
    return error


@pytest.mark.filterwarnings("error")
def test_sampled_fades_give_the_true_mean_from_few_episodes():
    scenario = make_scenario(ANGLE, cols=16, snr_db=20, n_users=2)
    mean, low, high = estimate_angle_mse(Exhaustive(), scenario, 3000)
    assert mean == pytest.approx(sweep_error(scenario), abs=high - low)
    assert high - low < 0.25 * mean  # a plain sample of this size has about 0.7


def test_fades_are_sampled_only_where_there_are_some():
    with pytest.raises(InputError, match="use evaluate"):
        estimate_angle_mse(Exhaustive(), make_scenario(ANGLE, fading="none"))


@pytest.mark.parametrize(
    ("fading", "lost", "warns"),
    [("rayleigh", 0, True), ("none", 0, False), ("none", 3, True), ("rayleigh", 300, False)],
)
def test_too_few_episodes_draw_a_warning(fading, lost, warns):
    """Under fading, a sample that has met no lost user looks harmless, and is not."""
    rng = np.random.default_rng(0)
    errors = np.r_[rng.uniform(-1, 1, lost), rng.uniform(-0.01, 0.01, 2000 - lost)] ** 2
    result = replace(evaluate(Exhaustive(), make_scenario(ANGLE, fading=fading), 2), angle_errors=errors)
    for read in (result.summary, lambda: result.angle_mse, lambda: paired_difference(result, result, "angle_mse")):
        with warnings.catch_warnings(record=True, action="always") as caught:
            read()
        assert [warning.category for warning in caught] == [FewEpisodesWarning] * warns


def test_bench_notes_that_the_episodes_are_too_few(hmbt, tmp_path):
    hmbt("bench", "--env", ANGLE, "--policies", "exhaustive", "--episodes", 20, "--json", "r.json")
    assert "20 episodes are too few" in json.loads((tmp_path / "r.json").read_text())["results"][0]["notes"][0]
