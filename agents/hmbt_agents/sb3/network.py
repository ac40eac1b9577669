"""One small network shared by the APs, which serves any number of them.

Users' copies of lobe_policy.py import `NOT_OURS` and `warn_of_unused` from here.
"""

import warnings
from typing import Any

import torch
from torch import Tensor, nn

from hmbt_agents.config import CONTEXTS, REWARDS
from hmbt_agents.sb3.lobe_inputs import makes_a_graph
from hmbt_agents.sb3.own_layers import NOT_OURS, OwnLayersPolicy, warn_of_unused  # noqa: F401
from hmbt_gym import AP_FEATURES, GLOBAL_FEATURES, MENU, InputError
from hmbt_gym.utils import checks

N_GLOBAL, N_FEATURES, SECTOR_MASS = len(GLOBAL_FEATURES), len(AP_FEATURES), AP_FEATURES.index("sector_mass")
_HEADS = 4
_AHEAD = 16  # entries of an embedding that the APs behind it get to see
_EXPECTED_GAIN = AP_FEATURES.index("top_expected_gain")


class _Tower(nn.Module):
    """`outputs` numbers for each AP, from its own inputs and the other APs'.

    `context` is how an AP sees them all: by the sum of their embeddings ("pool"), or by attention over them.
    It also sees the sum over those that are `ahead` of it, so that APs can agree on who has the slot.
    """

    def __init__(self, width: int, outputs: int, context: str) -> None:
        super().__init__()
        self.embed = nn.Sequential(
            nn.Linear(N_GLOBAL + 1 + N_FEATURES, width), nn.ReLU(True), nn.Linear(width, width), nn.ReLU(True)
        )
        self.query_key = nn.Linear(width, width) if context == "attention" else None
        self.own, self.pooled = nn.Linear(width, width), nn.Linear(width, width)
        self.ahead = nn.Linear(min(_AHEAD, width), width)
        self.out = nn.Linear(width, outputs)
        for layer in self.modules():
            if isinstance(layer, nn.Linear):
                gain = 0.01 if layer is self.out else 0.5 if layer in (self.pooled, self.ahead) else 2**0.5
                nn.init.orthogonal_(layer.weight, gain)
                nn.init.zeros_(layer.bias)

    def forward(self, inputs: Tensor, ahead: Tensor, present: Tensor) -> Tensor:
        own = self.embed(inputs) * present
        if self.query_key is None:
            others = own.sum(1, keepdim=True) / present.sum(1, keepdim=True).sqrt()
        else:
            query, key = self.query_key(own).unflatten(2, (2, _HEADS, -1)).permute(2, 0, 3, 1, 4)
            values = own.unflatten(2, (_HEADS, -1)).transpose(1, 2)
            others = nn.functional.scaled_dot_product_attention(query, key, values, present.mT[:, None] > 0)
            others = others.transpose(1, 2).flatten(2)
        return self.out((self.own(own) + self.pooled(others) + self.ahead(ahead @ own[..., :_AHEAD])).relu_())


class APNetwork(nn.Module):
    """Each AP's logits over the menu and its share of the value, from its features and the others'.

    An AP is ahead of another if its likeliest sector holds more mass. With `reward="score"`, an AP's value
    is a probability: of ending right if its likeliest word is wrong, and if that word is right.
    """

    def __init__(self, width: int, context: str, reward: str) -> None:
        super().__init__()
        self.scored = reward == "score"
        self.actor, self.critic = _Tower(width, len(MENU), context), _Tower(width, 2 if self.scored else 1, context)

    def forward(self, observation: Tensor) -> tuple[Tensor, Tensor]:
        """(B, K, len(MENU)) logits and (B, 1) values."""
        return self.logits(observation), self.values(observation)

    def logits(self, observation: Tensor) -> Tensor:
        """(B, K, len(MENU)), from the actor alone. Padding is silent."""
        features = _features(observation)
        silent = -30.0 * (torch.arange(len(MENU), device=features.device) > 0)
        logits = observation.new_zeros(*features.shape[:2], 1) + silent
        for rows, count in _groups(features):
            inputs, ahead, present = _inputs(observation[rows], count)
            logits[rows, :count] = self.actor(inputs, ahead, present).where(present > 0, silent)
        return logits

    def values(self, observation: Tensor) -> Tensor:
        """(B, 1), from the critic alone."""
        features, values = _features(observation), observation.new_zeros(observation.shape[0], 1)
        for rows, count in _groups(features):
            inputs, ahead, present = _inputs(observation[rows], count)
            shares = self.critic(inputs, ahead, present)
            if self.scored:
                held = features[rows, :count, _EXPECTED_GAIN, None]
                shares = torch.lerp(shares[..., :1].sigmoid(), (shares[..., 1:] + 4).sigmoid(), held)
            values[rows] = (shares * present).sum(1)
        return values


def _features(observation: Tensor) -> Tensor:
    return observation[:, N_GLOBAL:].unflatten(1, (-1, N_FEATURES))


def _counts(features: Tensor) -> Tensor:
    """(B,) the number of APs in each row. Only an AP whose features are all zero is padding.

    No single feature tells, because a normalised one takes either sign.
    """
    places = torch.arange(1, features.shape[1] + 1, device=features.device)
    return ((features.abs().amax(2) > 0) * places).amax(1).clamp_min(1)


def _groups(features: Tensor) -> list[tuple[Tensor | slice, int]]:
    """The rows that have each number of APs, so that padding costs no time.

    An exported or traced graph cannot branch on its inputs, so it takes all rows with their padding.
    """
    if torch.compiler.is_compiling() or makes_a_graph() or features[:, -1].any(1).all():
        return [(slice(None), features.shape[1])]
    counts = _counts(features)
    return [((counts == count).nonzero()[:, 0], count) for count in counts.unique().tolist()]


def _inputs(observation: Tensor, count: int) -> tuple[Tensor, Tensor, Tensor]:
    """What a tower takes for the first `count` APs.

    These are their inputs, (B, count, count) who is ahead of whom, and (B, count, 1) ones for all but padding.
    """
    shared, features = observation[:, :N_GLOBAL], _features(observation)[:, :count]
    counts = _counts(features)[:, None]
    shared = torch.cat([shared, counts.float().log2() / 3], 1)
    inputs = 3 * torch.cat([shared[:, None].expand(-1, count, -1), features], 2) - 1
    lead, present = features[..., SECTOR_MASS], torch.arange(count, device=features.device) < counts
    return inputs, (lead[:, None] > lead[..., None]).float(), present[..., None].float()


def _pick(log_chances: Tensor, deterministic: bool) -> Tensor:
    noise = 0 if deterministic else -(-torch.rand_like(log_chances).clamp_min(1e-12).log()).log()
    return (log_chances + noise).argmax(2)


def _known(name: str, value: str, options: tuple[str, ...]) -> str:
    if value in options:
        return value
    message = f"SharedAPPolicy has no {name} {value!r}, and takes {options[0]!r}. {checks.suggest(value, options)}"
    warnings.warn(message, stacklevel=3)
    return options[0]


class SharedAPPolicy(OwnLayersPolicy):
    """`APNetwork` as an SB3 policy: `PPO(SharedAPPolicy, env)`. It treats all APs' choices as one tensor.

    Give it the `reward` that its `HMBVecEnv` has. `width` and `context` shape it, in place of SB3's `net_arch` and
    the like. An option that it cannot use draws a warning and no error, since saved models may hold it.
    """

    _options = ("width", "context", "reward")

    def __init__(
        self, *args: Any, width: int = 64, context: str = "pool", reward: str = "shaped", **kwargs: Any
    ) -> None:
        self.width = checks.whole("width", width)
        self.context, self.reward = _known("context", context, CONTEXTS), _known("reward", reward, REWARDS)
        if self.context == "attention" and self.width % (2 * _HEADS):
            raise InputError(f"With attention, width must be a multiple of {2 * _HEADS}, not {width}.")
        super().__init__(*args, **kwargs)

    def _build_layers(self) -> None:
        entries = list(getattr(self.action_space, "nvec", []))
        if set(entries) != {len(MENU)} or self.observation_space.shape != (N_GLOBAL + len(entries) * N_FEATURES,):
            raise InputError(
                "SharedAPPolicy needs the default action and observation, without frame stacking or added features. "
                f"This env has {self.action_space} and observations of shape {self.observation_space.shape}. "
                "Use 'MlpPolicy' on it."
            )
        self.network = APNetwork(self.width, self.context, self.reward)

    def forward(self, obs: Tensor, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        logits, values = self.network(obs.float())
        log_chances = logits.log_softmax(2)
        actions = _pick(log_chances, deterministic)
        return actions, values, log_chances.gather(2, actions[..., None]).sum((1, 2))

    def evaluate_actions(self, obs: Any, actions: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        logits, values = self.network(obs.float())
        log_chances = logits.log_softmax(2)
        entropy = -(log_chances.exp() * log_chances).sum((1, 2))
        return values, log_chances.gather(2, actions.long()[..., None]).sum((1, 2)), entropy

    def get_distribution(self, obs: Any) -> Any:
        return self.action_dist.proba_distribution(self.network.logits(obs.float()).flatten(1))

    def predict_values(self, obs: Any) -> Tensor:
        return self.network.values(obs.float())

    def _predict(self, observation: Any, deterministic: bool = False) -> Tensor:
        return _pick(self.network.logits(observation.float()).log_softmax(2), deterministic)
