"""What an agent sees: the clock, the belief's features, and what each AP has sent."""

import math

import numpy as np

from hmbt_gym._jit import helper, stage
from hmbt_gym.belief.directions import Directions, note_sectors
from hmbt_gym.belief.posterior import BELIEF_FEATURES, SECTOR_MASS, Posterior
from hmbt_gym.probing.stages import Probes

GLOBAL_FEATURES = ("power", "budget_used", "slots_left", "since_feedback", "feedback_every")
"""The names of the values that every observation starts with."""
AP_FEATURES = (*BELIEF_FEATURES, "last_arms", "last_mass", "last_claim", "unreported_mass")
"""The names of the values that follow for each AP, in order."""
N_GLOBAL, N_FEATURES, _N_BELIEF = len(GLOBAL_FEATURES), len(AP_FEATURES), len(BELIEF_FEATURES)
_LONGEST_WAIT = 64.0  # keeps a very late report within the observation's bounds


@helper
def write_global(
    out: np.ndarray, e: int, slots: int, posterior: Posterior, pace: np.ndarray, powers: np.ndarray
) -> None:
    """Write the GLOBAL_FEATURES once `slots` are sent. `pace` is (budget, feedback_every)."""
    learned, (budget, every), loudness = posterior.learned[e], pace, 0.0
    for user in range(e * posterior.n_users, (e + 1) * posterior.n_users if learned else 0):
        loudness += math.log10(1 + powers[learned - 1, user])
    out[0], out[1] = loudness / posterior.n_users, min(slots / budget, 1)
    out[2], out[4] = math.log2(1 + max(budget - slots, 0)) / 8, math.log2(every) / 4
    out[3] = min((slots - learned) / every, _LONGEST_WAIT)


@stage
def observe(
    e: int,
    slot: int,
    thread: int,
    directions: Directions,
    probes: Probes,
    windows: np.ndarray,
    posterior: Posterior,
    pace: np.ndarray,
    observation: np.ndarray,
    powers: np.ndarray,
) -> None:
    """Write the `observation` (E, size) that follows `slot`."""
    write_global(observation[e], e, slot + 1, posterior, pace, powers)
    waiting = probes.as_of[e] == posterior.learned[e]
    for k in range(len(directions.sizes)):
        out = observation[e, N_GLOBAL + k * N_FEATURES :]
        for i in range(_N_BELIEF):
            out[i] = posterior.features[e, k, i]
        out[_N_BELIEF], out[_N_BELIEF + 1] = probes.last[e, k, 0], probes.last[e, k, 1]
        out[_N_BELIEF + 2], out[_N_BELIEF + 3] = posterior.claim[e, k] * (not waiting), probes.in_air[e, k] * waiting
        if waiting:
            untried = probes.untried[e, k, : directions.sizes[k]]
            note_sectors(directions, untried, posterior.total[e, k], windows[thread], out[SECTOR_MASS:])
