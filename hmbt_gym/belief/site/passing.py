"""The stage that passes what each AP has learned to the others, through a site's ties."""

from typing import NamedTuple

import numpy as np

from hmbt_gym._jit import Task, helper, scratch, stage
from hmbt_gym._jit.simd import aligned, load, mul, splat, store
from hmbt_gym.belief.found import Found
from hmbt_gym.belief.model import Model
from hmbt_gym.belief.settling import settle
from hmbt_gym.belief.site.ties import Ties
from hmbt_gym.belief.state import State

EVERY = 4  # slots; passing on after each would cost more than the slot's own update
_WORTH_REVISING = 0.05  # the change of an AP's distribution from which its whole table is multiplied


class _Messages(NamedTuple):
    """Axes as in `Ties`; from `evidence` on, all is scratch."""

    given: np.ndarray  # (R, K, Z) float32: the factor from the other APs that each table holds
    own: np.ndarray  # (R, K, Z) float32: each AP's distribution without it, as it was before any path was found
    found: np.ndarray  # as `Found.links`
    restarts: np.ndarray  # (R, K) of each table, when it was last given a factor
    evidence: np.ndarray  # (K, n) float32: what that says of each term
    weights: np.ndarray  # (n,) the terms' weights, given all APs
    new: np.ndarray  # (Z,) float32


@helper
def _note_own(ties: Ties, state: State, user: int, k: int, messages: _Messages) -> None:
    own, marginal, given = messages.own[user, k], state.marginal[user, k], messages.given[user, k]
    own[:] = 0
    for h in range(len(marginal)):
        own[ties.zone[h]] += marginal[h]
    own[ties.outage] = state.absent[user, k]
    whole = np.float32(0.0)
    for z in range(len(own)):
        own[z] /= given[z]
        whole += own[z]
    for z in range(len(own)):
        own[z] = max(own[z] / whole, np.float32(1e-15))


@helper
def _weigh_terms(ties: Ties, state: State, user: int, messages: _Messages) -> None:
    weights = messages.weights
    for term in range(len(weights)):
        weights[term] = ties.weights[term]
    for k in range(len(ties.ratios)):
        own, link, most = messages.own[user, k], messages.found[user, k], 0.0
        if link.restarts != messages.restarts[user, k]:
            messages.given[user, k], messages.restarts[user, k] = 1, link.restarts
        if link.count == 0:
            _note_own(ties, state, user, k, messages)
        for term in range(len(weights)):
            ratios, evidence = ties.ratios[k, term], np.float32(0.0)
            for z in range(len(own)):
                evidence += ratios[z] * own[z]
            messages.evidence[k, term] = evidence
            weights[term] *= evidence
            most = max(most, weights[term])
        for term in range(len(weights)):
            weights[term] /= most


@helper
def _multiply(model: Model, ties: Ties, state: State, user: int, k: int, factors: np.ndarray) -> None:
    """Multiply one AP's table by each zone's factor, and renew all its sums."""
    table = state.table[user, k]
    state.absent[user, k] *= factors[ties.outage]
    for h in range(len(table)):
        factor = splat(factors[ties.zone[h]])
        for level in range(0, table.shape[1], 8):
            store(table[h], level, mul(load(table[h], level), factor))
    settle(model, state, user, k)


@stage
def _pass_on(e: int, slot: int, model: Model, ties: Ties, state: State, messages: _Messages) -> None:
    """Once `slot` is learned, give each AP the other APs' word on its zones, in place of their last.

    The ties speak of strongest paths, so a table that looks for a further one is given nothing.
    """
    new = messages.new
    for user in range(e * state.n_users, (e + 1) * state.n_users if (slot + 1) % EVERY == 0 else 0):
        if slot < EVERY:
            messages.given[user] = messages.own[user] = 1
        _weigh_terms(ties, state, user, messages)
        for k in range(len(ties.ratios)):
            if messages.found[user, k].count > 0:
                continue
            own, given = messages.own[user, k], messages.given[user, k]
            new[:] = 0
            for term in range(len(ties.weights)):
                weight = np.float32(messages.weights[term] / messages.evidence[k, term])
                ratios = ties.ratios[k, term]
                for z in range(len(new) if weight > 1e-12 else 0):
                    new[z] += weight * ratios[z]
            before = after = moved = np.float32(0.0)
            for z in range(len(new)):
                before, after = before + own[z] * given[z], after + own[z] * new[z]
            for z in range(len(new)):
                moved += own[z] * abs(new[z] / after - given[z] / before)
            if moved > _WORTH_REVISING:
                for z in range(len(new)):
                    factor = max(new[z] / after, np.float32(1e-8))
                    new[z], given[z] = factor / given[z] * before, factor
                _multiply(model, ties, state, user, k, new)


def passer(model: Model, ties: Ties, state: State, found: Found) -> Task:
    """The task that follows each slot's learning."""
    n_aps, terms, zones = ties.ratios.shape
    messages = _Messages(
        given=aligned((len(state.total), n_aps, zones)),
        own=aligned((len(state.total), n_aps, zones)),
        found=found.links,
        restarts=np.zeros(found.links.shape, np.int64),
        evidence=scratch(n_aps, terms),
        weights=scratch(terms, dtype=float),
        new=scratch(zones),
    )
    return _pass_on(model, ties, state, messages)
