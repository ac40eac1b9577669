"""Near misses, what training costs, and policies that stop."""

import numpy as np
import pytest
from reference import random_channels

from hmbt_baselines import Exhaustive, Greedy, HiePM, HMBBayes, Infomax, Stopping, make_policy
from hmbt_gym import Arms, ChannelSet, InputError, Policy, Scenario, Weights, evaluate, make_scenario, serve
from hmbt_gym.evaluation import run

TINY = {"n_aps": 2, "rows": 1, "cols": 32, "snr_db": 20, "budget": 24}


class Fixed(Policy):
    open_loop, needs_belief = True, False

    def __init__(self, schedule, beams=0):
        self.schedule, self.beams = schedule, beams

    def act(self, view):
        return None if view.round else self.schedule

    def choose(self, view):
        return np.broadcast_to(self.beams, (view.n_episodes, view.scenario.n_aps))


class Dice(Greedy):
    """Stops each episode after a number of slots of its own."""

    def stops(self, view):
        if view.round == 1:
            Dice.lengths = np.array([rng.integers(1, 25) for rng in view.rngs])
        return view.slot >= Dice.lengths


def test_near_misses_equal_a_plain_ranking():
    channels = random_channels(Scenario(**TINY | {"n_aps": 3}), seed=2)
    channels[2] = 0
    scenario = Scenario(channels=ChannelSet(channels[None]), snr_db=20)
    gains = np.abs(channels[:2, 0] @ scenario.words.matrix.T) ** 2
    for rank in range(5):
        beams = np.argsort(-gains)[:, rank]
        row = evaluate(Fixed(None, [*beams, 0]), scenario, 1).summary()
        close = 10 * np.log10(gains.max(1) / gains[[0, 1], beams]) <= 1
        assert (row["accuracy"], row["top3"], row["within_1db"]) == (rank == 0, rank < 3, close.mean())


def test_energy_counts_each_ap_that_radiates():
    scenario, words = Scenario(**TINY | {"n_aps": 5}), np.zeros((6, 5, 3), int)
    some_silent = np.ones((6, 5, 1, 32)) * (np.arange(5) < 2)[:, None, None]
    schedules = {
        30: Arms(words),
        6: Arms(words[:, 0], ap=np.arange(6) % 5),
        0: Arms(words - 1),
        12: Weights(some_silent),
    }
    for energy, schedule in schedules.items():
        assert evaluate(Fixed(schedule), scenario, 2).values("energy").tolist() == [energy] * 2


def test_energy_follows_each_aps_power():
    scenario = make_scenario("HMBTrainingIGAS-v0", rows=1, cols=16)
    watts = np.array([10 ** (ap.power_dbm / 10) for ap in scenario.aps])
    energy = evaluate(Fixed(Arms(np.zeros((2, 5, 1), int))), scenario, 1).values("energy")
    assert np.ptp(watts) > 0
    assert energy == pytest.approx(2 * watts.sum() / 10 ** (scenario.power_dbm / 10))


@pytest.mark.parametrize("keywords", [{"feedback_every": 3}, {"phase_bits": 3}])
def test_the_energy_of_probes_is_that_of_what_was_transmitted(keywords):
    class Watched(Greedy):
        def choose(self, view):
            self.act(view)
            return view.belief_beams

        def act(self, view):
            spent.append([np.square(np.abs(view._aps.last_weights(e))).sum() for e in range(4)])
            return super().act(view)

    spent = []
    energy = evaluate(Watched(), Scenario(**TINY, **keywords), 4).values("energy")
    np.testing.assert_allclose(energy, np.sum(spent, 0), rtol=1e-4)


@pytest.mark.parametrize(
    ("keywords", "bits", "rounds"),
    [
        ({}, 24 * 32, 24),
        ({"report": "rsrp"}, 24 * 7, 24),
        ({"report": "rsrp", "feedback_every": 8, "feedback_delay": 11, "feedback_loss": 0.5}, 3 * (7 + 12 + 12), 3),
        ({"report": "rsrp", "feedback_every": 11}, 2 * (7 + 12 + 16) + 7 + 4 + 2, 3),
    ],
)
def test_feedback_is_counted_whether_or_not_it_arrives(keywords, bits, rounds):
    row = evaluate(Greedy(), Scenario(**TINY, **keywords), 2).summary()
    assert (row["feedback_bits"], row["feedback_rounds"]) == (bits, rounds)


def test_the_effective_rate_pays_for_the_slots():
    scenario = Scenario(**TINY, coherence_slots=30)
    row = evaluate(Greedy(), scenario, 4).summary()
    assert row["effective_rate"] == pytest.approx(0.2 * row["rate"])
    assert evaluate(Exhaustive(), scenario, 4).summary()["effective_rate"] == 0
    with pytest.raises(InputError, match="coherence_slots"):
        evaluate(Greedy(), Scenario(**TINY), 1).values("effective_rate")


def test_an_episode_that_stops_keeps_its_beams_and_pays_its_own_slots():
    class Noting(Dice):
        def stops(self, view):
            beams.append(view.belief_beams)
            return super().stops(view)

    beams = []
    result = evaluate(Noting(), Scenario(**TINY, coherence_slots=100), 40)
    row, lengths = result.summary(), Dice.lengths
    np.testing.assert_array_equal(result.episodes.beams, np.array(beams)[lengths - 1, np.arange(40)])
    np.testing.assert_array_equal(result.values("slots"), lengths)
    np.testing.assert_array_equal(result.values("feedback_bits"), 32 * lengths)
    np.testing.assert_allclose(result.values("effective_rate"), (1 - lengths / 100) * result.episodes.rate)
    assert (result.values("energy") <= 2 * lengths).all()
    assert (row["slots"], row["slots_mean"], row["slots_p95"]) == (lengths.max(), lengths.mean(), np.sort(lengths)[37])


@pytest.mark.parametrize(
    ("spec", "keywords"),
    [
        ("greedy:stop=0.9", {"report": "rsrp", "feedback_every": 2, "feedback_delay": 1, "feedback_loss": 0.2}),
        ("greedy:stop=0.9", {"n_users": 2}),
        ("infomax:stop=0.9", {"n_users": 2}),
        ("hiepm:decoder=belief:stop=0.9", {}),
    ],
)
def test_stopping_does_not_depend_on_the_batch(monkeypatch, spec, keywords):
    whole = evaluate(make_policy(spec), Scenario(**TINY, **keywords), 12)
    monkeypatch.setattr(run, "_batch_size", lambda scenario, belief: 1)
    assert evaluate(make_policy(spec), Scenario(**TINY, **keywords), 12).summary() == whole.summary()
    assert np.ptp(whole.values("slots")) > 0


@pytest.mark.parametrize(("policy", "n_users"), [(Greedy(), 1), (Infomax(), 3)])
def test_a_policy_that_stops_when_sure_is_as_good_as_it_says(policy, n_users):
    result = evaluate(Stopping(policy, 0.9), Scenario(**TINY | {"budget": 200}, n_users=n_users), 100)
    assert result.gain_ratio > 0.88
    assert result.summary()["slots_mean"] < 50


def test_users_in_turn_add_up_their_own_slots():
    result = evaluate(Dice(), Scenario(**TINY, n_users=3), 5)
    np.testing.assert_array_equal(result.values("slots"), Dice.lengths.reshape(5, 3).sum(1))
    np.testing.assert_allclose(result.values("feedback_bits"), 32 * Dice.lengths.reshape(5, 3).mean(1))
    assert serve(Dice(), Scenario(**TINY), 4).slots == Dice.lengths.sum()


def test_a_policy_that_stops_at_once_is_still_no_open_loop():
    result = evaluate(make_policy("hiepm:decoder=belief:stop=0"), Scenario(**TINY, n_users=3), 2)
    assert (result.slots, result.serves_all_users) == (6, False)


def test_stops_that_cannot_work_are_refused():
    class Vague(Greedy):
        def stops(self, view):
            return True

    with pytest.raises(InputError, match="a boolean for each episode"):
        evaluate(Vague(), Scenario(**TINY), 2)
    for policy, sure, mend in ((HMBBayes(), 0.9, "smaller budget"), (HiePM(), 0.9, "decoder"), (Greedy(), 2, "stop")):
        with pytest.raises(InputError, match=mend):
            Stopping(policy, sure)
