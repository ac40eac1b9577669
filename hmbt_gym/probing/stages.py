"""The stages that follow a menu of plain entries for one user, and what they share with those of `informed`."""

from typing import Any, NamedTuple

import numpy as np

from hmbt_gym._jit import by_reference, helper, record, stage, users_of
from hmbt_gym._jit.draws import ARMS, ORDER, stream, uniform
from hmbt_gym.belief.posterior import Posterior
from hmbt_gym.probing.menu import BY_BELIEF, HASH_BUCKET
from hmbt_gym.probing.selection import Codeword, Lists, Stock, mark_probed, phasor, scattered, sectors
from hmbt_gym.radio.sent import SentArms, locate

_LEAST_LEFT = 0.02  # of the mass, so that a probe keeps a goal when all has been covered


@record
class Probed:
    """What one AP sent in one slot."""

    arms: int
    mass: np.float32  # the share of the posterior that they covered
    is_sector: bool


@by_reference
class Probes(NamedTuple):
    """Axes: E episodes, R users of all episodes, K APs, N words (padded), D recent slots.

    A late report leaves later slots unreported, which must be noted again. So slot s stays in row s % D.
    """

    entries: np.ndarray  # (E, K) this slot's entries of the menu
    load: np.ndarray  # (E,) as in `Probe`
    keys: np.ndarray  # (E,) uint64: seeds the choice of arms and phases
    next_bucket: np.ndarray  # (E, K)
    last: np.ndarray  # (E, K) of Probed
    recent: np.ndarray  # (E, D, K) of Probed
    untried: np.ndarray  # (R, K, N) the posterior's mass, less what unreported probes cover
    unreported: np.ndarray  # (E, K) float32: the mass that they cover
    as_of: np.ndarray  # (E,) those two count while the belief has learned from just this many slots
    order: np.ndarray  # (K,) scratch


@by_reference
class Choosing(NamedTuple):
    """All that a stage which chooses arms works with."""

    tables: Stock
    lists: Lists
    probes: Probes
    posterior: Posterior
    rules: np.ndarray  # the menu
    sent: SentArms


@helper
def is_waiting(probes: Probes, posterior: Posterior, e: int) -> bool:
    """Whether probes have been sent since the belief last learned."""
    return probes.as_of[e] == posterior.learned[e]


@helper
def shuffle_aps(probes: Probes, e: int, slot: int) -> None:
    """Draw `probes.order`, in which the APs choose."""
    order, key = probes.order, stream(probes.keys[e], ORDER, slot)
    for k in range(len(order)):
        other = int(uniform(key, k) * (k + 1))
        order[k] = order[other]
        order[other] = k


@helper
def codeword_of(probes: Probes, sent: SentArms, e: int, slot: int, k: int) -> Codeword:
    t = locate(sent, e, slot)[1]
    return Codeword(sent.arms[e, t, k], sent.weights[e, t, k], stream(probes.keys[e] + np.uint64(k + 1), ARMS, slot))


@helper
def follow_entry(job: Choosing, e: int, k: int, mass: np.ndarray, whole: float, out: Codeword) -> tuple[int, float]:
    """Write AP k's arms for its `Entry`, whose `mass` is a share of `whole`. Returns (arms, mass held)."""
    tables, probes, rule = job.tables, job.probes, job.rules[job.probes.entries[e, k]]
    mass, count, held = mass[: tables.directions.sizes[k]], 0, 0.0
    if rule.kind == HASH_BUCKET:
        for word in tables.buckets[probes.next_bucket[e, k] % len(tables.buckets), k]:
            if word >= 0:
                out.arms[count], out.weights[count] = word, phasor(tables.phasors, out.key, count)
                count, held = count + 1, held + mass[word]
        probes.next_bucket[e, k] += count > 0
    elif rule.kind == BY_BELIEF and rule.width > 1:
        return sectors(tables, job.lists, rule, mass, rule.mass * whole, out)
    elif rule.kind == BY_BELIEF:
        return scattered(tables, job.lists, rule, mass, rule.mass * whole, out)
    return count, held


@helper
def close_codeword(job: Choosing, e: int, slot: int, k: int, count: int, share: float) -> None:
    """Note that AP k sends `count` arms, which cover a `share` of the posterior."""
    probes, is_sector = job.probes, job.rules[job.probes.entries[e, k]].width > 1
    job.sent.counts[e, locate(job.sent, e, slot)[1], k] = count
    probed: Any
    for probed in (probes.last[e, k], probes.recent[e, slot % probes.recent.shape[1], k]):
        probed.arms, probed.mass, probed.is_sector = count, share, is_sector


@stage
def select(e: int, slot: int, job: Choosing) -> None:
    """Turn each AP's entry into arms. Once the admitted APs cover `probes.load`, the rest stay silent."""
    probes, posterior, load = job.probes, job.posterior, 0.0
    waiting = is_waiting(probes, posterior, e)
    shuffle_aps(probes, e, slot)
    for k in probes.order:
        count, held, whole = 0, 0.0, posterior.total[e, k]
        if load < probes.load[e]:
            mass = (probes.untried if waiting else posterior.mass)[e, k]
            left = whole * max(1 - probes.unreported[e, k] * waiting, _LEAST_LEFT)
            count, held = follow_entry(job, e, k, mass, left, codeword_of(probes, job.sent, e, slot, k))
        load += held / whole
        close_codeword(job, e, slot, k, count, held / whole)


@helper
def count_unreported(
    probes: Probes, posterior: Posterior, e: int, slot: int, masses: np.ndarray, untried: np.ndarray
) -> bool:
    """Add a slot to `probes.unreported`. If it is the first since the belief learned, `untried` starts as `masses`.

    Returns whether it is.
    """
    first, recent = not is_waiting(probes, posterior, e), probes.recent[e, slot % probes.recent.shape[1]]
    probes.as_of[e] = posterior.learned[e]
    for k in range(len(recent)):
        probes.unreported[e, k] = min((0 if first else probes.unreported[e, k]) + recent[k].mass, 1.0)
        for user in users_of(e, posterior.n_users):
            source, target = masses[user, k], untried[user, k]
            for i in range(len(source) if first else 0):
                target[i] = source[i]
    return first


@stage
def note_unreported(e: int, slot: int, job: Choosing) -> None:
    """After a slot that is not reported yet, steer later probes away from what it covered."""
    probes, sent, t = job.probes, job.sent, locate(job.sent, e, slot)[1]
    count_unreported(probes, job.posterior, e, slot, job.posterior.mass, probes.untried)
    for k in range(len(probes.order)):
        arms, probed = sent.arms[e, t, k, : sent.counts[e, t, k]], probes.recent[e, slot % probes.recent.shape[1], k]
        mark_probed(job.tables.directions, probes.untried[e, k], arms, probed.is_sector)
