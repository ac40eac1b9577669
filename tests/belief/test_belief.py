"""The compiled kernels against plain NumPy."""

import gymnasium as gym
import numpy as np
import pytest
from reference import Batch, DenseBelief, warmed_up

from hmbt_baselines import Greedy
from hmbt_gym import AP_FEATURES, Scenario
from hmbt_gym.belief.likelihood import bin_powers, likelihood_table
from hmbt_gym.belief.model import knowledge
from hmbt_gym.probing.menu import MENU


@pytest.mark.parametrize(
    "keywords",
    [
        {"cols": 32},
        {"cols": 32, "action": "arms", "snr_db": 26},
        {"cols": 64, "action": "weights", "placement": "continuous", "snr_db": 27},
        {"cols": 8, "placement": "continuous", "snr_db": 12},
        {"cols": 32, "phase_bits": 2},
        {"cols": 32, "phase_bits": 2, "action": "arms"},
        {"cols": 32, "phase_bits": 3, "rf_chains": 2},
    ],
)
def test_belief_equals_the_dense_reference(keywords):
    env = gym.make("HMBTraining-v0", **({"n_aps": 3, "rows": 1, "snr_db": 17, "budget": 20} | keywords))
    env.reset(seed=3)
    env.action_space.seed(3)
    reference = DenseBelief(env.unwrapped.scenario)
    for _ in range(20):
        power = env.step(env.action_space.sample())[4]["power"]
        reference.learn(env.unwrapped.transmitted, power)
        np.testing.assert_allclose(
            env.unwrapped._simulator.aps.tracking.belief.probabilities()[0, 0], reference.posterior(), atol=3e-3
        )
    assert reference.looks > 5


def test_sparse_leakage_keeps_all_but_a_trace():
    known = knowledge(Scenario())
    model, exact = known.model, known.codebook.matrix @ known.steering
    kept = np.zeros((952, 960), complex)
    for word in range(952):
        for block in range(model.leak_start[word], model.leak_start[word + 1]):
            kept[word, model.leak_place[block] :][:8] = model.leak[block, 0] + 1j * model.leak[block, 1]
    assert np.abs(kept[:, :952] - exact).max() ** 2 < 10**-3.25
    assert np.count_nonzero(kept) < 0.06 * kept.size


@pytest.mark.parametrize(("other", "own"), [(0, 0), (0, 6), (5, 9), (8, 8)])
def test_likelihood_equals_simulated_slots(other, own):
    rng, powers, count = np.random.default_rng(0), bin_powers(24), 200_000
    noise = rng.normal(size=(count, 2)) @ [1, 1j] / np.sqrt(2)
    y = np.sqrt(powers[own]) + np.sqrt(powers[other]) * np.exp(2j * np.pi * rng.random(count)) + noise
    table = likelihood_table(24, 0.015, 1e-4)[:, other, own] * np.log(2) / 6
    seen = np.histogram(np.abs(y) ** 2, 0.125 * 2 ** (np.arange(len(table) + 1) / 6))[0] / count
    # The table allows for model error, which widens it where there is interference.
    assert np.abs(np.cumsum(table - seen)).max() < (0.02 if other == 0 else 0.08)


@pytest.mark.parametrize("placement", ["grid", "continuous"])
def test_features_describe_the_posterior(placement):
    batch = warmed_up(placement=placement)
    belief = batch.belief
    posterior, table = batch.posterior()[0], belief.state.table[0].astype(float)
    features = dict(zip(AP_FEATURES, batch.features()[0].T, strict=True))
    np.testing.assert_allclose(posterior.sum(1), 1, atol=1e-5)
    np.testing.assert_allclose(features["top_probability"], posterior.max(1), rtol=1e-4)
    np.testing.assert_allclose(features["entropy"] * 10, -(posterior * np.log2(posterior + 1e-30)).sum(1), atol=0.1)
    np.testing.assert_allclose(features["mass_above_1/64"], (posterior * (posterior > 1 / 64)).sum(1), atol=1e-4)
    np.testing.assert_allclose(features["spread"] * 5, np.log2(np.sqrt(posterior).sum(1)), atol=1e-3)
    np.testing.assert_allclose(
        features["snr_mean"] * 10 + 20, table.sum(1) @ belief.knowledge.model.level_db / table.sum((1, 2)), atol=0.02
    )


def assert_sector_features(batch, masses):
    for chances, features in zip(masses, batch.features()[0], strict=True):
        by_direction = np.bincount(batch.scenario.words.cell, chances, 512).reshape(4, 128)
        free = {(v, u): by_direction[v, u : u + 10].sum() for v in range(4) for u in range(119)}
        for name in ("sector_mass", "second_sector_mass", "third_sector_mass"):
            v, u = max(free, key=free.get)
            assert 2 ** (5 * features[AP_FEATURES.index(name)] - 5) == pytest.approx(max(free[v, u], 2**-10), rel=0.02)
            free = {place: mass for place, mass in free.items() if place[0] != v or abs(place[1] - u) >= 10}


def test_features_give_the_three_heaviest_sectors():
    batch = warmed_up()
    assert_sector_features(batch, batch.posterior()[0])


def test_between_reports_sector_features_leave_out_what_was_sent():
    batch = warmed_up(feedback_every=4)
    batch.aps.report(batch.aps.clock.slot)
    lead = AP_FEATURES.index("sector_mass")
    before = batch.features()[0, :, lead].sum()
    batch.probe(np.full((1, 5), 12), MENU)
    assert batch.features()[0, :, lead].sum() < before
    belief, prober = batch.aps.tracking[:2]
    assert_sector_features(batch, prober._probes.untried[0, :, :952] / belief.state.total[0, :, None])


def test_off_the_grid_the_choice_has_the_most_expected_gain():
    belief = warmed_up(placement="continuous", snr_db=30).belief
    gains = np.abs(belief.knowledge.codebook.matrix @ belief.knowledge.steering) ** 2
    expected = belief.state.marginal[0, :, : gains.shape[1]] @ (gains / gains.max(0)).T
    assert (expected[np.arange(5), belief.choose()[0]] > 0.95 * expected.max(1)).all()


def test_the_belief_is_calibrated():
    batch = Batch(Scenario(budget=56), 300)
    outcome = batch.play(Greedy()).outcome
    assert 0.4 < outcome.accuracy.mean() < 0.85
    assert batch.posterior().max(2).mean() == pytest.approx(outcome.accuracy.mean(), abs=0.04)
