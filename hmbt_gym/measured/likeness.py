"""How well each past capture explains the powers that were heard of a new one.

Axes: Q new captures, n probes heard, H past captures, P probes. Everything is an amplitude.
"""

import math
from typing import NamedTuple

import numpy as np

FARTHEST_DB = 20.0  # of a capture's level from that of a past one
NEPER_DB = 20 / math.log(10)
_FAR_SPREAD = 5.0 / NEPER_DB  # the scale of such a level, whose tails are Cauchy's
_MOST_TELLING = 32  # more probes repeat each other, so they make the misfit more exact and the belief no sharper


class Likeness(NamedTuple):
    """The constants of the comparison, which `fitting` chooses for each table."""

    floor: np.ndarray  # (P,) what a probe reads without any signal
    knee: float  # above the floor, differences count in dB beyond this amplitude, and as they are below it
    noise: float  # the usual difference between like captures, on the evened scale
    outlier: float  # a difference beyond which one odd power stops ruling out a capture
    stiffness: float  # (noise / the usual difference of like captures' levels, in nepers)^2
    sharpness: float  # how fast a capture's weight falls with its misfit
    contrast: float  # a past capture votes for each beam by this power of its relative power
    consensus: float  # a beam's chance is this power of its votes, so that the beam between two others can win
    far_share: float = 0.0  # the prior odds that the whole receiver is at another level than in the past

    def evened(self, amplitudes: np.ndarray, probes: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Amplitudes (..., n, any) on the scale on which like captures differ equally everywhere."""
        return np.arcsinh((amplitudes - self.floor[probes, None]) / self.knee)

    def slope(self, amplitudes: np.ndarray, probes: np.ndarray) -> np.ndarray:
        """The derivative of `evened`."""
        return 1 / np.sqrt(self.knee**2 + (amplitudes - self.floor[probes, None]) ** 2)


class Heard(NamedTuple):
    """What was measured of Q captures."""

    probes: np.ndarray  # (Q, n)
    amplitudes: np.ndarray  # (Q, n, 1), and 0 in a gap
    known: np.ndarray  # (Q, n, 1) 1, and 0 in a gap

    @classmethod
    def of(cls, probes: np.ndarray, amplitudes: np.ndarray) -> "Heard":
        given = amplitudes[..., None].astype(np.float32)
        return cls(probes, np.nan_to_num(given), (~np.isnan(given)).astype(np.float32))


class Match(NamedTuple):
    """(Q, H) for each past capture, at the level that suits it best."""

    log_weight: np.ndarray
    level: np.ndarray  # in nepers
    variance: np.ndarray  # of a further probe around what that capture predicts, on the evened scale


def _misfit(likeness: Likeness, differences: np.ndarray) -> np.ndarray:
    """The sum of squares over the probes, in which a square beyond the outlier's grows only as its logarithm."""
    squares = np.square(differences, out=differences)
    squares *= likeness.outlier**-2
    squares += 1
    return likeness.outlier**2 * np.log(squares, out=squares).sum(1)


def _degrees(likeness: Likeness, count: np.ndarray) -> np.ndarray:
    return likeness.sharpness * (4 + 0.8 * np.minimum(count, _MOST_TELLING))


def _match(likeness: Likeness, heard: Heard, misfit: np.ndarray, level: np.ndarray) -> Match:
    """Student's t. Its weights fall as a power of the misfit, so the nearest captures count however far they are."""
    count = heard.known.sum(1)
    telling, degrees = np.minimum(count, _MOST_TELLING), _degrees(likeness, count)
    variance = likeness.noise**2 + misfit * (telling / np.maximum(count, 1) / degrees)
    return Match(-degrees / 2 * np.log(variance / likeness.noise**2), level, variance)


def level_precision(likeness: Likeness, heard: Heard) -> np.ndarray:
    """(Q, 1) (noise / the error of a `near` level)^2."""
    return (np.tanh(likeness.evened(heard.amplitudes, heard.probes)) ** 2 * heard.known).sum(1) + likeness.stiffness


def near(likeness: Likeness, heard: Heard, evened: np.ndarray) -> Match:
    """The signal is about as strong as in a past capture, above the same floor. `evened` (P, H) is the past's."""
    new = likeness.evened(heard.amplitudes, heard.probes)
    differences, per_neper = (new - evened[heard.probes]) * heard.known, np.tanh(new) * heard.known
    level = np.einsum("qn,qnh->qh", per_neper[..., 0], differences) / level_precision(likeness, heard)
    differences -= per_neper * level[:, None]
    return _match(likeness, heard, _misfit(likeness, differences) + likeness.stiffness * level**2, level)


def far(likeness: Likeness, heard: Heard, evened: np.ndarray, amplitudes: np.ndarray) -> Match:
    """All powers are scaled, the floor too. Weights compare with those of `near`, for a `far_share` of 1."""
    probes, old = heard.probes, amplitudes[heard.probes]
    weighted = old * likeness.slope(old, probes) ** 2 * heard.known
    precision = (weighted * old).sum(1) + 1e-12
    bound = FARTHEST_DB / NEPER_DB
    level = np.log(((weighted * heard.amplitudes).sum(1) + 1e-12) / precision).clip(-bound, bound)
    gain = np.exp(level)[:, None]
    new = heard.amplitudes / gain
    match = _match(
        likeness, heard, _misfit(likeness, (likeness.evened(new, probes) - evened[probes]) * heard.known), level
    )
    stretch = np.log(likeness.slope(new, probes) / (gain * likeness.slope(heard.amplitudes, probes))) * heard.known
    count = heard.known.sum(1)
    trust = np.minimum(_degrees(likeness, count) / (count + 2), 1)  # the change of scale counts no more than the misfit
    # Each of the two kinds pays for its freedom to choose the level.
    freedom = (1 + precision * (_FAR_SPREAD / likeness.noise) ** 2) * likeness.stiffness
    log_prior = np.log(level_precision(likeness, heard) / freedom) / 2 - np.log(1 + (level / _FAR_SPREAD) ** 2)
    return match._replace(log_weight=match.log_weight + trust * stretch.sum(1) + log_prior)


def weights_of(log_weights: np.ndarray) -> np.ndarray:
    """Shares along the last axis. None is so small that sums of them are slow."""
    weights = np.exp(np.maximum(log_weights - log_weights.max(-1, keepdims=True), -40))
    return weights / weights.sum(-1, keepdims=True)


def votes_of(relative: np.ndarray, contrast: float) -> np.ndarray:
    """(H, N) the chance that each beam is the best of a capture like a past one, whose powers are `relative`."""
    return weights_of(contrast * np.log(relative + 1e-12))


def chances_of(votes: np.ndarray, power: float, heard: Heard, same_beams: bool) -> np.ndarray:
    """(Q, N) the probability that each beam is the best, as a `power` of its `votes`."""
    chances = np.exp(np.maximum(power * np.log(votes / votes.max(1, keepdims=True) + 1e-30), -20))
    chances /= chances.sum(1, keepdims=True)
    return _with_loudest(chances, heard) if same_beams and heard.known.any() else chances


def _with_loudest(chances: np.ndarray, heard: Heard) -> np.ndarray:
    """Where probes are the beams (Q, N): of those that were heard, only the loudest can be the best."""
    amplitudes, chances = heard.amplitudes[..., 0], chances.copy()
    loudest = (amplitudes == amplitudes.max(1, keepdims=True)) * heard.known[..., 0]
    together = np.take_along_axis(chances, heard.probes, 1).sum(1, keepdims=True)
    np.put_along_axis(chances, heard.probes, together * loudest / np.maximum(loudest.sum(1, keepdims=True), 1), 1)
    return chances
