"""The response of any weights at every hypothesis, quickly enough for each slot.

The product with every hypothesis's channel is dense. Among far-field beams, each channel has only a few neighbours. So
the weights go through a two-dimensional DFT first, and then through a sparse table.

Close to a long array, a channel has hundreds of such neighbours. Hypotheses are then taken tile by tile, and the
weights are first multiplied by the wave from the tile's middle. Against that, its hypotheses' waves are almost plane.
"""

from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from hmbt_gym._jit import Task, helper, scratch, stage
from hmbt_gym._jit.simd import WIDE, add, aligned, aligned_copy, load_wide, mul, padded, splat_wide, store, sub
from hmbt_gym.belief.model import Knowledge, kept_with_leakage
from hmbt_gym.belief.tiles import Places, channels_at, members, tiles_of
from hmbt_gym.physics.codebook import Codebook, long_first, ring_scale_m
from hmbt_gym.physics.geometry import PlanarArray
from hmbt_gym.radio.sent import SentWeights, locate

_WEAKEST = {False: 10**-3.6, True: 10**-3.1}  # power ratio below which a neighbour is dropped: on, off the grid
_ORDINARY_SCALE = 3000.0  # of the model's `response_scale`; a belief that resolves more keeps more
_HYPOTHESES_AT_ONCE, _WEIGHTS_AT_ONCE = 1024, 2**21
_TILE = (64, 8, np.inf)  # beams, rings and lines. Smaller tiles take more DFTs, and larger ones more neighbours


class Transform(NamedTuple):
    """Weights lie in G groups of 16 along the longer side. A vector is 16 real parts, then 16 imaginary ones."""

    place: np.ndarray  # (M,) uint32: each element's place among the real parts
    outer: np.ndarray  # (G, 2, G) float32: the DFT over the groups
    inner: np.ndarray  # (G, 16) vectors: within each group that comes out, twiddled
    references: np.ndarray  # (tiles, M) complex64: each tile's wave
    tile_start: np.ndarray  # (tiles + 1,) its range of blocks
    block: np.ndarray  # (blocks,) which 16 hypotheses each is
    start: np.ndarray  # (blocks + 1,) its range of neighbours
    neighbour: np.ndarray  # uint32: the place of a far-field beam's coefficient
    overlap: np.ndarray  # vectors: that beam's response at the block's hypotheses


class _Work(NamedTuple):
    outer: np.ndarray  # (G, 2 G) `Transform.outer`, with flat rows
    counting: np.ndarray  # 0, 1, 2 ... as places of consecutive scalars
    weights: np.ndarray  # G vectors of scratch: the weights,
    mixed: np.ndarray  # after the outer DFT,
    spectrum: np.ndarray  # after the inner one,
    block: np.ndarray  # and the responses of one block


def _dft(count: int, length: int, offset: float) -> np.ndarray:
    return np.exp(-2j * np.pi * np.outer(np.arange(count) + offset, np.arange(length)) / length)


def _vectors(values: np.ndarray) -> np.ndarray:
    return aligned_copy(np.stack([values.real, values.imag], axis=-2).astype(np.float32))


def _factors(array: PlanarArray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each element's index in (G, 16), and the two unitary factors of the DFT whose beams are the far-field words."""
    lines, length = sorted((array.rows, array.cols))
    row, col = np.indices((array.rows, array.cols)).reshape(2, -1)
    line, along = (row, col) if array.cols >= array.rows else (col, row)
    groups, offset = padded(length, WIDE) // WIDE, (1 - length) / 2 % 1
    outer = np.kron(_dft(lines, lines, (1 - lines) / 2 % 1), _dft(groups, groups, offset)) / np.sqrt(lines * groups)
    twiddles = np.exp(-2j * np.pi * np.outer(np.arange(groups) + offset, np.arange(WIDE)) / (groups * WIDE))
    inner = np.tile(twiddles[:, :, None] * _dft(WIDE, WIDE, 0) / np.sqrt(WIDE), (lines, 1, 1))
    return line * groups * WIDE + along, outer, inner


class _Targets(NamedTuple):
    """The points at which responses are wanted."""

    array: PlanarArray
    points: tuple[np.ndarray, np.ndarray, np.ndarray]
    large: bool


def _tiles(targets: _Targets) -> tuple[list[np.ndarray], np.ndarray]:
    """The blocks of each tile, and the (tiles, M) waves that the weights are held against."""
    array, n_blocks = targets.array, padded(len(targets.points[0])) // WIDE
    if not targets.large:
        return [np.arange(n_blocks)], np.ones((1, array.size), np.complex64)
    places = Places.of(array, *targets.points)
    tiles = tiles_of(places, WIDE, _TILE)
    along, depth = np.array([[np.median(at[members(tile, WIDE, len(at))]) for tile in tiles] for at in places[:2]])
    along = along * 2 / max(array.rows, array.cols)
    range_m = ring_scale_m(array) * np.maximum(1 - along**2, 1e-9) / np.maximum(depth, 1e-9)
    return tiles, array.wavefront(*long_first(array, along, 0 * along), range_m).reshape(len(tiles), -1)


def _neighbours(
    targets: _Targets, factors: tuple[np.ndarray, ...], blocks: np.ndarray, reference: np.ndarray, weakest: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """How many neighbours each of some `blocks` has, which they are, and their overlaps."""
    (_, outer, inner), array = factors, targets.array
    own = members(blocks, WIDE, len(targets.points[0]))
    beams = np.zeros((len(blocks) * WIDE, len(outer) * WIDE), np.complex64)
    lines, points = beams.reshape(len(beams), min(array.rows, array.cols), -1), targets.points
    aimed = channels_at(array, points, own).conj() if targets.large else array.beams(*(at[own] for at in points))
    aimed = aimed * reference.reshape(array.rows, array.cols)
    lines[: len(own), :, : max(array.rows, array.cols)] = aimed if array.cols >= array.rows else aimed.swapaxes(1, 2)
    mixed = outer.astype(np.complex64) @ beams.reshape(len(beams), -1, WIDE)
    spectra = (mixed.swapaxes(0, 1) @ inner.astype(np.complex64)).swapaxes(0, 1)
    spectra = spectra.reshape(len(blocks), WIDE, -1)
    block, beam = np.nonzero(np.abs(spectra).max(1) ** 2 > weakest)
    return np.bincount(block, minlength=len(blocks)), beam, _vectors(spectra[block, :, beam].conj())


def _places(indices: np.ndarray) -> np.ndarray:
    return (indices + indices // WIDE * WIDE).astype(np.uint32)


def _build(targets: _Targets, weakest: float) -> Transform:
    factors, (tiles, references) = _factors(targets.array), _tiles(targets)
    step = max(min(_HYPOTHESES_AT_ONCE, _WEIGHTS_AT_ONCE // references.shape[1]) // WIDE, 1)
    found = [
        _neighbours(targets, factors, tile[first : first + step], reference, weakest)
        for tile, reference in zip(tiles, references, strict=True)
        for first in range(0, len(tile), step)
    ]
    counts, neighbours, overlaps = zip(*found, strict=True)
    return Transform(
        place=_places(factors[0]),
        outer=_vectors(factors[1]),
        inner=_vectors(factors[2]),
        references=references,
        tile_start=np.cumsum([0, *map(len, tiles)]),
        block=np.concatenate(tiles),
        start=np.r_[0, np.concatenate(counts).cumsum()],
        neighbour=_places(np.concatenate(neighbours)),
        overlap=np.concatenate(overlaps, out=aligned((sum(map(len, overlaps)), 2, WIDE))),
    )


def transform_of(known: Knowledge) -> Transform:
    """The tables for a belief's hypotheses."""
    targets, weakest = _Targets(known.codebook.array, known.points, known.large), _WEAKEST[known.model.fine]
    if not known.large:
        return _build(targets, weakest * min(_ORDINARY_SCALE / known.model.response_scale, 1))
    return kept_with_leakage(known.model, Transform, partial(_build, targets, weakest))


@lru_cache(maxsize=1)
def transform_at_words(codebook: Codebook) -> Transform:
    """The tables for the points of a large codebook's words."""
    return _build(_Targets(codebook.array, (codebook.u, codebook.v, codebook.range_m), True), _WEAKEST[True])


@helper
def _weighted_sum(
    scalars: np.ndarray, places: np.ndarray, apart: int, vectors: np.ndarray, first: int, out: np.ndarray, at: int
) -> None:
    """Store the sum of the vectors from `first` on, times the scalars whose two parts lie `apart` at `places`."""
    rr = ii = ri = ir = splat_wide(0.0)
    for i in range(len(places)):
        a, b = splat_wide(scalars[places[i]]), splat_wide(scalars[places[i] + np.uint64(apart)])
        x, y = load_wide(vectors, 2 * WIDE * (first + i)), load_wide(vectors, 2 * WIDE * (first + i) + WIDE)
        rr, ii, ri, ir = add(rr, mul(a, x)), add(ii, mul(b, y)), add(ri, mul(a, y)), add(ir, mul(b, x))
    store(out, at, sub(rr, ii))
    store(out, at + WIDE, add(ri, ir))


@helper
def _write_spectrum(transform: Transform, work: _Work, given: np.ndarray, reference: np.ndarray) -> None:
    (outer, counting, weights, mixed, spectrum, _), groups = work, len(transform.outer)
    for m in range(len(given)):
        weight = given[m] * reference[m]
        weights[transform.place[m]], weights[transform.place[m] + np.uint64(WIDE)] = weight.real, weight.imag
    for g in range(groups):
        _weighted_sum(outer[g], counting[:groups], groups, weights, 0, mixed, 2 * WIDE * g)
    for g in range(groups):
        at = 2 * WIDE * g
        _weighted_sum(mixed[at:], counting[:WIDE], WIDE, transform.inner, WIDE * g, spectrum, at)


@stage
def _respond(e: int, slot: int, transform: Transform, work: _Work, responses: np.ndarray, sent: SentWeights) -> None:
    """Write the responses to the weights of `slot` into row `slot % T` of `responses` (E, T, S, H)."""
    (own, t), block = locate(sent, e, slot), work.block
    for s in range(sent.senders.shape[1]):
        given, out, silent = sent.weights[own, t, s], responses[e, slot % responses.shape[1], s], True
        for m in range(len(given)):
            silent = silent and given[m] == 0
        if silent:
            out[:] = 0
            continue
        for tile in range(len(transform.references)):
            _write_spectrum(transform, work, given, transform.references[tile])
            for index in range(transform.tile_start[tile], transform.tile_start[tile + 1]):
                first, last = transform.start[index], transform.start[index + 1]
                _weighted_sum(work.spectrum, transform.neighbour[first:last], WIDE, transform.overlap, first, block, 0)
                part = out[WIDE * transform.block[index] :]
                for lane in range(WIDE):
                    part[lane] = np.complex64(complex(block[lane], block[WIDE + lane]))


def responder(transform: Transform, responses: np.ndarray) -> Task:
    """The task that fills `responses` (E, T, S, H), with all its arguments but the weights that were sent."""
    groups = len(transform.outer)
    counting, vectors = np.arange(max(groups, WIDE), dtype=np.uint32), (scratch(2 * WIDE * groups) for _ in range(4))
    return _respond(transform, _Work(transform.outer.reshape(groups, -1), counting, *vectors), responses)
