"""A DFT sweep whose pattern gives the direction and the range (Wu, You, Li, Zhang)."""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import ArrayLike
from scipy.fft import fft2

from hmbt_baselines.search.exhaustive import sweep
from hmbt_gym import Arms, Codebook, Policy, View
from hmbt_gym.utils import checks

_NOISE = math.pi / 4  # the square of the noise's mean amplitude
_STEP_BEAMS, _SPREAD_BEAMS = 0.25, 1.0  # by which the first search moves the run, and widens it
_ZOOM = np.linspace(-0.5, 0.5, 5)  # each further search covers one step of the one before it
_ZOOMS = 2
_STARTS = 3  # a pattern is much like its mirror image about the nearest beam, so the first search cannot decide
_ACROSS_BEAMS = np.linspace(-0.8, 0.8, 33), np.linspace(-0.025, 0.025, 9)  # the loudest row need not be the nearest
_LEAST_SHARE = 0.01  # of the array's length that counts as facing a user, so that its ends have curvatures to try


class _Patterns:
    """What a user at any point hears of a DFT sweep.

    A point is (along, across, curvature): the cosines along and across the array's longer side, and 1 / range_m.
    """

    def __init__(self, codebook: Codebook) -> None:
        self.array, far = codebook.array, codebook.points[: codebook.n_far]
        self.axes = [0, 1] if self.array.cols >= self.array.rows else [1, 0]
        sides = np.array([self.array.cols, self.array.rows])
        self.along, self.across = far[:, self.axes].T
        self.longer, self.shorter = sides[self.axes]
        self.length_m = self.longer * self.array.spacing_m
        # The words' cosines rise from the first in steps of 2 / side, which makes the sweep a Fourier transform.
        first = 1 / sides - 1
        self._first = self.array.wavefront(first[0], first[1], np.inf).conj()
        self._col, self._row = np.rint((far[:, :2] - first) * sides / 2).astype(int).T

    def positions(self, points: np.ndarray) -> np.ndarray:
        """(n, 3) u, v and range_m."""
        with np.errstate(divide="ignore"):
            return np.c_[points[:, self.axes], 1 / points[:, 2]]

    def ranked(self, powers: np.ndarray, points: ArrayLike) -> np.ndarray:
        """The `points` in order of how near their patterns, each at the level that suits it, lie to the `powers`."""
        points = np.unique(np.clip(points, -1, (1, 1, np.inf)), axis=0)
        place = self.positions(points).T
        loss = 1 + self.array.excess_m(*place) * points[:, 2, None, None]  # the nearer end of the array is louder
        waves = self.array.wavefront(*place) * self._first / loss.astype(np.float32)
        patterns = abs(fft2(waves)[:, self._row, self._col]) ** 2
        levels = np.maximum(patterns @ (powers - 1), 0) / np.maximum(np.square(patterns).sum(1), 1e-30)
        return points[np.square(np.sqrt(levels[:, None] * patterns + _NOISE) - np.sqrt(powers)).sum(1).argsort()]

    def fit_across(self, powers: np.ndarray, point: np.ndarray) -> float:
        """The best cosine across for a point."""
        for beams in _ACROSS_BEAMS:
            point = self.ranked(powers, point + np.outer(beams * 2 / self.shorter, (0, 1, 0)))[0]
        return float(point[1])

    def zoomed(self, powers: np.ndarray, point: np.ndarray, step: np.ndarray, span: tuple[float, float]) -> np.ndarray:
        """The best point within half a `step` (along, curvature) of this one, whose curvature is in the `span`."""
        for _ in range(_ZOOMS):
            curvatures = (point[2] + step[1] * _ZOOM).clip(*span)
            point = self.ranked(powers, list(product(point[0] + step[0] * _ZOOM, point[1:2], curvatures)))[0]
            step = step / (len(_ZOOM) - 1)
        return point


def _curvatures(view: View, ap: int) -> tuple[float, float]:
    """The least and the most 1 / range_m to expect: what the belief is told, or else what the AP's words cover."""
    scenario, link = view.scenario, view.scenario.aps[ap]
    if scenario.generic_prior:
        told_m = scenario.prior_range_m
    else:
        told_m = None if scenario.placement == "grid" else link.range_m
    near_m, far_m = told_m or (float(view.codebook.range_m[: link.n_words].min()), math.inf)
    return (0.0, 0.0) if link.far_field else (1 / far_m, 1 / near_m)


@dataclass
class DFTPattern(Policy):
    """The far-field words, from which the user finds its own direction and range. The final beam is focused there.

    A near user hears a run of neighbouring beams. Its middle gives the direction, and the range is the one whose
    pattern fits the powers best.

    Attributes:
        threshold: a beam belongs to the run if it has this share of the peak's power.
        smoothing: the peak is sought in sums over this many beams on either side, so that noise is not taken for it.
        reach: how many beams the fit may move the direction from the middle. With 0 it fits only the range.
    """

    threshold: float = 0.35
    smoothing: int = 2
    reach: float = 3.0
    own_length = open_loop = True
    needs_belief = False

    def __post_init__(self) -> None:
        checks.attribute(self, "threshold", checks.number, 0, 1)
        checks.attribute(self, "smoothing", checks.whole, 0, 1000)
        checks.attribute(self, "reach", checks.number, 0, 100)

    def act(self, view: View) -> Arms | None:
        return sweep((view.codebook.n_far,) * view.scenario.n_aps) if view.round == 0 else None

    def _middle(self, patterns: _Patterns, powers: np.ndarray, most_curvature: float) -> tuple[float, float]:
        """The cosines (along, across) of the run's middle. No run is wider than that of the nearest user."""
        window = np.bartlett(2 * self.smoothing + 3)[1:-1]
        peak = np.convolve(powers, window)[self.smoothing :][: len(powers)].argmax()
        widest = patterns.length_m * most_curvature + 2 * (self.smoothing + 1.5) / patterns.longer
        near = (patterns.across == patterns.across[peak]) & (abs(patterns.along - patterns.along[peak]) <= widest)
        loud = near & (powers >= self.threshold * powers[near].max())
        return float(np.median(patterns.along[loud])), patterns.across[peak]

    def _locate(self, patterns: _Patterns, powers: np.ndarray, curvatures: tuple[float, float]) -> np.ndarray:
        """One link's point. A wave spreads over length_m (1 - along^2) curvature in the cosine."""
        along, across = self._middle(patterns, powers, curvatures[1])
        beam, steps = 2 / patterns.longer, math.ceil(self.reach / _STEP_BEAMS)
        spread = patterns.length_m * max(1 - along**2, _LEAST_SHARE)
        step = beam * np.array([self.reach / max(steps, 1), _SPREAD_BEAMS / spread])
        tried = np.linspace(*curvatures, math.ceil((curvatures[1] - curvatures[0]) / step[1]) + 1)
        if patterns.shorter > 1:
            across = patterns.fit_across(powers, patterns.ranked(powers, list(product([along], [across], tried)))[0])
        directions = along + step[0] * np.arange(-steps, steps + 1)
        starts = patterns.ranked(powers, list(product(directions, [across], tried)))[:_STARTS]
        ends = [patterns.zoomed(powers, start, step, curvatures) for start in starts]
        return np.asarray(patterns.ranked(powers, ends)[0])

    def choose(self, view: View) -> np.ndarray:
        """The words that suit the estimated positions best."""
        patterns, scenario = _Patterns(view.codebook), view.scenario
        spans = [_curvatures(view, ap) for ap in range(scenario.n_aps)] * view.n_episodes
        links = view.powers.reshape(len(spans), -1)
        points = np.array([self._locate(patterns, *link) for link in zip(links, spans, strict=True)])
        self._positions = patterns.positions(points).reshape(view.n_episodes, scenario.n_aps, 3)
        allowed = np.arange(len(view.codebook)) < np.array(scenario.codebook_sizes)[:, None]
        return np.asarray((view.codebook.gains(self.final_weights(view).conj()) * allowed).argmax(2))

    def final_positions(self, view: View) -> np.ndarray:
        return self._positions

    def final_weights(self, view: View) -> np.ndarray:
        return view.codebook.array.wavefront(*np.moveaxis(self._positions, -1, 0)).conj()
