"""A large codebook's leakage: each word's response only where it is close to being the best one.

That tells what a word is worth as a final beam. What a codeword delivers everywhere comes from responses.py.
"""

import numpy as np

from hmbt_gym._jit.simd import aligned, padded
from hmbt_gym.belief.leakage import Leakage
from hmbt_gym.belief.tiles import Places, channels_at, grouped, members, tiles_of
from hmbt_gym.physics.codebook import Codebook, ring_zeta

_WEAKEST = 0.12  # power ratio below which a block is dropped, unless the word is the best one there
_RINGS = 3.2  # further out of focus, only the ripples of a word's pattern pass that
_LOBE = 1.5  # beams, beside the spread that defocusing causes
_TILE = (16, 2, 4)  # beams, rings and lines
_BEYOND = 1.3  # where every word is out of focus, the best is at most this much more so than the least


def _steps(count: int, at: np.ndarray, reach: float) -> np.ndarray:
    """The indices along one side of the grid within `reach` of some places. The cosines -1 and 1 are neighbours."""
    first, last = (int(np.rint(end + (count - 1) / 2)) for end in (at.min() - reach, at.max() + reach))
    return np.arange(first, min(last + 1, first + count)) % count


def _outside(values: np.ndarray, at: np.ndarray, period: float = np.inf) -> np.ndarray:
    """How far `values` lie outside the span of `at`."""
    offset = np.abs(values - (at.max() + at.min()) / 2)
    return np.maximum(np.minimum(offset, period - offset) - np.ptp(at) / 2, 0)


def _words_around(codebook: Codebook, own: Places, box: Places) -> np.ndarray:
    """The words that could matter at the points of a small `box`. `own` are the words' places."""
    (lines, length, _), spread = codebook.grid.shape, ring_zeta() ** 2
    ahead = codebook.grid[:, _steps(length, box.along, 0.5)].ravel()
    gap = _outside(own.depth[ahead[ahead >= 0]], box.depth).min(initial=box.depth.max())
    most = _BEYOND * gap + _RINGS + np.ptp(box.depth)
    across, along = (_LOBE + spread * most * share for share in ((lines / length) ** 2, 1))
    words = codebook.grid[np.ix_(_steps(lines, box.across, across), _steps(length, box.along, along))].ravel()
    words = words[words >= 0] if (words >= 0).any() else np.arange(codebook.n_far)
    defocus, aside = _outside(own.depth[words], box.depth), _outside(own.along[words], box.along, length)
    reaching = aside <= _LOBE + spread * (defocus + np.ptp(box.depth))
    if not reaching.any():  # a planar array has no words in its corners
        return words
    return words[reaching & (defocus <= _BEYOND * defocus[reaching].min() + _RINGS)]


def _by_word(found: list[tuple[np.ndarray, ...]], n_words: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The first three fields of `Leakage`, from the tiles' (words, blocks, responses). It uses up `found`."""
    word, block = (np.concatenate([tile[index] for tile in found]) for index in range(2))
    order = np.lexsort((block, word))
    leak, row, stop = aligned((len(word), 2, 8)), np.argsort(order), len(word)
    while found:
        values = found.pop()[2]
        rows, stop = row[stop - len(values) : stop], stop - len(values)
        leak[rows, 0], leak[rows, 1] = values.real, values.imag
    return np.searchsorted(word[order], np.arange(n_words + 1)), (8 * block[order]).astype(np.int32), leak


def near_leakage(codebook: Codebook, u: np.ndarray, v: np.ndarray, range_m: np.ndarray) -> Leakage:
    """Exact responses at the points (u, v, range_m), of the words that are strong there."""
    array, size = codebook.array, padded(len(u))
    places, own = Places.of(array, u, v, range_m), Places.of(array, *codebook.points.T)
    best, owner = np.zeros(size, np.float32), np.zeros(size, np.uint32)
    found: list[tuple[np.ndarray, ...]] = []
    for tile in tiles_of(places, 8, _TILE):
        inside = members(tile, 8, len(u))
        # A block may reach from the end of one ring to the start of the next, and so lie in two places.
        boxes = (Places(*(at[inside[part]] for at in places)) for part in grouped(places, inside, _TILE))
        words = np.unique(np.concatenate([_words_around(codebook, own, box) for box in boxes]))
        responses = np.zeros((len(words), 8 * len(tile)), np.complex64)
        channels = channels_at(array, (u, v, range_m), inside).reshape(len(inside), -1)
        responses[:, : len(inside)] = codebook.matrix_of(words) @ channels.T
        power = responses.real**2 + responses.imag**2
        best[inside], owner[inside] = power.max(0)[: len(inside)], words[power.argmax(0)[: len(inside)]]
        kept = (power > _WEAKEST) | ((power == power.max(0)) & (power > 0))
        row, block = np.nonzero(kept.reshape(len(words), -1, 8).any(2))
        values = responses.reshape(len(words), -1, 8)[row, block]
        found.append((words[row].astype(np.int32), tile[block].astype(np.int32), values))
    return Leakage(*_by_word(found, len(codebook)), owner, 1 / np.maximum(best, np.float32(1e-3)))
