"""Choose a table's constants by how well they decode its past captures, each without its own group."""

from collections.abc import Callable
from functools import cache, partial
from itertools import product
from typing import NamedTuple

import numpy as np

from hmbt_gym.measured.likeness import Heard, Likeness, chances_of, far, near, votes_of, weights_of

_MOST_CAPTURES = 2048  # more are sampled
_PAIRS, _TRIALS = 500_000, (256, 1024)  # of a trial and a past capture, which sets the time; and the trials' bounds
_STEPS = (1.0, 1.0, 0.5, 0.5)  # of the search, in each of its rounds
_PULL = 0.0007  # towards the usual constants, so that a small past does not lead them far astray
_FAR_SHARES = (1.0, 0.3, 0.1, 0.03, 0.01, 0.001)
_FAR_PRICE = 0.008  # the loss on the past that readiness for another level may cost


class Examples(NamedTuple):
    """The past captures."""

    amplitudes: np.ndarray  # (P, H) with their gaps filled
    measured: np.ndarray  # (H, P) with NaN in the gaps
    relative: np.ndarray  # (H, N) each candidate's power over the best one's
    groups: np.ndarray  # (H,)
    same_beams: bool

    def sample(self, count: int) -> "Examples":
        rows = np.sort(np.random.default_rng(0).permutation(len(self.groups))[:count])
        amplitudes = np.ascontiguousarray(self.amplitudes[:, rows])
        return Examples(amplitudes, self.measured[rows], self.relative[rows], self.groups[rows], self.same_beams)


class Trials(NamedTuple):
    """Past captures that are played as new ones."""

    rows: np.ndarray  # (Q,)
    heard: Heard
    barred: np.ndarray  # (Q, H) the captures that each must do without


def trials_of(past: Examples, counts: tuple[int, ...]) -> list[Trials]:
    """For each count, trials with so many probes. Most have random probes, and a quarter adjacent ones."""
    rng, (size, n_probes), found = np.random.default_rng(0), past.measured.shape, []
    groups = past.groups if np.ptp(past.groups) else np.arange(size)
    every = np.resize(rng.permutation(size), min(np.clip(_PAIRS // size, *_TRIALS), 8 * size))
    for count, rows in zip(counts, np.array_split(every, len(counts)), strict=True):
        probes = rng.random((len(rows), n_probes)).argsort(1)[:, :count]
        probes[::4] = (probes[::4, :1] + np.arange(probes.shape[1])) % n_probes
        heard = Heard.of(probes, np.take_along_axis(past.measured[rows], probes, 1))
        found.append(Trials(rows, heard, groups[rows, None] == groups))
    return found


class _Point(NamedTuple):
    """The constants, as logarithms around their usual values."""

    consensus: float = 0
    noise: float = 0
    knee: float = 0
    level: float = 0
    contrast: float = 0
    sharpness: float = 0
    outlier: float = 0


def _likeness(past: Examples, floor: np.ndarray, point: _Point) -> tuple[Likeness, np.ndarray]:
    """The constants at a point, and the past on their evened scale. Each is relative to the table's own scales."""
    above = past.amplitudes - floor[:, None]
    knee = float(np.median(above[above > 0] if above.max() > 0 else 1) * np.exp(2 * point.knee))
    evened = np.arcsinh(above / knee)
    spread, per_neper = float(evened.std(1).mean()) + 1e-6, float((np.tanh(evened) ** 2).mean()) + 1e-6
    likeness = Likeness(
        floor,
        knee,
        noise=spread * 0.12 * float(np.exp(point.noise)),
        outlier=spread * 2 * float(np.exp(1.5 * point.outlier)),
        stiffness=per_neper * float(np.exp(-3 * point.level)),
        sharpness=float(np.exp(point.sharpness - point.consensus / 2)),
        contrast=10 * float(np.exp(1.5 * point.contrast - point.consensus)),
        consensus=float(np.exp(point.consensus)),
    )
    return likeness, evened


def _brier(past: Examples, likeness: Likeness, trials: list[Trials], log_weights: list[np.ndarray]) -> float:
    """The squared error of the beams' probabilities. Unlike a logarithm, it is not ruled by hopeless captures."""
    votes, errors = votes_of(past.relative, likeness.contrast), []
    for (rows, heard, barred), log_weight in zip(trials, log_weights, strict=True):
        voted = weights_of(np.where(barred, -np.inf, log_weight)) @ votes
        chances, best = chances_of(likeness, voted, heard, past.same_beams), past.relative[rows] == 1
        errors.append(((chances - best / best.sum(1, keepdims=True, dtype=np.float32)) ** 2).sum(1))
    return float(np.concatenate(errors).mean())


def _descend(loss: Callable[[_Point], float], point: _Point) -> _Point:
    """Move one constant at a time. Whole steps make the outcome the same on processors that round differently."""
    least = loss(point)
    for step in _STEPS:
        for name in point._fields:
            for move in (-step, step):
                start = point
                while (tried := loss(moved := point._replace(**{name: getattr(point, name) + move}))) < least - 1e-4:
                    point, least = moved, tried
                if point != start:
                    break
    return point


def _far_share(past: Examples, trials: list[Trials], likeness: Likeness) -> float:
    """The past cannot say how often the level will differ. So this is the most that costs next to nothing on it."""
    evened = likeness.evened(past.amplitudes)
    usual = [near(likeness, one.heard, evened).log_weight for one in trials]
    other = [far(likeness, one.heard, evened, past.amplitudes).log_weight for one in trials]
    losses = [
        _brier(
            past,
            likeness,
            trials,
            [np.logaddexp(a, b + float(np.log(share))) for a, b in zip(usual, other, strict=True)],
        )
        for share in _FAR_SHARES
    ]
    return next(share for share, loss in zip(_FAR_SHARES, losses, strict=True) if loss <= min(losses) + _FAR_PRICE)


def fit(past: Examples, counts: tuple[int, ...]) -> Likeness:
    """The constants for captures of which about so many probes are heard."""
    past = past.sample(_MOST_CAPTURES)
    trials, lowest = trials_of(past, counts), np.quantile(past.amplitudes, 0.05, axis=1).astype(np.float32)

    @cache
    def loss(has_floor: bool, point: _Point) -> float:
        likeness, evened = _likeness(past, lowest * has_floor, point)
        log_weights = [near(likeness, one.heard, evened).log_weight for one in trials]
        pull = _PULL * float(np.square(point).sum())
        return _brier(past, likeness, trials, log_weights) + pull

    starts = product((False, True), (_Point(), _Point(knee=1), _Point(knee=-1.5), _Point(noise=-2, knee=-3, level=2)))
    has_floor, point = min(starts, key=lambda start: loss(*start))
    likeness, _ = _likeness(past, lowest * has_floor, _descend(partial(loss, has_floor), point))
    return likeness._replace(far_share=_far_share(past, trials, likeness))
