"""What an agent sees of many users: for each AP, how they are spread from lost to found."""

import math

import numpy as np

from hmbt_gym._jit import stage
from hmbt_gym.belief.posterior import BELIEF_FEATURES, Posterior
from hmbt_gym.probing.observation import N_FEATURES, N_GLOBAL, write_global
from hmbt_gym.probing.stages import Probes

MULTI_USER_FEATURES = (
    "top_probability",
    "top_certainty",
    "top_log_probability",
    "users",
    "entropy",
    "share_lost",
    "share_narrowed",
    "share_close",
    "top_expected_gain",
    "snr_mean",
    "snr_lost",
    "blocked",
    "share_likely",
    "sector_mass",
    "share_sure",
    "highest_entropy",
    "last_arms",
    "last_mass",
    "last_claim",
    "unreported_mass",
)
"""What takes the place of `AP_FEATURES` with several users."""
"""They take the place of AP_FEATURES. One of the same name has the same index, and is the mean over users."""

_MEANS = np.array([BELIEF_FEATURES.index(name) for name in MULTI_USER_FEATURES if name in BELIEF_FEATURES])
_SHARES = np.array([index for index, name in enumerate(MULTI_USER_FEATURES) if name.startswith("share_")])
_SHARE_EDGES = np.array([0.03, 0.25, 0.7, 0.97])  # of the top probability
_TOP, _USERS, _ENTROPY, _SNR, _SNR_LOST, _HIGHEST, _LAST = (
    MULTI_USER_FEATURES.index(name)
    for name in ("top_probability", "users", "entropy", "snr_mean", "snr_lost", "highest_entropy", "last_arms")
)


@stage
def observe_users(
    e: int,
    slot: int,
    thread: int,
    probes: Probes,
    posterior: Posterior,
    pace: np.ndarray,
    observation: np.ndarray,
    powers: np.ndarray,
) -> None:
    """Write the `observation` (E, size) that follows `slot`."""
    write_global(observation[e], e, slot + 1, posterior, pace, powers)
    waiting, n_users = probes.as_of[e] == posterior.learned[e], posterior.n_users
    for k in range(probes.entries.shape[1]):
        out = observation[e, N_GLOBAL + k * N_FEATURES : N_GLOBAL + (k + 1) * N_FEATURES]
        out[:] = 0
        for user in range(e * n_users, (e + 1) * n_users):
            features, passed = posterior.features[user, k], 0
            for index in _MEANS:
                out[index] += features[index] / n_users
            for edge in _SHARE_EDGES:
                passed += features[_TOP] >= edge
            out[_SHARES[passed]] += 1 / n_users
            out[_SNR_LOST] += features[_SNR] * features[_ENTROPY] / n_users
            out[_HIGHEST] = max(out[_HIGHEST], features[_ENTROPY])
            out[_LAST + 2] += posterior.claim[user, k] * (not waiting) / n_users
        out[_USERS], out[_SNR_LOST] = math.log2(n_users) / 6, out[_SNR_LOST] / (out[_ENTROPY] + 1e-3)
        out[_LAST], out[_LAST + 1], out[_LAST + 3] = (
            probes.last[e, k, 0],
            probes.last[e, k, 1],
            probes.in_air[e, k] * waiting,
        )
