"""Build SB3 policies and algorithms from a config."""

import math
from typing import Any

import numpy as np
from gymnasium import spaces
from sb3_contrib import RecurrentPPO
from sb3_contrib.common.recurrent.policies import RecurrentActorCriticPolicy
from stable_baselines3 import A2C, PPO
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.policies import ActorCriticPolicy, BasePolicy
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.dqn.policies import DQNPolicy

from hmbt_agents.config import SHORT_ROLLOUT, TrainConfig
from hmbt_agents.sb3.buffer import LeanBuffer, MixBuffer
from hmbt_agents.sb3.dqn import ManyEnvDQN
from hmbt_agents.sb3.lobe_policy import LobePolicy, ShapePolicy
from hmbt_agents.sb3.network import SharedAPPolicy
from hmbt_agents.sb3.track_policy import TrackPolicy
from hmbt_agents.sb3.vec_env import HMBVecEnv
from hmbt_gym import MENU
from hmbt_gym.envs import MOST_LOG_POWER
from hmbt_gym.envs import spaces as env_spaces

_OWN = {"lobes": LobePolicy, "shapes": ShapePolicy, "tracks": TrackPolicy}
_BUFFERS = {"lobes": LeanBuffer, "shapes": MixBuffer}
_EXPLORING_SHARE = 0.2  # of a DQN run, over which its exploration falls from 1


def _policy_class(config: TrainConfig, network: str) -> tuple[Any, dict[str, Any]]:
    if network == "shared":
        return SharedAPPolicy, {"width": config.width, "context": config.context, "reward": config.reward}
    if network in _OWN:
        return _OWN[network], {"width": config.width}
    if network == "mlp":
        return DQNPolicy if config.algorithm == "dqn" else ActorCriticPolicy, {"net_arch": [config.width] * 2}
    return RecurrentActorCriticPolicy, {"net_arch": [config.width], "lstm_hidden_size": config.width}


def shape_of(env: HMBVecEnv, network: str) -> dict[str, Any]:
    """What an agent's description records of its network and spaces."""
    actions = env.action_space
    shape = {
        "network": network,
        "action": env.scenario.action,
        "action_size": int(actions.n) if isinstance(actions, spaces.Discrete) else math.prod(actions.shape or ()),
        "observation_size": math.prod(env.observation_space.shape or ()),
    }
    if env.scenario.action in env_spaces.LISTS and isinstance(actions, spaces.MultiDiscrete):
        shape["lobe_choices"] = actions.nvec[: len(env_spaces.LISTS[env.scenario.action].fields)].tolist()
    return shape


def build_policy(config: TrainConfig, shape: dict[str, Any]) -> BasePolicy:
    """An untrained policy for the `shape` that an agent's description records."""
    size = shape["action_size"]
    actions: spaces.Space = spaces.Box(-1.0, 1.0, (size,), np.float32)
    if shape["action"] in ("discrete", "serve"):
        actions = spaces.Discrete(size)
    elif shape["action"] in env_spaces.LISTS:
        actions = spaces.MultiDiscrete(np.resize(shape["lobe_choices"], size))
    elif shape["action"] != "weights":
        actions = spaces.MultiBinary(size) if shape["action"] == "arms" else spaces.MultiDiscrete([len(MENU)] * size)
    observations = spaces.Box(-MOST_LOG_POWER, MOST_LOG_POWER, (shape["observation_size"],), np.float32)
    policy_class, keywords = _policy_class(config, shape["network"])
    return policy_class(observations, actions, lambda _: 0.0, **keywords)


def _build_dqn(config: TrainConfig, env: VecEnv, common: dict[str, Any]) -> ManyEnvDQN:
    """As with PPO, a step is learned from `epochs` times, here on average."""
    steps = min(config.n_steps, SHORT_ROLLOUT)
    batch_size = min(config.batch_size, steps * config.n_envs)
    return ManyEnvDQN(
        DQNPolicy,
        env,
        buffer_size=config.buffer_size,
        learning_starts=0,
        batch_size=batch_size,
        train_freq=steps,
        gradient_steps=round(config.epochs * steps * config.n_envs / batch_size),
        target_update_interval=max(config.target_every, config.n_envs),
        exploration_fraction=_EXPLORING_SHARE,
        exploration_final_eps=config.exploration,
        **common,
    )


def build_model(config: TrainConfig, network: str, env: VecEnv) -> BaseAlgorithm:
    """An untrained algorithm. Its learning rate falls linearly to a twentieth."""
    policy_class, keywords = _policy_class(config, network)
    common: dict[str, Any] = {
        "learning_rate": lambda remaining: config.learning_rate * max(remaining, 0.05),
        "gamma": config.gamma,
        "policy_kwargs": keywords,
        "seed": config.seed % 2**32,
        "device": "cpu",
    }
    if config.algorithm == "dqn":
        return _build_dqn(config, env, common)
    common |= {"gae_lambda": config.gae_lambda, "ent_coef": config.entropy}
    if config.algorithm == "a2c":
        steps = min(config.n_steps, SHORT_ROLLOUT)
        return A2C(policy_class, env, n_steps=steps, normalize_advantage=True, use_rms_prop=False, **common)
    if network in _BUFFERS:
        common["rollout_buffer_class"] = _BUFFERS[network]
    algorithm: Any = RecurrentPPO if config.algorithm == "recurrent-ppo" else PPO
    return algorithm(
        policy_class,
        env,
        n_steps=config.n_steps,
        batch_size=min(config.batch_size, config.n_steps * config.n_envs),
        n_epochs=config.epochs,
        clip_range=config.clip_range,
        **common,
    )
