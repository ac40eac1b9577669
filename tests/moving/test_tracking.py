"""The belief that moves on, the data, the scores, and the policies that serve a user who moves."""

import tracemalloc

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.env_checker import check_env

from hmbt_agents import Agent, HMBVecEnv, SB3Policy, TrackPolicy, TrainConfig, make_policy, train, tune_baseline
from hmbt_baselines import Tracker
from hmbt_gym import (
    MOBILE_ENV,
    TRACK_FEATURES,
    Air,
    Data,
    InputError,
    Policy,
    Room,
    Session,
    evaluate,
    make_scenario,
    paired_difference,
)
from hmbt_gym.evaluation import Episodes, episode_rng

SMALL = {"cols": 32, "power_dbm": 16, "budget": 300}
pytestmark = pytest.mark.filterwarnings("ignore::hmbt_agents.OutsideTrainingWarning")


def small(**keywords):
    return make_scenario(MOBILE_ENV, **SMALL | keywords)


def watched(scenario, episodes, look):
    """`look(simulator, view)` before each slot of the tracker."""

    class Watched(Tracker):
        def act(self, view):
            seen.append(look(played.simulator, view))
            return super().act(view)

    seen, played = [], Episodes(Watched(), scenario, episodes, 1)
    played.play(0)
    return [np.array(part) for part in zip(*seen, strict=True)]


def test_the_filter_knows_direction_velocity_and_blockage_as_well_as_it_says():
    def look(simulator, view):
        room, links = Room.of(simulator.scenario), simulator.aps.moving.links
        true = [room.seen(walker["x_m"], walker["y_m"])[:, 0] for walker in simulator.medium.walkers]
        return true, links.mean.copy(), links.covariance[..., 2, 2].copy(), view.tracks, simulator.medium.blockers > 0

    true, mean, variance, tracks, blocked = watched(make_scenario(MOBILE_ENV, budget=500), 16, look)
    followed, clear = (tracks[..., TRACK_FEATURES.index(name)] for name in ("followed", "clear"))
    sure = (followed > 0)[:-1] & (clear > 0.9)[:-1]
    misses = ((mean[:-1, ..., 2] - true[1:]) / np.sqrt(variance[:-1] + 1e-30))[sure]
    assert sure.mean() > 0.25 and 0.4 < np.median(np.abs(misses)) < 1.1 and np.mean(np.abs(misses) > 4) < 0.05
    assert np.corrcoef(mean[:-1, ..., -1][sure], np.diff(true, axis=0)[sure])[0, 1] > 0.8
    assert blocked[:-1][sure].mean() < 0.05 < 0.8 < blocked[(followed > 0) & (clear < 0.1)].mean()


def test_known_places_give_a_position_and_point_the_other_aps():
    known, unknown = (evaluate(Tracker(), make_scenario(MOBILE_ENV, places_known=flag), 32) for flag in (True, False))
    assert np.median(known.values("position_error_m")) < 1 and not len(unknown.values("position_error_m"))
    assert known.throughput > unknown.throughput
    assert "places" in known.side_information and not unknown.side_information


class Fixed(Policy):
    """Data from AP 0 on a word, at one rate, in the slots for which `when` holds."""

    def __init__(self, rate, when=lambda slot: True):
        self.rate, self.when = rate, when

    def act(self, view):
        each = np.ones(view.n_episodes, int)
        beams = np.ones((view.n_episodes, 1, 32)) * (np.arange(32) == 0)  # one element, which reaches everywhere
        return Data(each * self.when(view.slot) - 1, rates=each * self.rate, weights=beams)


def test_data_arrives_only_if_the_true_snr_carries_it():
    scenario = small(budget=20, blockage=0, speed_m_s=0, n_aps=1)
    played = Episodes(Fixed(2.0), scenario, 24, 1)
    throughput, channels = played.play(0).link.throughput, played.simulator.true.truth.channels
    snr = np.abs(channels[:, 0]) ** 2 * 10 ** ((16 + 70) / 10)
    np.testing.assert_array_equal(throughput, 2.0 * (np.log2(1 + snr[:, 0]) >= 2))
    assert 0 < throughput.mean() < 2
    np.testing.assert_allclose(played.play(0).link.perfect_throughput, np.log2(1 + snr.sum(1)), rtol=1e-5)


def test_outages_are_waits_of_over_ten_milliseconds():
    silent = {*range(15), *range(30, 35), *range(50, 70), *range(88, 100)}
    result = evaluate(Fixed(1e-6, lambda slot: slot not in silent), small(budget=100, blockage=0), 2)
    assert result.values("outage_share").tolist() == [0.47] * 2
    assert result.values("recovery_s") == pytest.approx([0.016] * 2)
    assert (
        result.values("energy").tolist() == [48] * 2 and result.values("feedback_bits").tolist() == [48 + 52 * 32] * 2
    )


def test_the_tracker_leads_and_the_adaptive_baselines_beat_chance():
    scenario = make_scenario(MOBILE_ENV, budget=500)
    tracker, chance = (evaluate(make_policy(name), scenario, 24) for name in ("tracker", "random"))
    assert tracker.throughput > 0.7 * tracker.perfect_throughput
    for spec in ("neighbours", "periodic", "periodic:policy=infomax"):
        result = evaluate(make_policy(spec), scenario, 24)
        assert paired_difference(tracker, result, "throughput")[1] > 0
        assert spec == "periodic" or paired_difference(result, chance, "throughput")[1] > 0  # hashing is little better


@pytest.mark.parametrize(
    "keywords", [{"rows": 4}, {"rf_chains": 1, "phase_bits": 3}, {"element_errors": (1, 15)}, {"n_aps": 1}]
)
def test_it_tracks_on_other_hardware(keywords):
    result = evaluate(Tracker(), small(**keywords), 12)
    assert 0.55 < result.throughput / result.perfect_throughput < 0.95


@pytest.mark.parametrize("policy", ["hmb-bayes", "hierarchical", "ppo"])
def test_periodic_trains_with_any_policy(policy):
    spec = f"periodic:policy={policy}:period=100:share=0.4"
    assert evaluate(make_policy(spec), small(speed_m_s=0.5, blockage=0, budget=200), 6).throughput > 2


@pytest.mark.parametrize("spec", ["infomax", "hmb-bayes", "exhaustive", "ppo:name=codewords-users"])
def test_a_policy_that_only_trains_is_sent_to_periodic(spec):
    with pytest.raises(InputError, match="periodic"):
        evaluate(make_policy(spec), small(budget=20), 1)


def test_a_tracker_is_refused_where_users_stand():
    with pytest.raises(InputError, match="Only a user who moves"):
        evaluate(Tracker(), "HMBTrainingSmall-v0", 1)


def test_a_session_on_the_air_earns_what_the_simulator_does():
    scenario, bits = small(budget=150), 0.0
    session, air = Session(Tracker(), scenario, seed=3), Air(scenario, episode_rng(3, "test", 0))
    while (weights := session.ask()) is not None:
        if session.data is None:
            session.tell(air.powers(weights))
            continue
        with pytest.raises(InputError, match="acknowledge"):
            session.tell([1.0])
        (ap, rate), arrived = session.data, air.carries(weights, session.data[1])
        assert np.linalg.norm(weights[0], axis=(1, 2)).round(3).tolist() == np.eye(3)[ap].tolist()
        session.acknowledge(arrived)
        bits += rate * arrived
    assert bits / 150 == pytest.approx(evaluate(Tracker(), scenario, 1, seed=3).throughput, rel=0.05)
    assert session.position_m().shape == (2,) and session.beams().shape == (3, 1, 32)


def test_the_env_pays_bits_and_is_truncated_alone_and_in_a_batch():
    keywords = SMALL | {"budget": 80, "blockage": 0}
    env, envs, rng = gym.make(MOBILE_ENV, **keywords), gym.make_vec(MOBILE_ENV, 2, **keywords), np.random.default_rng(0)
    check_env(env.unwrapped)
    env.reset(seed=5), envs.reset(seed=4)
    actions = [12] * 20 + rng.choice([0, 0, 1, 4, 5, 8], 60).tolist()
    alone, together = (
        [one.step(each(action)) for action in actions] for one, each in ((env, int), (envs, lambda a: [a, a]))
    )
    assert [step[1] for step in alone] == [step[1][1] for step in together]
    assert alone[-1][2:4] == (False, True) and together[-1][3].all() and not together[-1][2].any()
    assert 0 < alone[-1][4]["throughput"] == pytest.approx(np.mean([step[1] for step in alone]))


def test_memory_does_not_grow_with_the_episode():
    class Weighing(Tracker):
        def act(self, view):
            if view.slot == 100:
                tracemalloc.start()
            if view.slot == 500:
                grown.append(tracemalloc.get_traced_memory()[0])
                tracemalloc.stop()
            return super().act(view)

    grown = []
    evaluate(Weighing(), small(budget=501), 16)
    assert grown[0] < 30_000  # the powers alone would take 50 kB
    assert gym.make_vec(MOBILE_ENV, 64, **SMALL | {"budget": 1_000_000}).reset()[0].shape == (64, 44)


@pytest.mark.parametrize("network", ["MlpPolicy", TrackPolicy])
def test_stable_baselines_trains_on_it(network):
    envs = HMBVecEnv(small(budget=20), 4)
    model = PPO(network, envs, n_steps=32, seed=0).learn(128)
    assert evaluate(SB3Policy(model, deterministic=False), small(budget=20), 2).perfect_throughput > 0
    envs.reset()
    assert [envs.step(np.zeros(4, int)) for _ in range(20)][-1][3][0]["TimeLimit.truncated"]


def test_a_trained_agent_serves_any_number_of_aps(tmp_path):
    short = {"steps": 64, "n_envs": 8, "n_steps": 8, "width": 8, "evaluations": 1, "evaluation_episodes": 2}
    assert "throughput" in train(TrainConfig(MOBILE_ENV, SMALL | {"budget": 30}, **short), tmp_path)["curve"][0]
    assert evaluate(Agent(tmp_path), small(n_aps=5, budget=30), 2).perfect_throughput > 0
    with pytest.raises(InputError, match="is for users who move"):
        evaluate(Agent(tmp_path), "HMBTrainingSmall-v0", 1)


def test_the_baselines_can_be_tuned():
    trials = tune_baseline("periodic", small(budget=60), trials=2, episodes=2)
    assert set(trials[0]["options"]) == {"period", "share", "arms"} and trials[0]["score"] > 0


def test_the_picture_shows_the_serving_beam():
    env = gym.make(MOBILE_ENV, render_mode="rgb_array", **SMALL)
    observation = env.reset(seed=1)[0]
    for action in (*[12] * 30, None):
        bits = observation[5:].reshape(3, -1)[:, TRACK_FEATURES.index("bits")]
        observation = env.step(4 * bits.argmax() if action is None else action)[0]
    frames = [env.render().astype(int)]
    env.step(12)
    frames.append(env.render().astype(int))
    green = [np.sum(frame[..., 1] > frame[..., 0] + 60) for frame in frames]
    assert green[0] > green[1] + 500
