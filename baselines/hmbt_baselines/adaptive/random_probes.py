"""Uniform actions from the env's menu."""

from dataclasses import dataclass

import numpy as np

from hmbt_gym import Action, Policy, Probe, Scenario, TableView, View, menu_of
from hmbt_gym.envs import spaces
from hmbt_gym.utils import checks


def _own_action(scenario: Scenario, rng: np.random.Generator) -> np.ndarray:
    if scenario.action in spaces.LISTS:
        return rng.integers(spaces.list_counts(scenario))
    if count := spaces.n_discrete(scenario):
        return np.array(rng.integers(count))
    size = spaces.action_size(scenario)
    return rng.integers(2, size=size) if scenario.action == "arms" else rng.uniform(-1, 1, size)


@dataclass(frozen=True)
class Random(Policy):
    """Each AP draws a menu entry in each slot. Most entries follow the belief, so this is not blind.

    With `own`, with lobes or shapes, or for a user who moves, it draws from the env's own action space instead.
    """

    own: bool = False
    serves_many_users = True

    def __post_init__(self) -> None:
        checks.attribute(self, "own", checks.flag)

    def act(self, view: View) -> Probe | Action:
        if view.scenario.action in (*spaces.LISTS, "serve") or (self.own and view.scenario.action != "probe"):
            return Action([_own_action(view.scenario, rng) for rng in view.rngs])
        menu = menu_of(view.scenario)
        return Probe([rng.integers(len(menu), size=view.scenario.n_aps) for rng in view.rngs], menu)

    def pick(self, view: TableView) -> int:
        """On a table, any probe that has not been sent."""
        return int(view.rng.choice((~view.probed).nonzero()[0]))
