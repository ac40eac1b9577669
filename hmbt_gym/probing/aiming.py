"""Where the score is the angle's squared error: send the piece that is expected to cut that error most.

Deep fades make most of the error, and a silent slot means another thing at each gain. So this rule reads the joint
table of position and gain, where packing makes do with its marginals.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import chndtr

from hmbt_gym._jit import Task, stage
from hmbt_gym._jit.simd import add, load, mul, splat, store
from hmbt_gym.belief.model import Knowledge
from hmbt_gym.belief.posterior import Posterior
from hmbt_gym.probing.menu import ANGLE, MOST_ARMS, WIDTH
from hmbt_gym.probing.pieces import FAINT_POWER, Pieces, pieces_of, write_arms
from hmbt_gym.probing.selection import Tables
from hmbt_gym.probing.stages import Probes
from hmbt_gym.radio.sent import SentArms, locate

_OUTCOME_EDGES = np.array([0, 1, 2, 3.5, 6, 12, 40, 200, np.inf])  # of the power: one vector of outcomes


class _Sights(NamedTuple):
    """Axes: D pieces, H hypotheses, G pairs of gain levels, 8 outcomes."""

    azimuth: np.ndarray  # (H,) in radians
    run_start: np.ndarray  # (2 D + 1,) the range of runs at which each piece is loud, and faint
    runs: np.ndarray  # (runs, 2) first and past-the-last hypothesis
    silence: np.ndarray  # (8,) float32: the outcomes' chances when nothing arrives
    excess: np.ndarray  # (most arms + 1, 2, G, 8) float32: what they gain when a piece of so many arms is loud, faint
    prefix: np.ndarray  # (threads, H + 1, 2 G) running sums of the mass, and of its offset from the mean angle
    work: np.ndarray  # (threads, 2 G + 16) float32
    gains: np.ndarray  # (threads, D)


@stage
def _aim(
    e: int,
    slot: int,
    thread: int,
    sights: _Sights,
    pieces: Pieces,
    tables: Tables,
    probes: Probes,
    posterior: Posterior,
    menu: np.ndarray,
    sent: SentArms,
) -> None:
    """Replace the only AP's probe, if its entry asks for that."""
    entry, prefix, work, gains = (
        menu[probes.entries[e, 0]],
        sights.prefix[thread],
        sights.work[thread],
        sights.gains[thread],
    )
    if not entry[ANGLE]:
        return
    pairs, most = sights.excess.shape[2], min(entry[MOST_ARMS], entry[WIDTH], tables.most_arms)
    gains[:] = 0
    for user in range(e * posterior.n_users, (e + 1) * posterior.n_users):
        table, marginal, whole, mean = posterior.table[user, 0], posterior.marginal[user, 0], 0.0, 0.0
        for h in range(len(sights.azimuth)):
            whole, mean = whole + marginal[h], mean + marginal[h] * sights.azimuth[h]
        for h in range(len(sights.azimuth)):
            before, after, offset = prefix[h], prefix[h + 1], sights.azimuth[h] - mean / whole
            for pair in range(pairs):
                mass = (table[h, 2 * pair] + table[h, 2 * pair + 1]) / whole
                after[pair], after[pairs + pair] = before[pair] + mass, before[pairs + pair] + mass * offset
        for piece in range(len(gains)):
            size = pieces.size[piece]
            if size > most or sights.run_start[2 * piece] == sights.run_start[2 * piece + 2]:
                continue
            chances, shifts = load(sights.silence, 0), splat(0.0)
            for kind in range(2):
                work[:] = 0
                for run in range(sights.run_start[2 * piece + kind], sights.run_start[2 * piece + kind + 1]):
                    before, after = prefix[sights.runs[run, 0]], prefix[sights.runs[run, 1]]
                    for i in range(2 * pairs):
                        work[i] += np.float32(after[i] - before[i])
                for pair in range(pairs):
                    excess = load(sights.excess, ((2 * size + kind) * pairs + pair) * 8)
                    chances = add(chances, mul(splat(work[pair]), excess))
                    shifts = add(shifts, mul(splat(work[pairs + pair]), excess))
            store(work, 0, chances)
            store(work, 8, shifts)
            for outcome in range(8):  # the variance of the mean angle that the outcome will leave
                gains[piece] += np.float64(work[8 + outcome]) ** 2 / max(work[outcome], 1e-6)
    best, t = 0, locate(sent, e, slot)[1]
    for piece in range(len(gains)):
        best = piece if gains[piece] > gains[best] else best
    count = write_arms(tables.directions.grid, pieces, best, 1.0, sent.arms[e, t, 0], sent.weights[e, t, 0])
    sent.counts[e, t, 0], probes.last[e, 0, 0] = count, math.log2(1.0 + count) / 5


def _runs(pieces: Pieces, n_hypotheses: int) -> tuple[np.ndarray, np.ndarray]:
    piece = np.repeat(np.arange(len(pieces.size)), np.diff(pieces.block_start))
    block, kind, lane = np.nonzero(pieces.masks)
    stride = n_hypotheses + 1  # a gap, so that no run goes on into the next piece's
    covered = np.sort((2 * piece[block] + kind) * stride + pieces.block_place[block] + lane)
    first = covered[np.diff(covered, prepend=-2) > 1]
    last = covered[np.diff(covered, append=covered[-1] + 2) > 1]
    return np.searchsorted(first // stride, np.arange(2 * len(pieces.size) + 1)), np.c_[first, last + 1] % stride


def aim(known: Knowledge, chirp: float, threads: int) -> Task:
    """The task that follows `select`, with the same further arguments but the scratch."""
    pieces, azimuth = pieces_of(known.codebook, known.model, chirp), np.arcsin(known.points[0])
    snr = 10 ** (known.model.level_db.astype(float).reshape(-1, 2).mean(1) / 10) / known.model.noise
    shares = np.array([1, FAINT_POWER]) / np.maximum(np.arange(pieces.size.max() + 1), 1)[:, None]
    silence = -np.diff(np.exp(-_OUTCOME_EDGES))
    below = chndtr(2 * _OUTCOME_EDGES[:-1], 2, 2 * np.minimum(shares[..., None] * snr, 1e3)[..., None])
    sights = _Sights(
        azimuth,
        *_runs(pieces, len(known.model.owner)),
        silence=silence.astype(np.float32),
        excess=(np.diff(below, append=1) - silence).astype(np.float32),
        prefix=np.zeros((threads, len(azimuth) + 1, 2 * len(snr))),
        work=np.zeros((threads, 2 * len(snr) + 16), np.float32),
        gains=np.zeros((threads, len(pieces.size))),
    )
    return _aim(sights, pieces)
