"""The precise belief against exact posteriors, and where the fast one gives up."""

import copy
import tracemalloc

import numpy as np
import pytest
from exact import angle, played, two_aps
from reference import Batch, started

from hmbt_baselines import Greedy, HMBBayes
from hmbt_gym import AP_FEATURES, Arms, Scenario, Weights, evaluate, make_scenario
from hmbt_gym.belief.memory import estimate_gb

SMALL = {"n_aps": 3, "rows": 1, "cols": 32, "snr_db": 20, "budget": 24, "belief": "precise"}


def hashed(batch, rng):
    words = rng.random((batch.n_episodes, 1, batch.scenario.n_aps, batch.scenario.cols)).argsort(-1)[..., :3]
    batch.send(Arms(words))


def half_of_the_posterior(batch, rng):
    """One wide beam of up to 28 far-field arms."""
    below, words = batch.posterior()[:, 0].cumsum(1), np.arange(64)
    start = rng.random((len(below), 1)) / 2
    inside = (words >= (below < start + 1e-3).sum(1)[:, None]) & (words <= (below < start + 0.5).sum(1)[:, None])
    batch.send(Arms(np.where(inside, words, -1)[:, None, None]))


@pytest.mark.parametrize(("snr_db", "slots", "count", "distance"), [(-3, 30, 4, 0.05), (12, 10, 20, 0.15)])
def test_it_is_near_the_joint_posterior_of_two_aps(snr_db, slots, count, distance):
    system = {"n_aps": 2, "rows": 1, "cols": 8, "codebook": "dft", "phase_drift_rad": 100}
    scenario = Scenario(snr_db=snr_db, budget=slots, belief="precise", **system)
    batch, beams, powers = played(scenario, count, hashed)
    exact = np.array([two_aps(scenario, *episode, 8, 12) for episode in zip(beams, powers, strict=True)])
    fast = played(scenario.replace(belief="fast"), count, hashed)[0]
    apart, fast_apart = (np.abs(exact - one.posterior()).sum(2).mean() / 2 for one in (batch, fast))
    assert apart < min(distance, 0.85 * fast_apart)


@pytest.mark.parametrize("snr_db", [-10, 5, 25])
def test_its_angle_is_near_the_exact_posteriors(snr_db):
    scenario = make_scenario("HMBTrainingAngle-v0", snr_db=snr_db)
    batch, beams, powers = played(scenario, 12, half_of_the_posterior)
    mean, variance = np.transpose([angle(scenario, *episode, 768, 40) for episode in zip(beams, powers, strict=True)])
    # This is what the belief adds to the least possible error. The best published one at 25 dB is 46e-5.
    assert np.mean((batch.belief.angles()[:, 0, 0] - mean) ** 2) < 0.02 * variance.mean() + 6e-5


def test_of_choices_at_ninety_percent_nine_in_ten_are_right():
    batch = Batch(Scenario(**SMALL | {"n_aps": 4, "cols": 128, "budget": 48}), 640)
    outcome = batch.play(HMBBayes()).outcome
    sure, right = batch.posterior().max(2), outcome.beams == outcome.best_beams
    near = (sure > 0.8) & (sure < 0.97)
    assert near.sum() > 300
    assert right[near].mean() == pytest.approx(sure[near].mean(), abs=0.04)


@pytest.mark.filterwarnings("ignore:Even a perfect beam")
def test_beams_below_the_noise_add_up():
    sweep = Arms(np.tile(np.arange(8), 400)[:, None, None])
    scenario = Scenario(n_aps=1, rows=1, cols=8, codebook="dft", range_m=10, snr_db=-6, budget=3200, belief="precise")
    batch = started(scenario, 20)
    batch.send(sweep)
    assert batch.score().accuracy.mean() > 0.9


def test_it_gains_above_36_db():
    same_rule = Greedy(**Greedy().constants(Scenario()))

    def accuracy(belief, snr_db):
        scenario = Scenario(n_aps=2, rows=2, snr_db=snr_db, budget=18, belief=belief)
        return evaluate(same_rule, scenario, 192).accuracy

    assert accuracy("precise", 60) > max(accuracy("precise", 36), accuracy("fast", 60)) + 0.04


def test_it_finds_a_faded_gain():
    scenario = make_scenario("HMBTrainingAngle-v0", snr_db=20, budget=128)
    batch = started(scenario, 200)
    batch.send(
        Weights(scenario.array.beams(np.linspace(-0.87, 0.87, 128), *np.full((2, 128), [[0], [np.inf]]))[:, None])
    )
    true_db = 10 * np.log10(2 ** batch.scorer.perfect_rate() - 1)
    assert np.ptp(true_db) > 25
    assert np.abs(batch.features()[:, 0, AP_FEATURES.index("snr_mean")] * 10 + 20 - true_db).mean() < 1


def swept(scenario, count=2, as_weights=False):
    batch = started(scenario, count)
    words = np.random.default_rng(0).random((scenario.budget, 3, 32)).argsort(-1)[..., :4]
    batch.send(Weights(scenario.words.weights[words].sum(2)) if as_weights else Arms(words))
    return batch


def test_free_weights_teach_what_the_same_arms_do():
    scenario = Scenario(**SMALL)
    np.testing.assert_allclose(swept(scenario, 2, True).posterior(), swept(scenario).posterior(), atol=0.02)


def test_each_of_many_users_believes_what_it_would_alone():
    shared = swept(Scenario(**SMALL, n_users=3), 1)
    alone = started(Scenario(**SMALL), 3)
    alone.belief.learn(shared.last_sent, shared.aps.uplink.told, 24)
    np.testing.assert_allclose(alone.posterior(), shared.posterior()[0], atol=0.03)
    assert shared.score().accuracy[0] > 0.6


@pytest.mark.parametrize(("slots", "codes"), [(4, 10_000), (128, 500)])
def test_a_full_journal_forgets_its_oldest_slots_only(monkeypatch, slots, codes):
    scenario = Scenario(**SMALL | {"budget": 100, "snr_db": 14})
    roomy = swept(scenario, 32)
    monkeypatch.setattr("hmbt_gym.belief.journal.journal_size", lambda *_: (slots, codes))
    tight = swept(scenario, 32)
    assert 0 < np.abs(tight.posterior() - roomy.posterior()).sum(2).mean() / 2 < 0.05


def test_an_episode_depends_on_no_earlier_one_and_survives_a_copy():
    scenario = Scenario(**SMALL)
    used, new = copy.deepcopy(swept(scenario, 16)), Batch(scenario, 16, threads=2)
    for batch in (used, new):
        batch.play(Greedy(), 5)
    np.testing.assert_array_equal(used.posterior(), new.posterior())


@pytest.mark.parametrize("keywords", [{"fading": "rayleigh"}, {"placement": "continuous", "cols": 64, "snr_db": 50}])
def test_the_memory_estimate_covers_it(keywords):
    scenario = Scenario(**SMALL | keywords)
    started(Scenario(**SMALL))  # compiling is not counted
    tracemalloc.start()
    Batch(scenario, 64)
    peak_gb = tracemalloc.get_traced_memory()[1] / 1e9
    tracemalloc.stop()
    assert peak_gb < estimate_gb(scenario, 64) < 2 * peak_gb + 0.1
