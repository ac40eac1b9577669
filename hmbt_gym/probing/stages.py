"""The stages that follow a menu: choose each AP's arms, and keep track of what is in the air."""

import math
from typing import NamedTuple

import numpy as np

from hmbt_gym._jit import helper, stage
from hmbt_gym._jit.draws import ARMS, ORDER, stream, uniform
from hmbt_gym.belief.posterior import Posterior
from hmbt_gym.probing.menu import BY_BELIEF, HASH_BUCKET, KIND, MASS, MOST_ARMS, TEMPERATURE, WIDTH
from hmbt_gym.probing.selection import Tables, mark_probed, phasor, scattered, sectors
from hmbt_gym.radio.sent import SentArms, locate


class Probes(NamedTuple):
    """Axes: E episodes, R users of all episodes, K APs, N words (padded), D recent slots.

    A late report leaves slots in the air, which must be noted again. So slot s stays in row s % D.
    """

    entries: np.ndarray  # (E, K) this slot's entries of the menu
    load: np.ndarray  # (E,) as in `Probe`
    keys: np.ndarray  # (E,) uint64: seeds the choice of arms and phases
    next_bucket: np.ndarray  # (E, K)
    last: np.ndarray  # (E, K, 2) float32: the last probe's log2(1 + arms) / 5, and the mass that it covered
    recent: np.ndarray  # (E, D, K, 2) float32: the mass that a probe covered, and whether it was a sector
    untried: np.ndarray  # (R, K, N) the posterior's mass, less what is in the air
    in_air: np.ndarray  # (E, K) float32: the mass probed and not yet reported
    as_of: np.ndarray  # (E,) those two count while the belief has learned from just this many slots


class Scratch(NamedTuple):
    """Working space; every array has one row for each thread."""

    keys: np.ndarray  # (longest list + ROW,) int32
    windows: np.ndarray  # Directions.windows
    order: np.ndarray  # (K or more,)


@helper
def shuffle(order: np.ndarray, key: np.uint64) -> None:
    """Fill `order` with a random permutation."""
    for k in range(len(order)):
        other = int(uniform(key, k) * (k + 1))
        order[k] = order[other]
        order[other] = k


@helper
def follow_entry(
    e: int,
    k: int,
    thread: int,
    tables: Tables,
    probes: Probes,
    scratch: Scratch,
    entry: np.ndarray,
    mass: np.ndarray,
    whole: float,
    key: np.uint64,
    arms: np.ndarray,
    weights: np.ndarray,
) -> tuple[int, float]:
    """Write AP k's arms for an `Entry`, whose `mass` is a share of `whole`. Returns (arms, mass held)."""
    kind, goal, temperature = entry[KIND], entry[MASS] * whole, entry[TEMPERATURE]
    most, width = int(entry[MOST_ARMS]), int(entry[WIDTH])
    mass, keys, count, held = mass[: tables.directions.sizes[k]], scratch.keys[thread], 0, 0.0
    if kind == HASH_BUCKET:
        for word in tables.buckets[probes.next_bucket[e, k] % len(tables.buckets), k]:
            if word >= 0:
                arms[count], weights[count] = word, phasor(tables.phasors, key, count)
                count, held = count + 1, held + mass[word]
        probes.next_bucket[e, k] += count > 0
    elif kind == BY_BELIEF and width > 1:
        return sectors(tables, mass, goal, most, width, temperature, key, keys, scratch.windows[thread], arms, weights)
    elif kind == BY_BELIEF:
        return scattered(tables, mass, goal, most, temperature, key, keys, arms, weights)
    return count, held


@stage
def select(
    e: int,
    slot: int,
    thread: int,
    tables: Tables,
    probes: Probes,
    scratch: Scratch,
    posterior: Posterior,
    menu: np.ndarray,
    sent: SentArms,
) -> None:
    """Turn each AP's entry into arms. Once the admitted APs cover `probes.load`, the rest stay silent."""
    t, sizes, load = locate(sent, e, slot)[1], tables.directions.sizes, 0.0
    order, recent = scratch.order[thread, : len(sizes)], probes.recent[e, slot % probes.recent.shape[1]]
    waiting = probes.as_of[e] == posterior.learned[e]
    shuffle(order, stream(probes.keys[e], ORDER, slot))
    for k in order:
        mass, whole = (probes.untried if waiting else posterior.mass)[e, k], posterior.total[e, k]
        entry, key = menu[probes.entries[e, k]], stream(probes.keys[e] + np.uint64(k + 1), ARMS, slot)
        count, held = 0, 0.0
        if load < probes.load[e]:
            left = whole * max(1 - probes.in_air[e, k] * waiting, 0.02)
            arms, weights = sent.arms[e, t, k], sent.weights[e, t, k]
            count, held = follow_entry(e, k, thread, tables, probes, scratch, entry, mass, left, key, arms, weights)
        load += held / whole
        sent.counts[e, t, k] = count
        probes.last[e, k, 0], probes.last[e, k, 1] = math.log2(1.0 + count) / 5, held / whole
        recent[k, 0], recent[k, 1] = held / whole, entry[WIDTH] > 1


@stage
def note_in_air(
    e: int,
    slot: int,
    thread: int,
    tables: Tables,
    probes: Probes,
    posterior: Posterior,
    sent: SentArms,
) -> None:
    """After a slot that is not reported yet, steer later probes away from what it covered."""
    t, first = locate(sent, e, slot)[1], probes.as_of[e] != posterior.learned[e]
    probes.as_of[e] = posterior.learned[e]
    for k in range(probes.entries.shape[1]):
        untried, mass = probes.untried[e, k], posterior.mass[e, k]
        for word in range(len(mass) if first else 0):
            untried[word] = mass[word]
        held, is_sector = probes.recent[e, slot % probes.recent.shape[1], k]
        mark_probed(tables.directions, untried, sent.arms[e, t, k, : sent.counts[e, t, k]], is_sector > 0)
        probes.in_air[e, k] = min((0 if first else probes.in_air[e, k]) + held, 1.0)
