"""One pair of spaces for scenarios of different sizes. What one lacks is zero, and actions for it are ignored."""

from collections.abc import Sequence

import numpy as np
from gymnasium.spaces import Box, MultiDiscrete

from hmbt_gym import InputError, Layout, Scenario, menu_of
from hmbt_gym.envs import MOST_LOG_POWER, spaces


def _all_have(scenarios: Sequence[Scenario], action: str, observation: str) -> bool:
    return all((scenario.action, scenario.observation) == (action, observation) for scenario in scenarios)


class Padding:
    """The spaces that `scenarios` share. `widest` is the one with the most APs."""

    def __init__(self, scenarios: Sequence[Scenario]) -> None:
        self.widest = widest = max(scenarios, key=lambda scenario: scenario.n_aps)
        self.observation_space, self.action_space = spaces.observation_space(widest), spaces.action_space(widest)
        self._layout: Layout | None = None
        own = [(spaces.observation_space(scenario), spaces.action_space(scenario)) for scenario in scenarios]
        listed = spaces.LISTS.get(widest.action)
        if listed and _all_have(scenarios, widest.action, listed.observation):
            kind = spaces.LAYOUTS[listed.observation]
            self._layout = kind._make(map(max, zip(*map(kind.of, scenarios), strict=True)))
            self.observation_space = Box(-MOST_LOG_POWER, MOST_LOG_POWER, (self._layout.size,), np.float32)
            lobes = [np.reshape(actions.nvec, (-1, len(listed.fields))) for _, actions in own]  # type: ignore[attr-defined]
            self.action_space = MultiDiscrete(np.tile(np.concatenate(lobes).max(0), max(map(len, lobes))))
        elif not _all_have(scenarios, "probe", "belief") and any(one != own[0] for one in own):
            raise InputError(
                "Scenarios trained together need the same spaces, the default action and observation, or those of "
                "HMBTrainingCodewords-v0 or HMBTrainingFreeBeam-v0."
            )
        elif not listed and len(set(map(menu_of, scenarios))) > 1:
            raise InputError(
                "Scenarios trained together need one menu: the same `menu`, and one user in all or in none."
            )

    def checked(self, actions: np.ndarray, n_envs: int) -> np.ndarray:
        """`actions` as (n_envs, size), or an error that says why they are outside the space."""
        if self._layout is None:
            return spaces.checked_actions(self.widest, actions, (n_envs,))
        return spaces.checked_list_actions(self.widest.action, actions, self.action_space.nvec, (n_envs,))  # type: ignore[attr-defined]

    def own_actions(self, scenario: Scenario, actions: np.ndarray) -> np.ndarray:
        """The part of checked `actions` that a scenario's batch takes."""
        return actions if self._layout else np.ascontiguousarray(actions[:, : spaces.action_size(scenario)])

    def pad(self, scenario: Scenario, observations: np.ndarray) -> np.ndarray:
        """A scenario's `observations` (E, size) in the shared space."""
        size = self.observation_space.shape[0]
        if self._layout is None:
            return np.pad(observations, ((0, 0), (0, size - observations.shape[1])))
        if (layout := self._layout.of(scenario)) == self._layout:
            return observations
        padded = np.zeros((len(observations), size), np.float32)
        for own, shared in zip(layout.split(observations), self._layout.split(padded), strict=True):
            if own is not None:
                shared[tuple(map(slice, own.shape))] = own
        return padded
