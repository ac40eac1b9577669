"""The beams of a schedule as torch parameters, and one step of their descent."""

import math

import numpy as np
import torch
from torch import Tensor

from hmbt_agents.designing import objective
from hmbt_agents.designing.rivals import Crowd
from hmbt_gym import Scenario, analog_beam, prior_of

_RATE = 0.8  # Adam's, over the size of a weight
_FIRST_ARMS_DB = 6.0  # the SNR of an arm of the first, hashed beams
_QUANTISED_SHARE = 0.3  # of the steps, at the end
_GOLDEN = (math.sqrt(5) - 1) / 2


class Descent:
    """A schedule for `scenario` on its way through `steps` steps.

    APs with the same prior share one set of beams, and each starts at another slot of it.
    """

    def __init__(self, scenario: Scenario, steps: int, seed: int) -> None:
        prior = prior_of(scenario)
        self._scenario, self._steps, self._seed, self._crowd = scenario, steps, seed, Crowd(scenario, prior)
        self._present = 1 - prior.blocked
        shared = scenario.budget >= 4 * scenario.n_aps and all(np.array_equal(t, prior.table[0]) for t in prior.table)
        self._shifts = [ap * scenario.budget // scenario.n_aps for ap in range(scenario.n_aps)] if shared else []
        self._channels = torch.from_numpy(self._crowd.channels)
        snr_db = (prior.table.sum(1) @ prior.snr_db) / prior.table.sum((1, 2)) - 10 * math.log10(prior.noise)
        first = np.array([self._hashed(ap, snr_db[ap]) for ap in range(1 if shared else scenario.n_aps)])
        self._values = torch.view_as_real(torch.from_numpy(first.astype(np.complex64))).clone().requires_grad_()
        self._adam = torch.optim.Adam([self._values], betas=(0.9, 0.99))
        self._constrain()

    def _hashed(self, ap: int, snr_db: float) -> np.ndarray:
        """(T, M) random multi-arm beams, in which likely words come round more often."""
        rng, slots = np.random.default_rng([self._seed, 0, ap]), self._scenario.budget
        chances = self._crowd.word_chances(ap)
        arms = max(round(min(10 ** ((snr_db - _FIRST_ARMS_DB) / 10), 1 / (8 * chances @ chances), 64)), 1)
        words = np.searchsorted(np.cumsum(chances), (np.arange(slots * arms) + 0.5) / (slots * arms))
        words = rng.permutation(words).reshape(slots, arms)
        turns = np.exp(2j * np.pi * rng.random(words.shape))
        beams = np.array([turn @ self._scenario.words.matrix_of(row) for turn, row in zip(turns, words, strict=True)])
        return beams + 1e-3 * rng.standard_normal(beams.shape) / beams.shape[1] ** 0.5

    def _allowed(self, values: Tensor) -> Tensor:
        """The nearest weights (sets, T, M, 2) that the radio can send, with phases of any resolution."""
        if self._scenario.phases_only:
            return values * (values.square().sum(3, keepdim=True) * values.shape[2] + 1e-20).rsqrt()
        return values * values.square().sum((2, 3), keepdim=True).rsqrt()

    def _constrain(self) -> None:
        with torch.no_grad():
            self._values.copy_(self._allowed(self._values))

    def _beams(self, quantised: bool) -> Tensor:
        beams = torch.view_as_complex(self._allowed(self._values))
        if not (quantised and self._scenario.phases_only and self._scenario.phase_bits):
            return beams
        rounded = analog_beam(beams.detach().numpy()[..., None], self._scenario.phase_bits)[..., 0]
        return beams + (torch.from_numpy(rounded.astype(np.complex64)) - beams).detach()  # the gradient passes through

    def step(self, index: int) -> None:
        """Take step number `index`."""
        # Weak users make the errors, so they get most steps, which then count less.
        rng, quantile = np.random.default_rng([self._seed, 1, index]), math.sqrt((0.3 + index * _GOLDEN) % 1)
        beams = self._beams(index >= (1 - _QUANTISED_SHARE) * self._steps)
        rivals = [self._crowd.draw(ap, quantile, rng) for ap in range(len(beams))]
        fields = [own @ self._channels[some.positions].T for own, some in zip(beams, rivals, strict=True)]
        gains = [torch.view_as_real(field).square().sum(2) for field in fields]
        heard = [objective.heard_share(gains[ap], rivals[ap]) * self._present[ap] for ap in range(len(beams))]
        others = objective.others_of([heard[0].roll(shift) for shift in self._shifts] or heard)
        losses = list(map(objective.confusion, gains, rivals, others))
        self._adam.zero_grad()
        (torch.stack(losses).sum() / max(quantile, 0.2)).backward()
        self._adam.param_groups[0]["lr"] = _RATE / beams.shape[2] ** 0.5 * min(2 * (1 - index / self._steps), 1)
        self._adam.step()
        self._constrain()

    def weights(self) -> np.ndarray:
        """(T, K, rows, cols) the schedule as it stands."""
        beams = self._beams(True).detach().numpy()
        each = [np.roll(beams[0], shift, 0) for shift in self._shifts] or list(beams)
        return np.stack(each, 1).reshape(self._scenario.budget, -1, self._scenario.rows, self._scenario.cols)

    def state(self) -> dict[str, np.ndarray]:
        """All that a checkpoint must hold, once a step is taken."""
        tensors = {"values": self._values.detach(), **self._adam.state[self._values]}
        return {name: tensor.numpy() for name, tensor in tensors.items()}

    def restore(self, state: dict[str, np.ndarray]) -> None:
        """Go on from a checkpoint's `state`."""
        with torch.no_grad():
            self._values.copy_(torch.from_numpy(state["values"]))
        self._adam.state[self._values] = {k: torch.tensor(state[k]) for k in ("step", "exp_avg", "exp_avg_sq")}
