"""How close the APs are to the truth. The shaped reward is its change."""

import math
from typing import Any

import numpy as np

from hmbt_gym._jit import Pipeline, helper, record, stage, users_of
from hmbt_gym.air.truth import Truth
from hmbt_gym.belief.posterior import Posterior
from hmbt_gym.paths.beams import write_channel
from hmbt_gym.paths.fitting import Fitting
from hmbt_gym.paths.waves import norm
from hmbt_gym.session.aps import APs

_LEAST_SHARE = 1e-4  # bounds what one lost AP can cost
_BITS = 5.0  # bit/s/Hz for a reward of 1, about what a found link is worth with words
_FOUND_SHARE = 0.5  # of the matched power: a link that has this much is no longer paid for searching


@record
class _Account:
    slot: int  # after which the potential was last measured
    now: float
    before: float  # at the end of the slot before
    change: float


@record
class _Beam:
    """A link's free beam, which is worked out again only when its paths have changed."""

    estimated_snr: float  # with the next, tells whether they have
    loss: float
    snr: float  # that it truly delivers,
    share: float  # and that over the matched beam's


@helper
def _merit(truth: Truth, posterior: Posterior, user: int, k: int) -> float:
    """The posterior's merit on the true channel."""
    mass, merit, p = posterior.mass[user, k], truth.merit[user, k], np.float32(0.0)
    if truth.graded:
        for word in range(len(mass)):
            p += mass[word] * merit[word]
    else:
        p = mass[truth.best[user, k]] * merit[truth.best[user, k]]
    link = posterior.summary[user, k]
    return p / posterior.total[user, k] + link.found_mass * merit[link.found_word]


@helper
def _book(account: Any, slot: int, potential: float) -> None:
    if account.slot != slot:
        account.slot, account.before = slot, account.now
    account.now = potential
    account.change = account.now - account.before


@stage
def _of_words(e: int, slot: int, truth: Truth, posterior: Posterior, accounts: np.ndarray) -> None:
    """The sum over APs of p + log2(p) / 10, where p is the `_merit`, as a mean over users."""
    value = 0.0
    for user in users_of(e, truth.n_users):
        for k in range(len(truth.sizes)):
            share = _merit(truth, posterior, user, k)
            value += share + math.log2(max(share, _LEAST_SHARE)) / 10
    _book(accounts[e], slot, value / truth.n_users)


@helper
def _try_beam(truth: Truth, job: Fitting, user: int, k: int, beam: Any) -> None:
    link, channel, estimate = job.links.link[user, k], truth.channels[user, k], job.work.channel
    write_channel(job, user, k, link.count)
    field, matched = 0j, 1e-60
    for m in range(len(channel)):
        field += channel[m] * complex(estimate[0, m], -estimate[1, m])
        matched += np.float64(channel[m].real) ** 2 + np.float64(channel[m].imag) ** 2
    power = (field.real**2 + field.imag**2) / max(norm(estimate) ** 2, 1e-30)
    beam.estimated_snr, beam.loss = link.snr, link.loss
    beam.snr, beam.share = power * truth.amplitude[k] ** 2, power / matched


@stage
def _of_free_beams(
    e: int, slot: int, truth: Truth, posterior: Posterior, job: Fitting, beams: np.ndarray, accounts: np.ndarray
) -> None:
    """The same with the rate in the place of p: that of the paths' beam, or without a path p times the best word's."""
    value = 0.0
    for user in users_of(e, truth.n_users):
        for k in range(len(truth.sizes)):
            link, beam, share = job.links.link[user, k], beams[user, k], _merit(truth, posterior, user, k)
            rate = share * math.log2(1 + (abs(truth.response[user, k, truth.best[user, k]]) * truth.amplitude[k]) ** 2)
            if link.count > 0:
                if (beam.estimated_snr, beam.loss) != (link.snr, link.loss):
                    _try_beam(truth, job, user, k, beam)
                rate, share = math.log2(1 + beam.snr), max(share, beam.share)
            value += rate / _BITS + math.log2(min(max(share, _LEAST_SHARE), _FOUND_SHARE)) / 10
    _book(accounts[e], slot, value / truth.n_users)


class Reward:
    """The change of the potential. `task` measures the potential, within another pass or through `measure`.

    Given the job that fits the paths of `free` beams, it follows their rate.
    """

    def __init__(self, truth: Truth, posterior: Posterior, free: Fitting | None) -> None:
        self._accounts, self._beams = np.zeros(len(posterior.learned), _Account), np.zeros(truth.best.shape, _Beam)
        self.task = _of_words(truth, posterior, self._accounts)
        if free is not None:
            self.task = _of_free_beams(truth, posterior, free, self._beams, self._accounts)
        self._alone = Pipeline([self.task], len(self._accounts), 1)

    @classmethod
    def of(cls, aps: APs, truth: Truth) -> "Reward":
        """The one that suits the scenario of the `aps`."""
        free = aps.paths.job if aps.paths and aps.scenario.final_beam == "free" else None
        return cls(truth, aps.tracking.belief.posterior, free)

    def forget_beams(self) -> None:
        """The channels have changed."""
        self._beams["estimated_snr"] = 0

    def measure(self, slot: int) -> None:
        self._alone.run(slot)

    def change(self) -> np.ndarray:
        """(E,) over the last slot."""
        return self._accounts["change"].copy()
