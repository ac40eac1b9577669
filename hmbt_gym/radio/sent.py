"""The record of what the APs sent. The air and the belief both read it.

Axes: E episodes (or 1, if all get the same), T slots, S senders in a slot, V arms, M elements.
"""

from typing import Any, NamedTuple

import numpy as np

from hmbt_gym._jit import helper
from hmbt_gym.physics.codebook import Codebook


class SentArms(NamedTuple):
    """Multi-arm codewords. Slot s is in row (s - start) % T, so a short record can be written again and again."""

    start: int
    senders: np.ndarray  # (T, S)
    counts: np.ndarray  # (E, T, S) how many entries of `arms` are in use
    arms: np.ndarray  # (E, T, S, V) int32 words; negative ones are padding
    weights: np.ndarray  # (E, T, S, V) complex64

    def only(self, slot: int) -> "SentArms":
        """A copy of one slot."""
        t = (slot - self.start) % len(self.senders)
        counts = self.counts[:, t : t + 1].copy()
        used = np.s_[:, t : t + 1, :, : counts.max() or 1]
        return SentArms(slot, self.senders[t : t + 1], counts, self.arms[used].copy(), self.weights[used].copy())

    def words(self, codebook: Codebook) -> np.ndarray:
        """(E, T, S, V) the arms, padded with -1."""
        return np.where(np.arange(self.arms.shape[3]) < self.counts[..., None], self.arms, -1)

    def sending(self) -> np.ndarray:
        """(E, T, S) whether each sender radiates."""
        used = np.arange(self.arms.shape[3]) < self.counts[..., None]
        return np.asarray((used & (self.arms >= 0) & (self.weights != 0)).any(3))


class SentWeights(NamedTuple):
    """Weights of unit norm, or zeros. Rows are as in `SentArms`."""

    start: int
    senders: np.ndarray  # (T, S)
    weights: np.ndarray  # (E, T, S, M) complex64

    def words(self, codebook: Codebook) -> np.ndarray:
        """(E, T, S, V) the words whose points get over half of a beam's peak power, padded with -1."""
        found = []
        for weights in self.weights:
            gains = codebook.gains(weights.conj()[..., None, :])
            loud = gains > gains.max(-1, keepdims=True) / 2
            found.append(listed(loud, max(loud.sum(-1).max(), 1)))
        most = max(words.shape[-1] for words in found)
        return np.array([np.pad(w, ((0, 0), (0, 0), (0, most - w.shape[-1])), constant_values=-1) for w in found])

    def sending(self) -> np.ndarray:
        """(E, T, S) whether each sender radiates."""
        return np.asarray(self.weights.any(3))


Sent = SentArms | SentWeights


def room_for(asked: Sent, elements: int) -> SentWeights:
    """An empty record of the same slots."""
    return SentWeights(asked.start, asked.senders, np.zeros((*asked.weights.shape[:3], elements), np.complex64))


def listed(chosen: np.ndarray, most: int) -> np.ndarray:
    """The first `most` true places of a mask (..., N), padded with -1."""
    words = np.argsort(~chosen, axis=-1, kind="stable")[..., :most]
    return np.where(np.take_along_axis(chosen, words, -1), words, -1)


def words_of(records: list[Sent], ap: int, codebook: Codebook) -> np.ndarray:
    """(E, slots, V) the words that one AP sent in consecutive `records`, padded with -1."""
    parts = []
    for sent in records:
        mine = sent.senders == ap
        words = sent.words(codebook)[:, np.arange(len(mine)), mine.argmax(1)]
        parts.append(np.where(mine.any(1)[:, None], words, -1))
    episodes, most = (max((part.shape[axis] for part in parts), default=1) for axis in (0, 2))
    out = np.full((episodes, sum(part.shape[1] for part in parts), most), -1)
    for sent, part in zip(records, parts, strict=True):
        out[:, sent.start : sent.start + part.shape[1], : part.shape[2]] = part
    return out


@helper
def locate(sent: Any, e: int, slot: int) -> tuple[int, int]:
    """The first two indices of episode `e` and `slot` in a record."""
    return e if len(sent.weights) > 1 else 0, (slot - sent.start) % len(sent.senders)
