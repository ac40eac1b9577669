"""Single-beam codebooks: the polar codebook, and its far-field part, the DFT codebook."""

from dataclasses import dataclass
from functools import cache, cached_property, lru_cache

import numpy as np
from scipy.optimize import brentq
from scipy.special import fresnel

from hmbt_gym._jit.simd import split_complex
from hmbt_gym.physics.geometry import PlanarArray

RING_COHERENCE = 0.5
NEAREST_RING_M = 4.0
MOST_WORDS_FOR_OVERLAPS = 2048


@cache
def ring_zeta() -> float:
    """Solve |C(zeta) + j S(zeta)| / zeta = RING_COHERENCE, on the falling branch."""
    return float(brentq(lambda zeta: np.hypot(*fresnel(zeta)) / zeta - RING_COHERENCE, 0.1, 1.9, xtol=1e-15))


def ring_scale_m(array: PlanarArray) -> float:
    """Z in r_s = Z (1 - u^2) / s, from the longer side of the array."""
    side_m = max(array.rows, array.cols) * array.spacing_m
    return side_m**2 / (2 * ring_zeta() ** 2 * array.wavelength_m)


def long_first(array: PlanarArray, u: np.ndarray, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Turn (u, v) into (cosine along the longer side, along the shorter side), or back."""
    return (u, v) if array.cols >= array.rows else (v, u)


def cosines(count: int) -> np.ndarray:
    """The `count` direction cosines at which beams of `count` elements are orthogonal."""
    return (2 * np.arange(count) + 1 - count) / count


@dataclass(frozen=True, eq=False)
class Codebook:
    """N_C unit-norm beams, ordered by ring, then across, then along the array's longer side.

    Ring 0 is the far field, so the first `n_far` words are the DFT codebook.

    Attributes:
        u: (N_C,) with `v`, the direction in which each word is focused.
        range_m: (N_C,) the distance at which it is; `inf` in the far field.
        ring: (N_C,) each word's ring.
        cell: (N_C,) each word's direction, as an index into the first two axes of `grid`, flattened.
        grid: (shorter side, longer side, rings) the word at each direction and ring, or -1.
    """

    array: PlanarArray
    u: np.ndarray
    v: np.ndarray
    range_m: np.ndarray
    ring: np.ndarray
    cell: np.ndarray
    grid: np.ndarray

    def __len__(self) -> int:
        return len(self.ring)

    @cached_property
    def n_far(self) -> int:
        return int(np.count_nonzero(self.ring == 0))

    @cached_property
    def points(self) -> np.ndarray:
        """(N_C, 3) each word's u, v and `range_m`."""
        return np.stack([self.u, self.v, self.range_m], axis=1)

    @cached_property
    def weights(self) -> np.ndarray:
        """(N_C, rows, cols) complex, as transmitted: the field at the user is sum(H * weights[i])."""
        weights = self.array.beams(self.u, self.v, self.range_m)
        weights.flags.writeable = False
        return weights

    @property
    def matrix(self) -> np.ndarray:
        """`weights` as (N_C, rows * cols)."""
        return self.weights.reshape(len(self), -1)

    @cached_property
    def overlaps(self) -> np.ndarray:
        """(N_C, N_C) sum(word_a * conj(word_b)); (0, 0) above MOST_WORDS_FOR_OVERLAPS, where it would be too large."""
        words = self.matrix if len(self) <= MOST_WORDS_FOR_OVERLAPS else self.matrix[:0]
        return words @ words.conj().T

    @cached_property
    def parts(self) -> np.ndarray:
        """`matrix` as the kernels read it: (N_C, real and imaginary, elements padded)."""
        return split_complex(self.matrix)

    def gains(self, channels: np.ndarray) -> np.ndarray:
        """Power gain of every word on channels (..., rows, cols): (..., N_C)."""
        return np.abs(channels.reshape(*channels.shape[:-2], -1) @ self.matrix.T) ** 2


def _directions(array: PlanarArray, polar: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Cosines along and across the longer side, and the words in each direction: (shorter, longer)."""
    shorter, longer = sorted((array.rows, array.cols))
    along, across = np.meshgrid(cosines(longer), cosines(shorter))
    rings = np.floor(ring_scale_m(array) * (1 - along**2) / NEAREST_RING_M) if polar else 0
    return along, across, np.where(along**2 + across**2 <= 1, rings + 1, 0).astype(np.int64)


@lru_cache(maxsize=32)
def count_words(array: PlanarArray, polar: bool = True) -> int:
    """The size of a codebook, without building it."""
    return int(_directions(array, polar)[2].sum())


@lru_cache(maxsize=4)
def _build(array: PlanarArray, polar: bool) -> Codebook:
    along, across, depth = _directions(array, polar)
    ring, line, place = np.nonzero(np.arange(depth.max())[:, None, None] < depth)
    grid = np.full((*depth.shape, depth.max()), -1, np.int32)
    grid[line, place, ring] = np.arange(len(ring))
    with np.errstate(divide="ignore"):
        range_m = ring_scale_m(array) * (1 - along[line, place] ** 2) / ring
    u, v = long_first(array, along[line, place], across[line, place])
    fields = (u, v, range_m, ring, line * depth.shape[1] + place, grid)
    for field in fields:
        field.flags.writeable = False
    return Codebook(array, *fields)


def make_codebook(array: PlanarArray, kind: str) -> Codebook:
    """The codebook that the keyword `codebook` names."""
    return _build(array, kind == "polar")


def polar_codebook(array: PlanarArray) -> Codebook:
    """Every visible direction, in the far field and on each ring from NEAREST_RING_M outwards."""
    return _build(array, True)


def dft_codebook(array: PlanarArray) -> Codebook:
    """Every visible direction, in the far field only."""
    return _build(array, False)
