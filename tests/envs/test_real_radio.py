"""Gymnasium's contract, with analog beams, real reports and a site."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

TINY = {"n_aps": 3, "rows": 1, "cols": 32, "snr_db": 20, "budget": 12, "coherence_slots": 48}
POOR = {"phase_bits": 3, "report": "rsrp", "feedback_every": 3, "feedback_delay": 2, "feedback_loss": 0.3}
CASES = [
    POOR,
    POOR | {"n_users": 2},
    POOR | {"action": "weights", "observation": "history"},
    POOR | {"channels": "drawn:0", "site": "train", "split": "test"},
    {"action": "weights", "rf_chains": 1},
]


@pytest.mark.parametrize("keywords", CASES)
@pytest.mark.filterwarnings("error")
def test_the_checker_passes(keywords):
    check_env(gym.make("HMBTraining-v0", **TINY, **keywords).unwrapped, skip_render_check=True)


@pytest.mark.parametrize("keywords", CASES)
def test_copies_and_vector_envs_play_the_same_episode(keywords):
    envs = [gym.make("HMBTraining-v0", **TINY, **keywords)]
    vector = gym.make_vec("HMBTraining-v0", 3, threads=2, **TINY, **keywords)
    vector.reset(seed=4)
    vector.action_space.seed(0)
    envs[0].reset(seed=6)
    for slot in range(12):
        if slot == 4:  # slots are in the air
            envs += [copy.deepcopy(envs[0]), pickle.loads(pickle.dumps(envs[0]))]
        actions = vector.action_space.sample()
        observations, rewards, _, _, infos = vector.step(actions)
        for env in envs:
            observation, reward, _, _, info = env.step(actions[2])
            assert observation in env.observation_space
            np.testing.assert_allclose(observation, observations[2], atol=1e-4)
            assert reward == pytest.approx(rewards[2], abs=1e-4)
    assert info["effective_rate"] == pytest.approx(infos["effective_rate"][2])
    assert info["effective_rate"] == pytest.approx(0.75 * info["rate"])
