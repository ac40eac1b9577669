"""Between the belief's table and a moving path. A table that narrows starts a path, and a path that blurs is let go.

A path is then still followed, as what its table expects. So a search starts near it, and ends anywhere.
"""

import math
from typing import NamedTuple

import numpy as np

from hmbt_gym._jit import by_reference, helper, stage
from hmbt_gym.belief.directions import likeliest
from hmbt_gym.belief.drifting import Around, Hypotheses, drift, expect
from hmbt_gym.belief.model import Model
from hmbt_gym.belief.state import State
from hmbt_gym.paths.fitting import Fitting
from hmbt_gym.paths.model import CURVATURE, LEVEL, PathModel, U, V
from hmbt_gym.paths.moving.filtering import move_on, usual_turn_rate
from hmbt_gym.paths.moving.joining import could_be_direct
from hmbt_gym.paths.moving.state import NEPERS_A_DB, SHARP_BEAMS, Motion, Plan
from hmbt_gym.paths.state import take_stock

_VAGUE, _FORGOTTEN = 0.8, 30.0  # deviations of u in beams, at which a path is let go, and at which it says nothing
_NEARBY, _TAKEN = 1.5, 0.7  # a path starts once so many beams about the likeliest word hold this share of the table
_RECENTLY = 16  # slots, within which the user must have heard the AP for that
_KNOWN_LEVEL = 0.15  # nepers
_CELL = 0.08  # the loss that a hypothesis's own size makes in each number
_SEARCHED, _FOLLOWED = 4, 16  # slots between two moves of a table, without a path and with one
_MEMORY_SLOTS = 30.0  # after which a table has given way to a path that is expected
_STRAY = 0.3  # of the paths that seem blocked when they are let go, this share has only strayed
_SEARCH_SLOTS = 15.0  # over which the table's blur matches a steady motion


@by_reference
class Grid(NamedTuple):
    """The belief."""

    model: Model
    state: State
    hypotheses: Hypotheses


@helper
def _moments(model: PathModel, grid: Grid, motion: Motion, e: int, k: int, out: np.ndarray) -> float:
    """Write the means and the variances (2, D) of the table about its likeliest word. Returns the mass there."""
    state, points, whole = grid.state, grid.hypotheses.points, 1e-30
    word = model.words.points[likeliest(state.mass[e, k, : model.words.sizes[k]])]
    out[:] = 0
    for h in range(points.shape[1]):
        across = model.metric[V] * (points[1, h] - word[1]) ** 2
        if (
            abs(points[0, h] - word[0]) < _NEARBY * motion.beam
            and across < model.metric[U] * (_NEARBY * motion.beam) ** 2
        ):
            whole += state.marginal[e, k, h]
            for power in range(2):
                for i in range(3):
                    out[power, U + i] += state.marginal[e, k, h] * np.float64(points[i, h]) ** (1 + power)
                for level, mass in enumerate(state.table[e, k, h]):
                    out[power, LEVEL] += mass * (grid.model.level_db[level] * NEPERS_A_DB) ** (1 + power)
    for i in range(out.shape[1]):
        out[0, i] /= whole
        out[1, i] = max(out[1, i] / whole - out[0, i] ** 2, 0.0)
    return whole / state.total[e, k]


@helper
def _start(job: Fitting, motion: Motion, plan: Plan, e: int, k: int, moments: np.ndarray) -> None:
    """Start a path from the table's `moments`. One that is too weak for a line of sight is taken to be blocked."""
    model, track, mean, covariance = job.model, motion.tracks[e, k], job.links.mean[e, k], job.links.covariance[e, k]
    expected = track.known and (moments[0, U] - mean[U]) ** 2 < 9 * covariance[U, U]
    rate, variance = (mean[-1], covariance[-1, -1]) if expected else (0.0, math.inf)
    level, level_variance = mean[LEVEL], covariance[LEVEL, LEVEL]
    mean[:] = covariance[:] = 0
    for i in (LEVEL, U, V, CURVATURE):
        mean[i], covariance[i, i] = moments[0, i], moments[1, i] + min(_CELL / (model.metric[i] + 1e-30), 0.02)
    mean[-1], covariance[-1, -1] = rate, min(2 * variance, usual_turn_rate(motion, mean) ** 2)
    weak = mean[LEVEL] < level + motion.depth / 3 if expected and track.direct else False
    if weak:  # the table's levels end far above a blocked path's
        mean[LEVEL], covariance[LEVEL, LEVEL] = level, level_variance
    elif not could_be_direct(motion, plan, k, mean[LEVEL], mean[U]):
        mean[LEVEL], weak = mean[LEVEL] - motion.depth, True
    track.clear, track.known, track.pointed, track.direct = 0.02 if weak else 0.9, True, False, False
    job.links.link[e, k].count = 1


@stage
def take_leads(e: int, slot: int, job: Fitting, grid: Grid, motion: Motion, plan: Plan, moments: np.ndarray) -> None:
    """Start paths, and take all that is known into the next slot. `moments` (2, D) is scratch."""
    links, state = job.links, grid.state
    for k in range(links.link.shape[1]):
        link, track = links.link[e, k], motion.tracks[e, k]
        track.heard_in = slot if state.claim[e, k] > 0.5 else track.heard_in
        if link.count == 0 and state.stale[e, k]:
            track.clear = 1 - state.absent[e, k] / state.total[e, k]
            likely = slot - track.heard_in < _RECENTLY and _moments(job.model, grid, motion, e, k, moments) > _TAKEN
            if likely and moments[1, U] < (SHARP_BEAMS * motion.beam) ** 2:
                _start(job, motion, plan, e, k, moments)
                track.started_in = slot
        if link.count > 0 and not track.pointed:
            strong = could_be_direct(motion, plan, k, links.mean[e, k, LEVEL], links.mean[e, k, U])
            borne_out = track.clear > 0.95 and links.covariance[e, k, LEVEL, LEVEL] < _KNOWN_LEVEL**2
            track.direct = strong and (track.direct or borne_out)
        if track.known:
            move_on(motion, links.mean[e, k], links.covariance[e, k])
        track.clear += (1 - track.clear) * motion.clearing - track.clear * motion.onset


@helper
def _bell(model: PathModel, mean: np.ndarray, covariance: np.ndarray, i: int, known: bool) -> tuple[float, float]:
    return mean[i], known * model.metric[i] / (model.metric[i] * covariance[i, i] + 4 * _CELL)


@helper
def _move_table(job: Fitting, grid: Grid, motion: Motion, e: int, k: int, clear: float) -> None:
    """Lay a table out anew with the chance `clear`, or if that is negative, let it drift for some slots."""
    model, known, mean, covariance = (
        job.model,
        motion.tracks[e, k].known,
        job.links.mean[e, k],
        job.links.covariance[e, k],
    )
    level = mean[LEVEL] / NEPERS_A_DB, known * NEPERS_A_DB**2 / (covariance[LEVEL, LEVEL] + 1e-9)
    u, v = _bell(model, mean, covariance, U, known), _bell(model, mean, covariance, V, known)
    expect(grid.model, grid.hypotheses, Around(u, v, _bell(model, mean, covariance, CURVATURE, known), level))
    if clear >= 0:
        drift(grid.model, grid.state, grid.hypotheses, e, k, (0.0, 0.0, clear))
        return
    present = 1 - grid.state.absent[e, k] / grid.state.total[e, k]
    onset, clearing = min(_SEARCHED * motion.onset, 0.5), min(_SEARCHED * motion.clearing, 0.5)
    renewed = _SEARCHED / _MEMORY_SLOTS if known else _SEARCHED * motion.turning
    cells = 2 * usual_turn_rate(motion, mean if known else model.typical[k]) / motion.beam
    blur, new = (
        min(_SEARCHED * _SEARCH_SLOTS * cells**2 / 2, 0.3),
        present * (1 - onset) * renewed + (1 - present) * clearing,
    )
    drift(grid.model, grid.state, grid.hypotheses, e, k, (blur, (1 - onset) * (1 - renewed), new))


@stage
def review(e: int, slot: int, job: Fitting, grid: Grid, motion: Motion) -> None:
    """Follow the paths that are sharp enough, let go of the others, and move the tables on."""
    links = job.links
    for k in range(links.link.shape[1]):
        link, track = links.link[e, k], motion.tracks[e, k]
        beams = math.sqrt(links.covariance[e, k, U, U]) / motion.beam
        # A reflection would keep its AP from the line of sight for good, so it lasts only as long as a blocker does.
        outlived = link.count > 0 and not track.direct and (slot - track.started_in) * motion.clearing > 1
        track.known &= beams < _FORGOTTEN and not outlived
        followed = track.known and beams < (_VAGUE if link.count > 0 else SHARP_BEAMS * track.pointed)
        if track.followed and not followed:
            track.clear, track.heard_in = track.clear + _STRAY * (1 - track.clear), -_RECENTLY
            _move_table(job, grid, motion, e, k, track.clear)
        elif (slot + k) % (_FOLLOWED if followed else _SEARCHED) == 0:
            _move_table(job, grid, motion, e, k, track.clear if followed else -1.0)
        track.followed, link.count, link.chance, link.polishes = followed, followed, track.clear, 0
        take_stock(job.model, links, e, k)
