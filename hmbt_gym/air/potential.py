"""How close the belief is to the truth. The shaped reward is its change."""

import math

import numpy as np

from hmbt_gym._jit import Pipeline, record, stage, users_of
from hmbt_gym.air.truth import Truth
from hmbt_gym.belief.posterior import Posterior

_LEAST_SHARE = 1e-4  # bounds what one lost AP can cost


@record
class _Account:
    slot: int  # after which the potential was last measured
    now: float
    before: float  # at the end of the slot before
    change: float


@stage
def _potential(e: int, slot: int, truth: Truth, posterior: Posterior, accounts: np.ndarray) -> None:
    """The sum over APs of p + log2(p) / 10, where p is the posterior's merit on the true channel.

    Its mean over users goes into the episode's `_Account`.
    """
    value = 0.0
    for user in users_of(e, truth.n_users):
        for k in range(len(truth.sizes)):
            mass, merit, p = posterior.mass[user, k], truth.merit[user, k], np.float32(0.0)
            if truth.graded:
                for word in range(len(mass)):
                    p += mass[word] * merit[word]
            else:
                p = mass[truth.best[user, k]] * merit[truth.best[user, k]]
            link = posterior.summary[user, k]
            share = p / posterior.total[user, k] + link.found_mass * merit[link.found_word]
            value += share + math.log2(max(share, _LEAST_SHARE)) / 10
    account = accounts[e]
    if account.slot != slot:
        account.slot, account.before = slot, account.now
    account.now = value / truth.n_users
    account.change = account.now - account.before


class Reward:
    """The change of the potential. `task` measures the potential, within another pass or through `measure`."""

    def __init__(self, truth: Truth, posterior: Posterior) -> None:
        self._accounts = np.zeros(len(posterior.learned), _Account)
        self.task = _potential(truth, posterior, self._accounts)
        self._alone = Pipeline([self.task], len(self._accounts), 1)

    def measure(self, slot: int) -> None:
        self._alone.run(slot)

    def change(self) -> np.ndarray:
        """(E,) over the last slot."""
        return self._accounts["change"].copy()
