"""How a link's table follows a user who moves: it blurs, and part of it gives way to what is expected anew."""

import math
from typing import NamedTuple

import numpy as np

from hmbt_gym._jit import by_reference, helper, scratch
from hmbt_gym._jit.simd import add, aligned, load, mul, splat, store
from hmbt_gym.belief.model import Knowledge, Model
from hmbt_gym.belief.settling import settle
from hmbt_gym.belief.state import State

_ANYWHERE = 0.1  # of an expectation: the share that stays with the prior, as a way back to the full search
_LEAST_DEVIATION_DB = 3.0


class Around(NamedTuple):
    """A bell in u, v, the curvature and the SNR. Each has its middle, and 1 / its variance."""

    u: tuple[float, float]
    v: tuple[float, float]
    curvature: tuple[float, float]
    snr_db: tuple[float, float]


@by_reference
class Hypotheses(NamedTuple):
    """Axes: H hypotheses (padded), L gain levels."""

    points: np.ndarray  # (3, H) float32: u, v and 1 / range
    places: np.ndarray  # (H,) float32: the prior
    levels: np.ndarray  # (L,) float32: the prior
    expected_places: np.ndarray  # scratch of the same shapes
    expected_levels: np.ndarray

    @classmethod
    def of(cls, known: Knowledge) -> "Hypotheses":
        (u, v, range_m), prior = known.points, known.prior[0] / known.prior[0].sum()
        points = aligned((3, len(prior)))
        points[:, : len(u)] = u, v, 1 / range_m
        return cls(points, prior.sum(1), prior.sum(0), scratch(len(prior)), scratch(prior.shape[1]))


@helper
def _mix_with_prior(prior: np.ndarray, out: np.ndarray) -> None:
    whole = np.float32(1e-30)
    for i in range(len(out)):
        whole += out[i]
    for i in range(len(out)):
        out[i] = np.float32(1 - _ANYWHERE) / whole * out[i] + np.float32(_ANYWHERE) * prior[i]


@helper
def expect(model: Model, grid: Hypotheses, around: Around) -> None:
    """Fill the expected places and levels. The bell over places has heavy tails, and needs no exponential."""
    u, v, curvature, out = grid.points[0], grid.points[1], grid.points[2], grid.expected_places
    middle = np.float32(around.u[0]), np.float32(around.v[0]), np.float32(around.curvature[0])
    sharp = np.float32(around.u[1] / 8), np.float32(around.v[1] / 8), np.float32(around.curvature[1] / 8)
    for h in range(len(out)):
        far = (u[h] - middle[0]) ** 2 * sharp[0] + (v[h] - middle[1]) ** 2 * sharp[1]
        near = np.float32(1) / (np.float32(1) + far + (curvature[h] - middle[2]) ** 2 * sharp[2])
        out[h] = grid.places[h] * max(near * near * near * near, np.float32(1e-20))
    _mix_with_prior(grid.places, out)
    precision = min(around.snr_db[1], _LEAST_DEVIATION_DB**-2)
    for level in range(len(grid.levels)):
        bell = math.exp(-((model.level_db[level] - around.snr_db[0]) ** 2) * precision / 2)
        grid.expected_levels[level] = grid.levels[level] * (bell + 1e-6)
    _mix_with_prior(grid.levels, grid.expected_levels)


@helper
def drift(model: Model, state: State, grid: Hypotheses, user: int, k: int, shares: tuple[float, float, float]) -> None:
    """`shares` are the mass that passes to each neighbour in u, the part of the table that is kept, and the new mass.

    The new mass lies as `expect` has laid it out. All else is the chance that the link is blocked.
    """
    (blur, kept, new), table, whole = shares, state.table[user, k], state.total[user, k]
    own, beside = splat(kept * (1 - 2 * blur) / whole), splat(kept * blur / whole)
    levels, last = mul(load(grid.expected_levels, 0), splat(new)), len(table) - 1
    before = here = load(table, 0)
    for h in range(len(table)):  # the fast belief has eight levels
        after = load(table, 8 * min(h + 1, last))
        blurred = add(mul(own, here), mul(beside, add(before, after)))
        store(table, 8 * h, add(blurred, mul(levels, splat(grid.expected_places[h]))))
        before, here = here, after
    state.absent[user, k], state.total[user, k] = max(1 - new - kept * (1 - state.absent[user, k] / whole), 1e-6), 1
    settle(model, state, user, k)
