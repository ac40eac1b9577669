"""The prior that past users teach."""

import itertools

import numpy as np
import pytest

from hmbt_baselines import Greedy, HMBBayes, HMBSite, Infomax
from hmbt_gym import ChannelSet, Scenario, draw_site, evaluate, prior_of
from hmbt_gym.belief.site.smoothing import FLAT_SHARES, smoothed

SYSTEM = {"n_aps": 2, "rows": 1, "cols": 32, "snr_db": 20, "budget": 8}


def users_at(words, seed=0):
    """Users some 10 m away who stand on the points of `words` (users, APs)."""
    beams = Scenario(**SYSTEM).words.weights[words].conj()
    return ChannelSet(beams * 5e-4 * np.random.default_rng(seed).uniform(0.7, 1.4, (*beams.shape[:2], 1, 1)))


def by_word(prior):
    return np.array([np.bincount(prior.best_word, table.sum(1)) for table in prior.table])


@pytest.mark.parametrize("spread", [1, 5])
def test_the_smoothing_best_predicts_a_user_who_is_left_out(spread):
    rng, places = np.random.default_rng(spread), np.arange(64)
    stood, flat = np.clip(rng.normal(20, spread, 40).round().astype(int), 0, 63), np.full((64, 8), 1 / 512)
    lattice = np.array([0 * places, 0 * places, places])
    table, chosen = smoothed(stood, rng.normal(20, 2, 40), lattice, flat, np.linspace(30, 9, 8))

    def density(users, width, share):
        kernels = np.exp(-np.abs(users[:, None] - places) / width)
        return (1 - share) * (kernels / kernels.sum(1, keepdims=True)).mean(0) + share / 64

    def left_out(choice):
        return sum(np.log(density(np.delete(stood, user), *choice)[stood[user]]) for user in range(40))

    best = max(itertools.product(0.2 * 1.6 ** np.arange(11), FLAT_SHARES), key=left_out)
    assert (chosen.widths[2], chosen.flat_share) == pytest.approx(best)
    np.testing.assert_allclose(table.sum(1), density(stood, *best))
    assert table.sum(0) @ np.linspace(30, 9, 8) == pytest.approx(20, abs=1)


@pytest.mark.parametrize("belief", ["fast", "precise"])
def test_locals_are_found_sooner_and_a_stranger_is_still_found(belief):
    crowd = np.random.default_rng(0).integers(4, 8, (40, 2))
    flat = Scenario(**SYSTEM, channels=users_at(crowd[20:], 1), belief=belief)
    sited = flat.replace(site=users_at(crowd[:20]))
    chances = by_word(prior_of(sited))
    assert (chances[:, 4:8].sum(1) > 0.8).all()
    assert (chances >= 0.0299 * by_word(prior_of(flat))).all()
    assert evaluate(Greedy(), sited, 64).accuracy > evaluate(Greedy(), flat, 64).accuracy + 0.15
    assert evaluate(Greedy(), sited.replace(channels=users_at([[20, 27]]), budget=48), 32).accuracy > 0.9


@pytest.mark.parametrize("count", [1, 2, 3, 20])
def test_few_users_give_a_whole_prior(count):
    scenario = Scenario(**SYSTEM | {"budget": 40}, site=draw_site(0, count, 2, 1, 32))
    prior = prior_of(scenario)
    np.testing.assert_allclose(prior.table.sum((1, 2)) + prior.blocked, 1, rtol=1e-5)
    assert (by_word(prior) > 0).all()
    assert evaluate(Greedy(), scenario, 32).accuracy > 0.85
    assert evaluate(HMBSite(mass=0.01), scenario, 2).slots == 40


def test_links_in_outage_teach_blockage_and_no_place():
    channels = users_at(np.full((20, 3), 9)).H.copy()
    channels[:5, 1] = channels[:, 2] = 0
    prior = prior_of(Scenario(**SYSTEM | {"n_aps": 3}, site=ChannelSet(channels)))
    np.testing.assert_allclose(prior.blocked, [0, 0.25, 0.99])
    np.testing.assert_allclose(prior.table.sum((1, 2)) + prior.blocked, 1, rtol=1e-5)
    np.testing.assert_array_equal(prior.past, np.where(channels.any((2, 3)), 9, -1))
    assert prior.smoothing[2].flat_share == 1


def test_a_repeated_user_counts_once():
    once = users_at(np.random.default_rng(0).integers(32, size=(20, 2)))
    priors = [prior_of(Scenario(**SYSTEM, site=site)) for site in (once, ChannelSet(np.tile(once.H, (3, 1, 1, 1))))]
    np.testing.assert_array_equal(priors[0].table, priors[1].table)
    assert not priors[1].tied


def test_a_hundred_thousand_users_give_their_own_distribution():
    words = np.random.default_rng(0).binomial(31, 0.3, (100_000, 1))
    chances = by_word(prior_of(Scenario(**SYSTEM | {"n_aps": 1}, site=users_at(words))))[0]
    assert np.abs(chances - np.bincount(words[:, 0], minlength=len(chances)) / len(words)).sum() / 2 < 0.05


@pytest.mark.parametrize(("policy", "n_users"), [(Infomax(), 3), (HMBBayes(), 1)])
def test_held_out_users_gain_from_a_drawn_site(policy, n_users):
    flat = Scenario(**SYSTEM, channels="drawn:1", split="test", n_users=n_users)
    assert evaluate(policy, flat.replace(site="train"), 100).gain_ratio > evaluate(policy, flat, 100).gain_ratio + 0.03


def test_hashing_the_likely_words_beats_hashing_all():
    scenario = Scenario(**SYSTEM | {"snr_db": 12}, channels="drawn:1", split="test", site="train")
    assert HMBSite(mass=0.8).likely(np.array([0.1, 0.5, 0.05, 0.35])).tolist() == [1, 3]
    assert evaluate(HMBSite(), scenario, 200).gain_ratio > evaluate(HMBBayes(), scenario, 200).gain_ratio
