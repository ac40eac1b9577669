"""Probes that the paths steer: beams beside a path, and searches that leave found paths out.

A beam beside a path is the matched beam plus the slope of the channel in one of the path's numbers. Its amplitude is
then linear in that number's error. The words of the path's nearest ring make it up, so it is a codeword like any other.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from hmbt_gym._jit import by_reference, helper, record, scratch, stage, users_of, view
from hmbt_gym.paths.algebra import copy
from hmbt_gym.paths.fitting import Fitting
from hmbt_gym.paths.model import LEVEL, PathModel
from hmbt_gym.paths.outlook import kept_share
from hmbt_gym.paths.state import Links, coupling, narrow, path_of, snr_of, spread_of
from hmbt_gym.paths.waves import add_wave, gain_of, list_around, norm, place_of, product, shape_of, write_wave
from hmbt_gym.probing.informed import Ledger
from hmbt_gym.probing.selection import Codeword
from hmbt_gym.probing.stages import Choosing, close_codeword, codeword_of, is_waiting
from hmbt_gym.radio.sent import locate

_ASIDE = math.sqrt(
    0.5
)  # the amplitude of each part of the beam. More would tell more, but lose the error's sign sooner
_NATS_TO_FIND = 5.0  # that a search is told of a link, until it has a lead
_CONFIRMING = 0.3  # of a lead's stake: what a probe of it is worth, as a test whether it is a path at all
_TIRES = 1.5  # slots for each number, after which half is believed of what polishing still promises
_BEAMS, _MOST_ARMS = 2.5, 48  # the words within this many beams of a path hold 95% of its power


@record
class Offer:
    """The best probe beside one link's paths."""

    value: float  # in bit/s/Hz
    number: int
    sign: float


@by_reference
class Polisher(NamedTuple):
    """All but the first are scratch. Axes: R users of all episodes, U users, K APs, D numbers, M elements."""

    promised: np.ndarray  # (R, K, D, D) the covariance, once the probes that are not reported yet will be
    offers: np.ndarray  # (U, K) of Offer
    target: np.ndarray  # (2, M) float32: the channel whose matched beam is sent

    @classmethod
    def of(cls, model: PathModel, links: Links, n_users: int) -> "Polisher":
        offers = scratch(n_users, links.link.shape[1], dtype=Offer)
        return cls(np.zeros_like(links.covariance), offers, scratch(2, len(model.aperture.x_m)))


@helper
def _try(fitting: Fitting, promised: np.ndarray, user: int, k: int, number: int, sign: float) -> tuple[float, float]:
    """The loss that a probe would take away, and its amplitude's variance. `work.step` gets its `spread`."""
    (model, _, links, work), link, mean = fitting, fitting.links.link[user, k], fitting.links.mean[user, k]
    each, amplitude = len(model.metric), math.sqrt(link.snr) * _ASIDE
    slope, spread = work.gradient[: link.count * each], work.step[: link.count * each]
    scale = sign * amplitude / math.sqrt(coupling(model, mean, link, number, number)) if sign else 0.0
    for i in range(len(slope)):
        slope[i] = scale * coupling(model, mean, link, number, i)
        slope[i] += amplitude * snr_of(model, mean, i // each) / link.snr * (i % each == LEVEL)
    noise = 1 + links.floor[user, k] * links.floor_unit + model.misfit * amplitude**2
    variance, removed = spread_of(promised, slope, spread) + noise / 2, 0.0
    for i in range(len(slope)):
        for j in range(i % each, len(slope), each):
            removed += spread[i] * coupling(model, mean, link, i, j) * spread[j]
    return removed / variance, variance


@helper
def _make_offer(fitting: Fitting, promised: np.ndarray, user: int, k: int, offer: Any) -> None:
    """Probe beside the number whose error costs most, to the side that tells more."""
    model, link, mean = fitting.model, fitting.links.link[user, k], fitting.links.mean[user, k]
    size, most, removed = link.count * len(model.metric), 1e-6, 0.0
    offer.value, offer.number = 0.0, -1
    for i in range(size):
        cost = coupling(model, mean, link, i, i) * promised[i, i]
        if cost > most:
            offer.number, most = i, cost
    for sign in (1.0, -1.0):
        gain = _try(fitting, promised, user, k, offer.number, sign)[0] if offer.number >= 0 else 0.0
        if gain > removed:
            offer.sign, removed = sign, gain
    is_lead = link.count > fitting.links.found.links[user, k].count
    kept = kept_share(model, link)
    gain = -math.log2(max(1 - removed * (1 - kept) / max(link.loss, 1e-9), 0.1))
    offer.value = (
        gain
        * (link.chance if is_lead and link.count == 1 else 1.0)
        / (1 + (link.polishes / (_TIRES * max(size, 1))) ** 2)
    )
    if is_lead and removed > 0 and link.polished_count != link.count:
        offer.value += _CONFIRMING * link.stake * link.chance


@helper
def _search_value(job: Choosing, ledger: Ledger, links: Links, e: int, slot: int) -> float:
    """The bit/s/Hz that the slot's search is expected to win."""
    row, waiting, value = slot % ledger.told.shape[1], is_waiting(job.probes, job.posterior, e), 0.0
    for user in users_of(e, job.posterior.n_users):
        for k in range(links.link.shape[1]):
            needed = min(_NATS_TO_FIND, 0.7 * job.posterior.summary[user, k].entropy_bits + 1)
            if links.found.links[user, k].count > 0:
                needed = _NATS_TO_FIND
            repeated = 1 + (ledger.pending[user, k] * waiting / needed) ** 2
            value += links.link[user, k].stake * ledger.told[user, row, k].nats / needed / repeated
    return value


@helper
def _write_target(fitting: Fitting, user: int, k: int, number: int, sign: float, target: np.ndarray) -> None:
    """The sum of a link's paths, and its slope in one number, at right angles and with equal norms."""
    model, links, wave, channel = fitting.model, fitting.links, fitting.work.anchor.elements, fitting.work.channel
    channel[:] = target[:] = 0
    for p in range(links.link[user, k].count):
        path = path_of(model, links.mean[user, k], p)
        write_wave(model.aperture, path, wave)
        add_wave(wave, gain_of(path), wave.shapes[LEVEL], channel)
        if p == number // len(path):
            row, factor = shape_of(number % len(path))
            add_wave(wave, gain_of(path) * factor * sign, wave.shapes[row], target)
    size, along = norm(channel), 0j
    for m in range(channel.shape[1]):
        along += complex(channel[0, m], -channel[1, m]) * complex(target[0, m], target[1, m]) / size**2
    across = math.sqrt(max(norm(target) ** 2 - abs(along * size) ** 2, 1e-12))
    for m in range(channel.shape[1]):
        own = complex(channel[0, m], channel[1, m])
        value = own / size + (complex(target[0, m], target[1, m]) - along * own) / across
        target[0, m], target[1, m] = value.real, value.imag


@helper
def _insert(out: Codeword, count: int, most: int, word: int, weight: complex) -> int:
    """Add an arm to the `count` that there are, or put it in the place of the weakest. Returns the new count."""
    weakest = 0
    for a in range(count):
        if out.arms[a] == word:
            return count
        weakest = a if abs(out.weights[a]) < abs(out.weights[weakest]) else weakest
    if count < most or abs(weight) > abs(out.weights[weakest]):
        at = count if count < most else weakest
        out.arms[at], out.weights[at] = word, weight
    return min(count + 1, most)


@helper
def _write_matched(fitting: Fitting, user: int, k: int, target: np.ndarray, most: int, out: Codeword) -> int:
    """Write the beam that matches a `target` (2, M) as at most `most` of the words around a link's paths."""
    (model, _, links, work), count = fitting, 0
    for p in range(links.link[user, k].count):
        place = place_of(model.words, path_of(model, links.mean[user, k], p))
        for word in work.words[: list_around(model.words, place, k, _BEAMS, 0, work.words)]:
            weight = product(model.words.parts[word], target).conjugate()
            count = _insert(out, count, min(most, _MOST_ARMS, len(out.arms)), word, weight)
    return count


@view
def promised_for(fitting: Fitting, polisher: Polisher, user: int, k: int, learned: int) -> np.ndarray:
    """A link's covariance, once the probes beside its paths that follow the `learned` slots will be reported."""
    link, promised = fitting.links.link[user, k], polisher.promised[user, k]
    size = link.count * len(fitting.model.metric)
    awaited = link.polished_count == link.count and link.polished_in >= learned
    for i in range(0 if awaited else size):
        copy(fitting.links.covariance[user, k, i, :size], promised[i])
    return promised


@helper
def write_beside(
    fitting: Fitting, polisher: Polisher, at: tuple[int, int, int], number: int, sign: float, most: int, out: Codeword
) -> int:
    """Write the probe to one side of a `number`, `at` a (user, AP, slot), and note its promise. Returns its arms."""
    user, k, slot = at
    link, promised = fitting.links.link[user, k], polisher.promised[user, k]
    variance = _try(fitting, promised, user, k, number, sign)[1]
    narrow(promised, fitting.work.step[: link.count * len(fitting.model.metric)], variance)
    link.polishes, link.polished_count, link.polished_in = link.polishes + 1, link.count, slot
    _write_target(fitting, user, k, number, sign, polisher.target)
    return _write_matched(fitting, user, k, polisher.target, most, out)


@helper
def _best_free(offers: np.ndarray) -> tuple[int, int]:
    """The user and the AP of the best offer."""
    user = k = 0
    for u in range(offers.shape[0]):
        for j in range(offers.shape[1]):
            if offers[u, j].value > offers[user, k].value:
                user, k = u, j
    return user, k


@helper
def _match(offers: np.ndarray, chosen: np.ndarray) -> float:
    """Give each AP at most one user, and each user at most one AP, best offers first. Returns their summed value."""
    chosen[:], value = -1, 0.0
    for _ in range(min(offers.shape[0], offers.shape[1])):
        user, k = _best_free(offers)
        if offers[user, k].value <= 0:
            break
        chosen[k], value = user, value + offers[user, k].value
        for j in range(offers.shape[1]):
            offers[user, j].value = 0
        for u in range(offers.shape[0]):
            offers[u, k].value = 0
    return value


@helper
def _collect_offers(job: Choosing, fitting: Fitting, polisher: Polisher, e: int) -> None:
    links = fitting.links
    for u, user in enumerate(users_of(e, job.posterior.n_users)):
        for k in range(links.link.shape[1]):
            promised = promised_for(fitting, polisher, user, k, job.posterior.learned[e])
            _make_offer(fitting, promised, user, k, polisher.offers[u, k])
            polisher.offers[u, k].value *= job.rules[job.probes.entries[e, k]].polish


@stage
def polish(e: int, slot: int, job: Choosing, ledger: Ledger, fitting: Fitting, polisher: Polisher) -> None:
    """Replace the slot's search by beams beside paths, if those are expected to win more rate."""
    links, row, chosen = fitting.links, slot % ledger.told.shape[1], job.probes.order
    _collect_offers(job, fitting, polisher, e)
    if _match(polisher.offers, chosen) <= _search_value(job, ledger, links, e, slot):
        return
    for k in range(len(chosen)):
        count, ledger.n_pieces[e, row, k] = 0, 0
        for user in users_of(e, job.posterior.n_users):
            ledger.told[user, row, k].nats = 0
        if chosen[k] >= 0:
            user, offer = e * job.posterior.n_users + chosen[k], polisher.offers[chosen[k], k]
            out, most = codeword_of(job.probes, job.sent, e, slot, k), job.tables.most_arms
            count = write_beside(fitting, polisher, (user, k, slot), offer.number, offer.sign, most, out)
        close_codeword(job, e, slot, k, count, 0.0)


@stage
def leave_out(e: int, slot: int, job: Choosing, covered: np.ndarray) -> None:
    """Take the arms out of one user's probes that a found path would answer, since it would drown the next one."""
    sent, t, cell = job.sent, locate(job.sent, e, slot)[1], job.tables.directions.cell
    for k in range(covered.shape[1]):
        arms, weights, count = sent.arms[e, t, k], sent.weights[e, t, k], 0
        for a in range(sent.counts[e, t, k]):
            if not covered[e, k, cell[arms[a]]]:
                arms[count], weights[count], count = arms[a], weights[a], count + 1
        if count > 0:
            sent.counts[e, t, k] = count
