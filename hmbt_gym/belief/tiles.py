"""Tiles of hypotheses that lie close together. A large codebook's tables are built one tile at a time."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hmbt_gym.physics.codebook import depth_of, long_first
from hmbt_gym.physics.geometry import PlanarArray


class Places(NamedTuple):
    """Where points lie, in steps of the DFT codebook from straight ahead, and in rings of the usual coherence."""

    along: np.ndarray
    depth: np.ndarray
    across: np.ndarray

    @classmethod
    def of(cls, array: PlanarArray, u: np.ndarray, v: np.ndarray, range_m: np.ndarray) -> "Places":
        (along, across), (shorter, longer) = long_first(array, u, v), sorted((array.rows, array.cols))
        return cls(along * longer / 2, depth_of(array, u, v, range_m), across * shorter / 2 * (shorter > 1))


def grouped(places: Places, indices: np.ndarray, size: tuple[float, float, float]) -> list[np.ndarray]:
    """The positions within `indices`, grouped by the box of this `size` in which their points lie."""
    boxes = np.floor([at[indices] / side + 0.5 for at, side in zip(places, size, strict=True)])
    order = np.lexsort(boxes)
    return np.split(order, 1 + np.flatnonzero(np.diff(boxes[:, order]).any(0)))


def tiles_of(places: Places, block: int, size: tuple[float, float, float]) -> list[np.ndarray]:
    """Each tile's blocks, of `block` consecutive hypotheses. A block goes with the one in its middle."""
    count = len(places.along)
    return grouped(places, np.minimum(np.arange(0, count, block) + block // 2, count - 1), size)


def channels_at(array: PlanarArray, points: Sequence[np.ndarray], indices: np.ndarray) -> np.ndarray:
    """(n, rows, cols) unit-norm channels at some of the `points` (u, v, range_m).

    This is `PlanarArray.wavefront` in single precision, which is good to a milliradian and far quicker.
    """
    x, z = (offsets.astype(np.float32) for offsets in array.offsets_m)
    u, v, range_m = (at[indices, None, None] for at in points)
    u, v, curvature = (at.astype(np.float32) for at in (u, v, 1 / range_m))
    first_order = (x**2 + z**2) * curvature - 2 * x * u - 2 * z * v
    angle = first_order / (1 + np.sqrt(1 + first_order * curvature)) * np.float32(-2 * np.pi / array.wavelength_m)
    channels, scale = np.empty(angle.shape, np.complex64), np.float32(array.size**-0.5)
    channels.real, channels.imag = np.cos(angle) * scale, np.sin(angle) * scale
    return channels


def members(blocks: np.ndarray, block: int, count: int) -> np.ndarray:
    """Those of `count` hypotheses that lie in rising `blocks`."""
    indices = (block * blocks[:, None] + np.arange(block)).ravel()
    return indices[indices < count]
