"""Fit the elements' gains and the users' paths to the powers, by maximum likelihood.

AP k's field at user u in slot t is f = c_uk sum over m of w_tkm g_km exp(j shape_uk . basis_m). Its gain c and its
wavefront's `shape` are the user's own, and the gains g are shared. A power is Rician about these fields, over a diffuse
power that is each user's own. So a user whom the model misses counts for little.

Axes: U users, T slots, K APs, M elements, P terms of a wavefront.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import i0e, i1e

from hmbt_gym.calibration.sweeps import Sweep
from hmbt_gym.physics.elements import typical_amplitude
from hmbt_gym.physics.geometry import PlanarArray

# A term is left out if a user this near would bend the wavefront less by it. On a small array, the errors bend it more,
# and that part of them could not be told from the users' ranges.
_NEAREST_M, _NEGLIGIBLE_RAD = 2.0, 0.2
_LEAST_DIFFUSE = 0.3  # of the noise power; a user with few slots would otherwise fit them exactly


def minimize(*arguments: Any, **options: Any) -> Any:
    """SciPy's. Importing it takes a fifth of a second, which every env would otherwise pay."""
    from scipy import optimize

    return optimize.minimize(*arguments, **options)


class Paths(NamedTuple):
    """What the users have of their own."""

    shape: np.ndarray  # (U, K, P) in rms radians
    gain: np.ndarray  # (U, K) complex, in units of the typical amplitude
    log_diffuse: np.ndarray  # (U,)

    @property
    def diffuse(self) -> np.ndarray:
        """(U,) the power that the fields leave unexplained, with the noise."""
        return np.asarray(_LEAST_DIFFUSE + np.exp(np.minimum(self.log_diffuse, 30)))


def wavefront_basis(array: PlanarArray, nearest_m: float = _NEAREST_M) -> np.ndarray:
    """(M, P) the tilts and curvatures of a wavefront: orthogonal to each other and to a constant, and of unit rms."""
    z, x = (
        np.indices((array.rows, array.cols)).reshape(2, -1) - [[(array.rows - 1) / 2], [(array.cols - 1) / 2]]
    ) * np.pi
    bend = array.spacing_m / (2 * np.pi * nearest_m)
    terms = [term - term.mean() for term in (x, z, bend * x * x, bend * x * z, bend * z * z)]
    return np.stack([term / term.std() for term in terms if term.std() > _NEGLIGIBLE_RAD] or [0 * x], 1)


class Likelihood:
    """Of some sweeps' powers. With `coherent`, the APs' fields add up with fixed phases; otherwise with new ones."""

    def __init__(self, sweeps: Sequence[Sweep], array: PlanarArray, amplitude: float) -> None:
        self.sweeps, self.array, self.basis, self.coherent = sweeps, array, wavefront_basis(array), False
        self._beams = [
            (s.weights.reshape(*s.weights.shape[:2], -1).swapaxes(0, 1) * np.float32(amplitude / array.size**0.5))
            for s in sweeps
        ]
        self.n_heard = np.concatenate([sweep.known.sum(0) for sweep in sweeps])

    def _parts(self) -> Iterator[tuple[np.ndarray, Sweep, slice]]:
        first = 0
        for beams, sweep in zip(self._beams, self.sweeps, strict=True):
            yield beams, sweep, slice(first, first := first + sweep.powers.shape[1])

    def _waves(self, shape: np.ndarray) -> np.ndarray:
        """(K, M, U)"""
        phases = (self.basis @ shape.transpose(1, 2, 0)).astype(np.float32)
        return np.cos(phases) + 1j * np.sin(phases)

    def start(self, gains: np.ndarray, points: np.ndarray) -> Paths:
        """Paths from the `points` (U, K, 3), each as strong as a straight line through its powers says."""
        excess = self.array.excess_m(*points.transpose(2, 0, 1)).reshape(*points.shape[:2], -1)
        shape = -2 * np.pi / self.array.wavelength_m * excess @ self.basis / self.array.size
        paths, channels = (
            Paths(shape, np.zeros(shape.shape[:2], complex), np.zeros(len(shape))),
            self._waves(shape) * gains[..., None],
        )
        for beams, (_, powers, known), users in self._parts():
            lobes = np.abs(beams @ channels[..., users]) ** 2 * known
            paths.gain[users] = np.sqrt((lobes * powers).sum(1) / ((lobes * lobes).sum(1) + 1e-9)).T
            paths.log_diffuse[users] = np.log(np.maximum(np.median(powers, 0), 1))
        return paths

    def in_phase(self, gains: np.ndarray, paths: Paths) -> Paths:
        """The same paths, with the phases between the APs that best explain where their fields meet."""
        channels, gain = self._waves(paths.shape) * gains[..., None] * paths.gain.T[:, None], paths.gain.copy()
        for beams, (_, powers, known), users in self._parts():
            fields = beams @ channels[..., users]
            apart = (np.abs(fields) ** 2).sum(0) + np.exp(paths.log_diffuse[users])
            meeting = np.einsum("tu,ktu,ltu->ukl", known * (powers - apart) / apart**2, fields.conj(), fields)
            turns = np.linalg.eigh(meeting * (1 - np.eye(len(gains))))[1][..., -1]
            gain[users] *= np.exp(1j * np.angle(turns))
        return paths._replace(gain=gain)

    def _rician(
        self, fields: np.ndarray, sweep: Sweep, diffuse: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each user's -log likelihood, and its slopes by the fields (K, T, U) and by the diffuse power."""
        if self.coherent:
            steady, others = fields.sum(0), np.float32(0)
        else:  # the loudest AP is steady, and the others count as diffuse
            each = np.abs(fields) ** 2
            loudest = np.arange(len(fields))[:, None, None] == each.argmax(0)
            steady, others = (fields * loudest).sum(0), (each * ~loudest).sum(0)
        spread, amplitude, heard = diffuse + others, np.abs(steady) + 1e-9, np.sqrt(sweep.powers)
        ratio = 2 * heard * amplitude / spread
        bessel = i0e(ratio)
        pull, loss = i1e(ratio) / bessel, np.log(spread / bessel) + (heard - amplitude) ** 2 / spread
        by_steady = sweep.known * 2 * steady * (1 - pull * heard / amplitude) / spread
        by_spread = sweep.known * (1 + pull * ratio - (sweep.powers + amplitude**2) / spread) / spread
        slopes = (
            np.broadcast_to(by_steady, fields.shape)
            if self.coherent
            else np.where(loudest, by_steady, 2 * by_spread * fields)
        )
        return (loss * sweep.known).sum(0), slopes.astype(np.complex64), by_spread.sum(0)

    def loss(self, gains: np.ndarray, paths: Paths) -> tuple[np.ndarray, np.ndarray, Paths]:
        """(U,) -log likelihood, and the gradients of its sum by the gains (K, M) and by the paths."""
        waves, diffuse = self._waves(paths.shape), paths.diffuse
        unit = waves * gains[..., None].astype(np.complex64)
        channels, losses, by_diffuse = unit * paths.gain.T[:, None].astype(np.complex64), 0 * diffuse, 0 * diffuse
        by_channel = np.empty_like(channels)
        for beams, sweep, users in self._parts():
            fields = beams @ channels[..., users]
            losses[users], slopes, by_diffuse[users] = self._rician(fields, sweep, diffuse[users])
            by_channel[..., users] = (beams.swapaxes(1, 2) @ slopes.conj()).conj()
        by_shape = (by_channel * channels.conj()).imag.transpose(2, 0, 1) @ self.basis
        by_paths = Paths(by_shape, (by_channel * unit.conj()).sum(1).T, by_diffuse * (diffuse - _LEAST_DIFFUSE))
        return losses, np.einsum("kmu,uk->km", by_channel * waves.conj(), paths.gain.conj()), by_paths

    def fit(self, gains: np.ndarray, paths: Paths, steps: int, hold_gains: bool = False) -> tuple[np.ndarray, Paths]:
        """Take so many `steps` of L-BFGS."""
        # A gain is heard by every user, but is one of M. This evens out the curvatures.
        scales = (np.sqrt(self.array.size / len(self.n_heard)), 1.0, 1.0, 2.0)
        forms = [np.ascontiguousarray(part, complex if np.iscomplexobj(part) else float) for part in (gains, *paths)]
        edges = np.cumsum([form.view(float).size for form in forms])[:-1]

        def unpacked(flat: np.ndarray) -> list[np.ndarray]:
            parts = zip(np.split(flat, edges), forms, scales, strict=True)
            return [scale * part.view(form.dtype).reshape(form.shape) for part, form, scale in parts]

        def packed(parts: Sequence[np.ndarray], power: int) -> np.ndarray:
            flat = (
                np.ascontiguousarray(part, form.dtype).view(float).ravel()
                for part, form in zip(parts, forms, strict=True)
            )
            return np.concatenate([part * scale**power for part, scale in zip(flat, scales, strict=True)])

        def objective(flat: np.ndarray) -> tuple[float, np.ndarray]:
            tried, *own = unpacked(flat)
            losses, by_gains, by_paths = self.loss(tried, Paths(*own))
            return float(losses.sum()), packed([by_gains * (not hold_gains), *by_paths], 1)

        found = minimize(objective, packed(forms, -1), jac=True, method="L-BFGS-B", options={"maxiter": steps})
        gains, *own = unpacked(found.x)
        return gains, Paths(*own)


def _straightened(gains: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """(M,) the phases of the wavefront under which `gains` add up to the most, and to a real number."""
    shape = minimize(lambda shape: -abs(np.mean(gains * np.exp(1j * basis @ shape))), 0 * basis[0]).x
    turn = np.exp(1j * basis @ shape)
    return np.asarray(turn * np.exp(-1j * np.angle(np.mean(gains * turn))))


def lobe_amplitude(gains: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """(K,) the field of the best beam through `gains` (K, M), over that of a perfect array."""
    return np.array([np.mean(own * _straightened(own, basis)).real for own in gains])


def aligned_to(gains: np.ndarray, reference: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """(K, M) `gains`, with the tilt, curvature and common phase that bring them nearest to `reference`, at 0 dB.

    Powers cannot tell these: the users could as well stand a little aside.
    """
    pairs = zip(gains / typical_amplitude(gains), reference / typical_amplitude(reference), strict=True)
    return np.array([own * _straightened(own * other.conj(), basis) for own, other in pairs])
