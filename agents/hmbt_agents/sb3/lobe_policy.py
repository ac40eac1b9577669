"""The composer as a Stable-Baselines3 policy."""

import warnings
from typing import Any, NoReturn

import torch
from torch import Tensor, nn

from hmbt_agents.sb3.composer import Composer, Encoder
from hmbt_agents.sb3.lobe_inputs import NO_POSTERIORS, Seen, check_posteriors, holds_posteriors, see
from hmbt_agents.sb3.own_layers import OwnLayersPolicy
from hmbt_gym import LOBE_FIELDS, InputError, Layout
from hmbt_gym.utils import checks


class LobePolicy(OwnLayersPolicy):
    """An agent that composes its own codewords: `PPO(LobePolicy, HMBVecEnv("HMBTrainingCodewords-v0"))`.

    Its weights fit any array and any number of APs and users. `width` is that of its layers. It reads the posterior as
    probabilities, so it refuses to learn from normalised observations.
    """

    _options = ("width",)

    def __init__(self, *args: Any, width: int = 48, **kwargs: Any) -> None:
        self.width = checks.whole("width", width)
        super().__init__(*args, **kwargs)

    def _build_layers(self) -> None:
        layout = Layout.of_spaces(self.observation_space, self.action_space)
        if layout is None:
            raise InputError(
                "LobePolicy needs action='lobes' and observation='posterior', without frame stacking or added "
                "features. Use HMBTrainingCodewords-v0, or 'MlpPolicy' on this env."
            )
        self.layout, self.n_lobes = layout, len(self.action_space.sample()) // len(LOBE_FIELDS)
        self.composer = Composer(self.width)
        self.critic = nn.Sequential(Encoder(self.width), nn.ReLU(), nn.Linear(self.width, 1))

    def _values(self, seen: Seen) -> Tensor:
        """Like the reward, a sum over APs and a mean over users."""
        each = self.critic(seen)[..., 0] * seen.present
        return each.sum((1, 2))[:, None] / seen.present.any(2).sum(1, True).clamp_min(1)

    def _act(self, seen: Seen, deterministic: bool) -> tuple[Tensor, Tensor]:
        shape = len(seen.inputs), self.n_lobes, len(LOBE_FIELDS)
        levels = None if deterministic else 1 - torch.rand(shape, device=seen.inputs.device)
        lobes, log_chance = self.composer(seen, self.n_lobes, levels)
        return lobes.flatten(1), log_chance

    def forward(self, obs: Tensor, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        check_posteriors(obs, self.layout)
        seen = see(obs, self.layout)
        actions, log_chance = self._act(seen, deterministic)
        return actions, self._values(seen), log_chance

    def evaluate_actions(self, obs: Any, actions: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        seen = see(obs, self.layout)
        return self._values(seen), *self.composer.judge(seen, actions.long().unflatten(1, (-1, len(LOBE_FIELDS))))

    def get_distribution(self, obs: Any) -> NoReturn:
        """Refused, and with it TRPO: each lobe depends on those before it."""
        raise InputError(
            "LobePolicy draws each lobe given those before it, so it has none of SB3's distributions, and TRPO cannot "
            "train it. Use PPO or A2C. policy(obs) draws actions, and evaluate_actions(obs, actions) judges them."
        )

    def predict_values(self, obs: Any) -> Tensor:
        return self._values(see(obs, self.layout))

    def _predict(self, observation: Any, deterministic: bool = False) -> Tensor:
        if not holds_posteriors(observation, self.layout):  # no error, since SB3's manual predicts on sampled ones
            warnings.warn(f"These actions mean nothing. {NO_POSTERIORS}", stacklevel=2)
            observation = observation.nan_to_num().clamp(0, 1)
        return self._act(see(observation, self.layout), deterministic)[0]
