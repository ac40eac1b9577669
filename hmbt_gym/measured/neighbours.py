"""Nearest neighbours in dB: the decoder that anyone would write first, and that the belief is held against."""

import numpy as np

from hmbt_gym.measured.fitting import Examples, trials_of
from hmbt_gym.measured.likeness import Heard

_COUNTS = (1, 2, 3, 5, 8, 12, 20, 30)
_MOST_CAPTURES = 4096  # on which the count is chosen


class Neighbours:
    """Finds the past captures that lie nearest to what was heard."""

    def __init__(self, past: Examples) -> None:
        self._past, self._least = past, past.amplitudes[past.amplitudes > 0].min()
        self._logs = np.log(np.maximum(past.amplitudes, self._least))  # no power at all counts as the lowest one

    def nearest(self, heard: Heard, barred: np.ndarray, count: int) -> np.ndarray:
        """(Q, up to count) the rows of the past, nearest first."""
        new = np.log(np.where(heard.amplitudes > 0, heard.amplitudes, self._least))
        distances = np.where(barred, np.inf, ((new - self._logs[heard.probes]) ** 2 * heard.known).sum(1))
        return distances.argsort(1, kind="stable")[:, : min(count, (~barred).sum(-1).min())]

    def gains(self, nearest: np.ndarray, heard: Heard) -> np.ndarray:
        """(Q, N) each beam's mean relative power among the `nearest`. A beam that was heard to be outdone has -1."""
        gains = self._past.relative[nearest].mean(1)
        if self._past.same_beams:
            amplitudes = np.where(heard.known > 0, heard.amplitudes, -1)[..., 0]
            loudest = amplitudes == amplitudes.max(1, keepdims=True, initial=0)
            np.put_along_axis(gains, heard.probes, np.where(loudest, np.take_along_axis(gains, heard.probes, 1), -1), 1)
        return gains


def best_count(past: Examples, probe_counts: tuple[int, ...]) -> int:
    """The number of neighbours with the highest sum of accuracy and gain ratio on held-out past captures."""
    past = past.sample(_MOST_CAPTURES)
    neighbours, scores = Neighbours(past), np.zeros(len(_COUNTS))
    for rows, heard, barred in trials_of(past, probe_counts):
        nearest = neighbours.nearest(heard, barred, max(_COUNTS))
        gains = np.array([past.relative[rows, neighbours.gains(nearest[:, :k], heard).argmax(1)] for k in _COUNTS])
        scores += (gains + (gains == 1)).sum(1)
    return _COUNTS[scores.argmax()]
