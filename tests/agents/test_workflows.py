"""What surrounds a model in practice: saving, exporting, configs, threads and SB3's contract for vector envs."""

import pickle
import sys
from collections import UserDict, UserList
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import VecNormalize

from hmbt_agents import HMBVecEnv, SB3Policy, SharedAPPolicy, TrainConfig, train
from hmbt_agents.sb3.network import APNetwork
from hmbt_gym import WIDE_MENU, InputError, evaluate, make_scenario

SMALL = "HMBTrainingSmall-v0"


def reloaded(model, folder, **keywords):
    model.save(folder / "model")
    return PPO.load(folder / "model", **keywords)


@pytest.mark.parametrize("network", ["MlpPolicy", SharedAPPolicy])
def test_a_saved_model_knows_its_menu(network, tmp_path):
    model = PPO(network, gym.make(SMALL, menu="wide"))
    loaded, wide = reloaded(model, tmp_path), make_scenario(SMALL, menu="wide")
    for knowing in (model, loaded, loaded.policy):
        assert evaluate(SB3Policy(knowing), wide, 1).slots == 10
        with pytest.raises(InputError, match=r"trained on menu='wide'.*has menu='narrow'"):
            evaluate(SB3Policy(knowing), SMALL, 1)
    with pytest.warns(UserWarning, match="made for menu='wide'"):
        evaluate(SB3Policy(reloaded(model, tmp_path, env=gym.make(SMALL))), SMALL, 1)


def test_a_saved_model_knows_its_users(tmp_path):
    three = make_scenario(SMALL, n_users=3)
    for_one, for_three = (reloaded(PPO(SharedAPPolicy, HMBVecEnv(s, 2)), tmp_path) for s in (SMALL, three))
    assert [evaluate(SB3Policy(model), three, 1).slots for model in (for_one, for_three)] == [30, 10]
    with pytest.raises(InputError, match="several users"):
        evaluate(SB3Policy(for_three), SMALL, 1)


@pytest.mark.filterwarnings("ignore::torch.jit.TracerWarning", "ignore::DeprecationWarning")
@pytest.mark.parametrize(("context", "reward"), [("pool", "score"), ("attention", "shaped")])
def test_an_exported_network_serves_other_rows_and_padding(context, reward):
    torch.manual_seed(0)
    network, seen = APNetwork(16, context, reward).eval(), torch.rand(7, 65)
    for tower in (network.actor, network.critic):
        torch.nn.init.normal_(tower.out.weight)
    seen[:2, 45:] = seen[5, 25:] = 0
    blank, rows = torch.zeros(2, 65), [{0: torch.export.Dim("rows")}]
    traced = [torch.jit.trace(network, blank)] if hasattr(torch.jit, "trace") else []  # torch 2.16 has none
    for exported in (torch.export.export(network, (blank,), dynamic_shapes=rows).module(), *traced):
        torch.testing.assert_close(exported(seen), network(seen), atol=1e-4, rtol=1e-4)


@pytest.mark.parametrize(
    "option", [{"net_arch": [8]}, {"activation_fn": torch.nn.Tanh}, {"context": "Attention"}, {"reward": "scores"}]
)
def test_the_shared_policy_names_an_option_that_it_cannot_use(option):
    with pytest.warns(UserWarning, match=next(iter(option))):
        PPO(SharedAPPolicy, gym.make(SMALL), policy_kwargs=option)


@pytest.mark.filterwarnings("error::UserWarning")
def test_the_shared_policy_is_saved_with_its_own_options_only(tmp_path):
    PPO(SharedAPPolicy, gym.make(SMALL), policy_kwargs={"width": 8}).policy.save(tmp_path / "policy")
    assert SharedAPPolicy.load(tmp_path / "policy").width == 8


def test_the_adapter_refuses_what_it_would_misread():
    model = PPO("MlpPolicy", gym.make(SMALL))
    with pytest.raises(InputError, match="deterministic must be true or false"):
        SB3Policy(model, "false")
    policy = SB3Policy(model)
    policy.menu = WIDE_MENU
    with pytest.raises(InputError, match="its own menu"):
        evaluate(policy, SMALL, 1)


def test_training_names_the_settings_that_it_does_not_use(tmp_path):
    def unused(network="shared", **settings):
        return [text.split()[0] for text in TrainConfig(**settings).unused(network)]

    assert not any(unused(algorithm=name) for name in ("ppo", "a2c", "dqn"))
    assert unused(algorithm="a2c", clip_range=0.1, n_steps=32, entropy=0.1) == ["clip_range", "n_steps"]
    assert unused("mlp", algorithm="dqn", entropy=0.1, exploration=0.1, context="attention") == ["entropy", "context"]
    assert unused(start_from=tmp_path, imitation_steps=9, batch_size=10_000) == ["batch_size", "imitation_steps"]
    config = TrainConfig(SMALL, steps=4, n_envs=2, n_steps=2, width=8, evaluations=1, evaluation_episodes=1)
    with pytest.warns(UserWarning, match=r"teacher \(imitation_steps is 0\)"):
        train(replace(config, teacher="infomax"), tmp_path)


def test_a_config_takes_other_libraries_values_and_keeps_plain_ones():
    scenario = UserDict(range_m=UserList([4, np.float32(12)]))
    config = TrainConfig(scenario=scenario, mix=UserList([scenario]), steps=1e6, learning_rate="3e-4", seed=np.int8(2))
    plain = {"range_m": [4, 12.0]}
    assert repr(config) == repr(TrainConfig(scenario=plain, mix=[plain], learning_rate=0.0003, seed=2))


def test_threads_may_sample_from_one_model():
    model, interval = PPO("MlpPolicy", gym.make(SMALL), seed=0), sys.getswitchinterval()
    torch.nn.init.normal_(model.policy.action_net.weight)

    def beams(seed):
        return evaluate(SB3Policy(model, deterministic=False), SMALL, 128, seed, threads=1).episodes.beams.tolist()

    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            together = list(pool.map(beams, range(4)))
    finally:
        sys.setswitchinterval(interval)
    assert together == list(map(beams, range(4)))


def test_each_env_of_a_mix_names_its_own_scenario_and_keeps_it():
    weak, strong = (make_scenario(SMALL, snr_db=level) for level in (10, 30))
    envs = HMBVecEnv([weak, strong], 5)
    assert envs.get_attr("scenario") == [weak] * 2 + [strong] * 3
    assert envs.get_attr("scenario", [4, 0]) == [strong, weak]
    with pytest.raises(InputError, match="mixes several scenarios"):
        evaluate(SB3Policy(PPO("MlpPolicy", envs)), envs, 1)
    for name, value in (("scenario", strong), ("scenarios", [strong]), ("reward", "score")):
        with pytest.raises(InputError, match=f"{name} cannot be set"):
            setattr(envs, name, value)
    with pytest.raises(InputError, match="takes an env id"):
        HMBVecEnv(gym.make(SMALL))


@pytest.mark.parametrize("limit", [3, 10, 12])
def test_max_episode_steps_acts_as_in_sb3s_own_vector_env(limit):
    ours = HMBVecEnv(SMALL, 2, max_episode_steps=limit)
    theirs, seen = make_vec_env(lambda: gym.make(SMALL, max_episode_steps=limit), 2), []
    for envs in (ours, theirs):
        envs.seed(1)
        envs.reset()
        steps = [envs.step(np.full((2, 2), 5)) for _ in range(21)]
        infos = [info for step in steps for info in step[3]]
        ends = [(info["episode"]["l"], info["terminal_observation"]) for info in infos if "episode" in info]
        seen.append(([step[:3] for step in steps], ends, [(info["TimeLimit.truncated"], set(info)) for info in infos]))
    np.testing.assert_equal(*seen)


@pytest.mark.filterwarnings("error::UserWarning")
def test_sb3s_evaluation_gives_the_envs_own_returns_under_a_normaliser():
    model, returns = PPO("MlpPolicy", gym.make(SMALL), seed=0), []
    for envs in (VecNormalize(HMBVecEnv(SMALL, 3), norm_obs=False), make_vec_env(SMALL, 3)):
        envs.seed(0)
        returns.append(evaluate_policy(model, envs, 6, return_episode_rewards=True))
    np.testing.assert_allclose(*returns, atol=1e-4)


def test_a_limit_that_leaves_no_score_is_refused():
    with pytest.raises(InputError, match="budget=3"):
        HMBVecEnv(SMALL, 2, reward="score", max_episode_steps=3)
    with pytest.raises(InputError, match="budget=3"):
        evaluate(SB3Policy(PPO("MlpPolicy", gym.make(SMALL))), HMBVecEnv(SMALL, 2, max_episode_steps=3), 1)


@pytest.mark.parametrize("make", [gym.make, lambda name: gym.make_vec(name, 2), lambda name: HMBVecEnv(name, 2)])
def test_a_copy_whose_arrays_arrive_read_only_plays_on(make):
    env, buffers = make(SMALL), []
    action = np.full((2, 2) if hasattr(env, "num_envs") else 2, 5)
    env.reset()
    env.step(action)
    sent = pickle.dumps(env, 5, buffer_callback=buffers.append)
    twin = pickle.loads(sent, buffers=[bytes(buffer.raw()) for buffer in buffers])
    for _ in range(9):
        np.testing.assert_equal(twin.step(action)[:2], env.step(action)[:2])
