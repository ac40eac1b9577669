"""Arm phases that keep each arm's main lobe close to its single beam's: the paper's delta_W."""

from functools import lru_cache
from itertools import product

import numpy as np

from hmbt_gym.physics.codebook import Codebook, long_first
from hmbt_gym.physics.hashing import hash_round

_ITERATIONS = 30
_SMOOTHING = 0.02
_LARGEST_CACHED = 2**24  # complex numbers
# The lobe's centre and its eight Gauss points, in half widths along the array, across it and in ring.
_LOBE = np.array([(0, 0, 0), *product((-1, 1), repeat=3)]) / np.sqrt(3)


def _lobe_channels(codebook: Codebook, words: np.ndarray) -> np.ndarray:
    """(words, points, elements) unit-norm channels at sample points in each word's main lobe."""
    array = codebook.array
    shorter, longer = sorted((array.rows, array.cols))
    along, across = long_first(array, codebook.u[words, None], codebook.v[words, None])
    along, across = along + _LOBE[:, 0] / longer, across + _LOBE[:, 1] / shorter
    ring = np.maximum(codebook.ring[words, None] // codebook.copies + _LOBE[:, 2] / 2, 1e-9)
    # Arrays too small to have rings have no depth of focus to sample.
    has_rings = codebook.ring[-1] >= codebook.copies
    range_m = codebook.ring_scale_m * (1 - along**2) / ring if has_rings else np.full(ring.shape, np.inf)
    u, v = long_first(array, along.ravel(), across.ravel())
    return array.beams(u, v, range_m.ravel()).conj().reshape(len(words), len(_LOBE), -1)


@lru_cache(maxsize=1)
def _all_lobe_channels(codebook: Codebook) -> np.ndarray:
    return _lobe_channels(codebook, np.arange(len(codebook)))


class Deviation:
    """delta_W of the multi-arm codewords `arms` (B, V), padded with -1, as a function of their phases.

    It is the mean over arms and main-lobe points of |V W - W'| / W', where W is the power pattern of
    the unit-norm codeword and W' that of the arm alone.
    """

    def __init__(self, codebook: Codebook, arms: np.ndarray) -> None:
        cached = len(codebook) * codebook.array.size * len(_LOBE) <= _LARGEST_CACHED
        used = arms >= 0
        beams = (codebook.matrix_of(arms) * used[..., None]).transpose(0, 2, 1)
        lobes = (_all_lobe_channels(codebook)[row] if cached else _lobe_channels(codebook, row) for row in arms)
        response = np.array([lobe.reshape(-1, len(beam)) @ beam for lobe, beam in zip(lobes, beams, strict=True)])
        own = np.repeat(np.arange(arms.shape[1]), len(_LOBE))
        alone = np.where(used[:, own], np.abs(response[:, np.arange(len(own)), own]), 1)
        counts = np.maximum(used.sum(1, keepdims=True), 1)
        self._response = (response * (np.sqrt(counts) / alone)[..., None]).astype(np.complex64)
        self._gram = beams.conj().transpose(0, 2, 1) @ beams
        self._weight = used[:, own] / (counts * len(_LOBE))

    def _terms(self, phases: np.ndarray) -> tuple[np.ndarray, ...]:
        turns = np.exp(1j * phases).astype(np.complex64)
        field, mixed = (self._response @ turns[..., None])[..., 0], (self._gram @ turns[..., None])[..., 0]
        energy = np.maximum((turns.conj() * mixed).real.sum(1, keepdims=True), 1e-9)
        return turns, field, mixed, energy, np.abs(field) ** 2 / energy

    def __call__(self, phases: np.ndarray) -> np.ndarray:
        """(B,) delta_W for `phases` (B, V) in radians."""
        return (self._weight * np.abs(self._terms(phases)[-1] - 1)).sum(1)

    def _smooth(self, flat: np.ndarray) -> tuple[float, np.ndarray]:
        """The sum of delta_W with its corner rounded, and the gradient."""
        turns, field, mixed, energy, ratio = self._terms(flat.reshape(len(self._gram), -1))
        size = np.sqrt((ratio - 1) ** 2 + _SMOOTHING**2)
        slope = self._weight * (ratio - 1) / size / energy
        pull = ((slope * field.conj()).astype(np.complex64)[:, None] @ self._response)[:, 0]
        pull -= (slope * ratio).sum(1, keepdims=True) * mixed.conj()
        return float((self._weight * size).sum()), -2 * (pull * turns).imag.astype(float).ravel()

    def minimise(self, start: np.ndarray) -> np.ndarray:
        """A local minimum near the phases `start` (B, V)."""
        from scipy.optimize import minimize

        found = minimize(self._smooth, start.ravel(), jac=True, method="L-BFGS-B", options={"maxiter": _ITERATIONS})
        return found.x.reshape(start.shape)


PHASES = ("optimised", "random", "zero")


@lru_cache(maxsize=4096)
def round_phases(
    codebook: Codebook, kind: str, n_words: int, n_buckets: int, seed: int, ap: int, index: int
) -> np.ndarray:
    """The phases, of one of the kinds in PHASES, for the arms of `hash_round` with these arguments."""
    arms = hash_round(n_words, n_buckets, seed, ap, index)
    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(ap, index, 1)))
    phases = rng.uniform(0, 0 if kind == "zero" else 2 * np.pi, arms.shape)
    if kind == "optimised" and arms.shape[1] > 1:
        phases = Deviation(codebook, arms).minimise(phases)
    phases.flags.writeable = False
    return phases
