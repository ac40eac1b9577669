"""The stages that follow each slot: one updates the paths with it, and one takes the belief's leads up."""

from typing import NamedTuple

import numpy as np

from hmbt_gym._jit import helper, stage, users_of
from hmbt_gym._jit.simd import add, load, maximum, mul, splat, sub, total
from hmbt_gym.belief.directions import likeliest
from hmbt_gym.belief.model import Model
from hmbt_gym.belief.state import State
from hmbt_gym.paths.fitting import (
    Fitting,
    field_of,
    length_of,
    note_power,
)
from hmbt_gym.paths.groups import could_reach, drop_anchor, write_groups
from hmbt_gym.paths.likelihood import describe, miss_of, write_gradient
from hmbt_gym.paths.model import LEVEL
from hmbt_gym.paths.state import FIT, NEW_PATH, WIDE_FIT, narrow, path_of, spread_of, take_stock
from hmbt_gym.paths.waves import gain_of, place_of, product, respond, write_wave

_LINEAR = 0.2  # radians: after a longer step, the slopes of earlier slots are out of date
_SURPRISING = 9.0  # a squared residual over its variance
_VAGUE = 0.1  # a loss from which mirror images may be left
_LOUD = 8.0  # a power, over all else in its slot
_REACHES = 0.15  # the gain ratio from which a word counts as reaching a user
_TAKEN, _DROPPED = 0.6, 0.25  # chances of a lead
_DECIDED = 0.93  # the gain ratio that the belief expects of its word
_SAME = 0.05  # the gain of the likeliest word on a lead, above which they are the same thing


class Slopes(NamedTuple):
    """Scratch for the newest slot."""

    values: np.ndarray  # (K, D) complex64
    reached: np.ndarray  # (K,) bool


@helper
def predict_power(job: Fitting, user: int, k: int, slot: int, out: np.ndarray) -> bool:
    """Write the slopes of a link's field in a slot, and note its power. Returns whether any path is reached."""
    (model, history, links, work), reached = job, False
    e = user // history.n_users
    for p in range(links.link[user, k].count):
        path, slopes = path_of(model, links.mean[user, k], p), path_of(model, out, p)
        slopes[:] = 0
        if could_reach(model, history, place_of(model.words, path), (e, slot, k)):
            place, groups = drop_anchor(model, path, work.anchor), work.groups[0, 0]
            reached |= write_groups(model, history, work.anchor, place, (e, slot, k), groups)
            respond(work.anchor.groups, gain_of(path), groups, slopes)
    note_power(job, user, k, slot, out)
    return reached


@helper
def _update(job: Fitting, user: int, k: int, slot: int, slopes: np.ndarray) -> tuple[bool, bool]:
    """One step of Kalman's filter. Returns whether it moved the paths far, and whether the slot was a surprise."""
    (model, history, links, work), link = job, job.links.link[user, k]
    size, sample, field = link.count * len(model.metric), work.samples[0], field_of(model, slopes, link.count)
    describe(model, history, links, user, k, slot, sample)
    miss, gradient, step = miss_of(sample, field, model.misfit, link.snr), work.gradient[:size], work.step[:size]
    if not miss.counts:
        return False, False
    write_gradient(slopes, field, miss, gradient)
    expected = spread_of(links.covariance[user, k], gradient, step)
    ratio = miss.residual**2 / (expected + miss.variance)
    variance = expected + miss.variance * (miss.freedom + ratio) / (miss.freedom + 1)
    narrow(links.covariance[user, k], step, variance)
    for i in range(size):
        step[i] *= miss.residual / variance
    length = length_of(model, step)
    for i in range(size):
        links.mean[user, k, i] += step[i] / max(length, 1.0)
    take_stock(model, links, user, k)
    own = miss.residual < 0 or not sample.shared  # otherwise an AP that is not found may have been heard
    lead = slopes[size - len(model.metric) + LEVEL]
    link.new_slots, link.loud_slots = link.new_slots + 1, link.loud_slots + (abs(lead) ** 2 > _LOUD * sample.added)
    return length > _LINEAR, ratio > _SURPRISING and abs(field) ** 2 > sample.added and own


@stage
def absorb(e: int, slot: int, job: Fitting, newest: Slopes) -> None:
    """Update each link's paths with a slot. Where Kalman's step will not do, it asks for a fit to all slots."""
    links = job.links
    for user in users_of(e, job.history.n_users):
        for k in range(len(newest.reached)):
            newest.reached[k] = predict_power(job, user, k, slot, newest.values[k])
        for k in range(len(newest.reached)):
            if not newest.reached[k]:
                continue
            link, (moved, surprised) = links.link[user, k], _update(job, user, k, slot, newest.values[k])
            # Where the model is wrong, every slot surprises it. So the more fits there have been, the rarer they get.
            if ((moved or surprised) and link.new_slots > link.fits // 4) or link.new_slots > 6 + link.fitted_slots:
                link.wanted = WIDE_FIT if surprised or (moved and link.loss > _VAGUE) else FIT


@helper
def reach_of(grid: Model, state: State, user: int, k: int, word: int) -> float:
    """The belief's probability that a `word` reaches the path that it is looking for."""
    marginal, mass = state.marginal[user, k], splat(0.0)
    for block in range(grid.leak_start[word], grid.leak_start[word + 1]):
        x, y, at = load(grid.leak, 16 * block), load(grid.leak, 16 * block + 8), grid.leak_place[block]
        ratio = mul(add(mul(x, x), mul(y, y)), mul(load(grid.inverse_best, at), splat(1 / _REACHES)))
        mass = add(mass, mul(load(marginal, at), sub(ratio, maximum(sub(ratio, splat(1.0)), splat(0.0)))))
    return min(total(mass) / state.total[user, k], 1.0)


@helper
def _is_the_lead(job: Fitting, user: int, k: int, word: int) -> bool:
    model, link, wave = job.model, job.links.link[user, k], job.work.anchor.elements
    if word == link.seed:
        return True
    write_wave(model.aperture, path_of(model, job.links.mean[user, k], link.count - 1), wave)
    link.seed = word if abs(product(model.words.parts[word], wave.plain)) ** 2 > _SAME else link.seed
    return word == link.seed


@stage
def take_leads(e: int, slot: int, job: Fitting, grid: Model, state: State) -> None:
    """Keep each link's last path on the belief's likeliest word, where that is likely to reach a path at all."""
    model, links = job.model, job.links
    for user in users_of(e, state.n_users):
        for k in range(links.link.shape[1]):
            if not state.stale[user, k]:
                continue
            link, word = links.link[user, k], likeliest(state.mass[user, k, : model.words.sizes[k]])
            link.chance = reach_of(grid, state, user, k, word)
            link.decided = model.free or link.polishes > 0 or state.summary[user, k].expected_gain > _DECIDED
            leads = link.count > links.found.links[user, k].count
            if leads and (link.chance < _DROPPED or not _is_the_lead(job, user, k, word)):
                link.count, link.wanted, leads = link.count - 1, FIT, False
            if not leads and link.count < model.most_paths and link.chance >= _TAKEN:
                link.seed, link.wanted = word, NEW_PATH
