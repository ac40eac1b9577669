"""How chosen beams score on the true channels."""

from typing import NamedTuple

import numpy as np

from hmbt_gym.air.truth import Truth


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


def of_groups(outcome: Outcome, n_users: int) -> Outcome:
    """Join the outcomes of single users into those of episodes of `n_users` each."""
    if n_users == 1:
        return outcome
    beams, best, outage, accuracy, gain_ratio, rate, _ = (
        part.reshape(-1, n_users, *part.shape[1:]) for part in outcome
    )
    links = (~outage).sum(2)
    reachable = np.maximum(links.sum(1), 1)
    accuracy = np.rint(accuracy * links).sum(1) / reachable
    return Outcome(beams, best, outage, accuracy, (gain_ratio * links).sum(1) / reachable, rate.mean(1), accuracy == 1)


def snr(truth: Truth, beams: np.ndarray) -> np.ndarray:
    """(R, K) the SNR of each AP alone on `beams`."""
    response = np.take_along_axis(truth.response, beams[..., None], 2)[..., 0]
    return (np.abs(response) * truth.amplitude) ** 2


def perfect_rate(truth: Truth) -> np.ndarray:
    """(R,) the rate of the matched beam conj(H), which no codebook can exceed."""
    matched = np.square(np.abs(truth.channels), dtype=float).sum(2) * truth.amplitude**2
    return np.log2(1 + matched).mean(1)


def rate_of(truth: Truth, weights: np.ndarray) -> np.ndarray:
    """(R,) the rate on `weights` (R, K, M)."""
    return np.log2(1 + (np.abs((truth.channels * weights).sum(2)) * truth.amplitude) ** 2).mean(1)


def near_misses(truth: Truth, beams: np.ndarray) -> np.ndarray:
    """(R, K, 2) whether each of `beams` is one of its AP's three strongest words, and within 1 dB of the best."""
    usable = np.arange(truth.response.shape[2]) < truth.sizes[:, None]
    amplitudes = np.abs(truth.response) * usable
    chosen = np.take_along_axis(amplitudes, beams[..., None], 2)
    stronger = (amplitudes > chosen * (1 + 1e-6)).sum(2, keepdims=True)
    close = chosen >= amplitudes.max(2, keepdims=True) * 10 ** (-1 / 20)
    return np.asarray(np.concatenate([stronger < 3, close], axis=2) & (chosen > 0))


def score(truth: Truth, beams: np.ndarray) -> Outcome:
    """Score `beams` (R, K)."""
    best = truth.best.copy()
    chosen, peak = snr(truth, beams), snr(truth, best)
    outage = peak == 0
    # Mirror-image words can tie, to within single precision.
    right = (chosen >= peak * (1 - 1e-6)) & ~outage
    reachable = np.maximum((~outage).sum(1), 1)
    accuracy = right.sum(1) / reachable
    gain_ratio = np.minimum(chosen / np.where(outage, 1, peak), 1).sum(1) / reachable
    return Outcome(beams, best, outage, accuracy, gain_ratio, np.log2(1 + chosen).mean(1), accuracy == 1)


def effective_rate(rate: np.ndarray, slots: np.ndarray | int, coherence_slots: int) -> np.ndarray:
    """The rate over a whole coherence time, of which training takes `slots`."""
    return np.asarray(np.maximum(1 - slots / coherence_slots, 0) * rate)
