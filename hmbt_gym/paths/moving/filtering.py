"""Kalman's filter for a moving path: one slot on, and what a probe's power or the fate of data says.

A beam's pattern is far from straight over the doubt of a direction. So an update splits the normal distribution into
narrower parts along u, each with and without a blocker, takes Kalman's step in each, and joins them again.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from hmbt_gym._jit import by_reference, helper, scratch, stage
from hmbt_gym.paths.fitting import Fitting
from hmbt_gym.paths.following import predict_power
from hmbt_gym.paths.history import has_sent
from hmbt_gym.paths.likelihood import Miss, describe, miss_of, surprise, write_gradient
from hmbt_gym.paths.model import CURVATURE, LEVEL, PathModel, U, V
from hmbt_gym.paths.moving.state import Motion, Serving, sends_data
from hmbt_gym.paths.state import narrow, spread_of
from hmbt_gym.paths.waves import gain_of, respond, write_wave

OFFSETS = np.arange(-3, 4) * 0.8  # of the parts, in deviations of u
WEIGHTS = np.exp(-(OFFSETS**2) / 2) / np.exp(-(OFFSETS**2) / 2).sum()
BETWEEN = 0.88  # the share of u's variance that lies between the parts
OFFSETS *= math.sqrt(BETWEEN / (WEIGHTS * OFFSETS**2).sum())
RIPPLE = 0.02  # nepers by which reflections move a beam's level from slot to slot
_MISFIT = 0.004  # as in PathModel
_CURVATURES = (1 / 30, 0.5)  # between which a path's own says how fast its numbers change
_STEADY_SLOTS = 60.0  # a steady change is taken as a random walk that has gone as far after so many slots
_ANSWERS_REPEAT = 4.0  # the level gets so much more noise, since answers in a row tell less than they seem to
_UNNOTICED_SLOTS = 10.0  # that a turn lies back once a slot shows it
_HOPELESS = 1e-5  # a fit under which the path is given up


@by_reference
class Parts(NamedTuple):
    """Scratch, and the weighted sums over the parts so far. Axes: D numbers."""

    apart: np.ndarray  # (D,) the change of the numbers for one deviation of u
    path: np.ndarray  # (D,) a part's mean
    gradient: np.ndarray  # (D,) of what was measured,
    spread: np.ndarray  # (D,) and its covariance with the numbers
    slopes: np.ndarray  # (D - 1,) complex64
    steps: np.ndarray  # (D,) the summed changes of the mean,
    squares: np.ndarray  # (D, D) and of the second moment
    weights: np.ndarray  # (2,) without a blocker and with one

    @classmethod
    def of(cls, size: int) -> "Parts":
        apart, path, gradient, spread, steps = (scratch(size, dtype=float) for _ in range(5))
        slopes, squares = scratch(size - 1, dtype=np.complex64), scratch(size, size, dtype=float)
        return cls(apart, path, gradient, spread, slopes, steps, squares, scratch(2, dtype=float))


@helper
def usual_turn_rate(motion: Motion, mean: np.ndarray) -> float:
    """The root mean square of u's change in one slot, at a path's place."""
    nearness = min(max(mean[CURVATURE], _CURVATURES[0]), _CURVATURES[1])
    return motion.step_m * nearness * math.sqrt(max(1 - mean[U] ** 2, 0.2) / 2)


@helper
def move_on(motion: Motion, mean: np.ndarray, covariance: np.ndarray) -> None:
    """Take a path's numbers into the next slot."""
    nearness = min(max(mean[CURVATURE], _CURVATURES[0]), _CURVATURES[1])
    stride, usual = (motion.step_m * nearness) ** 2 * _STEADY_SLOTS / 2, usual_turn_rate(motion, mean) ** 2
    mean[U] = (mean[U] + mean[-1] + 1) % 2 - 1
    for i in range(len(mean)):
        covariance[U, i] += covariance[-1, i]
    for i in range(len(mean)):
        covariance[i, U] += covariance[i, -1]
    covariance[-1, -1] += usual * (motion.turning + 4 * stride) * (covariance[-1, -1] < 2 * usual)
    covariance[LEVEL, LEVEL] += _ANSWERS_REPEAT * stride
    covariance[V, V] += stride * mean[V] ** 2
    covariance[CURVATURE, CURVATURE] += stride * nearness**2


@helper
def _split(covariance: np.ndarray, parts: Parts) -> None:
    """Leave in `covariance` what lies within each part."""
    deviation = math.sqrt(covariance[U, U])
    for i in range(len(parts.apart)):
        parts.apart[i] = covariance[U, i] / deviation
    narrow(covariance, parts.apart, 1 / BETWEEN)
    parts.steps[:] = parts.squares[:] = parts.weights[:] = parts.gradient[:] = 0


@helper
def _add(parts: Parts, offset: float, blocked: int, weight: float, step: float, shrinking: float) -> None:
    """Count a part, whose mean moves by `step` times the spread, and whose covariance loses so much of its square."""
    parts.weights[blocked] += weight
    for i in range(len(parts.steps)):
        moved = offset * parts.apart[i] + step * parts.spread[i]
        parts.steps[i] += weight * moved
        for j in range(len(parts.steps)):
            other = offset * parts.apart[j] + step * parts.spread[j]
            parts.squares[i, j] += weight * (moved * other - shrinking * parts.spread[i] * parts.spread[j])


@helper
def _join(motion: Motion, track: Any, mean: np.ndarray, covariance: np.ndarray, parts: Parts, fit: float) -> None:
    """Put the parts together. The worse their `fit` to the slot, the likelier it is that the user has turned."""
    whole = parts.weights[0] + parts.weights[1]
    track.clear = parts.weights[0] / whole
    for i in range(len(mean)):
        mean[i] += parts.steps[i] / whole
        for j in range(len(mean)):
            covariance[i, j] += parts.squares[i, j] / whole - parts.steps[i] * parts.steps[j] / whole**2
    turned = motion.turning * _UNNOTICED_SLOTS
    jump = (1 - fit) * turned / (turned + fit) * (usual_turn_rate(motion, mean) ** 2 + mean[-1] ** 2)
    covariance[-1, -1] += jump
    covariance[U, -1] += jump * _UNNOTICED_SLOTS / 2
    covariance[-1, U] += jump * _UNNOTICED_SLOTS / 2
    covariance[U, U] += jump * _UNNOTICED_SLOTS**2 / 3


@helper
def _hear_probe(job: Fitting, motion: Motion, parts: Parts, e: int, k: int) -> float:
    """Update a path with the newest power, once its groups are worked out. Returns how well that fits, up to 1."""
    (model, history, links, work), track, fit = job, motion.tracks[e, k], 0.0
    mean, covariance, sample = links.mean[e, k], links.covariance[e, k], work.samples[0]
    describe(model, history, links, e, k, 0, sample)
    _split(covariance, parts)
    for part, offset in enumerate(OFFSETS):
        for i in range(len(mean)):
            parts.path[i] = mean[i] + offset * parts.apart[i]
        write_wave(model.groups, parts.path, work.anchor.groups)
        for blocked in range(2):
            gain = gain_of(parts.path) * math.exp(blocked * motion.depth)
            respond(work.anchor.groups, gain, work.groups[0, 0], parts.slopes)
            miss = miss_of(sample, parts.slopes[LEVEL], _MISFIT, links.link[e, k].snr)
            write_gradient(parts.slopes, parts.slopes[LEVEL], miss, parts.gradient[:-1])
            expected = spread_of(covariance, parts.gradient, parts.spread)
            whole = Miss(miss.mean, miss.residual, expected + miss.variance, miss.freedom, miss.counts)
            chance = WEIGHTS[part] * (1 - track.clear if blocked else track.clear) * math.exp(-surprise(whole))
            ratio = miss.residual**2 / whole.variance
            inverse = miss.counts / (expected + miss.variance * (miss.freedom + ratio) / (miss.freedom + 1))
            _add(parts, offset, blocked, chance / math.sqrt(whole.variance) + 1e-200, miss.residual * inverse, inverse)
            fit += chance
    _join(motion, track, mean, covariance, parts, fit)
    return fit


@helper
def other_loss(model: PathModel, covariance: np.ndarray) -> float:
    """The nepers that the errors of all numbers but u are expected to cost a beam."""
    loss = 0.0
    for i in range(V, len(model.metric)):
        loss += model.metric[i] * covariance[i, i]
    return math.log1p(2 * loss) / 4


@helper
def _hear_answer(job: Fitting, motion: Motion, parts: Parts, e: int, data: Any) -> None:
    """Update a path with whether the level on its own beam was above or below what the rate needs."""
    model, track, fit, side = job.model, motion.tracks[e, data.ap], 0.0, 1.0 if data.arrived else -1.0
    mean, covariance = job.links.mean[e, data.ap], job.links.covariance[e, data.ap]
    needed, other = math.log(2**data.rate - 1) / 2, other_loss(model, covariance)
    _split(covariance, parts)
    for part, offset in enumerate(OFFSETS):
        miss = offset * parts.apart[U]
        parts.gradient[LEVEL], parts.gradient[U] = 1, -model.metric[U] * miss
        deviation = math.sqrt(spread_of(covariance, parts.gradient, parts.spread) + RIPPLE**2 + 2 * other**2)
        level = mean[LEVEL] + offset * parts.apart[LEVEL] - model.metric[U] * miss**2 / 2 - other
        for blocked in range(2):
            margin = side * (level + blocked * motion.depth - needed) / deviation
            if margin > -6:  # beyond, the part has no weight left
                chance = math.erfc(-margin / math.sqrt(2)) / 2
                pull = math.exp(-(margin**2) / 2) / math.sqrt(2 * math.pi) / chance
                weight = WEIGHTS[part] * (1 - track.clear if blocked else track.clear) * chance
                _add(parts, offset, blocked, weight, side * pull / deviation, pull * (pull + margin) / deviation**2)
                fit += weight
            else:
                _add(parts, offset, blocked, 1e-12 * WEIGHTS[part], 0.0, 0.0)
    _join(motion, track, mean, covariance, parts, fit)


@stage
def absorb(e: int, slot: int, job: Fitting, motion: Motion, serving: Serving, parts: Parts) -> None:
    """Learn from a slot, which the history holds in its only row."""
    links, data = job.links, serving.data[e]
    if sends_data(data, slot):
        track, data.senders = motion.tracks[e, data.ap], data.senders + (data.rate > 0)
        track.failures = 0 if data.arrived else track.failures + 1
        if links.link[e, data.ap].count > 0 and data.rate > 0 and not data.own_beam:
            _hear_answer(job, motion, parts, e, data)
            track.pointed &= not data.arrived or track.clear < 0.5
        return
    data.probes += 1
    for k in range(links.link.shape[1]):
        predict_power(job, e, k, 0, parts.slopes)
    for k in range(links.link.shape[1]):
        track = motion.tracks[e, k]
        if has_sent(job.history, e, 0, k):
            track.probed_in, track.failures, data.senders = slot, 0, data.senders + 1
            if predict_power(job, e, k, 0, parts.slopes):
                links.link[e, k].count = _hear_probe(job, motion, parts, e, k) > _HOPELESS
                track.pointed &= track.clear < 0.9
