"""A binary tree of ever narrower beams over a set of positions."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hmbt_baselines.search.positions import Positions, Region, best_words, positions
from hmbt_gym import Codebook, analog_beam

STEP_DB = 0.75
STEPS = 80  # a pattern is kept down to -60 dB
_RIDGE = 0.3
_CHUNK = 512


class Tree(NamedTuple):
    """The nodes below the root, children before their parents. Node i covers the points from `start[i]` to `stop[i]`.

    Attributes:
        points: H positions, in the tree's order.
        weights: (nodes, rows, cols) unit-norm beams.
        loss: (nodes, H) how many STEP_DB each beam is below a perfectly aimed one, at each point.
        words: (H,) each point's best word, for each size of codebook.
    """

    points: Positions
    start: np.ndarray
    stop: np.ndarray
    weights: np.ndarray
    loss: np.ndarray
    words: dict[int, np.ndarray]


def _split(places: np.ndarray, prior: np.ndarray, leaf: int) -> tuple[np.ndarray, np.ndarray]:
    """An order of the points (H, axes), and the nodes as (start, stop). A cut halves the prior on the widest axis."""
    order, nodes = np.arange(len(prior)), [(0, len(prior))]
    for start, stop in nodes:
        if stop - start > leaf or len(nodes) == 1 < stop:
            part = order[start:stop]
            along = places[part, np.ptp(places[part], axis=0).argmax()]
            part[:] = part[np.argsort(along, kind="stable")]
            below = np.cumsum(prior[part])
            miss = np.abs(below[:-1] / below[-1] - 0.5) + (np.diff(np.sort(along)) < 1e-9)
            cut = start + 1 + int(miss.argmin())
            nodes += [(start, cut), (cut, stop)]
    return order, np.array(nodes[:0:-1] or nodes)


def _places(codebook: Codebook, points: Positions) -> np.ndarray:
    """(H, 3) how far apart points look, in beamwidths: over the columns, over the rows, and in distance."""
    array = codebook.array
    along = points.u if array.cols >= array.rows else points.v
    depth = array.rayleigh_m / 8 * (1 - along**2) / points.range_m
    return np.stack([points.u * array.cols / 2, points.v * array.rows / 2, depth], axis=1)


@lru_cache(maxsize=2)
def beam_tree(codebook: Codebook, where: Region | None, phase_bits: int | None = None) -> Tree:
    """A node's beam is the ridge regression of a field that is 1 on its points and 0 on all others.

    With `phase_bits`, it is what one chain's phase shifters make of that.
    """
    points = positions(codebook, where)
    # Off the grid, a leaf has two points along each side.
    leaf = 1 if where is None else 2 * min(codebook.array.rows, codebook.array.cols, 2)
    order, nodes = _split(_places(codebook, points), points.prior, leaf)
    points = Positions(*(values[order] for values in points))
    aimed = codebook.array.beams(points.u, points.v, points.range_m).reshape(len(order), -1)
    gram = (aimed.T @ aimed.conj()).astype(complex)
    ridge = _RIDGE * np.vdot(gram, gram).real / len(order)  # a share of the eigenvalue that a typical point meets
    shaped = aimed @ np.linalg.inv(gram + ridge * np.eye(len(gram))).T.astype(np.complex64)
    total = np.cumsum(np.pad(shaped, ((1, 0), (0, 0))), axis=0, dtype=complex)
    weights = total[nodes[:, 1]] - total[nodes[:, 0]]
    weights = (weights / np.linalg.norm(weights, axis=1, keepdims=True)).astype(np.complex64)
    if phase_bits is not None:
        weights = analog_beam(weights[:, None], phase_bits)[:, 0].astype(np.complex64)
    channels, loss = aimed.conj(), np.empty((len(nodes), len(order)), np.uint8)
    for first in range(0, len(nodes), _CHUNK):
        gain_db = 20 * np.log10(np.abs(weights[first : first + _CHUNK] @ channels.T) + 1e-9)
        loss[first : first + _CHUNK] = np.clip(np.rint(-gain_db / STEP_DB), 0, STEPS - 1)
    weights = weights.reshape(-1, *codebook.weights.shape[1:])
    return Tree(points, nodes[:, 0], nodes[:, 1], weights, loss, best_words(codebook, aimed))
