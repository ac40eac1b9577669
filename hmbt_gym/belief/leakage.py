"""Each word's response at each hypothesis, stored sparsely in blocks of eight."""

from typing import NamedTuple

import numpy as np

from hmbt_gym._jit.simd import aligned_copy, padded
from hmbt_gym.physics.codebook import Codebook, depth_of, long_first, ring_zeta

_WORDS_AT_ONCE = 256
_TAIL_BEAMS = 24  # how far sidelobes are followed beyond the spread that defocusing causes
_WEAKEST = {False: 10**-3.3, True: 10**-2.3}  # power ratio below which a block is dropped: on, off the grid


class Leakage(NamedTuple):
    """The fields of `Model` that depend on the geometry alone."""

    leak_start: np.ndarray
    leak_place: np.ndarray
    leak: np.ndarray
    owner: np.ndarray
    inverse_best: np.ndarray


def ideal_leakage(n_words: int) -> Leakage:
    """Beams without leakage: each word is heard at its own point only."""
    words, size = np.arange(n_words), padded(n_words)
    leak = np.zeros((n_words, 2, 8), np.float32)
    leak[words, 0, words % 8] = 1
    owner = np.minimum(np.arange(size), n_words - 1).astype(np.uint32)
    return Leakage(np.arange(n_words + 1), (words // 8 * 8).astype(np.int32), leak, owner, np.ones(size, np.float32))


def true_leakage(
    codebook: Codebook, u: np.ndarray, v: np.ndarray, range_m: np.ndarray, fine: bool, weakest: float | None = None
) -> Leakage:
    """Exact responses at the points (u, v, range_m), for a few words of similar direction at a time.

    With `weakest`, every block that reaches that power ratio is kept, however far it lies from the word.
    """
    array, size = codebook.array, padded(len(u))
    along, word_along = long_first(array, u, v)[0], long_first(array, codebook.u, codebook.v)[0]
    most_rings = max(depth_of(array, *codebook.points.T).max(), depth_of(array, u, v, range_m).max())
    reach = (ring_zeta() ** 2 * most_rings + _TAIL_BEAMS) * 2 / max(array.rows, array.cols)
    reach, weakest = (reach, _WEAKEST[fine]) if weakest is None else (2.0, weakest)
    by_direction = np.argsort(along, kind="stable")
    beams = array.beams(u[by_direction], v[by_direction], range_m[by_direction]).reshape(len(u), -1)
    best, owner = np.zeros(size, np.float32), np.zeros(size, np.uint32)
    found = []
    for words in np.array_split(np.argsort(word_along, kind="stable"), -(-len(codebook) // _WORDS_AT_ONCE)):
        responses = np.zeros((len(words), size), np.complex64)
        # At half-wavelength spacing the cosines -1 and +1 are neighbours.
        for wrap in (0,) if reach > 1 else (-2, 0, 2):
            ends = word_along[words[[0, -1]]] + np.array([-reach, reach]) + wrap
            part = slice(None) if reach > 1 else slice(*np.searchsorted(along[by_direction], ends))
            responses[:, by_direction[part]] = (codebook.matrix[words].conj() @ beams[part].T).conj()
        power = responses.real**2 + responses.imag**2
        better = power.max(0) > best
        best[better], owner[better] = power.max(0)[better], words[power.argmax(0)[better]]
        row, block = np.nonzero(power.reshape(len(words), -1, 8).max(2) > weakest)
        found.append((words[row], block, responses.reshape(len(words), -1, 8)[row, block]))
    word, block, values = (np.concatenate(part) for part in zip(*found, strict=True))
    order = np.argsort(word, kind="stable")
    return Leakage(
        np.searchsorted(word[order], np.arange(len(codebook) + 1)),
        (8 * block[order]).astype(np.int32),
        aligned_copy(np.stack([values.real[order], values.imag[order]], axis=1)),
        owner,
        1 / np.maximum(best, np.float32(1e-3)),
    )
