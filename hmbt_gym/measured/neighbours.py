"""Nearest neighbours in dB: the decoder that anyone would write first. The belief is held against it, and heeds it."""

from typing import NamedTuple

import numpy as np

from hmbt_gym.measured.fitting import Examples, Trials, decoded, trials_of, truth_of
from hmbt_gym.measured.likeness import Heard, Likeness, chances_of, near

_COUNTS = (1, 2, 3, 5, 8, 12, 20, 30)
_POWERS = (1, 2, 4, 8, 16, 32, 64, 128)
_MOST_CAPTURES = 4096  # on which those are chosen


class Blend(NamedTuple):
    """How neighbours do best on a table's past."""

    k: int
    power: float  # of their mean relative powers, which makes probabilities of those
    share: float  # of those probabilities in the belief


class Neighbours:
    """Finds the past captures that lie nearest to what was heard."""

    def __init__(self, past: Examples) -> None:
        self._past, self._least = past, past.amplitudes[past.amplitudes > 0].min()
        self._logs = np.log(np.maximum(past.amplitudes, self._least))  # no power at all counts as the lowest one

    def nearest(self, heard: Heard, barred: np.ndarray, k: int) -> np.ndarray:
        """(Q, up to k) the rows of the past, nearest first."""
        new, k = np.log(np.where(heard.amplitudes > 0, heard.amplitudes, self._least)), min(k, (~barred).sum(1).min())
        distances = np.where(barred, np.inf, ((new - self._logs[heard.probes]) ** 2 * heard.known).sum(1))
        rows = distances.argpartition(k - 1, axis=1)[:, :k]
        return np.take_along_axis(rows, np.take_along_axis(distances, rows, 1).argsort(1), 1)

    def gains(self, nearest: np.ndarray) -> np.ndarray:
        """(Q, N) each beam's mean relative power among the `nearest`."""
        return self._past.relative[nearest].mean(1)

    def merits(self, nearest: np.ndarray, heard: Heard) -> np.ndarray:
        """The `gains`, with -1 for a beam that was heard to be outdone."""
        gains = self.gains(nearest)
        if self._past.same_beams:
            amplitudes = np.where(heard.known > 0, heard.amplitudes, -1)[..., 0]
            loudest = amplitudes == amplitudes.max(1, keepdims=True, initial=0)
            np.put_along_axis(gains, heard.probes, np.where(loudest, np.take_along_axis(gains, heard.probes, 1), -1), 1)
        return gains


def _best_gains(past: Examples, trials: list[Trials]) -> tuple[int, list[np.ndarray]]:
    """The number of neighbours with the highest sum of accuracy and gain ratio, and their gains in the trials."""
    neighbours, scores = Neighbours(past), np.zeros(len(_COUNTS))
    nearest = [neighbours.nearest(heard, barred, max(_COUNTS)) for _, heard, barred in trials]
    for (rows, heard, _), found in zip(trials, nearest, strict=True):
        ratios = np.array([past.relative[rows, neighbours.merits(found[:, :k], heard).argmax(1)] for k in _COUNTS])
        scores += (ratios + (ratios == 1)).sum(1)
    k = _COUNTS[scores.argmax()]
    return k, [neighbours.gains(found[:, :k]) for found in nearest]


def fit_blend(past: Examples, probe_counts: tuple[int, ...], likeness: Likeness) -> Blend:
    """The neighbours get the share that gives the least squared error on held-out past captures."""
    past = past.sample(_MOST_CAPTURES)
    trials, evened, found = trials_of(past, probe_counts), likeness.evened(past.amplitudes), []
    own = decoded(past, likeness, trials, [near(likeness, one.heard, evened).log_weight for one in trials])
    (k, gains), wanted = _best_gains(past, trials), truth_of(past, trials) - own
    for power in _POWERS:
        theirs = [chances_of(part, power, one.heard, past.same_beams) for part, one in zip(gains, trials, strict=True)]
        change = np.concatenate(theirs) - own
        share = float(np.clip((change * wanted).sum() / ((change**2).sum() + 1e-12), 0, 1))
        found.append((float(((wanted - share * change) ** 2).sum()), Blend(k, power, share)))
    return min(found)[1]
