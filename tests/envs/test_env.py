import copy
import pickle
import subprocess
import sys
from itertools import product

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from reference import random_channels
from stable_baselines3.common.env_checker import check_env as check_sb3

from hmbt_gym import DISCRETE_ACTIONS, ENVS, InputError, Scenario, ScenarioWarning, make_scenario

SMALL = "HMBTrainingSmall-v0"


def episode(env, seed, **reset):
    observation, _ = env.reset(seed=seed, **reset)
    env.action_space.seed(0)
    observations, rewards, infos, ended = [observation], [], [], False
    while not ended:
        observation, reward, ended, truncated, info = env.step(env.action_space.sample())
        assert not truncated
        assert observation in env.observation_space
        observations.append(observation)
        rewards.append(reward)
        infos.append(info)
    return np.array(observations), np.array(rewards), infos


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("env_id", "action"),
    [
        *((env_id, keywords.get("action", "probe")) for env_id, keywords in ENVS.items()),
        *product(
            [f"HMBTraining{kind}-v0" for kind in ("Small", "OffGrid", "IGAS", "Angle", "MultiUser")],
            ["discrete", "lobes", "arms", "weights"],
        ),
    ],
)
def test_both_checkers_pass_without_a_warning(env_id, action):
    check_env(
        gym.make(env_id, action=action).unwrapped, skip_render_check=action != ENVS[env_id].get("action", "probe")
    )
    check_sb3(gym.make(env_id, action=action))


@pytest.mark.filterwarnings("ignore::hmbt_gym.ScenarioWarning")
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "keywords",
    [
        {"observation": "history"},
        {"observation": "history", "action": "discrete"},
        {"observation": "history", "action": "arms", "feedback_every": 3},
        {"rows": 1, "cols": 1},
        {"rows": 3, "cols": 3, "placement": "continuous", "n_aps": 1, "budget": 1},
        {"rows": 70, "cols": 2, "n_paths": 3, "blockage": 0.5, "phase_drift_rad": 0.1},
        {"snr_db": -300},
        {"snr_db": 300, "range_m": (0.1, 1e8)},
        {"blockage": 1.0},
        {"leakage": False, "ap_spacing_db": 3, "rf_chains": 1},
        {"feedback_every": 1000, "prior": "generic"},
        {"n_uavs": 1, "cols": 96, "placement": "continuous", "codebook": "polar"},
    ],
)
def test_unusual_scenarios_stay_finite(keywords):
    env = gym.make(SMALL, **keywords)
    check_env(env.unwrapped, skip_render_check=True)
    _, rewards, infos = episode(env, 0)
    assert np.isfinite([*rewards, infos[-1]["accuracy"], infos[-1]["gain_ratio"], infos[-1]["rate"]]).all()


def test_seeds():
    env = gym.make("HMBTraining-v0", budget=8)
    first, again, other = (episode(env, seed) for seed in (1, 1, 2))
    np.testing.assert_array_equal(first[0], again[0])
    assert not np.array_equal(first[2][-1]["best_beams"], other[2][-1]["best_beams"])
    assert not np.array_equal(other[2][-1]["best_beams"], episode(env, None)[2][-1]["best_beams"])


def test_the_last_info_scores_the_injected_channels():
    env = gym.make("HMBTraining-v0", budget=6)
    channels = random_channels(env.unwrapped.scenario)
    observations, _, infos = episode(env, 0, options={"channels": channels})
    assert [list(info) for info in infos[:-1]] == [["power"]] * 5
    np.testing.assert_allclose(observations[1:, 0], np.log10([1 + info["power"] for info in infos]), rtol=1e-6)
    last = infos[-1]
    gains = np.abs(np.einsum("krc,nrc->kn", channels, env.unwrapped.codebook.weights)) ** 2
    chosen = gains[np.arange(5), last["beams"]]
    np.testing.assert_array_equal(last["best_beams"], gains.argmax(1))
    assert last["accuracy"] == np.mean(last["beams"] == last["best_beams"])
    assert last["gain_ratio"] == pytest.approx(np.mean(chosen / gains.max(1)), rel=1e-4)
    assert last["rate"] == pytest.approx(np.mean(np.log2(1 + chosen * 10**8.5)), rel=1e-4)
    assert last["is_success"] is (last["accuracy"] == 1)


def test_rewards_add_up_to_the_change_of_the_potential():
    env = gym.make(SMALL)
    _, rewards, infos = episode(env, 4)
    p = env.unwrapped._simulator.aps.tracking.belief.probabilities()[0, 0, [0, 1], infos[-1]["best_beams"]]
    assert rewards.sum() == pytest.approx(np.sum(p + np.log2(np.maximum(p, 1e-4)) / 10) - 2 * (1 / 32 - 0.5), abs=1e-5)


def test_a_zero_channel_is_an_outage():
    env = gym.make(SMALL)
    channels = random_channels(env.unwrapped.scenario) * [[[0]], [[1]]]
    last = episode(env, 0, options={"channels": channels})[2][-1]
    assert last["outage"].tolist() == [True, False]
    last = episode(env, 0, options={"channels": 0 * channels})[2][-1]
    assert (last["accuracy"], last["gain_ratio"], last["rate"], last["is_success"]) == (0, 0, 0, False)


@pytest.mark.parametrize("keywords", [{}, {"action": "arms"}, {"observation": "history"}])
def test_nothing_of_the_channel_shows_between_reports(keywords):
    env = gym.make(SMALL, feedback_every=4, **keywords)
    (first, rewards, _), (second, _, _) = (
        episode(env, 0, options={"channels": random_channels(env.unwrapped.scenario, seed)}) for seed in (0, 1)
    )
    np.testing.assert_array_equal(first[:4], second[:4])
    assert not np.array_equal(first[4], second[4])
    assert np.flatnonzero(rewards).tolist() == [3, 7, 9]


def test_probes_differ_between_reports():
    env = gym.make(SMALL, feedback_every=8)
    env.reset(seed=0)
    words = []
    for _ in range(8):
        env.step([2, 0])
        words.append(env.unwrapped.codebook.gains(env.unwrapped.transmitted[0].conj()).argmax())
    assert len(set(words)) == 8


def test_history_holds_past_powers_and_actions_newest_first():
    env = gym.make(SMALL, observation="history")
    env.reset(seed=0)
    first = env.step([3, 9])[4]["power"]
    past = env.step([1, 0])[0][5:].reshape(10, 33)
    assert past[1, 0] == pytest.approx(np.log10(1 + first))
    assert [np.flatnonzero(row[1:]).tolist() for row in past[:3]] == [[1, 16], [3, 25], []]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"n_ap": 3}, "Did you mean 'n_aps'"),
        ({"snr_db": float("nan")}, "snr_db must be a finite number"),
        ({"budget": 0}, "budget must be a whole number"),
        ({"rows": 2.5}, "rows must be a whole number"),
        ({"range_m": (16, 4)}, "smaller value first"),
        ({"range_m": (1, 2, 3)}, "must be a pair"),
        ({"range_m": [1, [2, 3]]}, "range_m"),
        ({"action": "porbe"}, "Did you mean 'probe'"),
        ({"leakage": "false"}, "true or false"),
        ({"leakage": False, "placement": "continuous"}, "codebook points"),
        ({"n_uavs": 6}, "Raise n_aps"),
        ({"split": "test"}, "Set channels"),
        ({"channels": np.zeros((2, 5, 4, 128))}, "ChannelSet"),
        ({"rows": 1000, "cols": 1000}, r"about [\d,.]+ GB of memory, over the limit of 4 GB"),
        ({"rows": 100_000, "cols": 100_000}, "over the limit"),
    ],
)
def test_bad_keywords(keywords, message):
    with pytest.raises((ValueError, TypeError), match=message):
        gym.make("HMBTraining-v0", **keywords)


def test_the_scenario_is_frozen():
    with pytest.raises(AttributeError):
        Scenario().budget = 5
    for env in (gym.make(SMALL).unwrapped, gym.make_vec(SMALL, 2)):
        with pytest.raises(InputError, match="Make a new env"):
            env.scenario = Scenario()


def test_an_unknown_keyword_has_the_wording_that_torchrl_looks_for():
    with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'"):
        gym.make(SMALL, frameskip=1)


@pytest.mark.parametrize(
    ("env_id", "keywords", "message"),
    [
        ("HMBTrainingFarField-v0", {"snr_db": 20}, "ground APs have at most 0 dB, at 100 m"),
        ("HMBTraining-v0", {"n_uavs": 1}, "UAV APs have at most -20 dB"),
        ("HMBTraining-v0", {"n_satellites": 1}, "raise satellite_power_dbm"),
        ("HMBTraining-v0", {"range_m": (1, 3)}, "no ring is nearer than 4 m"),
        ("HMBTraining-v0", {"range_m": (30, 40)}, "far_field=true"),
    ],
)
def test_a_scenario_that_makes_no_sense_warns(env_id, keywords, message):
    with pytest.warns(ScenarioWarning, match=message):
        make_scenario(env_id, **keywords)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "keywords", [{"range_m": 10}, {"snr_db": 0}, {"range_m": (3.5, 40), "placement": "continuous"}]
)
def test_a_sensible_scenario_does_not_warn(keywords):
    assert Scenario(**keywords).changes().keys() == keywords.keys()


def test_a_discrete_action_is_an_entry_of_the_menu():
    discrete, plain = gym.make(SMALL, action="discrete"), gym.make(SMALL)
    for action in (0, 26, 70):
        search, _, load = DISCRETE_ACTIONS[action]
        discrete.reset(seed=1), plain.reset(seed=1)
        assert load == np.inf
        np.testing.assert_array_equal(discrete.step(action)[0], plain.step([search] * 2)[0])


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_goes_on_alike_and_alone(duplicate):
    env = gym.make(SMALL, feedback_every=2, render_mode="rgb_array")
    env.reset(seed=0)
    env.step([6, 9])
    frame, twin = env.render(), duplicate(env)
    np.testing.assert_array_equal(twin.render(), frame)
    ours, theirs = ([one.step([5, 1])[0] for _ in range(4)] for one in (env, twin))
    np.testing.assert_array_equal(ours, theirs)


@pytest.mark.parametrize(
    ("mode", "action", "message"),
    [
        ("probe", [0, 16], "outside the action space"),
        ("probe", [-1, 0], "outside the action space"),
        ("probe", [0, 0, 0], "shape"),
        ("probe", [0.5, 1], "integers"),
        ("probe", None, "integers"),
        ("discrete", 72, "outside the action space"),
        ("discrete", [1, 2], "shape"),
        ("arms", np.full(64, 2), "0 and 1"),
        ("weights", np.full(128, np.nan), "NaN"),
        ("weights", np.full(128, 1.5), r"\[-1, 1\]"),
        ("weights", np.zeros((2, 32, 2)), "shape"),
    ],
)
def test_a_bad_action_costs_no_slot(mode, action, message):
    env = gym.make(SMALL, action=mode, budget=1).unwrapped
    env.reset(seed=0)
    with pytest.raises(InputError, match=message):
        env.step(action)
    assert env.step(env.action_space.sample())[2]


def test_bad_resets_and_steps_out_of_turn():
    env = gym.make(SMALL, budget=1).unwrapped
    with pytest.raises(gym.error.ResetNeeded, match="before reset"):
        env.step([0, 0])
    for options, message in [
        ({"channel": 1}, "Did you mean"),
        ({"channels": np.ones((2, 32))}, "shape"),
        ({"channels": np.full((2, 1, 32), np.nan)}, "NaN"),
    ]:
        with pytest.raises(InputError, match=message):
            env.reset(options=options)
    env.reset()
    env.step([0, 0])
    with pytest.raises(gym.error.ResetNeeded, match="ended"):
        env.step([0, 0])


def test_a_new_process_finds_the_id_and_loads_no_heavy_library():
    code = (
        "import sys, gymnasium as gym; env = gym.make('hmbt_gym:HMBTraining-v0'); env.reset(); env.step([2] * 5);"
        "import hmbt_agents; print({'torch', 'matplotlib', 'h5py'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
