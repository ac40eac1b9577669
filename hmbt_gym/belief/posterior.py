"""What a belief shows of itself. Probing, observations and rewards read nothing else."""

import math
from typing import Any, NamedTuple

import numpy as np

from hmbt_gym._jit import by_reference, helper, record

BELIEF_FEATURES = (
    "top_probability",
    "top_certainty",
    "top_log_probability",
    "rival_share",
    "entropy",
    "mass_above_1/16",
    "mass_above_1/64",
    "mass_above_1/256",
    "top_expected_gain",
    "snr_mean",
    "snr_spread",
    "blocked",
    "spread",
    "sector_mass",
    "second_sector_mass",
    "third_sector_mass",
)
SECTOR_MASS = BELIEF_FEATURES.index("sector_mass")


@record
class Summary:
    """One link's posterior in a few numbers, each in its own unit. p stands for the words' probabilities."""

    top_probability: float  # the largest p
    rival_share: float  # how much of the rest lies on one word: sqrt(the sum of the other p^2) / (1 - the largest)
    entropy_bits: float
    mass_above_16th: float  # the sum of the p above 1/16
    mass_above_64th: float
    mass_above_256th: float
    expected_gain: float  # the gain ratio to expect of the likeliest word
    snr_db: float  # of a perfectly aimed beam, over the noise and the link's own floor
    snr_deviation_db: float
    findable_db: float  # the same for the links that a search could find, by which a rule sizes its beams
    blocked: float  # the probability that the AP has no channel
    root_sum: float  # the sum of sqrt(p), whose square counts the words that are still in play
    searched: float  # how much of the search is done. Without the stage of paths, this is `expected_gain`
    found_word: int  # the best word for the paths that are found already,
    found_mass: float  # and the probability that no other path has a better one. The p make this up to one


@helper
def write_features(link: Any, out: np.ndarray) -> None:
    """Scale a `Summary` into the BELIEF_FEATURES before the sectors', each to about unit size.

    Trained agents rely on these scales. The rules read the summary instead.
    """
    features = (
        link.top_probability,
        -math.log10(1.0001 - link.top_probability) / 4,
        1 + math.log2(link.top_probability) / 10,
        link.rival_share,
        link.entropy_bits / 10,
        link.mass_above_16th,
        link.mass_above_64th,
        link.mass_above_256th,
        link.expected_gain,
        min(max((link.snr_db - 20) / 10, -4.0), 4.0),
        min(link.snr_deviation_db / 5, 4.0),
        link.blocked,
        math.log2(max(link.root_sum, 1.0)) / 5,
    )
    for index in range(len(features)):
        out[index] = features[index]


@by_reference
class Posterior(NamedTuple):
    """Axes: E episodes, R users of all episodes, K APs, N words and H hypotheses (padded)."""

    mass: np.ndarray  # (R, K, N) float32: over `total`, the probability that each word is the best one
    marginal: np.ndarray  # (R, K, H) float32: the same for each hypothesis; on the grid, the same array
    table: np.ndarray  # (R, K, H, gain levels) float32: the same for each hypothesis and gain
    total: np.ndarray  # (R, K)
    summary: np.ndarray  # (R, K) of Summary
    features: np.ndarray  # (R, K, len(BELIEF_FEATURES)) float32
    claim: np.ndarray  # (R, K) float32: the probability that the user heard the AP's last reported codeword
    floor: np.ndarray  # (R, K) float32: the power that the AP scatters to the user whenever it sends, over `noise`
    learned: np.ndarray  # (E,) the slots that it has learned from
    n_users: int
    noise: float  # what it takes the noise to be, over the true noise power
