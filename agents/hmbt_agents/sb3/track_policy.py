"""A network for a user who moves, which all APs share. It decides who sends, and whether data or a probe."""

from typing import Any

import torch
from torch import Tensor, nn

from hmbt_agents.sb3.own_layers import OwnLayersPolicy
from hmbt_gym import AP_ACTIONS, GLOBAL_FEATURES, JOINT_ACTIONS, MOBILE_ENV, TRACK_FEATURES, InputError
from hmbt_gym.utils import checks

_BITS, _BEST_RATE = TRACK_FEATURES.index("bits"), TRACK_FEATURES.index("best_rate")
_GAP_SCALE = 6.0  # a gap of a tenth of a bit decides, which the features' own unit would hide
_VALUE_SCALE = 50.0  # about the slots that a discount of 0.98 adds up


class _Tower(nn.Module):
    """Some numbers for each AP, from its own features and from the largest of all APs' encodings."""

    def __init__(self, width: int, n_outputs: int) -> None:
        super().__init__()
        self.embed = nn.Sequential(nn.Linear(len(TRACK_FEATURES) + 3, width), nn.ReLU())
        self.own, self.others, self.out = nn.Linear(width, width), nn.Linear(width, width), nn.Linear(width, n_outputs)
        self.out.weight.data *= 0.1

    def forward(self, observation: Tensor) -> Tensor:
        features = observation.float()[:, len(GLOBAL_FEATURES) :].unflatten(1, (-1, len(TRACK_FEATURES)))
        best = features[..., _BITS, None].amax(1, True)
        gaps = (_GAP_SCALE * (features[..., [_BITS, _BEST_RATE]] - best)).clamp(-3, 3)
        own = self.embed(torch.cat([2 * features.clamp(-2, 2), gaps, 1.0 * (gaps[..., :1] == 0)], 2))
        return self.out((self.own(own) + self.others(own.amax(1, True))).relu())


class TrackNetwork(nn.Module):
    """It ignores the clock, since an episode is only a piece of a link's life."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.actor, self.critic = _Tower(width, len(AP_ACTIONS) + len(JOINT_ACTIONS)), _Tower(width, 1)

    def logits(self, observation: Tensor) -> Tensor:
        each = 3 * self.actor(observation)
        return torch.cat([each[..., : len(AP_ACTIONS)].flatten(1), each[..., len(AP_ACTIONS) :].mean(1)], 1)

    def values(self, observation: Tensor) -> Tensor:
        return _VALUE_SCALE * self.critic(observation).mean(1)


class TrackPolicy(OwnLayersPolicy):
    """`PPO(TrackPolicy, HMBVecEnv("HMBTrainingMobile-v0"))`. Its weights fit any number of APs, and any array."""

    _options = ("width",)

    def __init__(self, *args: Any, width: int = 64, **kwargs: Any) -> None:
        self.width = checks.whole("width", width)
        super().__init__(*args, **kwargs)

    def _build_layers(self) -> None:
        n_aps = (getattr(self.action_space, "n", 0) - len(JOINT_ACTIONS)) / len(AP_ACTIONS)
        if self.observation_space.shape != (len(GLOBAL_FEATURES) + n_aps * len(TRACK_FEATURES),):
            raise InputError(
                f"TrackPolicy needs the spaces of {MOBILE_ENV}, without frame stacking or added features. "
                "Use that env, or 'MlpPolicy' on this one."
            )
        self.network = TrackNetwork(self.width)

    def get_distribution(self, obs: Any) -> Any:
        return self.action_dist.proba_distribution(self.network.logits(obs))

    def predict_values(self, obs: Any) -> Tensor:
        return self.network.values(obs)

    def forward(self, obs: Tensor, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        chances = self.get_distribution(obs)
        actions = chances.get_actions(deterministic)
        return actions, self.predict_values(obs), chances.log_prob(actions)

    def evaluate_actions(self, obs: Any, actions: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        chances = self.get_distribution(obs)
        return self.predict_values(obs), chances.log_prob(actions), chances.entropy()
