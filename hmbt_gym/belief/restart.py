"""The stage that returns a belief to its prior."""

from typing import NamedTuple

import numpy as np

from hmbt_gym._jit import helper, stage, users_of
from hmbt_gym.belief.scatter import Scatter, forget_floor
from hmbt_gym.belief.state import State


class FirstState(NamedTuple):
    """One user's `State` before the first slot."""

    table: np.ndarray
    marginal: np.ndarray
    mass: np.ndarray
    gain: np.ndarray
    absent: np.ndarray


@helper
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for i in range(source.size):
        target.flat[i] = source.flat[i]


@stage
def restart(e: int, slot: int, state: State, scatter: Scatter, prior: FirstState) -> None:
    """Return to the prior."""
    state.learned[e] = 0
    for user in users_of(e, state.n_users):
        _copy(prior.table, state.table[user])
        _copy(prior.mass, state.mass[user])
        _copy(prior.marginal, state.marginal[user])
        _copy(prior.gain, state.gain[user])
        if state.exact_mass.size:
            _copy(prior.mass, state.exact_mass[user])
        for k in range(len(prior.table)):
            state.absent[user, k], state.total[user, k] = prior.absent[k], 1
            state.stale[user, k], state.claim[user, k] = True, 0
            forget_floor(state, scatter, user, k)
