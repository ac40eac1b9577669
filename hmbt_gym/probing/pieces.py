"""The pieces that an informed probe is packed from: every word, and flat sectors up to half the space.

A sector is a box of neighbouring far-field words, in phase. Their sum tapers the array like a sinc, so its pattern is
flat over the box, on every ring. Where one chain's phase shifters send it, the words take a chirp's phases instead.
"""

from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from hmbt_gym._jit import helper, record
from hmbt_gym._jit.simd import load
from hmbt_gym.belief.model import Knowledge, Model, kept_with_leakage
from hmbt_gym.belief.tiles import Places, channels_at, members, tiles_of
from hmbt_gym.physics.analog import chirp_phases
from hmbt_gym.physics.codebook import Codebook
from hmbt_gym.probing.selection import chirped

# A piece's power at a hypothesis, over an arm's peak: above the first it is loud, above the second faint.
# The first lies just over the -3 dB edge of a lobe, and the second over a sinc's first sidelobe.
_LOUD_FROM, _FAINT_FROM = 0.55, 0.09
FAINT_POWER = 0.24  # what stands for a faint one: about the geometric mean of the two
_PIECES_AT_ONCE, _BLOCKS_AT_ONCE = 256, 2**17
_TILE = (16, 4, 2)  # beams, rings and lines
_WEAKEST_ARM = 3e-4  # the power of a word's sidelobes 18 beams away, where they change no mask
_LANES = np.unpackbits(np.arange(256, dtype=np.uint8), bitorder="little").astype(np.float32)  # of each byte's bits


@record
class Box:
    """The first and the past-the-last line of `Codebook.grid`, and the same for the places along it."""

    top: np.int32
    bottom: np.int32
    left: np.int32
    right: np.int32


class Pieces(NamedTuple):
    """The first N pieces are the words. Sectors follow, by shape, from few words to many."""

    box: np.ndarray  # (D,) of Box
    corners: np.ndarray  # (D, 4) uint32: the same as flat indices into sums over boxes, with the signs + - - +
    size: np.ndarray  # (D,) arms
    shape_start: np.ndarray  # (shapes + 1,) each shape's range of pieces
    shape_size: np.ndarray  # (shapes,) the fewest arms of any of them
    block_start: np.ndarray  # (D + 1,) each piece's range of blocks
    block_place: np.ndarray  # (blocks,) the first of a block's 8 hypotheses
    masks: np.ndarray  # (blocks, 2) uint8: a bit for each where the piece is loud; and where it is faint
    owner: np.ndarray  # as in the belief's Model
    fine: bool
    chirp: float  # as in Stock


@helper
def masks_of(pieces: Pieces, block: int) -> tuple[Any, Any]:
    """Two vectors: 1 where a block is loud, and 1 where it is faint."""
    masks = pieces.masks[np.uint64(block)]
    return load(_LANES, 8 * masks[0]), load(_LANES, 8 * masks[1])


@helper
def write_arms(
    grid: np.ndarray, pieces: Pieces, piece: int, weight: complex, arms: np.ndarray, weights: np.ndarray
) -> int:
    """Write a piece's words, each with `weight`. Returns how many."""
    count, box = 0, pieces.box[piece]
    top, bottom, left, right = box.top, box.bottom, box.left, box.right
    for line in range(top, bottom):
        for place in range(left, right):
            word = piece if pieces.size[piece] == 1 else grid[line, place, 0]
            if word >= 0:
                along = chirped(weight, pieces.chirp, right - left, place - left)
                arms[count], weights[count] = word, chirped(along, pieces.chirp, bottom - top, line - top)
                count += 1
    return count


def ladder(most: int) -> list[int]:
    """1, 2, 3, 4, 6, 8, 11, 16 ... up to `most`, in steps of about 1.5 dB."""
    return sorted({min(round(2 ** (step / 2)), most) for step in range(2 * most.bit_length() + 1)})


def _starts(length: int, width: int) -> list[int]:
    return sorted({*range(0, length - width + 1, max(width // 5, 1)), length - width})


def _sector_boxes(codebook: Codebook) -> Iterator[np.ndarray]:
    """The boxes of each shape that hold two words or more, and not much over half of all."""
    visible = codebook.grid[..., 0] >= 0
    lines, length = visible.shape
    shapes = [(1, width) for width in ladder(length)[1:]]
    tall = [height for height in ladder(lines)[1:] if height == lines or height.bit_count() == 1]
    shapes += [
        (h, w) for h in tall for w in ladder(length) if w >= max(h, length / 4) and (w == length or w.bit_count() == 1)
    ]
    for height, width in sorted(shapes, key=np.prod):
        boxes = [
            (line, line + height, place, place + width)
            for line in _starts(lines, height)
            for place in _starts(length, width)
            if 2 <= visible[line : line + height, place : place + width].sum() <= 0.55 * codebook.n_far
        ]
        if boxes:
            yield np.array(boxes, np.int32)


def _arms(codebook: Codebook, boxes: np.ndarray, chirp: float) -> csr_array:
    """(D, N) the weights of each piece's words."""
    n_words, far = len(codebook), codebook.grid[..., 0]
    each, phases = [*np.arange(n_words)[:, None]], [np.zeros(n_words)]
    for top, bottom, left, right in boxes[n_words:].tolist():
        words = far[top:bottom, left:right]
        each.append(words[words >= 0])
        if chirp:
            phases.append((chirp_phases(bottom - top)[:, None] + chirp_phases(right - left))[words >= 0])
    starts = np.cumsum([0, *map(len, each)])
    weights = np.exp(1j * chirp * np.concatenate(phases)) if chirp else np.ones(starts[-1])
    return csr_array((weights.astype(np.complex64), np.concatenate(each), starts), (len(each), n_words))


def _leakage(model: Model) -> csr_array:
    """(N, H) each word's response at each hypothesis."""
    columns = model.leak_place[:, None] + np.arange(8)
    values = (model.leak[:, 0] + 1j * model.leak[:, 1]).ravel()
    return csr_array((values, columns.ravel(), 8 * model.leak_start), (len(model.leak_start) - 1, len(model.owner)))


def _blocks(responses: np.ndarray, pieces: np.ndarray, blocks: np.ndarray) -> tuple[np.ndarray, ...]:
    """Where some `pieces` are heard among some `blocks` of hypotheses: the pieces, the blocks' places and masks."""
    power, shape = responses.real**2 + responses.imag**2, (len(pieces), len(blocks))
    loud, heard = (np.packbits(power > limit, bitorder="little").reshape(shape) for limit in (_LOUD_FROM, _FAINT_FROM))
    piece, block = np.nonzero(heard)
    masks = np.stack([loud[piece, block], heard[piece, block] & ~loud[piece, block]], axis=1)
    return pieces[piece].astype(np.int32), (8 * blocks[block]).astype(np.int32), masks


def _by_leakage(arms: csr_array, model: Model) -> Iterator[tuple[np.ndarray, ...]]:
    leakage, pieces, blocks = _leakage(model), np.arange(arms.shape[0]), np.arange(len(model.owner) // 8)
    for first in range(0, len(pieces), _PIECES_AT_ONCE):
        part = slice(first, first + _PIECES_AT_ONCE)
        yield _blocks((arms[part] @ leakage).toarray(), pieces[part], blocks)


def _by_tiles(arms: csr_array, known: Knowledge) -> Iterator[tuple[np.ndarray, ...]]:
    """For a large codebook, whose leakage serves the words alone. Sectors take the far-field words' true responses."""
    codebook, model, n_words = known.codebook, known.model, len(known.codebook)
    word = np.repeat(np.arange(n_words), np.diff(model.leak_start))
    for first in range(0, len(word), _BLOCKS_AT_ONCE):
        leak = model.leak[first : first + _BLOCKS_AT_ONCE]
        at, _, masks = _blocks(leak[:, 0] + 1j * leak[:, 1], first + np.arange(len(leak)), np.zeros(1, int))
        yield word[at].astype(np.int32), model.leak_place[at], masks
    by_word = arms[n_words:, : codebook.n_far].tocsc()
    for tile in tiles_of(Places.of(codebook.array, *known.points), 8, _TILE):
        own = members(tile, 8, len(known.points[0]))
        far = np.zeros((codebook.n_far, 8 * len(tile)), np.complex64)
        far[:, : len(own)] = codebook.far_responses(channels_at(codebook.array, known.points, own)).T
        words = np.flatnonzero(np.abs(far).max(1) ** 2 > _WEAKEST_ARM)
        sectors = by_word[:, words].tocsr()
        used = np.flatnonzero(np.diff(sectors.indptr))
        yield _blocks(sectors[used] @ far[words], n_words + used, tile)


def _build(known: Knowledge, chirp: float) -> Pieces:
    codebook, model = known.codebook, known.model
    shapes, length = list(_sector_boxes(codebook)), codebook.grid.shape[1]
    line, place = np.divmod(codebook.cell, length)
    box = np.concatenate([np.stack([line, line + 1, place, place + 1], axis=1), *shapes]).astype(np.int32)
    corners = (box[:, [1, 0, 1, 0]] * (length + 1) + box[:, [3, 3, 2, 2]]).astype(np.uint32, order="C")
    arms = _arms(codebook, box, chirp)
    parts = _by_tiles(arms, known) if known.large else _by_leakage(arms, model)
    piece, block_place, masks = map(np.concatenate, zip(*parts, strict=True))
    size, shape_start = np.diff(arms.indptr).astype(int), np.cumsum([len(codebook), *map(len, shapes)])
    shape_size = np.array([size[first:last].min() for first, last in pairwise(shape_start)], int)
    order = np.argsort(piece, kind="stable")
    blocks = (np.r_[0, np.bincount(piece, minlength=len(box)).cumsum()], block_place[order], masks[order])
    return Pieces(box.view(Box)[:, 0], corners, size, shape_start, shape_size, *blocks, model.owner, model.fine, chirp)


def pieces_of(known: Knowledge, chirp: float = 0.0) -> Pieces:
    """All pieces of a codebook, at a belief's hypotheses."""
    return kept_with_leakage(known.model, (Pieces, chirp), partial(_build, known, chirp))
