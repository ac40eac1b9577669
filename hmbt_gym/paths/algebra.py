"""Small positive definite systems, solved without allocating. Each uses the first `size` rows and columns."""

import math

import numpy as np

from hmbt_gym._jit import helper


@helper
def factorise(matrix: np.ndarray, size: int) -> float:
    """Replace the lower triangle by its Cholesky factor. Returns the logarithm of the factor's determinant."""
    logarithm = 0.0
    for i in range(size):
        row = matrix[i]
        for j in range(i + 1):
            other, rest = matrix[j], row[j]
            for m in range(j):
                rest -= row[m] * other[m]
            row[j] = rest / other[j] if j < i else math.sqrt(max(rest, 1e-12 * row[j]))
        logarithm += math.log(row[i])
    return logarithm


@helper
def solve(factor: np.ndarray, vector: np.ndarray) -> None:
    """Replace `vector` by the solution of the factorised system."""
    size = len(vector)
    for i in range(size):
        for j in range(i):
            vector[i] -= factor[i, j] * vector[j]
        vector[i] /= factor[i, i]
    for i in range(size - 1, -1, -1):
        vector[i] /= factor[i, i]
        for j in range(i):
            vector[j] -= factor[i, j] * vector[i]


@helper
def invert(factor: np.ndarray, size: int, out: np.ndarray) -> None:
    for i in range(size):
        row = out[i, :size]
        row[:] = 0
        row[i] = 1
        solve(factor, row)


@helper
def copy(source: np.ndarray, target: np.ndarray) -> None:
    for i in range(len(source)):
        target[i] = source[i]
