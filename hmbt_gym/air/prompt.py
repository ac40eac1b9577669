"""A reward for training where reports are rare or late: each slot is paid at once what its report will bring."""

import numpy as np

from hmbt_gym.air.potential import Reward
from hmbt_gym.air.truth import Truth
from hmbt_gym.radio.sent import SentArms
from hmbt_gym.session.aps import APs


class PromptReward:
    """The shaped reward of a second belief, which is told every power at once. No policy sees that belief."""

    def __init__(self, aps: APs, truth: Truth, threads: int) -> None:
        self._aps, self._told = aps, APs(aps.scenario.told_at_once(), aps.n_episodes, threads)
        self.reward = Reward.of(self._told, truth)
        self._told.tracking.passes.after_reading = [self.reward.task]

    def reset(self, keys: np.ndarray) -> None:
        self._told.reset(keys)

    def follow(self) -> None:
        """Learn from the slot that has just been heard."""
        slot, last = self._told.clock.slot, self._aps.clock.last
        assert last is not None
        self._told.send(last.asked.only(slot) if isinstance(last.asked, SentArms) else last.asked)
        self._told.uplink.heard[slot] = self._aps.uplink.heard[slot]
        self._told.receive()
