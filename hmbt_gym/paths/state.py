"""What is estimated of each link: a normal distribution over the numbers of its paths.

Axes: R users of all episodes, K APs, P paths, D = P F numbers, T slots.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from hmbt_gym._jit import by_reference, helper, record, view
from hmbt_gym.belief.found import Found
from hmbt_gym.paths.model import LEVEL, PHASE, PathModel

NOTHING, FIT, WIDE_FIT, NEW_PATH = range(4)  # what a link may want. A wide fit tries several starts


@record
class Link:
    wanted: int
    count: int  # paths. All but the last are found; the last may be only a lead of the belief's
    seed: int  # the word at which that lead was started
    word: int  # the best one for the found paths
    favourite: int  # the belief's likeliest word when the first of them was found
    decided: bool  # the belief is sure of its word, or no word is wanted of it
    chance: float  # that the belief's likeliest word reaches a path
    snr: float  # of the paths' sum
    loss: float  # the power that their errors are expected to cost, over what a beam keeps
    surprise: float  # minus the logarithm of the likelihood of all slots, at the last fit
    loud_slots: int  # in which the lead was heard
    fitted_slots: int  # that bore on the last fit,
    new_slots: int  # and since
    fits: int
    stake: float  # the bit/s/Hz that a search of this link could still win, if there is something to find
    polishes: int  # slots
    polished_count: int  # the paths that there were in the last of them,
    polished_in: int  # and its slot


@by_reference
class Links(NamedTuple):
    link: np.ndarray  # (R, K) of Link
    mean: np.ndarray  # (R, K, D)
    covariance: np.ndarray  # (R, K, D, D)
    prior: np.ndarray  # (R, K, D) the mean beforehand,
    precision: np.ndarray  # and 1 / the variance
    evidence: np.ndarray  # (R, K, P) the nats by which each path makes the powers likelier
    power: np.ndarray  # (R, T, K) float32: what the link is expected to have delivered in each slot
    found: Found
    floor: np.ndarray  # as in Posterior,
    floor_unit: float  # and its unit, or 0 where it does not count

    @classmethod
    def of(cls, model: PathModel, found: Found, floor: np.ndarray, floor_unit: float) -> "Links":
        shape, size = floor.shape, model.most_paths * len(model.metric)
        return cls(
            link=np.zeros(shape, Link),
            mean=np.zeros((*shape, size)),
            covariance=np.zeros((*shape, size, size)),
            prior=np.zeros((*shape, size)),
            precision=np.zeros((*shape, size)),
            evidence=np.zeros((*shape, model.most_paths)),
            power=np.zeros((shape[0], 0, shape[1]), np.float32),
            found=found,
            floor=floor,
            floor_unit=floor_unit,
        )


@view
def path_of(model: PathModel, numbers: np.ndarray, p: int) -> np.ndarray:
    """Path p's part of a link's `numbers` (D,)."""
    return numbers[p * len(model.metric) : (p + 1) * len(model.metric)]


@helper
def snr_of(model: PathModel, mean: np.ndarray, p: int) -> float:
    return math.exp(2 * mean[p * len(model.metric) + LEVEL])


@helper
def strongest(model: PathModel, mean: np.ndarray, count: int) -> int:
    best = 0
    for p in range(1, count):
        best = p if snr_of(model, mean, p) > snr_of(model, mean, best) else best
    return best


@helper
def coupling(model: PathModel, mean: np.ndarray, link: Any, i: int, j: int) -> float:
    """The share of the power that is lost, over the product of the errors in the numbers i and j.

    The paths are taken to be orthogonal. A level or a phase that they all share costs nothing.
    """
    size = len(model.metric)
    if i % size != j % size:
        return 0.0
    share = snr_of(model, mean, i // size) / link.snr
    shared = share * snr_of(model, mean, j // size) / link.snr if i % size <= PHASE else 0.0
    return share * model.metric[i % size] * (i == j) - shared


@helper
def expected_loss(model: PathModel, mean: np.ndarray, covariance: np.ndarray, link: Any) -> float:
    """`Link.loss` under a `covariance`."""
    size, loss = len(model.metric), 0.0
    for i in range(link.count * size):
        for j in range(i % size, link.count * size, size):
            loss += coupling(model, mean, link, i, j) * covariance[i, j]
    return loss


@helper
def take_stock(model: PathModel, links: Links, user: int, k: int) -> None:
    """Renew a link's `snr` and `loss`."""
    link, mean = links.link[user, k], links.mean[user, k]
    link.snr = 0.0
    for p in range(link.count):
        link.snr += snr_of(model, mean, p)
    link.loss = expected_loss(model, mean, links.covariance[user, k], link)


@helper
def narrow(covariance: np.ndarray, spread: np.ndarray, variance: float) -> None:
    """Kalman's update, for a measurement of this `variance` whose covariance with the numbers is `spread`."""
    for i in range(len(spread)):
        row, factor = covariance[i], spread[i] / variance
        for j in range(len(spread)):
            row[j] -= factor * spread[j]


@helper
def spread_of(covariance: np.ndarray, slope: np.ndarray, out: np.ndarray) -> float:
    """Write covariance @ slope. Returns the variance of what has that slope."""
    variance = 0.0
    for i in range(len(slope)):
        row, value = covariance[i], 0.0
        for j in range(len(slope)):
            value += row[j] * slope[j]
        out[i], variance = value, variance + value * slope[i]
    return variance
