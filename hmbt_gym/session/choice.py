"""What training ends with: words, free beams and positions. The belief and the paths choose, or a policy does."""

from typing import NamedTuple

import numpy as np

from hmbt_gym.paths.tracker import Estimate
from hmbt_gym.scenario import Scenario


class Choice(NamedTuple):
    """The first axes are (E, U, K). Where no paths were fitted, the deviations and the confidence are NaN."""

    words: np.ndarray
    weights: np.ndarray  # (..., rows, cols) free beams for ideal elements; (..., 0, 0) where the words are sent
    positions: np.ndarray  # (..., 3) u, v and range_m
    deviations: np.ndarray  # (..., 3) of those, if the path has been found
    confidence: np.ndarray  # the chance that it has

    @classmethod
    def of_words(cls, scenario: Scenario, words: np.ndarray) -> "Choice":
        """Each user is put on its word's point."""
        unknown, no_weights = np.full((*words.shape, 3), np.nan), np.zeros((*words.shape, 0, 0), np.complex64)
        return cls(words, no_weights, scenario.words.points[words], unknown, unknown[..., 0].copy())

    @classmethod
    def of_paths(cls, scenario: Scenario, estimate: Estimate) -> "Choice":
        """Where users stand on the words' points, no beam is better than the word."""
        free = scenario.final_beam == "free" and scenario.follows_paths
        return cls(estimate.words, estimate.weights if free else estimate.weights[..., :0, :0], *estimate[2:5])

    @property
    def free_beams(self) -> np.ndarray | None:
        return self.weights if self.weights.size else None

    def where(self, wanted: np.ndarray, other: "Choice | None") -> "Choice":
        """This choice in the `wanted` episodes (E,), and the `other` in the rest."""
        if other is None:
            return self
        masks = (wanted.reshape(-1, *[1] * (part.ndim - 1)) for part in self)
        return Choice(*map(np.where, masks, self, other))
