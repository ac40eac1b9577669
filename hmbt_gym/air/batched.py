"""The built-in air of a batch of episodes: static channels, the APs' fields added up, and noise."""

from collections.abc import Sequence

import numpy as np

from hmbt_gym._jit import Pipeline, Task, scratch
from hmbt_gym.air.hearing import hear_arms, hear_weights
from hmbt_gym.air.truth import TrueChannels
from hmbt_gym.channels.model import draw_users
from hmbt_gym.radio.sent import Sent, SentArms
from hmbt_gym.scenario import Scenario
from hmbt_gym.session.aps import APs


class BatchedAir:
    """The air of a batch of episodes, as compiled tasks that can join the APs' passes."""

    knows_truth = True

    def __init__(self, scenario: Scenario, true: TrueChannels, threads: int) -> None:
        self._scenario, self._true, self._threads = scenario, true, threads
        fields = scratch(scenario.n_aps, dtype=complex)
        self._hear_arms, self._hear_weights = hear_arms(true.truth, fields), hear_weights(true.truth, fields)

    def reset(self, rngs: Sequence[np.random.Generator], channels: Sequence[np.ndarray] | None = None) -> np.ndarray:
        """Draw each episode's users, or take their `channels`. Returns their keys, as `draw_users` does."""
        keys, users = draw_users(self._scenario, rngs, channels)
        self._true.truth.keys[:] = keys[:, 0]
        self._true.load(users)
        return keys

    def hear(self, sent: Sent, heard: np.ndarray) -> list[Task]:
        """The tasks that write the powers of `sent` into `heard` (slots, R), slot s into row s % slots."""
        return [(self._hear_arms if isinstance(sent, SentArms) else self._hear_weights)(sent, heard)]

    def listen(self, aps: APs, running: np.ndarray | None = None) -> None:
        """Hear a schedule that was just sent. Probes have been heard within their pass."""
        clock = aps.clock
        if clock.heard < clock.slot and clock.last is not None:
            tasks = self.hear(clock.last.sent, aps.uplink.heard)
            Pipeline(tasks, aps.n_episodes, self._threads).run(clock.heard, clock.slot - clock.heard)
            clock.heard = clock.slot

    def update_truth(self) -> None:
        """The channels never change."""
