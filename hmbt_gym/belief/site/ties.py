"""How the APs' views of one user go together, learned from past users.

The joint prior is the product of the APs' own priors, times a mixture with one term for each past user: a new user
stands near one of them, for all APs at once. Directions are coarsened into zones. The mixture leaves each AP's own
prior as it is, so it tells an AP something only once another has learned something.
"""

from typing import NamedTuple

import numpy as np

from hmbt_gym._jit.simd import WIDE, aligned_copy, padded
from hmbt_gym.belief.site.past import Located
from hmbt_gym.belief.site.smoothing import climb, kernel

MOST_TERMS = 512
_MOST_ZONES = 255
_MOST_LINES = 4
_ALONG, _ACROSS = (0.2, 0.35, 0.6, 1.0, 1.6, 2.5, 4.0), (0.2, 0.35, 0.6, 1.5)  # widths, in zones
_STRAY = (0.02, 0.05, 0.1, 0.2, 0.4)  # the chance that one AP sees the user somewhere else, as through a reflection
_STRANGERS = 0.05  # the share of users who stand near no past one
_WORTH_NATS = 0.15  # what a left-out user's direction must gain from the others'


class Ties(NamedTuple):
    """Axes: K APs, n terms (the last is the stranger's), Z zones (padded)."""

    zone: np.ndarray  # (H,) uint32
    outage: int  # the zone of "this AP is blocked"
    ratios: np.ndarray  # (K, n, Z) float32: each zone's chance under a term, over its prior chance
    weights: np.ndarray  # (n,)


def _zones(lattice: np.ndarray) -> tuple[np.ndarray, int, int]:
    """Each hypothesis's zone, and the number of zones across and along."""
    across, _, along = lattice - lattice.min(1, keepdims=True)
    square = across.max() > along.max() / 4
    lines = min(across.max() + 1, int(_MOST_ZONES**0.5) if square else _MOST_LINES)
    places = min(along.max() + 1, _MOST_ZONES // lines)
    return across * lines // (across.max() + 1) * places + along * places // (along.max() + 1), lines, places


def _terms(zones: np.ndarray, prior: np.ndarray, shape: tuple[int, int], choice: tuple[float, ...]) -> np.ndarray:
    """(K, n, Z) each zone's chance for a user who stands near the past user in `zones` (n, K)."""
    along, across, stray = choice
    near = np.eye(prior.shape[1])
    near[:-1, :-1] = np.kron(kernel(shape[0], across), kernel(shape[1], along))
    near = near[zones.T] * (prior[:, None] > 0)
    return np.asarray((1 - stray) * near / (near.sum(2, keepdims=True) + 1e-300) + stray * prior[:, None])


def _left_out_nats(terms: np.ndarray, zones: np.ndarray) -> float:
    """What the other APs' zones add to the log chance of one AP's, for users whose own term is left out."""
    count, n_aps = zones.shape
    logs = np.log(np.take_along_axis(terms, zones.T[:, None], 2) + 1e-300)  # (K, term, user)
    logs[:, np.arange(count), np.arange(count)] = -np.inf
    alone = np.exp(logs).sum(1) / (count - 1) + 1e-300
    logs -= np.log(alone)[:, None]
    joint = logs.sum(0)

    def mixed(values: np.ndarray) -> np.ndarray:
        top = np.maximum(values.max(0), 0)
        return top + np.log((1 - _STRANGERS) * np.exp(values - top).sum(0) / (count - 1) + _STRANGERS * np.exp(-top))

    others = (mixed(np.where(np.isfinite(joint), joint - np.maximum(own, -1e3), -np.inf)) for own in logs)
    return float(np.mean(mixed(joint) - sum(others) / n_aps))


def learn_ties(past: Located, prior: np.ndarray, absent: np.ndarray) -> tuple[Ties | None, float]:
    """The ties for the APs' `prior` (K, H, levels), and the nats that they gain. None if that is too little."""
    count, n_aps = past.hypothesis.shape
    if n_aps < 2 or count < 3:
        return None, 0.0
    zone, *shape = _zones(past.lattice)
    outage, chosen = shape[0] * shape[1], np.random.default_rng(0).permutation(count)[:MOST_TERMS]
    zones = np.where(past.gain > 0, zone[past.hypothesis], outage)[chosen]
    by_zone = np.c_[[np.bincount(zone, table.sum(1, float)[: len(zone)], outage) for table in prior], absent]

    def nats(choice: tuple[float, ...]) -> float:
        return _left_out_nats(_terms(zones, by_zone, (shape[0], shape[1]), choice), zones)

    choice = climb(nats, (_ALONG, _ACROSS, _STRAY))
    if (gained := nats(choice)) < _WORTH_NATS:
        return None, gained
    ratios = (_terms(zones, by_zone, (shape[0], shape[1]), choice) + 1e-12) / (by_zone[:, None] + 1e-12)
    for _ in range(30):  # Sinkhorn's scaling: the terms average to the prior, and each is a distribution
        ratios /= ratios.mean(1, keepdims=True)
        ratios /= (ratios * by_zone[:, None]).sum(2, keepdims=True)
    table = np.ones((n_aps, len(zones) + 1, padded(outage + 1, WIDE)), np.float32)
    table[:, :-1, : outage + 1] = ratios
    weights = np.r_[np.full(len(zones), (1 - _STRANGERS) / len(zones)), _STRANGERS]
    zone = np.pad(zone, (0, prior.shape[1] - len(zone))).astype(np.uint32)
    return Ties(zone, int(outage), aligned_copy(table), weights), gained
