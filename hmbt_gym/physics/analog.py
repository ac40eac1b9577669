"""Beams of constant modulus, which one RF chain can send."""

import numpy as np
from numpy.typing import ArrayLike

from hmbt_gym.utils.checks import finite_array, whole

MOST_PHASE_BITS = 16


def analog_beam(weights: ArrayLike, phase_bits: int | None = None) -> np.ndarray:
    """The unit-norm beams (..., rows, cols) that keep only the phases of `weights`, rounded to `phase_bits`.

    A beam of zeros stays silent.
    """
    given = finite_array("weights", weights, "iufc")
    phases = np.angle(given)
    if phase_bits is not None:
        step = 2 * np.pi / 2 ** whole("phase_bits", phase_bits, 1, MOST_PHASE_BITS)
        phases = step * np.rint(phases / step)
    return np.exp(1j * phases) * given.any((-2, -1), keepdims=True) / np.sqrt(np.prod(given.shape[-2:]))


def chirp_phases(width: ArrayLike, index: ArrayLike | None = None) -> np.ndarray:
    """The phases in radians with which `width` neighbouring far-field words add up to nearly constant modulus.

    In phase, they would light only the middle of the array, and phase shifters cannot dim the rest. `index` is each
    word's place in the sector; by default, all places.
    """
    width = np.asarray(width)
    offset = (np.arange(width.item()) if index is None else np.asarray(index)) - (width - 1) / 2
    return np.asarray(np.pi * offset**2 / width)
