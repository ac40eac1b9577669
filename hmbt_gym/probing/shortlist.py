"""The candidates for an informed codeword: the heaviest words, and the heaviest sectors of each shape."""

from typing import Any, NamedTuple

import numpy as np

from hmbt_gym._jit import helper, scratch
from hmbt_gym._jit.simd import ROW, padded
from hmbt_gym.belief.directions import Directions, Windows, sum_sectors
from hmbt_gym.probing.pieces import Pieces
from hmbt_gym.probing.selection import Stock, fill_keys, pop

# Packing takes time in proportion to the candidates. Their numbers grow with the users, up to these limits.
MOST_CANDIDATES = 192
_WORDS, _MOST_WORDS, _MOST_WITHOUT_SECTORS = 5, 24, 64
_SECTORS, _MOST_SECTORS = 3, 7  # of each shape
_TRIES = 6  # for each sector that is wanted, since its neighbours are nearly as heavy and overlap it
_SECTOR_COOLING = 4  # sectors' masses differ less than words', so the same noise would shuffle them more


class Ranking(NamedTuple):
    """Scratch."""

    pooled: np.ndarray  # (N padded,) what each word is worth to all users, roughly
    windows: Windows
    prefix: np.ndarray  # (lines + 1, places + 1) its sums over boxes of directions
    sums: np.ndarray  # (the most pieces of a shape,)
    keys: np.ndarray  # int32, for `fill_keys`

    @classmethod
    def of(cls, pieces: Pieces, directions: Directions, n_words: int) -> "Ranking":
        (lines, length), longest = directions.grid.shape[:2], padded(max([n_words, *np.diff(pieces.shape_start)]))
        prefix, keys = scratch(lines + 1, length + 1, dtype=float), scratch(longest + ROW, dtype=np.int32)
        return cls(scratch(n_words), directions.windows(), prefix, scratch(longest), keys)


@helper
def overlap(pieces: Pieces, one: int, other: int) -> bool:
    """Whether two pieces share a direction."""
    a, b = pieces.box[one], pieces.box[other]
    return a.top < b.bottom and b.top < a.bottom and a.left < b.right and b.left < a.right


@helper
def _sum_boxes(directions: Directions, pooled: np.ndarray, ranking: Ranking) -> None:
    (lines, length), prefix = directions.grid.shape[:2], ranking.prefix
    sum_sectors(directions, pooled, 1, ranking.windows)
    for line in range(lines):
        running, direct, above, row = (
            0.0,
            ranking.windows.direct[line * length :],
            prefix[line, 1:],
            prefix[line + 1, 1:],
        )
        for place in range(length):
            running += direct[place]
            row[place] = above[place] + running


@helper
def _weigh_shape(pieces: Pieces, ranking: Ranking, shape: int) -> int:
    """Write the pooled mass under each sector of a shape into `ranking.sums`. Returns their number."""
    corners, flat = pieces.corners[pieces.shape_start[shape] : pieces.shape_start[shape + 1]], ranking.prefix.flat
    for i in range(len(corners)):
        inside = flat[corners[i, 0]] - flat[corners[i, 1]] - flat[corners[i, 2]] + flat[corners[i, 3]]
        ranking.sums[i] = max(inside, 0.0)
    return len(corners)


@helper
def _take_sectors(pieces: Pieces, keys: np.ndarray, mask: int, shape: int, most: int, out: np.ndarray) -> int:
    """Fill `out` with the heaviest sectors of a shape, of at most `most` arms. Returns how many there are."""
    first, stop, count = pieces.shape_start[shape], pieces.shape_start[shape + 1], 0
    for _ in range(_TRIES * len(out)):
        piece = first + pop(keys, stop - first, mask)
        if piece < first or count == len(out):
            break
        apart = pieces.size[piece] <= most
        for other in out[1:count]:  # the heaviest may have a shifted twin, with other edges
            apart = apart and not overlap(pieces, piece, other)
        if apart:
            out[count], count = piece, count + 1
    return count


@helper
def shortlist(
    tables: Stock,
    pieces: Pieces,
    ranking: Ranking,
    rule: Any,
    limits: tuple[int, int, int],
    key: np.uint64,
    out: np.ndarray,
) -> int:
    """List candidates by `ranking.pooled`, for so many (users, words, arms at most). Returns how many."""
    (n_users, n_words, most), keys = limits, ranking.keys
    count = min(_WORDS + n_users, _MOST_WORDS, n_words)
    if rule.width == 1:  # a share of the words is left to chance, or the same ones would always be sent together
        count = min(max(2 * most, count), _MOST_WITHOUT_SECTORS, max(n_words // (len(tables.directions.sizes) + 1), 1))
    mask = fill_keys(ranking.pooled[:n_words], tables.gumbel, key, rule.temperature, keys)
    for index in range(count):
        out[index] = pop(keys, n_words, mask)
    _sum_boxes(tables.directions, ranking.pooled[:n_words], ranking)
    for shape in range(len(pieces.shape_size)):
        if pieces.shape_size[shape] <= min(most, rule.width):
            masses = ranking.sums[: _weigh_shape(pieces, ranking, shape)]
            temperature = rule.temperature / _SECTOR_COOLING
            mask = fill_keys(masses, tables.gumbel, key + np.uint64(shape + 1), temperature, keys)
            wanted = min(_SECTORS + n_users // 4, _MOST_SECTORS)
            count += _take_sectors(pieces, keys, mask, shape, most, out[count : count + wanted])
    return count
