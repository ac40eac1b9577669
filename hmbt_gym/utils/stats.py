"""95% confidence intervals over episodes.

The spread of a sample says nothing of outcomes that are too rare to occur in it. So no interval of a share is narrower
than the share of users that so many draws could have missed. `users` is the number of users in an episode.
"""

import math

import numpy as np
from scipy.special import stdtrit


def missed_share(draws: int) -> float:
    """The exact upper end for the chance of something that `draws` draws did not show."""
    return float(1 - 0.025 ** (1 / draws))


def _widened(mean: float, low: float, high: float, draws: int, least: float) -> tuple[float, float, float]:
    """Allow for unseen users who score `least` or 1, and stay between the two."""
    missed = missed_share(draws)
    return mean, max(min(low, mean - missed * (mean - least)), least), min(max(high, mean + missed * (1 - mean)), 1.0)


def mean_interval(values: np.ndarray) -> tuple[float, float, float]:
    """(mean, low, high) by Student's t. One value has no spread to go by, so its interval has no ends."""
    mean = float(np.mean(values))
    if len(values) < 2:
        return mean, -math.inf, math.inf
    half = float(stdtrit(len(values) - 1, 0.975) * np.std(values, ddof=1)) / math.sqrt(len(values))
    return mean, mean - half, mean + half


def share_interval(values: np.ndarray, users: int = 1) -> tuple[float, float, float]:
    """(mean, low, high) for values in [0, 1]."""
    if len(values) == 0:
        return 0.0, 0.0, 1.0
    return wilson(len(values), float(np.mean(values)), float(np.var(values)), users)


def share_difference_interval(values: np.ndarray, users: int = 1) -> tuple[float, float, float]:
    """(mean, low, high) for paired differences of shares, which lie in [-1, 1]."""
    if len(values) == 0:
        return 0.0, -1.0, 1.0
    return _widened(*mean_interval(values), len(values) * users, -1.0)


def wilson(count: int, mean: float, variance: float, users: int = 1) -> tuple[float, float, float]:
    """Wilson's interval, at the number of coin tosses that would give the variance seen between episodes."""
    if count < 2:  # no spread to go by
        return _widened(mean, mean, mean, 1, 0.0)
    low = high = mean
    if variance > 1e-12:
        tosses, z = max((count - 1) * mean * (1 - mean) / variance, count), float(stdtrit(count - 1, 0.975))
        centre = (mean + z**2 / (2 * tosses)) / (1 + z**2 / tosses)
        half = z * math.sqrt(max(mean * (1 - mean), 0) / tosses + z**2 / (4 * tosses**2)) / (1 + z**2 / tosses)
        low, high = centre - half, centre + half
    return _widened(mean, low, high, count * users, 0.0)
