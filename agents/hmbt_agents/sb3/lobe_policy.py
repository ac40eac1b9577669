"""The composers as Stable-Baselines3 policies."""

import warnings
from collections.abc import Callable
from typing import Any, ClassVar, NoReturn

import torch
from torch import Tensor, nn

from hmbt_agents.sb3 import lobe_inputs, shape_inputs
from hmbt_agents.sb3.composer import Composer
from hmbt_agents.sb3.drawing import Encoder
from hmbt_agents.sb3.lobe_inputs import NO_POSTERIORS, check_posteriors, holds_posteriors
from hmbt_agents.sb3.own_layers import OwnLayersPolicy
from hmbt_agents.sb3.shape_composer import ShapeComposer
from hmbt_gym import InputError
from hmbt_gym.envs import spaces
from hmbt_gym.utils import checks


class LobePolicy(OwnLayersPolicy):
    """An agent that composes its own codewords: `PPO(LobePolicy, HMBVecEnv("HMBTrainingCodewords-v0"))`.

    Its weights fit any array and any number of APs and users. `width` is that of its layers. It reads the posterior as
    probabilities, so it refuses to learn from normalised observations.
    """

    _options = ("width",)
    action: ClassVar[str] = "lobes"
    _env: ClassVar[str] = "HMBTrainingCodewords-v0"
    _composer: ClassVar[type[Composer | ShapeComposer]] = Composer
    see: ClassVar[Callable[..., Any]] = staticmethod(lobe_inputs.see)

    def __init__(self, *args: Any, width: int = 48, **kwargs: Any) -> None:
        self.width = checks.whole("width", width)
        super().__init__(*args, **kwargs)

    def _build_layers(self) -> None:
        observation = spaces.LISTS[self.action].observation
        layout = spaces.LAYOUTS[observation].of_spaces(self.observation_space, self.action_space)
        if layout is None:
            raise InputError(
                f"{type(self).__name__} needs action={self.action!r} and observation={observation!r}, without frame "
                f"stacking or added features. Use {self._env}, or 'MlpPolicy' on this env."
            )
        self.composer = type(self)._composer(self.width)
        self.layout, self.n_lobes = layout, len(self.action_space.sample()) // self.composer.n_fields
        encoder = Encoder(self.composer.encoder.n_inputs, self.width)
        self.critic = nn.Sequential(encoder, nn.ReLU(), nn.Linear(self.width, 1))

    def _values(self, seen: Any) -> Tensor:
        """Like the reward, a sum over APs and a mean over users."""
        each = self.critic(seen)[..., 0] * seen.present
        return each.sum((1, 2))[:, None] / seen.present.any(2).sum(1, True).clamp_min(1)

    def _act(self, seen: Any, deterministic: bool) -> tuple[Tensor, Tensor]:
        shape = len(seen.inputs), self.n_lobes, self.composer.n_fields
        levels = None if deterministic else 1 - torch.rand(shape, device=seen.inputs.device)
        lobes, log_chance = self.composer(seen, self.n_lobes, levels)
        return lobes.flatten(1), log_chance

    def forward(self, obs: Tensor, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        check_posteriors(obs, self.layout)
        seen = self.see(obs, self.layout)
        actions, log_chance = self._act(seen, deterministic)
        return actions, self._values(seen), log_chance

    def evaluate_actions(self, obs: Any, actions: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        seen = self.see(obs, self.layout)
        return self._values(seen), *self.composer.judge(seen, actions.long().unflatten(1, (self.n_lobes, -1)))

    def get_distribution(self, obs: Any) -> NoReturn:
        """Refused, and with it TRPO: each lobe depends on those before it."""
        raise InputError(
            f"{type(self).__name__} draws each {self.action[:-1]} given those before it, so it has none of SB3's "
            "distributions, and TRPO cannot train it. Use PPO or A2C. policy(obs) draws actions, and "
            "evaluate_actions(obs, actions) judges them."
        )

    def predict_values(self, obs: Any) -> Tensor:
        return self._values(self.see(obs, self.layout))

    def _predict(self, observation: Any, deterministic: bool = False) -> Tensor:
        if not holds_posteriors(observation, self.layout):  # no error, since SB3's manual predicts on sampled ones
            warnings.warn(f"These actions mean nothing. {NO_POSTERIORS}", stacklevel=2)
            observation = observation.nan_to_num().clamp(0, 1)
        return self._act(self.see(observation, self.layout), deterministic)[0]


class ShapePolicy(LobePolicy):
    """The same for all shapes, with the paths in view: `PPO(ShapePolicy, HMBVecEnv("HMBTrainingFreeBeam-v0"))`."""

    action, _env, _composer = "shapes", "HMBTrainingFreeBeam-v0", ShapeComposer
    see = staticmethod(shape_inputs.see)
