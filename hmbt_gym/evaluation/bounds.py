"""A limit on the accuracy of any policy, with or without feedback, for users on the grid.

Tell the decoder everything but one AP's point, and let it hear y itself. Let Q be the law of an episode
in which that AP's channel is zero, and P_i the law when the user is on point i, with channel a_i and beam
SNR S. Whatever unit-norm w_t are sent in T slots,

    mean_i KL(Q || P_i) = S sum_t E_Q mean_i |<a_i, w_t>|^2 <= T S lambda / N,

where lambda is the largest eigenvalue of sum_i a_i a_i^H. Under Q the choice is right with chance 1 / N
on average, so by data processing and convexity kl(1 / N || accuracy) <= T S lambda / N.
"""

import numpy as np
from scipy.optimize.elementwise import find_root
from scipy.special import rel_entr

from hmbt_gym.channels.strength import snr_at_db
from hmbt_gym.scenario import Scenario
from hmbt_gym.utils.checks import InputError

_SURE = 1 - 1e-12


def _excess(accuracy: np.ndarray, chance: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    return rel_entr(chance, accuracy) + rel_entr(1 - chance, 1 - accuracy) - allowed


def accuracy_limit(scenario: Scenario, slots: np.ndarray) -> np.ndarray:
    """The highest mean accuracy that any policy can have after each of `slots`."""
    if not scenario.on_grid or not scenario.leakage or scenario.imperfect:
        raise InputError("The limit is for users on the grid with true beam patterns.")
    limits = []
    for k, (ap, count) in enumerate(zip(scenario.aps, scenario.links.n_points, strict=True)):
        points = scenario.words.matrix[:count]
        overlap = float(np.linalg.eigvalsh(points.conj().T @ points)[-1])
        snr = 10 ** (snr_at_db(scenario, k, np.linspace(*ap.range_m, 100 * scenario.n_aps)) / 10)
        allowed = np.multiply.outer(slots, snr) * overlap / count
        found = find_root(_excess, (1 / count, _SURE), args=(1 / count, allowed))
        limits.append(np.where(found.success, found.x, 1.0).mean(-1))
    return np.mean(limits, axis=0)
