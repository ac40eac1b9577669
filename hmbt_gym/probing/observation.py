"""What an agent sees: the clock, the belief's features, and what each AP has sent."""

import math
from typing import NamedTuple

import numpy as np

from hmbt_gym._jit import helper, stage
from hmbt_gym.belief.directions import Directions, Windows, note_sectors
from hmbt_gym.belief.posterior import BELIEF_FEATURES, SECTOR_MASS, Posterior
from hmbt_gym.probing.stages import Probes, is_waiting

GLOBAL_FEATURES = ("power", "budget_used", "slots_left", "since_feedback", "feedback_every")
"""The names of the values that every observation starts with."""
AP_FEATURES = (*BELIEF_FEATURES, "last_arms", "last_mass", "last_claim", "unreported_mass")
"""The names of the values that follow for each AP, in order."""
N_GLOBAL, N_FEATURES, _N_BELIEF = len(GLOBAL_FEATURES), len(AP_FEATURES), len(BELIEF_FEATURES)
_LONGEST_WAIT = 64.0  # keeps a very late report within the observation's bounds


class Pace(NamedTuple):
    steps: int  # of an episode
    feedback_every: int


@helper
def write_sent(probes: Probes, e: int, k: int, claim: float, waiting: bool, out: np.ndarray) -> None:
    """Write the features after the belief's, which say what AP k has sent."""
    last, unreported = probes.last[e, k], probes.unreported[e, k]
    features = (
        math.log2(1.0 + last.arms) / 5,
        np.float64(last.mass),
        0.0 if waiting else np.float64(claim),
        1.0 * unreported * waiting,
    )
    for index in range(len(features)):
        out[_N_BELIEF + index] = features[index]


@helper
def write_global(out: np.ndarray, e: int, slots: int, posterior: Posterior, pace: Pace, powers: np.ndarray) -> None:
    """Write the GLOBAL_FEATURES once `slots` are sent."""
    learned, (budget, every), loudness = posterior.learned[e], pace, 0.0
    for user in range(e * posterior.n_users, (e + 1) * posterior.n_users if learned else 0):
        loudness += math.log10(1 + powers[(learned - 1) % len(powers), user])
    features = (
        loudness / posterior.n_users,
        min(slots / budget, 1.0),
        math.log2(1 + max(budget - slots, 0)) / 8,
        min((slots - learned) / every, _LONGEST_WAIT),
        math.log2(every) / 4,
    )
    for index in range(len(features)):
        out[index] = features[index]


@stage
def observe(
    e: int,
    slot: int,
    directions: Directions,
    probes: Probes,
    windows: Windows,
    posterior: Posterior,
    pace: Pace,
    observation: np.ndarray,
    powers: np.ndarray,
) -> None:
    """Write the `observation` (E, size) that follows `slot`."""
    write_global(observation[e], e, slot + 1, posterior, pace, powers)
    waiting = is_waiting(probes, posterior, e)
    for k in range(len(directions.sizes)):
        out = observation[e, N_GLOBAL + k * N_FEATURES :]
        for i in range(_N_BELIEF):
            out[i] = posterior.features[e, k, i]
        write_sent(probes, e, k, posterior.claim[e, k], waiting, out)
        if waiting:
            untried = probes.untried[e, k, : directions.sizes[k]]
            note_sectors(directions, untried, posterior.total[e, k], windows, out[SECTOR_MASS:])
