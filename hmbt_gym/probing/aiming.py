"""Where the score is the angle's squared error: send the piece that is expected to cut that error most.

Deep fades make most of the error, and a silent slot means another thing at each gain. So this rule reads the joint
table of position and gain, where packing makes do with its marginals.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import chndtr

from hmbt_gym._jit import Task, helper, scratch, stage, users_of
from hmbt_gym._jit.simd import add, load, mul, splat, store
from hmbt_gym.belief.model import Knowledge
from hmbt_gym.probing.pieces import FAINT_POWER, Pieces, pieces_of, write_arms
from hmbt_gym.probing.stages import Choosing, close_codeword, codeword_of

_OUTCOME_EDGES = np.array([0, 1, 2, 3.5, 6, 12, 40, 200, np.inf])  # of the power: one vector of outcomes


class _Sights(NamedTuple):
    """Axes: D pieces, H hypotheses, G pairs of gain levels, 8 outcomes."""

    azimuth: np.ndarray  # (H,) in radians
    run_start: np.ndarray  # (2 D + 1,) the range of runs at which each piece is loud, and faint
    run_first: np.ndarray  # each run's first hypothesis,
    run_stop: np.ndarray  # and the one past its last
    silence: np.ndarray  # (8,) float32: the outcomes' chances when nothing arrives
    excess: np.ndarray  # (most arms + 1, 2, G, 8) float32: what they gain when a piece of so many arms is loud, faint
    masses: np.ndarray  # (H + 1, G) scratch, as is the rest: running sums of the mass,
    offsets: np.ndarray  # and of its offset from the mean angle
    under: np.ndarray  # (G,) one of those under a piece
    chances: np.ndarray  # (8,) of the outcomes
    shifts: np.ndarray  # (8,) of the mean angle, times their chances
    gains: np.ndarray  # (D,)


@helper
def _sum_by_angle(sights: _Sights, table: np.ndarray, marginal: np.ndarray) -> None:
    """Fill `masses` and `offsets` from one link's table."""
    whole = mean = 0.0
    for h in range(len(sights.azimuth)):
        whole, mean = whole + marginal[h], mean + marginal[h] * sights.azimuth[h]
    for h in range(len(sights.azimuth)):
        offset = sights.azimuth[h] - mean / whole
        for pair in range(sights.masses.shape[1]):
            mass = (table[h, 2 * pair] + table[h, 2 * pair + 1]) / whole
            sights.masses[h + 1, pair] = sights.masses[h, pair] + mass
            sights.offsets[h + 1, pair] = sights.offsets[h, pair] + mass * offset


@helper
def _add_outcomes(sights: _Sights, running: np.ndarray, piece: int, size: int, outcomes: Any) -> Any:
    """Add to 8 `outcomes` what a piece changes of them, weighted by one of the two `running` sums."""
    pairs, under = running.shape[1], sights.under
    for kind in range(2):
        under[:] = 0
        for run in range(sights.run_start[2 * piece + kind], sights.run_start[2 * piece + kind + 1]):
            before, after = running[sights.run_first[run]], running[sights.run_stop[run]]
            for pair in range(pairs):
                under[pair] += np.float32(after[pair] - before[pair])
        for pair in range(pairs):
            outcomes = add(
                outcomes, mul(splat(under[pair]), load(sights.excess, ((2 * size + kind) * pairs + pair) * 8))
            )
    return outcomes


@helper
def _explained(sights: _Sights, piece: int, size: int) -> float:
    """The variance of the mean angle that a piece's outcome will leave, which is what it cuts from the error."""
    store(sights.chances, 0, _add_outcomes(sights, sights.masses, piece, size, load(sights.silence, 0)))
    store(sights.shifts, 0, _add_outcomes(sights, sights.offsets, piece, size, splat(0.0)))
    variance = 0.0
    for outcome in range(8):
        variance += np.float64(sights.shifts[outcome]) ** 2 / max(sights.chances[outcome], 1e-6)
    return variance


@stage
def _aim(e: int, slot: int, sights: _Sights, pieces: Pieces, job: Choosing) -> None:
    """Replace the only AP's probe, if its entry asks for that."""
    rule, gains, posterior = job.rules[job.probes.entries[e, 0]], sights.gains, job.posterior
    if not rule.angle:
        return
    gains[:], most, best = 0, min(rule.arms, rule.width, job.tables.most_arms), 0
    for user in users_of(e, posterior.n_users):
        _sum_by_angle(sights, posterior.table[user, 0], posterior.marginal[user, 0])
        for piece in range(len(gains)):
            if pieces.size[piece] <= most and sights.run_start[2 * piece] < sights.run_start[2 * piece + 2]:
                gains[piece] += _explained(sights, piece, pieces.size[piece])
    for piece in range(len(gains)):
        best = piece if gains[piece] > gains[best] else best
    out = codeword_of(job.probes, job.sent, e, slot, 0)
    count = write_arms(job.tables.directions.grid, pieces, best, 1.0, out.arms, out.weights)
    close_codeword(job, e, slot, 0, count, job.probes.last[e, 0].mass)


def _runs(pieces: Pieces, n_hypotheses: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    piece = np.repeat(np.arange(len(pieces.size)), np.diff(pieces.block_start))
    block, kind, lane = np.nonzero(np.unpackbits(pieces.masks[..., None], 2, bitorder="little"))
    stride = n_hypotheses + 1  # a gap, so that no run goes on into the next piece's
    covered = np.sort((2 * piece[block] + kind) * stride + pieces.block_place[block] + lane)
    first = covered[np.diff(covered, prepend=-2) > 1]
    last = covered[np.diff(covered, append=covered[-1] + 2) > 1]
    return np.searchsorted(first // stride, np.arange(2 * len(pieces.size) + 1)), first % stride, (last + 1) % stride


def aim(known: Knowledge, chirp: float) -> Task:
    """The task that follows `select`, with all its arguments but the `Choosing`."""
    pieces, azimuth = pieces_of(known, chirp), np.arcsin(known.points[0])
    snr = 10 ** (known.model.level_db.astype(float).reshape(-1, 2).mean(1) / 10) / known.model.noise
    shares = np.array([1, FAINT_POWER]) / np.maximum(np.arange(pieces.size.max() + 1), 1)[:, None]
    silence = -np.diff(np.exp(-_OUTCOME_EDGES))
    below = chndtr(2 * _OUTCOME_EDGES[:-1], 2, 2 * np.minimum(shares[..., None] * snr, 1e3)[..., None])
    sights = _Sights(
        azimuth,
        *_runs(pieces, len(known.model.owner)),
        silence=silence.astype(np.float32),
        excess=(np.diff(below, append=1) - silence).astype(np.float32),
        masses=scratch(len(azimuth) + 1, len(snr), dtype=float),
        offsets=scratch(len(azimuth) + 1, len(snr), dtype=float),
        under=scratch(len(snr)),
        chances=scratch(8),
        shifts=scratch(8),
        gains=scratch(len(pieces.size), dtype=float),
    )
    return _aim(sights, pieces)
