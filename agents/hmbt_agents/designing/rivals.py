"""The users that one step of the design tells apart: one position for each word that is worth telling."""

from typing import NamedTuple

import numpy as np

from hmbt_gym import Prior, Scenario

_MOST_WORDS = 1024
_SURE_SHARE = 0.3  # a word with this share of the typical user's probability is in every step
_NEIGHBOURS = 8
_POSITIONS_AT_ONCE = 1024


class Rivals(NamedTuple):
    """n positions of one AP's users."""

    positions: np.ndarray  # (n,) of the prior
    snr: np.ndarray  # (n,) over the belief's noise, all at the same quantile of their own gain
    any_snr: np.ndarray  # (n,) each at a random quantile
    chance: np.ndarray  # (n,) the prior of its word
    stands_for: np.ndarray  # (n,) how many words of its kind, where rare words are sampled
    loss: np.ndarray | None  # (n, n) the gain ratio that a user loses under another's word; None if that is all


def _neighbours(channels: np.ndarray, scenario: Scenario) -> tuple[np.ndarray, np.ndarray]:
    """(H, few) the best words at each position, and their gain ratios."""
    count, words, ratios = min(_NEIGHBOURS, scenario.n_words), [], []
    for first in range(0, len(channels), _POSITIONS_AT_ONCE):
        gains = scenario.words.gains(channels[first : first + _POSITIONS_AT_ONCE, None])
        words.append(np.argpartition(-gains, count - 1, axis=1)[:, :count])
        ratios.append(np.take_along_axis(gains, words[-1], 1) / gains.max(1, keepdims=True))
    return np.concatenate(words), np.concatenate(ratios)


class Crowd:
    """Draws `Rivals` from a prior. `channels` (H, M) are its positions' unit-norm channels."""

    def __init__(self, scenario: Scenario, prior: Prior) -> None:
        self._prior, self._n_words = prior, scenario.n_words
        self.channels = scenario.array.beams(prior.u, prior.v, prior.range_m).reshape(len(prior.u), -1).conj()
        self._near = None if scenario.on_grid else _neighbours(self.channels, scenario)
        self._by_word = np.argsort(prior.best_word, kind="stable")
        self._snr = 10 ** (prior.snr_db / 10) / prior.noise

    def word_chances(self, ap: int) -> np.ndarray:
        """(N_C,) for a user who is not blocked."""
        chances = np.bincount(self._prior.best_word, self._prior.table[ap].sum(1, float), self._n_words)
        return np.asarray(chances / chances.sum())

    def _loss(self, positions: np.ndarray, words: np.ndarray) -> np.ndarray | None:
        if self._near is None:
            return None
        column, loss = np.full(self._n_words, len(words)), np.ones((len(words), len(words) + 1), np.float32)
        column[words] = np.arange(len(words))
        np.put_along_axis(loss, column[self._near[0][positions]], 1 - self._near[1][positions], 1)
        return loss[:, :-1]

    def draw(self, ap: int, quantile: float, rng: np.random.Generator) -> Rivals:
        """`quantile` runs from the strongest gain to the weakest."""
        table, chances = self._prior.table[ap].astype(float), self.word_chances(ap)
        included = np.minimum(chances / (_SURE_SHARE * chances @ chances), 1)
        included *= min(_MOST_WORDS / included.sum(), 1)
        words = np.flatnonzero(rng.random(self._n_words) < included)
        words = words if len(words) else np.array([chances.argmax()])
        below = np.cumsum(table.sum(1)[self._by_word]) / table.sum()
        within = np.cumsum(chances)[words] - chances[words] * rng.uniform(0.001, 0.999, len(words))
        positions = self._by_word[np.minimum(np.searchsorted(below, within), len(below) - 1)]
        levels = np.cumsum(table[positions], axis=1)

        def snr(at: float | np.ndarray) -> np.ndarray:
            return np.asarray(self._snr[(levels[:, :-1] < at * levels[:, -1:]).sum(1)])

        any_snr, loss = snr(rng.random((len(words), 1))), self._loss(positions, words)
        return Rivals(positions, snr(quantile), any_snr, chances[words], 1 / included[words], loss)
