"""A planar array at half-wavelength spacing, and the waves that it sees."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

SPEED_OF_LIGHT = 299_792_458.0


@dataclass(frozen=True)
class PlanarArray:
    """A rows x cols array, centred on the origin.

    A direction is a pair of cosines: u along increasing column index, v along increasing row index.
    """

    rows: int
    cols: int
    carrier_hz: float

    @property
    def size(self) -> int:
        """The number of elements."""
        return self.rows * self.cols

    @property
    def wavelength_m(self) -> float:
        """The carrier's wavelength."""
        return SPEED_OF_LIGHT / self.carrier_hz

    @property
    def spacing_m(self) -> float:
        """The distance between neighbouring elements: half a wavelength."""
        return self.wavelength_m / 2

    @property
    def aperture_m(self) -> float:
        """The array's diagonal, D."""
        return self.spacing_m * float(np.hypot(self.rows, self.cols))

    @property
    def rayleigh_m(self) -> float:
        """The distance beyond which a plane wave is a good model: 2 D^2 / lambda."""
        return 2 * self.aperture_m**2 / self.wavelength_m

    @property
    def fresnel_m(self) -> float:
        """The inner edge of the radiating near field: 0.62 sqrt(D^3 / lambda)."""
        return 0.62 * float(np.sqrt(self.aperture_m**3 / self.wavelength_m))

    @cached_property
    def offsets_m(self) -> tuple[np.ndarray, np.ndarray]:
        """The elements' distances from the centre: (1, cols) by column, and (rows, 1) by row."""
        along_cols = (np.arange(self.cols) - (self.cols - 1) / 2) * self.spacing_m
        along_rows = (np.arange(self.rows) - (self.rows - 1) / 2) * self.spacing_m
        return along_cols[None, :], along_rows[:, None]

    def excess_m(self, u: ArrayLike, v: ArrayLike, range_m: ArrayLike) -> np.ndarray:
        """Exact distance from each element to a point, less the centre's: (..., rows, cols).

        The form used has no cancellation at long range, and gives the plane wave for `range_m=inf`.
        """
        x, z = self.offsets_m
        u, v, range_m = (np.asarray(value, float)[..., None, None] for value in (u, v, range_m))
        first_order = (x**2 + z**2) / range_m - 2 * (x * u + z * v)
        return first_order / (1 + np.sqrt(1 + first_order / range_m))

    def wavefront(self, u: ArrayLike, v: ArrayLike, range_m: ArrayLike) -> np.ndarray:
        """Unit-modulus phases exp(-j 2 pi excess / lambda): (..., rows, cols) complex64."""
        turns = self.excess_m(u, v, range_m) / self.wavelength_m
        angle = ((turns - np.rint(turns)) * (-2 * np.pi)).astype(np.float32)
        wave = np.empty(angle.shape, np.complex64)
        wave.real, wave.imag = np.cos(angle), np.sin(angle)
        return wave

    def beams(self, u: np.ndarray, v: np.ndarray, range_m: np.ndarray) -> np.ndarray:
        """Unit-norm weights focused on each of n points: (n, rows, cols) complex64."""
        weights = np.empty((len(u), self.rows, self.cols), np.complex64)
        step = max(1, 2**17 // self.size)
        for start in range(0, len(u), step):
            part = slice(start, start + step)
            weights[part] = self.wavefront(u[part], v[part], range_m[part]).conj() / self.size**0.5
        return weights

    def line_of_sight(
        self, u: ArrayLike, v: ArrayLike, range_m: ArrayLike, gain_at_1m: float | None = None
    ) -> np.ndarray:
        """The spherical-wave channel a / d * exp(-j 2 pi d / lambda): (..., rows, cols) complex128.

        `gain_at_1m` is the amplitude a; the default is free space, lambda / (4 pi).
        """
        distance = np.asarray(range_m, float)[..., None, None] + self.excess_m(u, v, range_m)
        amplitude = self.wavelength_m / (4 * np.pi) if gain_at_1m is None else gain_at_1m
        return amplitude / distance * np.exp(-2j * np.pi * distance / self.wavelength_m)
