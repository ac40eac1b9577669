"""Multi-arm codewords, and their form in hybrid hardware."""

import numpy as np
from numpy.typing import ArrayLike

from hmbt_gym.physics.codebook import Codebook
from hmbt_gym.utils.checks import InputError, finite_array


def hybrid_form(codebook: Codebook, arms: ArrayLike, phases_rad: ArrayLike = 0.0) -> tuple[np.ndarray, np.ndarray]:
    """Split a multi-arm codeword into F_RF (rows * cols, V) and f_BB (V,), one RF chain an arm.

    Every entry of F_RF has modulus 1 / sqrt(rows * cols), and F_RF @ f_BB has unit norm. Arms are not
    orthogonal, so f_BB is scaled by the norm of the sum, where the paper has 1 / sqrt(V).
    """
    words = finite_array("arms", arms, "iu")
    if words.ndim != 1 or words.size == 0 or words.min() < 0 or words.max() >= len(codebook):
        raise InputError(f"arms must be a list of one or more words from 0 to {len(codebook) - 1}.")
    analog = codebook.matrix_of(words).T.astype(complex)
    digital = np.exp(1j * np.broadcast_to(finite_array("phases_rad", phases_rad), words.shape))
    norm = np.linalg.norm(analog @ digital)
    if norm < 1e-3:
        raise InputError("These arms cancel each other. Change a phase or drop a repeated arm.")
    return analog, digital / norm


def multi_arm_codeword(codebook: Codebook, arms: ArrayLike, phases_rad: ArrayLike = 0.0) -> np.ndarray:
    """The unit-norm sum of the codebook's words `arms`, each turned by its phase: (rows, cols).

    Examples:
        >>> from hmbt_gym import make_scenario
        >>> words = make_scenario("HMBTrainingSmall-v0").words
        >>> gains = words.gains(multi_arm_codeword(words, [3, 20]).conj())
        >>> [round(float(gains[word]), 2) for word in (3, 4, 20)]
        [0.5, 0.0, 0.5]
    """
    analog, digital = hybrid_form(codebook, arms, phases_rad)
    return (analog @ digital).reshape(codebook.array.rows, codebook.array.cols)
