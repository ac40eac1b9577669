"""The belief on a table: a new capture is like one of the past ones, at some level.

Axes: H past captures that serve as hypotheses, L levels, P probes, N candidate beams. docs/tables.md has the method.
"""

from typing import NamedTuple

import numpy as np

from hmbt_gym.measured.scenario import Captures

MOST_HYPOTHESES = 1024  # more past captures are sampled, so that a step costs the same for any table
LEVELS_DB = np.arange(-20.0, 21.0)
# (weight, deviation in dB): a capture's level is often like that of the past, and may be far off.
_LEVEL_PRIOR = ((0.6, 1.0), (0.3, 4.0), (0.1, 12.0))
_LEAST_RELATIVE = 0.033  # the rms error of an amplitude that levels 1 dB apart leave
_TAIL = 4.0  # degrees of freedom of the misfit, whose heavy tails keep one odd power from ruling out the truth
_BINS, _PARTICLES = 24, 256  # of a predicted power, and (capture, level) pairs, over which information is worked out


class Noise(NamedTuple):
    """An amplitude a differs from that of a like capture by sqrt(absolute^2 + (relative a)^2)."""

    absolute: float
    relative: float

    def evened(self, amplitudes: np.ndarray) -> np.ndarray:
        """Amplitudes on the scale on which that difference is 1 everywhere."""
        return np.arcsinh(self.relative / self.absolute * amplitudes) / self.relative


def _noise(amplitudes: np.ndarray, groups: np.ndarray) -> Noise:
    """From each capture's nearest one in another group, at that one's best level."""
    shapes = amplitudes / np.maximum(np.linalg.norm(amplitudes, axis=1, keepdims=True), 1e-30)
    apart = groups[:, None] != groups if np.ptp(groups) else ~np.eye(len(groups), dtype=bool)
    nearest = shapes[np.where(apart, shapes @ shapes.T, -1).argmax(1)]
    fitted = nearest * (nearest * amplitudes).sum(1, keepdims=True)
    # Medians within eight classes of loudness; a square's median is 0.455 of its mean.
    classes = np.array_split(np.argsort((fitted + amplitudes).ravel()), 8)
    loudness, misfit = (
        np.array([np.median(part.ravel()[one] ** 2) for one in classes]) for part in (fitted, amplitudes - fitted)
    )
    weights = 1 / np.sqrt(misfit + 1e-3 * misfit.mean() + 1e-30)
    slope, base = np.polyfit(loudness + 1e-9 * np.arange(8), misfit / 0.455, 1, w=weights)
    return Noise(
        float(np.sqrt(max(base, misfit.min() / 0.455, 1e-4))), float(np.sqrt(max(slope, 0) + _LEAST_RELATIVE**2))
    )


def _log_fit(misfit: np.ndarray) -> np.ndarray:
    return -(_TAIL + 1) / 2 * np.log1p(misfit * misfit / _TAIL)


class Past:
    """What the past captures say, before any probe."""

    def __init__(self, past: Captures, same_beams: bool) -> None:
        past = past.only(np.sort(np.random.default_rng(0).permutation(len(past.probes))[:MOST_HYPOTHESES]))
        self.same_beams, self.groups, self.n_beams = same_beams, past.groups, past.beams.shape[1]
        self.unit = float(np.median(np.nanmax(past.probes, 1)))  # the power that has amplitude 1
        self.best = np.nan_to_num(past.beams, nan=-1).argmax(1)
        amplitudes = np.sqrt(past.probes / self.unit)
        self.amplitudes = _filled(amplitudes).astype(np.float32)
        self.noise = _noise(self.amplitudes, past.groups)
        self.evened = np.ascontiguousarray(self.noise.evened(self.amplitudes).T)
        chances = sum(weight * np.exp(-((LEVELS_DB / width) ** 2) / 2) / width for weight, width in _LEVEL_PRIOR)
        self.log_prior = np.log(chances).astype(np.float32)
        self.gains = (10 ** (LEVELS_DB / 20)).astype(np.float32)
        self.designs: dict[int, list[int]] = {}  # the best fixed probes, by their number


def _filled(amplitudes: np.ndarray) -> np.ndarray:
    """A gap takes the value of the nearest capture that has one, or else 0."""
    known, given = ~np.isnan(amplitudes), np.nan_to_num(amplitudes)
    if known.all():
        return given
    present, squares = known.astype(float), given**2
    distance = (squares @ present.T + present @ squares.T - 2 * given @ given.T) / np.maximum(present @ present.T, 1e-9)
    distance[present @ present.T == 0] = 1e30
    for probe in np.flatnonzero(known.any(0) & ~known.all(0)):
        has = known[:, probe]
        given[~has, probe] = given[has, probe][distance[np.ix_(~has, has)].argmin(1)]
    return given


class TableBelief:
    """One capture's posterior over (past capture, level). It leaves out the past captures of the group `without`."""

    def __init__(self, past: Past, without: int = -1) -> None:
        self._past = past
        others = past.groups != without
        self._log = np.where((others | ~others.any())[:, None], past.log_prior, np.float32(-1e4))
        self.powers = np.full(len(past.evened), np.nan)  # as they were measured
        self.probed = np.zeros(len(past.evened), bool)
        self._weights: np.ndarray | None = None

    def learn(self, probe: int, power: float) -> None:
        """A probe that was sent before, or whose power is missing, tells nothing."""
        new, self.probed[probe], past = not self.probed[probe], True, self._past
        if new and not np.isnan(power):
            self.powers[probe], self._weights = power, None
            heard = np.float32(np.sqrt(power / past.unit)) / past.gains  # as it would be at the past's level
            density = -np.log(past.gains * np.hypot(past.noise.absolute, past.noise.relative * heard))
            self._log = self._log + _log_fit(past.noise.evened(heard) - past.evened[probe, :, None]) + density

    @property
    def weights(self) -> np.ndarray:
        """(H, L)"""
        if self._weights is None:
            weights = np.exp(np.maximum(self._log - self._log.max(), -60))
            self._weights = weights / weights.sum()
        return self._weights

    def posterior(self) -> np.ndarray:
        """(N,) the probability that each candidate beam is the best."""
        chances = np.bincount(self._past.best, self.weights.sum(1), self._past.n_beams) + 1e-9
        if self._past.same_beams and not np.isnan(self.powers).all():  # an outdone or missing beam is not the best
            chances[self.probed & (self.powers != np.nanmax(self.powers))] = 0
        return chances / chances.sum()

    def _predictions(self) -> tuple[np.ndarray, np.ndarray]:
        """Evenly drawn hypotheses (n,), and what they predict of each probe (n, P) on the evened scale."""
        past, weights = self._past, self.weights
        drawn = np.searchsorted(weights.cumsum(dtype=float), (np.arange(_PARTICLES) + 0.5) / _PARTICLES)
        captures, levels = np.divmod(drawn.clip(max=weights.size - 1), len(past.gains))
        gains = past.gains[levels] / np.median(past.gains[levels])
        return captures, past.noise.evened(past.amplitudes[captures] * gains[:, None])

    def spread(self) -> np.ndarray:
        """(P,) how widely the hypotheses disagree on each probe, in units of the noise."""
        return self._predictions()[1].std(0) * ~self.probed

    def information(self) -> np.ndarray:
        """(P,) the nats that each probe's power is expected to tell of the best beam."""
        captures, predicted = self._predictions()
        low, high = np.quantile(predicted, (0.01, 0.99), axis=0) + np.array([[-2], [2]])
        outcomes = (low[:, None] + (high - low)[:, None] * np.linspace(0, 1, _BINS)).astype(np.float32)
        chances = np.exp(_log_fit(outcomes - predicted[..., None]))
        chances /= chances.sum(2, keepdims=True) * len(captures)
        best = self._past.best[captures]
        joint = np.tensordot((np.unique(best)[:, None] == best).astype(np.float32), chances, 1)  # (beams, P, outcomes)
        apart = joint.sum(0) * joint.sum(2, keepdims=True)
        return (joint * np.log(joint / apart)).sum((0, 2)).clip(0) * ~self.probed

    def level_db(self) -> float:
        """The level to expect of this capture, against the past."""
        return float(self.weights.sum(0) @ LEVELS_DB)
