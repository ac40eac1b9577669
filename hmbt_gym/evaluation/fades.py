"""The angle's error under fading, most of which comes from the few users whose AP fades away.

At 25 dB on the angle benchmark that is about one user in a thousand, so a plain sample is mostly luck. Importance
sampling draws deep fades often, and weights each episode by how much rarer its fades really are.
"""

import warnings
from typing import Any

import numpy as np

from hmbt_gym.channels.strength import FADE_DB
from hmbt_gym.evaluation.episodes import Episodes
from hmbt_gym.scenario import Scenario
from hmbt_gym.session.streams import episode_rng
from hmbt_gym.utils.stats import mean_interval

_LOST_SNR = 3.0  # a search often fails at this SNR per beam. It decides the estimate's spread, and never its mean
_DEPTHS = 4  # of the fades that are drawn, the true one included
_FEWEST_LARGE = 25  # Cochran's rule for Student's interval: more episodes than this times the squared skewness


class FewEpisodesWarning(UserWarning):
    """The episodes are too few for a mean that rare outcomes decide."""


def why_no_angle(scenario: Scenario) -> str | None:
    """Why the scenario has no true angle to score, with the mend. None if it has one."""
    if scenario.medium is not None:
        return "A medium tells no true angle. Drop medium, or score Result.episodes.beams against your own angles."
    if scenario.channels is not None:
        return "Given channels have no true angle. Use drawn ones, as HMBTrainingAngle-v0 does."
    if scenario.cols == 1:
        return "An array of one column cannot tell the azimuth. Raise cols."
    if not scenario.has_angle:
        return "Use HMBTrainingAngle-v0, or set placement='continuous' and elevation_deg=0."
    return None


def angle_interval(errors: np.ndarray, scenario: Scenario, weighted: bool = False) -> tuple[float, float, float]:
    """(mean, low, high) of squared `errors`. Warns if they rest on a few episodes, or may have missed lost users."""
    centred = errors - errors.mean()
    skewed = len(errors) * np.mean(centred**2) ** 3 < _FEWEST_LARGE * np.mean(centred**3) ** 2
    # A lost user costs about the variance of the angle. A sample that has met none need not be skewed.
    lost = errors.sum() * scenario.n_users * scenario.n_aps / (np.deg2rad(scenario.azimuth_deg) ** 2 / 3)
    fades = scenario.fading != "none" and not weighted
    if skewed or (lost < _FEWEST_LARGE and (fades or scenario.blockage > 0)):
        warnings.warn(
            f"{len(errors):,} episodes are too few for angle_mse: rare large errors make most of it, so the mean and "
            "its interval are likely to be too low. Play more episodes."
            + " hmbt_gym.estimate_angle_mse needs far fewer."
            * fades,
            FewEpisodesWarning,
            stacklevel=3,
        )
    mean, low, high = mean_interval(errors)
    return mean, max(low, 0.0), high


class _DeepFades(np.random.Generator):
    """`rng`, except that the fades' power gains come from exponentials of several `means`, with those `shares`.

    `weight` is the true density of all that it has drawn, over the density that it was drawn from.
    """

    def __init__(self, rng: np.random.Generator, means: np.ndarray, shares: np.ndarray) -> None:
        super().__init__(rng.bit_generator)
        self.means, self.shares, self.weight = means, shares, 1.0

    def standard_exponential(self, size: Any) -> Any:  # type: ignore[override]
        gains = super().standard_exponential(size) * self.choice(self.means, size, p=self.shares)
        density = np.exp(-gains[..., None] / self.means) @ (self.shares / self.means)
        self.weight *= float(np.prod(np.exp(-gains) / density))
        return gains


def _mixture(scenario: Scenario) -> tuple[np.ndarray, np.ndarray]:
    """Mean gains from the true one down to that of a lost user, and their shares.

    An episode has about one deep fade, however many links it has. That keeps its weight at `_DEPTHS` or below.
    """
    weakest_snr = 10 ** ((scenario.snr_span_db[0] - FADE_DB[0]) / 10)
    shares = np.full(_DEPTHS, 1 / (_DEPTHS * scenario.n_users * scenario.n_aps))
    shares[0] = 1 - shares[1:].sum()
    return np.geomspace(1, min(_LOST_SNR / weakest_snr, 1), _DEPTHS), shares


def weighted_errors(episodes: Episodes, seed: int, stream: str, first: int) -> np.ndarray:
    """Play `episodes` from `first` on with deep fades made common. Returns each one's weight times its error."""
    indices, mixture = range(first, first + episodes.count), _mixture(episodes.simulator.scenario)
    rngs = [_DeepFades(episode_rng(seed, stream, index), *mixture) for index in indices]
    return np.asarray(episodes.play(seed, stream, first, rngs=rngs).angle_mse) * [rng.weight for rng in rngs]
