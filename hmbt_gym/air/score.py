"""How chosen beams score on the true channels."""

from typing import NamedTuple

import numpy as np

from hmbt_gym.air.truth import TrueChannels
from hmbt_gym.radio.beams import final_weights
from hmbt_gym.scenario import Scenario

_TIE = 1e-6  # mirror-image words are equally strong, to within single precision


class Outcome(NamedTuple):
    """How chosen beams score. An AP in outage has no best beam, and counts towards the rate alone.

    With several users, (E, K) is (E, U, K), and the scores are means over users and APs.
    """

    beams: np.ndarray  # (E, K)
    best_beams: np.ndarray  # (E, K)
    outage: np.ndarray  # (E, K) bool: the AP's channel is zero
    accuracy: np.ndarray  # (E,)
    gain_ratio: np.ndarray  # (E,)
    rate: np.ndarray  # (E,) bit/s/Hz
    is_success: np.ndarray  # (E,) bool


def unscored(beams: np.ndarray) -> Outcome:
    """The outcome where nobody knows the truth."""
    nan, never = np.full(len(beams), np.nan), np.zeros(len(beams), bool)
    return Outcome(beams, np.full_like(beams, -1), np.zeros(beams.shape, bool), nan, nan, nan, never)


class Scorer:
    """Scores `beams` (E, U, K). The users may be grouped into episodes in any way, so long as they keep their order."""

    def __init__(self, scenario: Scenario, true: TrueChannels) -> None:
        self._scenario, self._true, self._truth = scenario, true, true.truth

    def _snr(self, beams: np.ndarray) -> np.ndarray:
        """Of each AP alone on its word."""
        truth = self._truth
        response = np.take_along_axis(truth.response, beams.reshape(*truth.best.shape, 1), 2)[..., 0]
        return ((np.abs(response) * truth.amplitude) ** 2).reshape(beams.shape)

    def _snr_as_sent(self, beams: np.ndarray, free: np.ndarray | None) -> np.ndarray:
        """The same for the words or any `free` beams, as the radio sets them."""
        scenario = self._scenario
        if scenario.phase_bits is None and scenario.calibration is None and free is None:
            return self._snr(beams)
        weights = final_weights(scenario, beams, free) / (1 if scenario.correction is None else scenario.correction)
        weights = weights.reshape(self._truth.channels.shape)
        return ((np.abs((self._truth.channels * weights).sum(2)) * self._truth.amplitude) ** 2).reshape(beams.shape)

    def score(self, beams: np.ndarray, free: np.ndarray | None = None) -> Outcome:
        """The rate is that of any `free` beams (E, U, K, rows, cols). All else scores the words."""
        best, links = self._truth.best.reshape(beams.shape).copy(), (1, 2)
        chosen, peak = self._snr(beams), self._snr(best)
        outage = peak == 0
        reachable = np.maximum((~outage).sum(links), 1)
        accuracy = ((chosen >= peak * (1 - _TIE)) & ~outage).sum(links) / reachable
        gain_ratio = np.minimum(chosen / np.where(outage, 1, peak), 1).sum(links) / reachable
        rate = np.log2(1 + self._snr_as_sent(beams, free)).mean(links)
        return Outcome(beams, best, outage, accuracy, gain_ratio, rate, accuracy == 1)

    def _matched_snr(self) -> np.ndarray:
        return np.asarray(np.square(np.abs(self._truth.channels), dtype=float).sum(2) * self._truth.amplitude**2)

    def matched_share(self, beams: np.ndarray, free: np.ndarray | None = None) -> np.ndarray:
        """(E,) the final beams' power over that of the matched beams, as a mean over the links that have any."""
        matched = self._matched_snr().reshape(beams.shape)
        shares = np.minimum(self._snr_as_sent(beams, free) / np.where(matched > 0, matched, 1), 1)
        return np.asarray(shares.sum((1, 2)) / np.maximum((matched > 0).sum((1, 2)), 1))

    def near_misses(self, beams: np.ndarray) -> np.ndarray:
        """(E, U, K, 2) whether each of `beams` is among its AP's three strongest words, and within 1 dB of the best."""
        truth = self._truth
        amplitudes = np.abs(truth.response) * (np.arange(truth.response.shape[2]) < truth.sizes[:, None])
        chosen = np.take_along_axis(amplitudes, beams.reshape(*truth.best.shape, 1), 2)
        stronger = (amplitudes > chosen * (1 + _TIE)).sum(2, keepdims=True)
        close = chosen >= amplitudes.max(2, keepdims=True) * 10 ** (-1 / 20)
        return np.asarray(np.concatenate([stronger < 3, close], axis=2) & (chosen > 0)).reshape(*beams.shape, 2)

    def angle_mse(self, angles: np.ndarray) -> np.ndarray | None:
        """(E,) the mean squared error of `angles` (E, U, K). None without true angles."""
        if self._true.angles is None:
            return None
        return np.square(angles - self._true.angles.reshape(angles.shape)).mean((1, 2))

    def perfect_rate(self) -> np.ndarray:
        """(R,) each user's rate on the matched beam conj(H), which no codebook can exceed."""
        return np.log2(1 + self._matched_snr()).mean(1)

    def ap_order(self) -> np.ndarray:
        """(R, K) each user's APs, from strongest to weakest."""
        return np.argsort(-self._snr(self._truth.best), axis=1)


def effective_rate(rate: np.ndarray, slots: np.ndarray | int, coherence_slots: int) -> np.ndarray:
    """The rate over a whole coherence time, of which training takes `slots`."""
    return np.asarray(np.maximum(1 - slots / coherence_slots, 0) * rate)
