"""Teach the shape composer to hash where no report comes before the end.

Rewards cannot. One report pays for hundreds of choices at once, and prompt ones for sectors that nothing follows up.
"""

from typing import Any

import numpy as np
import torch

from hmbt_agents.sb3.padding import Padding
from hmbt_baselines import HMBBayes
from hmbt_gym import LOBE_WIDTHS, SHAPE_FIELDS, SHAPE_KINDS, Scenario
from hmbt_gym.envs import Simulator, spaces

SLOTS_A_SCENARIO = 6
_BATCH, _STEPS = 192, 3  # after each rollout
_LONGEST_GRADIENT = 0.5  # as in PPO's own steps


def hashing_action(scenario: Scenario, most: int) -> np.ndarray:
    """(most, fields) scatters that are about as large as the buckets of `hmb-bayes`."""
    arms = scenario.n_words / HMBBayes().n_buckets(scenario.for_one_sweep())
    widths = np.array(LOBE_WIDTHS[1 : spaces.list_counts(scenario)[SHAPE_FIELDS.index("width")]])
    widths = widths[widths <= (scenario.most_arms or np.inf)]
    shapes = np.zeros((most, len(SHAPE_FIELDS)), np.int64)
    used = dict(zip(SHAPE_FIELDS, shapes[: scenario.n_aps].T, strict=True))
    used["ap"][:], used["kind"][:] = range(scenario.n_aps), SHAPE_KINDS.index("scatter")
    used["width"][:] = 1 + np.abs(np.log(widths / arms)).argmin()
    return shapes


class Rehearsal:
    """Slots of hashing on `scenarios`, which a policy for the spaces of a `padding` clones again and again."""

    def __init__(self, scenarios: list[Scenario], padding: Padding, rng: np.random.Generator) -> None:
        observations, actions, most = [], [], len(padding.action_space.sample()) // len(SHAPE_FIELDS)
        for scenario in scenarios:
            simulator, action = Simulator(scenario, 1), hashing_action(scenario, most)
            slots = rng.integers(scenario.n_steps, size=SLOTS_A_SCENARIO)
            simulator.reset([rng])
            for slot in range(slots.max() + 1):
                if slot in slots:
                    observations.append(padding.pad(scenario, simulator.observation())[0])
                    actions.append(
                        rng.permutation(action[: scenario.n_aps]).tolist() + action[scenario.n_aps :].tolist()
                    )
                simulator.step(action.reshape(1, -1))
        self._observations, self._actions = torch.as_tensor(np.array(observations)), torch.tensor(actions).flatten(1)

    def teach(self, policy: Any) -> None:
        for rows in torch.randint(len(self._actions), (_STEPS, _BATCH)):
            loss = -policy.evaluate_actions(self._observations[rows], self._actions[rows])[1].mean()
            policy.optimizer.zero_grad()
            loss.backward()
            torch.nn.utils.clip_grad_norm_(policy.parameters(), _LONGEST_GRADIENT)
            policy.optimizer.step()
