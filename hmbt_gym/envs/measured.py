"""The Gymnasium environment on tables of measured powers."""

import warnings
from typing import Any

import gymnasium as gym
import numpy as np

from hmbt_gym.channels import marks
from hmbt_gym.channels.strength import ScenarioWarning
from hmbt_gym.measured.episode import TableEpisode, observation_size
from hmbt_gym.measured.scenario import MeasuredScenario
from hmbt_gym.session.spaces import MOST_LOG_POWER, checked_entries
from hmbt_gym.utils import checks
from hmbt_gym.utils.checks import InputError

_LIKE_TRAINING = 100  # episodes of one env; a check or a first look takes fewer


def table_spaces(scenario: MeasuredScenario) -> tuple[gym.spaces.Box, gym.spaces.Discrete]:
    """Those of observations and of actions."""
    size = observation_size(scenario)
    return gym.spaces.Box(-MOST_LOG_POWER, MOST_LOG_POWER, (size,), np.float32), gym.spaces.Discrete(scenario.n_probes)


def power_info(power: float) -> dict[str, Any]:
    """What every step's `info` holds."""
    return {"power": float(np.nan_to_num(power)), "missing": bool(np.isnan(power))}


class HMBTrainingMeasuredEnv(gym.Env):
    """An episode is one measured capture. Keywords are those of `MeasuredScenario`, and change a given `scenario`.

    It plays the scored captures. To train, set `split="train"`.

    Action:
        Discrete: the probing beam whose measured power is to be read. One that was read before tells nothing new.

    Observation:
        A flat float32 Box: the `TABLE_FEATURES`; then for each probe whether it was sent, its amplitude, and how widely
        the belief's hypotheses disagree on it; then the square root of each candidate's probability of being the best.

    Reward:
        The change of p + log2(max(p, 1e-4)) / 10, where p is the belief's probability of the true best beam.

    End:
        `terminated` after `budget` steps. Every `info` has the linear `power`, which is 0 if it is `missing`. The last
        also has `beams` and `best_beams`, each of shape (1,), and `accuracy`, `gain_ratio` and `is_success`.
    """

    metadata: dict[str, Any] = {"render_modes": []}  # noqa: RUF012

    def __init__(self, render_mode: None = None, scenario: MeasuredScenario | None = None, **keywords: Any) -> None:
        if scenario is None:
            scenario = MeasuredScenario(**keywords)
        elif not isinstance(scenario, MeasuredScenario):
            raise InputError(f"scenario must be a MeasuredScenario, not a {type(scenario).__name__}. Or set probes=.")
        elif keywords:
            scenario = scenario.replace(**keywords)
        self.scenario = scenario
        self.observation_space, self.action_space = table_spaces(scenario)
        met_users = {scenario.tables.digest: marks.as_text(scenario.user_marks)}
        for space in (self.observation_space, self.action_space):  # a model keeps those that no wrapper replaces
            vars(space)["met_users"] = met_users
        self._unwarned = _LIKE_TRAINING if scenario.split == "test" and "split" not in keywords else 0
        self._episode: TableEpisode | None = None
        self._potential = 0.0

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[np.ndarray, dict]:
        checks.known_keys(options or {}, [], "reset option")
        super().reset(seed=None if seed is None else checks.whole("seed", seed, 0))
        if self._unwarned == 1:
            warnings.warn(
                "This env plays the scored captures. If a model learns on it, make it with split='train', or its score "
                "will be too good. If you only score on it, say so with split='test'.",
                ScenarioWarning,
                stacklevel=2,
            )
        self._unwarned -= 1
        row = int(self.np_random.integers(len(self.scenario.tables.played.probes)))
        self._episode = TableEpisode(self.scenario, row, self.np_random)
        self._potential = self._episode.potential()
        return self._episode.view.observation, {}

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        if (episode := self._episode) is None or episode.view.slot == self.scenario.budget:
            raise gym.error.ResetNeeded("No episode is running. Call reset().")
        power = episode.send(checked_entries(action, (), self.scenario.n_probes).item())
        info = power_info(power)
        before, self._potential = self._potential, episode.potential()
        if finished := episode.view.slot == self.scenario.budget:
            beam, gain_ratio, stronger, _ = episode.score()
            info |= {"beams": np.array([beam]), "best_beams": np.array([episode.best]), "gain_ratio": gain_ratio}
            info |= {"accuracy": float(stronger == 0), "is_success": stronger == 0}
        return episode.view.observation, self._potential - before, finished, False, info
