"""The belief on a table: a new capture is like one of the past ones, at some level.

Axes: H past captures that serve as hypotheses, P probes, N candidate beams. docs/tables.md has the method.
"""

from functools import cached_property
from statistics import NormalDist

import numpy as np

from hmbt_gym.measured.likeness import (
    FARTHEST_DB,
    NEPER_DB,
    Heard,
    Match,
    chances_of,
    far,
    level_precision,
    near,
    weights_of,
)
from hmbt_gym.measured.past import Past

_TAIL = 4.0  # degrees of freedom of a predicted power's error
_BINS, _PARTICLES = 24, 256  # of a predicted power, and hypotheses, over which information is worked out
_QUANTILES = (np.arange(_PARTICLES) + 0.5) / _PARTICLES
_NORMAL = np.random.default_rng(0).permutation([NormalDist().inv_cdf(share) for share in _QUANTILES]).astype(np.float32)


class TableBelief:
    """One capture's posterior, given the `powers` (P,) of the `probed` beams. It does without the group `without`.

    Each past capture is two hypotheses: one at about its own level, and one at a far level.
    """

    def __init__(self, past: Past, probed: np.ndarray, powers: np.ndarray, without: int = -1) -> None:
        self._past, self._probed, probes = past, probed, np.flatnonzero(probed)[None]
        self._heard = Heard.of(probes, np.sqrt(powers[probes] / past.unit))
        self._model, own = past.model(int(self._heard.known.sum())), past.examples.groups == without
        self._barred = (own & ~own.all())[None]

    @cached_property
    def _hypotheses(self) -> Match:
        """(2 H,) each."""
        likeness, evened = self._model.likeness, self._model.evened
        usual = near(likeness, self._heard, evened)
        other = far(likeness, self._heard, evened, self._past.examples.amplitudes)
        other.log_weight[:] += np.log(likeness.far_share)
        for match in (usual, other):
            match.log_weight[self._barred] = -np.inf
        return Match(*np.concatenate([usual, other], axis=2)[:, 0])

    @cached_property
    def _weights(self) -> np.ndarray:
        return weights_of(self._hypotheses.log_weight)

    def _mean(self, values: np.ndarray) -> np.ndarray:
        """(1, N) of what each past capture says (H, N)."""
        return self._weights.reshape(2, -1).sum(0, keepdims=True) @ values

    @cached_property
    def _nearest(self) -> np.ndarray:
        return self._past.neighbours.nearest(self._heard, self._barred, self._model.blend.k)

    def _blended(self, own: np.ndarray, theirs: np.ndarray) -> np.ndarray:
        """(N,) Neighbours know nothing before the first power, or at a far level."""
        share = self._model.blend.share * min(self._weights[: self._barred.size].sum(), 1) * self._heard.known.any()
        return ((1 - share) * own + share * theirs)[0]

    @cached_property
    def posterior(self) -> np.ndarray:
        """(N,) the probability that each candidate beam is the best."""
        (likeness, _, votes, blend), same_beams = self._model, self._past.examples.same_beams
        chances = self._blended(
            chances_of(self._mean(votes), likeness.consensus, self._heard, same_beams),
            chances_of(self._past.neighbours.gains(self._nearest), blend.power, self._heard, same_beams),
        )
        return chances / chances.sum(dtype=float)

    def merits(self) -> np.ndarray:
        """(N,) the sum of the accuracy and the gain ratio to expect of each beam, and 0 for one that is outdone."""
        gains = self._blended(self._mean(self._past.examples.relative), self._past.neighbours.gains(self._nearest))
        return np.where(self.posterior > 0, self.posterior + gains, 0)

    def neighbours(self, k: int | None) -> np.ndarray:
        """(N,) what the nearest past captures alone make of the same powers."""
        nearest = self._nearest if k is None else self._past.neighbours.nearest(self._heard, self._barred, k)
        return self._past.neighbours.merits(nearest, self._heard)[0]

    def _predictions(self) -> tuple[np.ndarray, np.ndarray]:
        """Evenly drawn past captures (n,), and what they predict of each probe (n, P), in units of its error."""
        likeness, evened, hypotheses = self._model.likeness, self._model.evened, self._hypotheses
        drawn = np.searchsorted(self._weights.cumsum(dtype=float), _QUANTILES).clip(max=len(self._weights) - 1)
        is_far, captures = np.divmod(drawn, evened.shape[1])
        error = np.sqrt(np.median(hypotheses.variance[drawn]))
        levels = hypotheses.level[drawn] + _NORMAL * error / np.sqrt(level_precision(likeness, self._heard)[0])
        levels -= np.median(levels) if is_far.mean() > 0.5 else 0  # the evened scale holds at the past's level
        predicted = evened[:, captures]
        return captures, ((predicted + np.tanh(predicted) * levels) / error).T

    def spread(self) -> np.ndarray:
        """(P,) how widely the hypotheses disagree on each probe, in units of the noise."""
        return self._predictions()[1].std(0) * ~self._probed

    def information(self) -> np.ndarray:
        """(P,) the nats that each probe's power is expected to tell of the best beam."""
        captures, predicted = self._predictions()
        low, high = np.quantile(predicted, (0.01, 0.99), axis=0) + np.array([[-2], [2]])
        outcomes = (low[:, None] + (high - low)[:, None] * np.linspace(0, 1, _BINS)).astype(np.float32)
        chances = np.exp(-(_TAIL + 1) / 2 * np.log(1 + (outcomes - predicted[..., None]) ** 2 / _TAIL))
        chances /= chances.sum(2, keepdims=True) * len(captures)
        best = self._past.best[captures]
        joint = np.tensordot((np.unique(best)[:, None] == best).astype(np.float32), chances, 1)  # (beams, P, outcomes)
        apart = joint.sum(0) * joint.sum(2, keepdims=True)
        return (joint * np.log(joint / apart)).sum((0, 2)).clip(0) * ~self._probed

    def level_db(self) -> float:
        """The level to expect of this capture, against the past."""
        return float(np.clip(self._weights @ self._hypotheses.level * NEPER_DB, -FARTHEST_DB, FARTHEST_DB))
