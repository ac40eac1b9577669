"""A model's actions, such that no episode's depends on the others in its batch, beyond rounding.

Torch rounds differently for different numbers of rows, so a network always gets `_ROWS` of them. On some processors
a row's place among them still changes its last bits. Samples come from each episode's own generator.
"""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from sb3_contrib.common.recurrent.policies import RecurrentActorCriticPolicy
from stable_baselines3.common.policies import ActorCriticPolicy, BaseModel
from torch import Generator
from torch.distributions import Bernoulli, Normal

from hmbt_agents.sb3.lobe_inputs import check_posteriors
from hmbt_agents.sb3.lobe_policy import LobePolicy
from hmbt_agents.sb3.network import SharedAPPolicy
from hmbt_agents.sb3.track_policy import TrackPolicy
from hmbt_gym import Scenario
from hmbt_gym.envs import spaces as env_spaces
from hmbt_gym.evaluation import keeps

_ROWS = 64
_ACTOR_CRITICS = (SharedAPPolicy, RecurrentActorCriticPolicy, MaskableActorCriticPolicy, ActorCriticPolicy)

TORCH_STATE = threading.RLock()
"""Held while using what threads share: torch's generator, and the last distribution, which an SB3 policy keeps."""

Generators = Sequence[np.random.Generator]


def _take(value: Any, rows: np.ndarray) -> Any:
    if isinstance(value, dict):
        return {key: part[rows] for key, part in value.items()}
    return value[rows]


@contextmanager
def _seeded(device: torch.device, seed: int) -> Iterator[None]:
    """Torch's draws follow `seed`, and afterwards go on as before. A GPU has a generator beside the CPU's."""
    gpus = [] if device.type == "cpu" else [device]
    with torch.random.fork_rng(gpus, device_type=device.type):
        torch.default_generator.manual_seed(seed)
        for gpu in gpus:
            torch.get_device_module(gpu).set_rng_state(Generator(gpu).manual_seed(seed).get_state(), gpu)
        yield


def _choices(logits: torch.Tensor, rngs: Generators) -> np.ndarray:
    """One draw along the last axis, for as many rows as there are generators."""
    bounds = logits.softmax(-1)[: len(rngs)].cpu().numpy().cumsum(-1, dtype=float)
    levels = np.array([rng.random(bounds.shape[1:-1]) for rng in rngs]) * bounds[..., -1]
    return (bounds <= levels[..., None]).sum(-1)


def _draw(distribution: Any, rngs: Generators) -> np.ndarray:
    """One sample of a torch distribution, or of a list of them, for each generator."""
    if isinstance(distribution, list):
        return np.stack([_draw(one, rngs) for one in distribution], 1)
    if not isinstance(distribution, Normal | Bernoulli):
        return _choices(distribution.logits, rngs)
    mean, spread = (value[: len(rngs)].cpu().numpy() for value in (distribution.mean, distribution.stddev))
    if isinstance(distribution, Bernoulli):
        return (np.array([rng.random(mean.shape[1:]) for rng in rngs]) < mean).astype(np.float32)
    return mean + spread * np.array([rng.standard_normal(mean.shape[1:], np.float32) for rng in rngs])


class Predictor:
    """Acts for one batch of episodes, from their first slot on. It keeps a recurrent model's state."""

    def __init__(self, model: Any, deterministic: bool, rngs: Generators) -> None:
        self._model, self._policy, self._rngs = model, getattr(model, "policy", model), rngs
        self._deterministic = deterministic
        # Q-learners take their best action or explore. A sampler that we do not know gets one episode at a time.
        self._greedy = hasattr(self._policy, "q_net") or hasattr(self._policy, "quantile_net")
        known = any(keeps(self._policy, kind, "predict", "_predict") for kind in _ACTOR_CRITICS)
        self._sampled_here = known and not deterministic and not getattr(self._policy, "use_sde", False)
        self._rows = _ROWS if deterministic or self._greedy or self._sampled_here else 1
        self._states: dict[int, Any] = {}

    def __call__(self, observation: Any, masks: np.ndarray | None = None) -> np.ndarray:
        """The actions for E observations."""
        count, blocks = len(self._rngs), []
        with TORCH_STATE, torch.no_grad():
            for first in range(0, count, self._rows):
                rows, rngs = np.arange(first, first + self._rows).clip(max=count - 1), self._rngs[first:][: self._rows]
                options = {} if masks is None else {"action_masks": masks[rows]}
                act = self._sample if self._sampled_here else self._predict
                blocks.append(act(_take(observation, rows), first, rngs, options)[: len(rngs)])
        return np.concatenate(blocks)

    def _predict(self, observation: Any, first: int, rngs: Generators, options: dict[str, Any]) -> np.ndarray:
        if (
            type(self._policy) in (SharedAPPolicy, TrackPolicy) and self._deterministic
        ):  # predict() insists on its n_aps
            return self._logits(observation).argmax(-1).cpu().numpy()
        alone, starts = self._rows == 1, np.full(self._rows, first not in self._states)
        device = self._policy.device if isinstance(self._policy, BaseModel) else torch.device("cpu")
        with _seeded(device, int(rngs[0].integers(2**63))) if alone else nullcontext():
            actions, self._states[first] = self._model.predict(
                observation, self._states.get(first), starts, not alone, **options
            )
        if self._greedy and not self._deterministic:
            for row, rng in enumerate(rngs):
                if rng.random() < getattr(self._model, "exploration_rate", 0):
                    actions[row] = rng.integers(self._model.action_space.n)
        return actions

    def _logits(self, observation: np.ndarray) -> torch.Tensor:
        return self._policy.network.logits(torch.as_tensor(observation, device=self._policy.device).float())

    def _sample(self, observation: Any, first: int, rngs: Generators, options: dict[str, Any]) -> np.ndarray:
        policy = self._policy
        if isinstance(policy, SharedAPPolicy | TrackPolicy):
            return _choices(self._logits(observation), rngs)
        policy.set_training_mode(False)
        inputs = policy.obs_to_tensor(observation)[0]
        if isinstance(policy, RecurrentActorCriticPolicy):
            layers, _, width = policy.lstm_hidden_state_shape
            blank = torch.zeros(layers, self._rows, width, device=policy.device)
            state = self._states.get(first, (blank, blank))
            chances, self._states[first] = policy.get_distribution(inputs, state, blank[0, :, 0])
        else:
            chances = policy.get_distribution(inputs, **options)
        space, parts = policy.action_space, getattr(chances, "distributions", None) or chances.distribution
        actions = _draw(parts, rngs).reshape(len(rngs), *space.shape)
        return actions.clip(space.low, space.high) if isinstance(space, spaces.Box) else actions


class LobePredictor:
    """The same for a `LobePolicy` or its kin. Given a `scenario`, it takes that one's observations, of any size."""

    def __init__(self, policy: LobePolicy, deterministic: bool, rngs: Generators, scenario: Scenario | None) -> None:
        self._composer, self._deterministic, self._rngs = policy.composer, deterministic, rngs
        self._device, self._under_wrappers = policy.device, scenario is None
        self._see, self._layout = policy.see, policy.layout if scenario is None else policy.layout.of(scenario)
        self._n_lobes = policy.n_lobes if scenario is None else env_spaces.most_lobes(scenario)

    def __call__(self, observation: np.ndarray, masks: np.ndarray | None = None) -> np.ndarray:
        """The flat actions for E observations."""
        shape, levels = (self._n_lobes, self._composer.n_fields), None
        if not self._deterministic:
            draws = np.array([rng.random(shape, np.float32) for rng in self._rngs])
            levels = 1 - torch.as_tensor(draws, device=self._device)
        inputs = torch.as_tensor(observation, device=self._device)
        if self._under_wrappers:
            check_posteriors(inputs, self._layout)
        with torch.no_grad():
            return self._composer(self._see(inputs, self._layout), self._n_lobes, levels)[0].flatten(1).cpu().numpy()
