"""The true channels, and their response to every word. No policy and no belief reads these.

Axes: R users of all episodes, episode by episode; K APs, N words, M elements.
"""

from typing import NamedTuple

import numpy as np

from hmbt_gym._jit import Pipeline, helper, scratch, stage, users_of
from hmbt_gym._jit.simd import add, load, mul, padded, splat, sub, total
from hmbt_gym.air.hardware import element_gains
from hmbt_gym.channels.drawn import Draw
from hmbt_gym.scenario import Scenario

_WORTHLESS_GAIN_RATIO = 0.3  # a word more than 5 dB below the best earns no reward


class Truth(NamedTuple):
    channels: np.ndarray  # (R, K, M) complex64
    points: np.ndarray  # (R, K) the word on whose point the user stands, or -1
    response: np.ndarray  # (R, K, N) complex64: sum(H * word)
    merit: np.ndarray  # (R, K, N padded) float32: what each word is worth to the reward
    best: np.ndarray  # (R, K) the best word
    phase: np.ndarray  # (R, K) carrier drift so far
    keys: np.ndarray  # (R,) uint64: seeds the noise
    amplitude: np.ndarray  # (K,) sqrt(transmit power / noise power)
    sizes: np.ndarray  # (K,) words that each AP may use
    n_users: int
    drift_rad: float
    graded: bool  # near misses have some merit
    ideal: bool  # beams without leakage


@helper
def _product(parts: np.ndarray, word: int, channel: np.ndarray) -> complex:
    """sum(H * word), for a channel split like the words."""
    size = parts.shape[2]
    at = 2 * size * word
    rr = ii = ri = ir = rr2 = ii2 = ri2 = ir2 = splat(0.0)
    for m in range(0, size, 16):
        a, b = load(parts, at + m), load(parts, at + size + m)
        x, y = load(channel, m), load(channel, size + m)
        rr, ii, ri, ir = (add(rr, mul(a, x)), add(ii, mul(b, y)), add(ri, mul(a, y)), add(ir, mul(b, x)))
        a, b = load(parts, at + m + 8), load(parts, at + size + m + 8)
        x, y = load(channel, m + 8), load(channel, size + m + 8)
        rr2, ii2 = add(rr2, mul(a, x)), add(ii2, mul(b, y))
        ri2, ir2 = add(ri2, mul(a, y)), add(ir2, mul(b, x))
    return complex(total(sub(add(rr, rr2), add(ii, ii2))), total(add(add(ri, ri2), add(ir, ir2))))


@helper
def _power(value: complex) -> float:
    return np.float64(value.real) ** 2 + np.float64(value.imag) ** 2


@helper
def _rank_words(response: np.ndarray, merit: np.ndarray, ideal: bool, graded: bool) -> int:
    best, peak = 0, 0.0
    for word in range(len(response)):
        if _power(response[word]) > peak:
            best, peak = word, _power(response[word])
    merit[:] = 0
    if peak > 0:
        merit[best] = 1
        for word in range(len(response) if ideal or graded else 0):
            if ideal and word != best:
                response[word] = 0
            if _power(response[word]) > _WORTHLESS_GAIN_RATIO * peak:
                merit[word] = _power(response[word]) / peak
    return best


@stage
def measure(e: int, slot: int, truth: Truth, parts: np.ndarray, overlaps: np.ndarray, split: np.ndarray) -> None:
    """Fill `truth` from its channels. `split` (K, 2, M padded) is scratch, for their real and imaginary parts."""
    n_aps = len(truth.sizes)
    for user in users_of(e, truth.n_users):
        response = truth.response[user]
        for k in range(n_aps):
            channel, real, imag = truth.channels[user, k], split[k, 0], split[k, 1]
            for m in range(len(channel)):
                real[m], imag[m] = channel[m].real, channel[m].imag
        if truth.points[user, 0] >= 0 and len(overlaps) > 0:
            for k in range(n_aps):
                row, out = overlaps[truth.points[user, k]], response[k]
                gain = np.complex64(_product(parts, truth.points[user, k], split[k]))
                for word in range(len(row)):
                    out[word] = gain * row[word].conjugate()
        else:
            for word in range(len(parts)):
                for k in range(n_aps):
                    response[k, word] = _product(parts, word, split[k])
        for k in range(n_aps):
            usable = response[k, : truth.sizes[k]]
            truth.best[user, k] = _rank_words(usable, truth.merit[user, k], truth.ideal, truth.graded)
            truth.phase[user, k] = 0


class TrueChannels:
    """Holds the `truth` of `n_episodes`, and the users' `angles` (R, K) if they were drawn and are scored.

    Its channels hold the elements' errors. If they are `corrected` they hold the calibration too, so that the APs' side
    can go on thinking in ideal beams.
    """

    def __init__(self, scenario: Scenario, n_episodes: int, threads: int, corrected: bool = True) -> None:
        codebook, links = scenario.words, (n_episodes * scenario.n_users, scenario.n_aps)
        self.truth = Truth(
            channels=np.zeros((*links, scenario.array.size), np.complex64),
            points=np.zeros(links, np.int64),
            response=np.zeros((*links, len(codebook)), np.complex64),
            merit=np.zeros((*links, padded(len(codebook))), np.float32),
            best=np.zeros(links, np.int64),
            phase=np.zeros(links),
            keys=np.zeros(links[0], np.uint64),
            amplitude=10 ** (np.array(scenario.power_over_noise_db) / 20),
            sizes=np.array(scenario.codebook_sizes),
            n_users=scenario.n_users,
            drift_rad=scenario.phase_drift_rad,
            graded=not scenario.on_grid,
            ideal=not scenario.leakage,
        )
        self.angles: np.ndarray | None = None
        self._places: list[tuple[np.ndarray, ...] | None] = [None] * links[0]
        self.gains = element_gains(scenario) if scenario.imperfect else None
        if corrected and scenario.correction is not None:
            self.gains = self.gains * scenario.correction
        split = scratch(scenario.n_aps, *codebook.parts.shape[1:])
        self._measure = Pipeline([measure(self.truth, codebook.parts, codebook.overlaps, split)], n_episodes, threads)

    def load(self, users: list[Draw]) -> None:
        """Take the channels of all R users."""
        for row, (channels, points, *_) in enumerate(users):
            if self.gains is not None:
                channels, points = channels * self.gains, None
            self.truth.channels[row] = channels.reshape(len(channels), -1)
            self.truth.points[row] = -1 if points is None else points
        self.angles = None if users[0].angles is None else np.array([user.angles for user in users])
        self._places = [user.place for user in users]
        self.measure()

    def measure(self) -> None:
        """Work out every word's response to the channels as they are."""
        self._measure.run()

    def positions(self) -> np.ndarray:
        """(R, K, 3) u, v and range_m of each line of sight. NaN where it was not drawn here, or is blocked."""
        unknown = np.full((3, len(self.truth.sizes)), np.nan)
        positions = np.array([unknown if place is None else place for place in self._places]).swapaxes(1, 2)
        return np.where(self.truth.channels.any(2, keepdims=True), positions, np.nan)
