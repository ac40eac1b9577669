"""The belief's arrays.

Axes: E episodes, R users of all episodes, K APs, N words, H hypotheses, L gain levels.
"""

from typing import NamedTuple

import numpy as np

from hmbt_gym._jit import by_reference

LEAST_MASS = 1e-24  # keeps refuted hypotheses clear of denormal numbers, which are slow


@by_reference
class State(NamedTuple):
    """What every belief keeps. Tables are not normalised: `total` is their sum, with `absent`."""

    table: np.ndarray  # (R, K, H, L)
    marginal: np.ndarray  # (R, K, H) the table summed over gain levels
    mass: np.ndarray  # (R, K, N) the marginal summed by best word; on the grid, the same array
    exact_mass: np.ndarray  # (R, K, N or 0) float64: running sums behind `mass`, if the belief needs them
    gain: np.ndarray  # (R, K, L) the table summed over hypotheses
    absent: np.ndarray  # (R, K) mass of "this AP is blocked"
    total: np.ndarray  # (R, K)
    stale: np.ndarray  # (R, K) bool: the features are out of date
    summary: np.ndarray  # as in Posterior
    features: np.ndarray  # as in Posterior
    claim: np.ndarray  # as in Posterior
    floor: np.ndarray  # as in Posterior
    learned: np.ndarray  # as in Posterior
    n_users: int
