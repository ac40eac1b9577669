"""Choose a table's constants by how well they decode its past captures, each without its own group."""

from collections.abc import Callable
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from hmbt_gym.measured.likeness import Heard, Likeness, chances_of, far, near, votes_of, weights_of

_MOST_CAPTURES = 2048  # more are sampled
_PAIRS, _TRIALS = 500_000, (256, 1024)  # of a trial and a past capture, which sets the time; and the trials' bounds
_PULL = 0.0015  # towards the usual constants, so that a small past does not lead them far astray
_FAR_SHARES = (1.0, 0.3, 0.1, 0.03, 0.01, 1e-3, 1e-6, 1e-30)
_FAR_PRICE = 0.012  # the share of the skill on the past that readiness for another level may cost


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


def decoded(past: Examples, likeness: Likeness, trials: list[Trials], log_weights: list[np.ndarray]) -> np.ndarray:
    """(trials, N) the beams' probabilities."""
    votes, chances = votes_of(past.relative, likeness.contrast), []
    for (_, heard, barred), log_weight in zip(trials, log_weights, strict=True):
        voted = weights_of(np.where(barred, -np.inf, log_weight)) @ votes
        chances.append(chances_of(voted, likeness.consensus, heard, past.same_beams))
    return np.concatenate(chances)


def truth_of(past: Examples, trials: list[Trials]) -> np.ndarray:
    """(trials, N) the probabilities that would have been right."""
    best = past.relative[np.concatenate([one.rows for one in trials])] == 1
    return best / best.sum(1, keepdims=True, dtype=np.float32)


def _brier(past: Examples, likeness: Likeness, trials: list[Trials], log_weights: list[np.ndarray]) -> float:
    """The squared error of the beams' probabilities. Unlike a logarithm, it is not ruled by hopeless captures."""
    return float(((decoded(past, likeness, trials, log_weights) - truth_of(past, trials)) ** 2).sum(1).mean())


def _skill(brier: float) -> float:
    """About the accuracy that goes with it. Where that is low, so are all differences between constants."""
    return max(1 - brier, 0.05)


def _descend(loss: Callable[[_Point], float], start: _Point) -> _Point:
    """The nearest minimum. A consensus below 1 would only hide too sharp a comparison behind flat probabilities."""
    from scipy.optimize import minimize

    bounds = [(0, 3) if name == "consensus" else (-6, 6) for name in start._fields]
    # The loss is in single precision, so its differences need wide steps. Its factor sets the first step's length.
    options = {"eps": 0.02, "maxfun": 100, "ftol": 1e-4}
    found = minimize(lambda x: 20 * loss(_Point(*x.tolist())), start, method="L-BFGS-B", bounds=bounds, options=options)
    return _Point(*found.x.round(1).tolist())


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
    allowed = min(losses) + _FAR_PRICE * _skill(min(losses))
    return next(share for share, loss in zip(_FAR_SHARES, losses, strict=True) if loss <= allowed)


def fit(past: Examples, counts: tuple[int, ...]) -> Likeness:
    """The constants for captures of which about so many probes are heard."""
    past = past.sample(_MOST_CAPTURES)
    trials, lowest = trials_of(past, counts), np.quantile(past.amplitudes, 0.05, axis=1).astype(np.float32)

    def loss(has_floor: bool, point: _Point) -> float:
        likeness, evened = _likeness(past, lowest * has_floor, point)
        log_weights = [near(likeness, one.heard, evened).log_weight for one in trials]
        brier = _brier(past, likeness, trials, log_weights)
        return brier + _PULL * _skill(brier) * float(np.square(point).sum())

    starts = product(
        (False, True),
        (_Point(), _Point(knee=1), _Point(knee=1, noise=1.5), _Point(knee=-1.5), _Point(noise=-2, knee=-3, level=2)),
    )
    has_floor, point = min(starts, key=lambda start: loss(*start))
    likeness, _ = _likeness(past, lowest * has_floor, _descend(partial(loss, has_floor), point))
    return likeness._replace(far_share=_far_share(past, trials, likeness))
