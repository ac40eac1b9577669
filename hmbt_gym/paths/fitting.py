"""Fit one link's paths to all slots so far, by Gauss and Newton's method.

Powers leave mirror images open: a path may lie on either side of a loud word. So a fit may start from several places.
The likeliest end wins, and the others widen its covariance by how likely they are.
"""

import math
from typing import NamedTuple

import numpy as np

from hmbt_gym._jit import by_reference, helper, scratch
from hmbt_gym.paths.algebra import copy, factorise, invert, solve
from hmbt_gym.paths.groups import Anchor, drop_anchor, write_groups
from hmbt_gym.paths.history import History, has_sent
from hmbt_gym.paths.likelihood import (
    Sample,
    describe,
    miss_of,
    surprise,
    weight_of,
    write_gradient,
)
from hmbt_gym.paths.model import CURVATURE, LEVEL, PHASE, TAPER, PathModel, U, V
from hmbt_gym.paths.state import Links, path_of, snr_of, strongest, take_stock
from hmbt_gym.paths.waves import gain_of, respond, write_wave

# Further starts: the change in radians of the phase, of the direction along the array and across it, and
# of the curvature. A wave that is out of focus has two bright edges, and the last four lead from either to its middle.
_STARTS = np.array(
    [
        *((sign * 2.1, 0, 0, 0) for sign in (1, -1)),
        *((0, sign * 0.9, 0, 0) for sign in (1, -1)),
        *((0, 0, sign * 0.9, 0) for sign in (1, -1)),
        *((0, 0, 0, sign * 0.9) for sign in (1, -1)),
        *((0, along * 2.0, 0, bent * 1.5) for along in (1, -1) for bent in (1, -1)),
    ]
)
_FARTHEST = 3.5  # deviations of the prior, beyond which nothing starts
_LEAST_DOUBT = 0.3  # radians: a number that is known better than this beforehand starts at its prior
_ROUGH = 0.02  # a misfit under which a start that is a third off still feels every slot
_COOLING = 8.0  # the misfit falls by this factor from round to round, until it is lost in the noise
_LOUD = 1000.0  # the SNR from which a round takes one more step
_HOPELESS = 8.0  # nats behind the best start, after the rough steps
_STEPS, _LONGEST_STEP, _SHORTEST_STEP = 6, 0.8, 0.02  # the most steps, and their lengths in radians
_ROUGH_STEPS, _COARSER = 3, 4.0  # the second times the misfit adds to the shortest step
_HOPE = 2.0  # a descent may yet gain this many times the slope along its next step
_ADRIFT, _ANCHORINGS = 0.2, 2  # the radians after which a path is anchored anew, and how often at most
_MOST_WORDS = 512
_FIXED = 1e8  # the precision of the strongest path's phase, from which the others' count


@by_reference
class Work(NamedTuple):
    """Scratch. Axes: T slots, P paths of F numbers, D = P F, G groups, M elements, S starts."""

    anchor: Anchor
    anchors: np.ndarray  # (P, F) each path's
    groups: np.ndarray  # (P, T, 2, G) float32
    samples: np.ndarray  # (T,) of Sample
    slopes: np.ndarray  # (T, D) complex64
    matrix: np.ndarray  # (D, D) the normal equations,
    pull: np.ndarray  # (D,) and their right side
    gradient: np.ndarray  # (D,)
    step: np.ndarray  # (D,)
    ends: np.ndarray  # (S, F) where each start has led,
    costs: np.ndarray  # (S,) and its surprise there
    channel: np.ndarray  # (2, M) float32: a sum of paths
    words: np.ndarray  # int32: those around a path

    @classmethod
    def of(cls, model: PathModel, slots: int) -> "Work":
        size, starts = model.most_paths * len(model.metric), len(_STARTS) + 1
        return cls(
            Anchor.of(model),
            scratch(model.most_paths, len(model.metric), dtype=float),
            scratch(model.most_paths, slots, 2, len(model.groups.x_m)),
            scratch(slots, dtype=Sample),
            scratch(slots, size, dtype=np.complex64),
            scratch(size, size, dtype=float),
            scratch(size, dtype=float),
            scratch(size, dtype=float),
            scratch(size, dtype=float),
            scratch(starts, len(model.metric), dtype=float),
            scratch(starts, dtype=float),
            scratch(2, len(model.aperture.x_m)),
            scratch(_MOST_WORDS * model.words.copies, dtype=np.int32),
        )


class Fitting(NamedTuple):
    """All that a fit works with."""

    model: PathModel
    history: History
    links: Links
    work: Work


class Effort(NamedTuple):
    """How far a descent goes."""

    misfit: float  # as in PathModel
    steps: int
    to_beat: float  # it gives up once it has no hope of a surprise below this


class Problem(NamedTuple):
    """One link's fit to the first `samples` of the work."""

    user: int
    k: int
    samples: int


@helper
def gather(job: Fitting, user: int, k: int) -> Problem:
    """List the slots in which AP k has sent, and anchor its paths."""
    history, count = job.history, 0
    e = user // history.n_users
    for slot in range(history.used[e].slots):
        if has_sent(history, e, slot, k):
            describe(job.model, history, job.links, user, k, slot, job.work.samples[count])
            count += 1
    problem = Problem(user, k, count)
    for p in range(job.links.link[user, k].count):
        _anchor(job, problem, p)
    return problem


@helper
def _anchor(job: Fitting, problem: Problem, p: int) -> None:
    """Work out every slot's groups for path p where it is now, and its fields."""
    (model, history, links, work), (user, k, count) = job, problem
    path, e = path_of(model, links.mean[user, k], p), user // history.n_users
    place = drop_anchor(model, path, work.anchor)
    copy(path, work.anchors[p])
    for i in range(count):
        sample, slopes = work.samples[i], path_of(model, work.slopes[i], p)
        reached = write_groups(model, history, work.anchor, place, (e, sample.slot, k), work.groups[p, i])
        sample.reached, slopes[:] = sample.reached & ~(1 << p) | reached << p, 0
    _renew_fields(job, problem, p)


@helper
def _renew_fields(job: Fitting, problem: Problem, p: int) -> None:
    model, work, wave = job.model, job.work, job.work.anchor.groups
    path = path_of(model, job.links.mean[problem.user, problem.k], p)
    write_wave(model.groups, path, wave)
    gain = gain_of(path)
    for i in range(problem.samples):
        if work.samples[i].reached & 1 << p:
            respond(wave, gain, work.groups[p, i], path_of(model, work.slopes[i], p))


@helper
def field_of(model: PathModel, slopes: np.ndarray, count: int) -> complex:
    """The sum of the first `count` paths' fields."""
    field = 0j
    for p in range(count):
        field += slopes[p * len(model.metric) + LEVEL]
    return field


@helper
def _linearise(job: Fitting, problem: Problem, first: int, stop: int, misfit: float) -> float:
    """Fill the normal equations of the paths from `first` to before `stop`. Returns the surprise that they leave."""
    (model, _, links, work), (user, k, count), cost = job, problem, 0.0
    link, start, size = links.link[user, k], first * len(model.metric), (stop - first) * len(model.metric)
    matrix, pull, gradient = work.matrix, work.pull, work.gradient[:size]
    for i in range(size):
        offset, precision = links.prior[user, k, start + i] - links.mean[user, k, start + i], links.precision[user, k]
        matrix[i, :i], matrix[i, i], pull[i] = 0, precision[start + i], precision[start + i] * offset
        cost += pull[i] * offset / 2
    for index in range(count):
        sample, slopes = work.samples[index], work.slopes[index]
        if sample.reached & ((1 << stop) - (1 << first)):
            field = field_of(model, slopes, link.count)
            miss = miss_of(sample, field, misfit, link.snr)
            cost, weight = cost + surprise(miss), weight_of(miss)
            write_gradient(slopes[start:], field, miss, gradient)
            for i in range(size):
                row, weighted = matrix[i], weight * gradient[i]
                pull[i] += weighted * miss.residual
                for j in range(i + 1):
                    row[j] += weighted * gradient[j]
    return cost


@helper
def length_of(model: PathModel, step: np.ndarray) -> float:
    """The most that a `step` moves any path, in radians of its phase or nepers of its amplitude."""
    most = 0.0
    for p in range(len(step) // len(model.metric)):
        square = 0.0
        for i, metric in enumerate(model.metric):
            square += metric * step[p * len(model.metric) + i] ** 2
        most = max(most, square)
    return math.sqrt(most)


@helper
def _descend(job: Fitting, problem: Problem, first: int, stop: int, effort: Effort) -> float:
    """Move some paths downhill. Returns minus the logarithm of the mass of the peak that they reach.

    It leaves their fields up to date, and the normal equations factorised.
    """
    model, work, size = job.model, job.work, (stop - first) * len(job.model.metric)
    mean, step = job.links.mean[problem.user, problem.k, first * len(model.metric) :], work.step[:size]
    (misfit, steps, to_beat), least, cost, width = effort, math.inf, 0.0, 0.0
    for turn in range(steps + 1):
        cost = _linearise(job, problem, first, stop, misfit)
        width, went_up = factorise(work.matrix, size), cost > least
        if not went_up:
            least = cost
            copy(work.pull[:size], step)
            solve(work.matrix, step)
        length, promised = length_of(model, step), 0.0
        for i in range(size):
            promised += work.pull[i] * step[i]
        if (
            turn == steps
            or length < _SHORTEST_STEP + _COARSER * misfit
            or cost + width - _HOPE * abs(promised) > to_beat
        ):
            break
        for i in range(size):  # after a step that went too far, half of it is taken back
            step[i] *= 0.5 if went_up else min(_LONGEST_STEP / length, 1.0)
            mean[i] += -step[i] if went_up else step[i]
        for p in range(first, stop):
            _renew_fields(job, problem, p)
    return cost + width


@helper
def _centre_phases(job: Fitting, problem: Problem) -> None:
    """A phase has no prior, so its own only keeps a step short."""
    model, links, (user, k, _) = job.model, job.links, problem
    count, mean = links.link[user, k].count, links.mean[user, k]
    for p in range(count):
        at, fixed = p * len(model.metric) + PHASE, p == strongest(model, mean, count)
        links.prior[user, k, at] = mean[at]
        links.precision[user, k, at] = _FIXED if fixed else model.spread[k, PHASE] ** -2


@helper
def _move_to(job: Fitting, problem: Problem, p: int, numbers: np.ndarray) -> None:
    copy(numbers, path_of(job.model, job.links.mean[problem.user, problem.k], p))
    _centre_phases(job, problem)
    _renew_fields(job, problem, p)


@helper
def _lay_out_starts(job: Fitting, problem: Problem, p: int) -> int:
    """Fill `ends` with the places from which path p starts. Returns how many."""
    model, links, ends, count = job.model, job.links, job.work.ends, 1
    precision = path_of(model, links.precision[problem.user, problem.k], p)
    prior = path_of(model, links.prior[problem.user, problem.k], p)
    copy(path_of(model, links.mean[problem.user, problem.k], p), ends[0])
    for start in _STARTS:
        copy(ends[0], ends[count])
        ends[count, TAPER:], possible = 0, True
        for i, number in enumerate((PHASE, model.words.along_is, U + V - model.words.along_is, CURVATURE)):
            if start[i] != 0:
                ends[count, number] += start[i] / math.sqrt(model.metric[number] + 1e-30)
                possible &= (ends[count, number] - prior[number]) ** 2 * precision[number] < _FARTHEST**2
        count += possible
    return count


@helper
def _difference(model: PathModel, one: np.ndarray, other: np.ndarray, out: np.ndarray) -> float:
    """Write one - other, and return its length."""
    for i in range(len(out)):
        out[i] = one[i] - other[i]
    out[PHASE] -= 2 * math.pi * math.floor(out[PHASE] / (2 * math.pi) + 0.5)
    return length_of(model, out)


@helper
def _try_starts(job: Fitting, problem: Problem, p: int) -> int:
    """Let path p descend from each start, ever more finely, and leave it at the best end. Returns their number."""
    model, ends, costs = job.model, job.work.ends, job.work.costs
    path, count = path_of(model, job.links.mean[problem.user, problem.k], p), _lay_out_starts(job, problem, p)
    costs[:], best = 0, 0
    snr, misfit = snr_of(model, job.links.mean[problem.user, problem.k], p), max(_ROUGH, model.misfit) * _COOLING
    while misfit > model.misfit:
        rough = misfit >= _ROUGH * _COOLING or misfit / _COOLING > max(model.misfit, 1 / snr)
        misfit, steps = (misfit / _COOLING, _ROUGH_STEPS + (snr > _LOUD)) if rough else (model.misfit, _STEPS)
        limit, least = costs[best] + _HOPELESS, math.inf
        for start in range(count):
            if costs[start] > limit:
                costs[start] = math.inf
                continue
            _move_to(job, problem, p, ends[start])
            costs[start] = _descend(job, problem, p, p + 1, Effort(misfit, steps, least + _HOPELESS))
            least = min(least, costs[start])
            copy(path, ends[start])
            for other in range(start):
                if costs[other] < math.inf and _difference(model, path, ends[other], job.work.step[: len(path)]) < 0.15:
                    costs[start if costs[start] > costs[other] else other] = math.inf
        best = int(costs[:count].argmin())
    _move_to(job, problem, p, ends[best])
    return count


@helper
def _widen(job: Fitting, problem: Problem, p: int, count: int) -> None:
    """Add the spread of path p's other ends to the covariance."""
    model, (ends, costs), size = job.model, (job.work.ends, job.work.costs[:count]), len(job.model.metric)
    covariance, offset, best, whole = (
        job.links.covariance[problem.user, problem.k],
        job.work.step[:size],
        costs.argmin(),
        0.0,
    )
    for start in range(count):
        whole += math.exp(costs[best] - costs[start])
    for start in range(count):
        _difference(model, ends[start], ends[best], offset)
        for i in range(size):
            for j in range(size):
                covariance[p * size + i, p * size + j] += (
                    math.exp(costs[best] - costs[start]) / whole * offset[i] * offset[j]
                )


@helper
def _weigh_paths(job: Fitting, problem: Problem) -> None:
    """Work out the link's `surprise`, and each path's `evidence`."""
    (model, _, links, work), (user, k, count) = job, problem
    link, evidence = links.link[user, k], links.evidence[user, k]
    evidence[:], link.surprise, link.fitted_slots, link.new_slots = 0, 0.0, 0, 0
    for index in range(count):
        sample, slopes = work.samples[index], work.slopes[index]
        field = field_of(model, slopes, link.count)
        cost = surprise(miss_of(sample, field, model.misfit, link.snr))
        link.surprise, link.fitted_slots = link.surprise + cost, link.fitted_slots + (sample.reached != 0)
        for p in range(link.count if sample.reached else 0):
            without = miss_of(sample, field - slopes[p * len(model.metric) + LEVEL], model.misfit, link.snr)
            evidence[p] += surprise(without) - cost


@helper
def _expected_power(job: Fitting, user: int, k: int, slopes: np.ndarray, count: int) -> float:
    """The mean power of the first `count` paths, whose field has the `slopes`. Their errors are taken one by one."""
    field, covariance = field_of(job.model, slopes, count), job.links.covariance[user, k]
    power = field.real**2 + field.imag**2
    for i in range(count * len(job.model.metric)):
        if i % len(job.model.metric) > PHASE:
            power += covariance[i, i] * (slopes[i].real ** 2 + slopes[i].imag ** 2)
    return power


@helper
def note_power(job: Fitting, user: int, k: int, slot: int, slopes: np.ndarray) -> None:
    """Write what a link has delivered in a slot, for the other links' fits and for the belief."""
    links, found = job.links, job.links.found
    settled = _expected_power(job, user, k, slopes, found.links[user, k].count)
    whole = _expected_power(job, user, k, slopes, links.link[user, k].count)
    links.power[user, slot, k] = settled + links.link[user, k].chance * (whole - settled)
    found.power[user, slot % found.power.shape[1], k] = settled


@helper
def note_powers(job: Fitting, problem: Problem) -> None:
    for index in range(problem.samples):
        note_power(job, problem.user, problem.k, job.work.samples[index].slot, job.work.slopes[index])


@helper
def _anchor_those_that_moved(job: Fitting, problem: Problem) -> bool:
    """Returns whether any has."""
    model, mean, moved = job.model, job.links.mean[problem.user, problem.k], False
    offset = job.work.gradient[: len(model.metric)]
    for p in range(job.links.link[problem.user, problem.k].count):
        _difference(model, path_of(model, mean, p), job.work.anchors[p], offset)
        offset[:U] = 0
        if length_of(model, offset) > _ADRIFT:
            _anchor(job, problem, p)
            moved = True
    return moved


@helper
def fit(job: Fitting, problem: Problem, doubted: int) -> None:
    """Fit all paths of a link together. If one is `doubted`, it tries other starts first; otherwise that is -1."""
    model, links, (user, k, _) = job.model, job.links, problem
    link = links.link[user, k]
    if link.count > 0:
        _centre_phases(job, problem)
        starts = _try_starts(job, problem, doubted) if doubted >= 0 else 0
        for turn in range(_ANCHORINGS):
            if not _anchor_those_that_moved(job, problem) and turn:
                break
            _descend(job, problem, 0, link.count, Effort(model.misfit, _STEPS, math.inf))
        invert(job.work.matrix, link.count * len(model.metric), links.covariance[user, k])
        if starts:
            _widen(job, problem, doubted, starts)
    take_stock(model, links, user, k)
    _weigh_paths(job, problem)
    note_powers(job, problem)
    link.fits += 1


@helper
def most_doubted(model: PathModel, links: Links, user: int, k: int) -> int:
    """The path whose errors are expected to cost most."""
    size, covariance, best, most = len(model.metric), links.covariance[user, k], 0, 0.0
    for p in range(links.link[user, k].count):
        cost = own_loss(model, covariance[p * size :, p * size :]) * snr_of(model, links.mean[user, k], p)
        if cost > most:
            best, most = p, cost
    return best


@helper
def own_loss(model: PathModel, covariance: np.ndarray) -> float:
    """`Link.loss` for the first path of a `covariance` alone, with its phase."""
    loss = 0.0
    for i in range(PHASE, len(model.metric)):
        loss += model.metric[i] * covariance[i, i]
    return loss


@helper
def _first_level(job: Fitting, problem: Problem, p: int) -> float:
    """The logarithm of the amplitude that the slots aimed at a new path, of amplitude 1, have left unexplained."""
    work, fitted, weights = job.work, 0.0, 1e-30
    for index in range(problem.samples):
        sample, aim = work.samples[index], abs(work.slopes[index, p * len(job.model.metric) + LEVEL])
        known = abs(field_of(job.model, work.slopes[index], p)) ** 2
        weight = aim**3 / (sample.variance + known) * (sample.low == sample.high)
        fitted += weight * math.sqrt(max(sample.low**2 - sample.added - known, 0.0))
        weights += weight * aim
    return math.log(max(fitted / weights, 1.0))


@helper
def start_path(job: Fitting, problem: Problem) -> int:
    """Add a path at the link's `seed`. Returns its number."""
    model, links, (user, k, _) = job.model, job.links, problem
    link, p = links.link[user, k], links.link[user, k].count
    mean, prior = path_of(model, links.mean[user, k], p), path_of(model, links.prior[user, k], p)
    precision = path_of(model, links.precision[user, k], p)
    mean[:] = 0
    copy(model.words.points[link.seed], mean[U:])
    for i in range(len(mean)):
        precision[i] = model.spread[k, i] ** -2 + model.step[i] ** -2
        prior[i] = (model.typical[k, i] * model.spread[k, i] ** -2 + mean[i] * model.step[i] ** -2) / precision[i]
        if model.metric[i] < precision[i] * _LEAST_DOUBT**2:  # the word says nothing that is not known already
            mean[i] = prior[i]
    link.count, link.loud_slots = p + 1, 0
    _anchor(job, problem, p)
    mean[LEVEL] = prior[LEVEL] = _first_level(job, problem, p)
    link.snr = link.snr * (p > 0) + snr_of(model, mean, 0)
    return p
