"""The same action in every slot."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hmbt_gym import Action, InputError, Policy, View
from hmbt_gym.envs import spaces
from hmbt_gym.utils import checks


@dataclass(frozen=True)
class Constant(Policy):
    """Always the same `action` of the scenario's env: what an agent must beat to have learned from its observations.

    A shorter list is repeated until it fills an action, so one number gives every AP that entry of the menu.
    In a list of lobes or shapes, one number is cut to each field's last choice.
    `hmbt tune constant` searches for the best.
    """

    action: float | Sequence[float] = 1
    serves_many_users = True

    def __post_init__(self) -> None:
        vars(self)["action"] = tuple(checks.finite_array("action", self.action).ravel().tolist())

    def act(self, view: View) -> Action:
        given, size = np.array(self.action), spaces.action_size(view.scenario)
        if given.size == 0 or size % given.size:
            raise InputError(f"An action has {size} numbers here, which {given.size} do not fill. Give 1 or {size}.")
        if given.size == 1 and view.scenario.action in spaces.LISTS:
            given = np.minimum(given, np.array(spaces.list_counts(view.scenario)) - 1)
        actions = given[None].repeat(view.n_episodes * size // given.size, 0).reshape(view.n_episodes, size)
        return Action(actions[:, 0] if spaces.n_discrete(view.scenario) else actions)
