"""Single-beam codebooks: the polar codebook, and its far-field part, the DFT codebook."""

import math
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import fresnel

from hmbt_gym._jit.simd import WIDE, aligned, padded
from hmbt_gym.physics.geometry import PlanarArray

RING_COHERENCE = 0.5
NEAREST_RING_M = 4.0
COHERENCES = (0.3, 0.99)  # between which the coherence falls steadily with the distance between rings
MOST_WORDS_FOR_OVERLAPS = 2048
MOST_WEIGHTS_TWICE = 2**24  # words times elements, up to which the package keeps both `weights` and `parts`
_WEIGHTS_AT_ONCE = 2**20


class Sampling(NamedTuple):
    """Where a codebook has its words. The fields are the keywords of these names."""

    nearest_ring_m: float = NEAREST_RING_M  # infinite for a codebook without rings
    ring_coherence: float = RING_COHERENCE
    oversampling: int = 1

    def shifts(self, count: int) -> np.ndarray:
        """What is added to the cosines of a side of `count` elements, from zero on. One element has no directions."""
        return 2 * np.fft.fftfreq(self.oversampling if count > 1 else 1) / count


POLAR, DFT = Sampling(), Sampling(math.inf)


@cache
def ring_zeta(coherence: float = RING_COHERENCE) -> float:
    """Solve |C(zeta) + j S(zeta)| / zeta = coherence, on the falling branch."""
    return float(brentq(lambda zeta: np.hypot(*fresnel(zeta)) / zeta - coherence, 0.1, 1.9, xtol=1e-15))


def ring_scale_m(array: PlanarArray, coherence: float = RING_COHERENCE) -> float:
    """Z in r_s = Z (1 - u^2) / s, from the longer side of the array."""
    side_m = max(array.rows, array.cols) * array.spacing_m
    return side_m**2 / (2 * ring_zeta(coherence) ** 2 * array.wavelength_m)


def long_first(array: PlanarArray, u: np.ndarray, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Turn (u, v) into (cosine along the longer side, along the shorter side), or back."""
    return (u, v) if array.cols >= array.rows else (v, u)


def depth_of(array: PlanarArray, u: np.ndarray, v: np.ndarray, range_m: np.ndarray) -> np.ndarray:
    """How far points lie within the near field, in rings of the usual coherence."""
    return ring_scale_m(array) * (1 - long_first(array, u, v)[0] ** 2) / range_m


def cosines(count: int) -> np.ndarray:
    """The `count` direction cosines at which beams of `count` elements are orthogonal."""
    return (2 * np.arange(count) + 1 - count) / count


@dataclass(frozen=True, eq=False)
class Codebook:
    """N_C unit-norm beams, ordered by ring, then across, then along the array's longer side.

    Ring 0 is the far field, so the first `n_far` words are the DFT codebook. With oversampling, each ring is followed
    by its copies in the directions between, which `ring` and `grid` count as further rings of the same direction.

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
    sampling: Sampling = POLAR

    def __len__(self) -> int:
        return len(self.ring)

    @property
    def copies(self) -> int:
        """How many of the rings that `ring` counts lie at one distance. It is 1 without oversampling."""
        return len(self.sampling.shifts(self.array.rows)) * len(self.sampling.shifts(self.array.cols))

    @property
    def ring_scale_m(self) -> float:
        """Z in r_s = Z (1 - u^2) / s."""
        return ring_scale_m(self.array, self.sampling.ring_coherence)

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
        words = self.matrix_of(slice(None if len(self) <= MOST_WORDS_FOR_OVERLAPS else 0))
        return words @ words.conj().T

    @cached_property
    def parts(self) -> np.ndarray:
        """`matrix` as the kernels read it: (N_C, real and imaginary, elements padded)."""
        size = self.array.size
        parts, step = aligned((len(self), 2, padded(size, WIDE))), max(_WEIGHTS_AT_ONCE // size, 1)
        for first in range(0, len(self), step):
            words = self.array.beams(*self.points[first : first + step].T).reshape(-1, size)
            parts[first : first + step, 0, :size], parts[first : first + step, 1, :size] = words.real, words.imag
        return parts

    def matrix_of(self, words: np.ndarray | slice) -> np.ndarray:
        """`matrix[words]`, without building all of `matrix`, which would double a long array's memory."""
        parts = self.parts[words][..., : self.array.size]
        rows = np.empty((*parts.shape[:-2], self.array.size), np.complex64)
        rows.real, rows.imag = parts[..., 0, :], parts[..., 1, :]
        return rows

    def weights_of(self, words: np.ndarray) -> np.ndarray:
        """`weights[words]`, in the same way."""
        return self.matrix_of(words).reshape(*np.shape(words), self.array.rows, self.array.cols)

    def gains(self, channels: np.ndarray) -> np.ndarray:
        """Power gain of every word on channels (..., rows, cols): (..., N_C)."""
        flat, size = channels.reshape(*channels.shape[:-2], -1), self.array.size
        if len(self) * size <= MOST_WEIGHTS_TWICE:
            return np.abs(flat @ self.matrix.T) ** 2
        rows, step = flat.reshape(-1, size), max(_WEIGHTS_AT_ONCE // size, 1)
        gains = np.empty((len(rows), len(self)), np.result_type(rows.real, np.float32))
        for first in range(0, len(self), step):
            gains[:, first : first + step] = np.abs(rows @ self.matrix_of(slice(first, first + step)).T) ** 2
        return gains.reshape(*flat.shape[:-1], -1)

    def far_responses(self, channels: np.ndarray) -> np.ndarray:
        """sum(H * word) of the DFT words on channels (n, rows, cols): (n, n_far)."""
        from scipy.fft import fft  # far quicker than NumPy's in single precision, but slow to import

        spectra = channels if self.array.cols >= self.array.rows else channels.swapaxes(1, 2)
        for axis, count in enumerate(self.grid.shape[:2], 1):
            middle, index = (count - 1) / 2, np.arange(count).reshape(-1, *[1] * (2 - axis))
            before, after = (np.exp(2j * np.pi * middle * at / count) for at in (index, index - middle))
            spectra = fft(spectra * before.astype(np.complex64), axis=axis, norm="ortho") * after.astype(np.complex64)
        return np.asarray(spectra.reshape(len(spectra), -1)[:, self.cell[: self.n_far]])


def _directions(array: PlanarArray, sampling: Sampling) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Cosines along and across the longer side, and the rings in each direction: (shifts, shorter, longer)."""
    shorter, longer = sorted((array.rows, array.cols))
    by_line, by_place = np.meshgrid(*(sampling.shifts(side) for side in (shorter, longer)), indexing="ij")
    along, across = np.meshgrid(cosines(longer), cosines(shorter))
    along, across = along + by_place.reshape(-1, 1, 1), across + by_line.reshape(-1, 1, 1)
    scale_m, visible = ring_scale_m(array, sampling.ring_coherence), along**2 + across**2 <= 1
    rings = np.floor(scale_m * (1 - along**2) / sampling.nearest_ring_m)
    return along, across, np.where(visible & visible[0], rings + 1, 0).astype(np.int64)


@lru_cache(maxsize=32)
def count_words(array: PlanarArray, sampling: Sampling) -> int:
    """The size of a codebook, without building it."""
    return int(_directions(array, sampling)[2].sum())


@lru_cache(maxsize=4)
def make_codebook(array: PlanarArray, sampling: Sampling) -> Codebook:
    """The words at the points of a `sampling`."""
    along, across, depth = _directions(array, sampling)
    ring, shift, line, place = np.nonzero(np.arange(depth.max())[:, None, None, None] < depth)
    along, across, layer = along[shift, line, place], across[shift, line, place], ring * len(depth) + shift
    grid = np.full((*depth.shape[1:], depth.max() * len(depth)), -1, np.int32)
    grid[line, place, layer] = np.arange(len(ring))
    scale_m = ring_scale_m(array, sampling.ring_coherence)
    range_m = np.divide(scale_m * (1 - along**2), ring, out=np.full(len(ring), np.inf), where=ring > 0)
    fields = (*long_first(array, along, across), range_m, layer, line * depth.shape[2] + place, grid)
    for field in fields:
        field.flags.writeable = False
    return Codebook(array, *fields, sampling)


def polar_codebook(array: PlanarArray) -> Codebook:
    """Every visible direction, in the far field and on each ring from NEAREST_RING_M outwards."""
    return make_codebook(array, POLAR)


def dft_codebook(array: PlanarArray) -> Codebook:
    """Every visible direction, in the far field only."""
    return make_codebook(array, DFT)
