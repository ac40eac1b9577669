"""What a training run is: a frozen, validated config, which is saved with the agent."""

import os
import warnings
from dataclasses import asdict, dataclass, field, fields
from typing import Any

from hmbt_agents.variety import draw_mix
from hmbt_baselines import Greedy, Infomax, Tracker, parse_spec
from hmbt_gym import (
    DEFAULT_ENV,
    MEASURED_ENV,
    MOBILE_ENV,
    InputError,
    Scenario,
    ScenarioWarning,
    known_env,
    make_scenario,
)
from hmbt_gym.envs import AnyScenario, spaces
from hmbt_gym.utils import checks

ALGORITHMS = ("ppo", "a2c", "recurrent-ppo", "dqn")
"""The values of `TrainConfig.algorithm`."""
NETWORKS = ("auto", "shared", "lobes", "shapes", "tracks", "mlp", "lstm")
ANY_SIZE = (
    "shared",
    "lobes",
    "shapes",
    "tracks",
)  # these networks play whatever the scenario's APs, action and observation
_SIZES = ("n_aps", "n_users", "rows", "cols")  # of which a posterior's spaces depend on all, and others on the first
_COMPOSING = {"lobes": "HMBTrainingCodewords-v0", "shapes": "HMBTrainingFreeBeam-v0"}
CONTEXTS = ("pool", "attention")
REWARDS = ("shaped", "score", "prompt")

Teacher = Greedy | Infomax | Tracker
_TEACHERS: dict[str, type[Teacher]] = {"greedy": Greedy, "infomax": Infomax, "tracker": Tracker}
_WHOLE = {
    "steps": 1,
    "seed": 0,
    "n_envs": 1,
    "n_steps": 2,
    "batch_size": 2,
    "epochs": 1,
    "width": 8,
    "imitation_steps": 0,
    "drawn": 0,
    "rehearsed": 0,
    "evaluations": 1,
    "evaluation_episodes": 1,
    "buffer_size": 1,
    "target_every": 1,
}
_SHARES = ("learning_rate", "gamma", "gae_lambda", "clip_range", "entropy", "exploration")
_OF_DQN = ("buffer_size", "target_every", "exploration")
_UNUSED_BY = {
    "ppo": _OF_DQN,
    "recurrent-ppo": _OF_DQN,
    "a2c": (*_OF_DQN, "batch_size", "epochs", "clip_range"),
    "dqn": ("gae_lambda", "clip_range", "entropy"),
}
SHORT_ROLLOUT = 8  # A2C takes one gradient step for each rollout, and DQN learns between them, so theirs are short


def selection_metric(scenario: AnyScenario) -> str:
    """The attribute of a `Result` by which checkpoints and constants are chosen."""
    return scenario.main_score


@dataclass(frozen=True)
class TrainConfig:
    """The settings of a training run. docs/agents.md explains each.

    `scenario` holds keywords for `env`. The agent is evaluated on that scenario, and trained on each
    entry of `mix` laid over it (on the scenario itself if `mix` is empty), and on so many `drawn` scenarios.
    """

    env: str = DEFAULT_ENV
    scenario: dict[str, Any] = field(default_factory=dict)
    mix: list[dict[str, Any]] = field(default_factory=list)
    algorithm: str = "ppo"
    network: str = "auto"
    context: str = "pool"
    width: int = 64
    reward: str = "shaped"
    steps: int = 1_000_000
    seed: int = 0
    imitation_steps: int = 0
    teacher: str = "greedy"
    start_from: str | None = None
    n_envs: int = 128
    n_steps: int = 64
    batch_size: int = 1024
    epochs: int = 3
    learning_rate: float = 0.0018
    gamma: float = 0.97
    gae_lambda: float = 0.55
    clip_range: float = 0.2
    entropy: float = 0.0014
    evaluations: int = 10
    evaluation_episodes: int = 256
    deterministic: bool = True
    buffer_size: int = 100_000
    target_every: int = 4096
    exploration: float = 0.05
    drawn: int = 0
    rehearsed: int = 0

    def __post_init__(self) -> None:
        choices = {"algorithm": ALGORITHMS, "network": NETWORKS, "context": CONTEXTS, "reward": REWARDS}
        for name, options in choices.items():
            checks.attribute(self, name, checks.one_of, options)
        start = os.fspath(self.start_from) if isinstance(self.start_from, os.PathLike) else self.start_from
        vars(self).update(
            env=known_env(self.env), scenario=checks.plain(self.scenario), mix=checks.plain(self.mix), start_from=start
        )
        for name, low in _WHOLE.items():
            checks.attribute(self, name, checks.whole, low)
        for name in _SHARES:
            checks.attribute(self, name, checks.number, 0, 1)
        checks.attribute(self, "deterministic", checks.flag)
        if not isinstance(self.start_from, str | None):
            raise InputError(f"start_from must be the folder of a trained agent, not {self.start_from!r}.")
        self.teaching_rule()
        if self.width % 8:
            raise InputError(f"width must be a multiple of 8, not {self.width}.")
        if not isinstance(self.mix, list | tuple) or not all(isinstance(x, dict) for x in [self.scenario, *self.mix]):
            raise InputError("scenario must be a table of env keywords, and mix a list of such tables.")
        if self.algorithm == "dqn" and self.env not in (MEASURED_ENV, MOBILE_ENV):
            self.__dict__["scenario"] = {"action": "discrete"} | self.scenario

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "TrainConfig":
        checks.known_keys(data, [f.name for f in fields(cls)], "training setting")
        return cls(**data)

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    def teaching_rule(self) -> Teacher:
        # Not through the registry: an agent's description must never be able to import a module.
        name, options = parse_spec(str(self.teacher))
        if name not in _TEACHERS:
            raise InputError(f"teacher must be greedy, infomax or tracker, with any options, not {self.teacher!r}.")
        checks.known_keys(options, [f.name for f in fields(_TEACHERS[name])], f"{name} option")
        return _TEACHERS[name](**options)

    def _scenario(self, extra: dict[str, Any]) -> Any:
        keywords = self.scenario | extra
        scenario = make_scenario(self.env, **keywords)
        # Keep a channel file's test users out of training, unless the split was chosen.
        return scenario.replace(split="train") if scenario.splittable and "split" not in keywords else scenario

    def main_scenario(self) -> Any:
        """As `make_scenario` gives it."""
        return self._scenario({})

    def training_scenarios(self) -> list[AnyScenario]:
        return [*map(self._scenario, self.mix or [{}]), *self._drawn(self.drawn, reports=True)]

    def rehearsed_scenarios(self) -> list[Scenario]:
        """Those without reports, on which the agent is shown how to hash: the mix's own, and drawn ones."""
        own = (self._scenario(extra) for extra in self.mix or [{}])
        silent = [one.replace(feedback_every=one.budget) for one in own if one.site is None and one.feedback_every == 1]
        return silent + self._drawn(self.rehearsed, reports=False)

    def _drawn(self, count: int, reports: bool) -> list[Scenario]:
        with warnings.catch_warnings():  # of odd combinations, which nobody has asked for
            warnings.simplefilter("ignore", ScenarioWarning)
            mix = draw_mix(count, self.seed, reports)
            return [Scenario(action="shapes", observation="paths", **keywords) for keywords in mix]

    def unused(self, network: str) -> list[str]:
        """The settings that differ from their defaults and will not take effect, each with the reason."""
        reasons = dict.fromkeys(_UNUSED_BY[self.algorithm], f"{self.algorithm} has none")
        steps = min(self.n_steps, SHORT_ROLLOUT) if self.algorithm in ("a2c", "dqn") else self.n_steps
        if steps < self.n_steps:
            reasons["n_steps"] = f"{self.algorithm} takes at most {steps}"
        if self.batch_size > steps * self.n_envs:
            reasons.setdefault("batch_size", f"a rollout has only {steps * self.n_envs} steps")
        if network != "shared":
            reasons["context"] = "only the shared network has one"
        if self.start_from is not None:
            reasons |= dict.fromkeys(("imitation_steps", "teacher"), "start_from gives the first weights")
        elif not self.imitation_steps:
            reasons["teacher"] = "imitation_steps is 0"
        return [f"{name} ({why})" for name, why in reasons.items() if getattr(self, name) != getattr(TrainConfig, name)]

    def network_for(self, scenario: AnyScenario) -> str:
        """The network to build: "auto" is one of our own wherever it applies."""
        shareable = (scenario.action, scenario.observation) == ("probe", "belief")
        listed = spaces.LISTS.get(scenario.action)
        composes = listed is not None and listed.observation == scenario.observation
        recurrent = self.algorithm == "recurrent-ppo"
        network = self.network
        if self.algorithm == "dqn" and scenario.action not in ("discrete", "serve"):
            raise InputError(f"algorithm='dqn' needs action='discrete', not {scenario.action!r}. Leave action out.")
        if network == "auto" and scenario.action == "serve" and self.algorithm in ("ppo", "a2c"):
            network = "tracks"
        if network == "tracks" and (scenario.action != "serve" or self.algorithm == "dqn"):
            raise InputError(f"network='tracks' needs {MOBILE_ENV}, and PPO or A2C. Use network='auto'.")
        if network == "auto":
            network = "lstm" if recurrent else "shared" if shareable else scenario.action if composes else "mlp"
        if (network == "lstm") != recurrent:
            raise InputError("network='lstm' and algorithm='recurrent-ppo' go together. Use network='auto'.")
        if network == "shared" and not shareable:
            raise InputError("network='shared' needs the default action and observation. Use network='mlp'.")
        if network in _COMPOSING and not (composes and network == scenario.action):
            raise InputError(f"network={network!r} needs the spaces of {_COMPOSING[network]}. Use that env, or 'mlp'.")
        if network != "shapes" and self.drawn + self.rehearsed:
            raise InputError(f"drawn and rehearsed need the shapes network. Use {_COMPOSING['shapes']}, or drop them.")
        if network not in ("shared", "tracks") and self.imitation_steps:
            raise InputError("Imitation needs the shared network, or that for tracks. Set imitation_steps=0.")
        if self.imitation_steps and isinstance(self.teaching_rule(), Tracker) != (network == "tracks"):
            raise InputError("teacher='tracker' is the one for a user who moves, and only for that. Change teacher.")
        varied = [
            key
            for key in _SIZES[: 4 if composes else 1]
            if len({x.get(key, getattr(scenario, key)) for x in [{}, *self.mix]}) > 1
        ]
        if network not in ANY_SIZE and varied:
            raise InputError(f"Only our own networks serve several sizes. Take {varied[0]} out of mix.")
        return network
