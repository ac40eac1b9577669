"""Expectation propagation over the APs that share one measured power. Both beliefs learn through this.

The numbers in brackets are the equations of docs/belief.md. Axes: K APs, B power bins, and C roughnesses, of which the
fast belief has one.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from hmbt_gym._jit import helper, scratch
from hmbt_gym._jit.simd import add, load, maximum, mul, splat, store
from hmbt_gym.belief.footprint import add_codeword
from hmbt_gym.belief.likelihood import HEARD_PER_OCTAVE, QUIETEST_HEARD
from hmbt_gym.belief.model import Model
from hmbt_gym.belief.scatter import Scatter, add_sender, fit_signal, start_slot, weigh_floor
from hmbt_gym.belief.spectra import LEAST_CHANCE, convolve
from hmbt_gym.belief.state import State
from hmbt_gym.radio.sent import locate
from hmbt_gym.reports.told import EXACT, Told

FOR_ALL, FOR_NONE = -1, -2  # the tables for which a slot is new; any other value names one AP
_FRESH_DOUBT = 0.1  # stands in for how far a slot's messages still move, until its second look has shown that
_SILENT_BINS = 4  # the fewest bins that `weigh_rows` takes, which hold all of "no interference"


class Codewords(NamedTuple):
    """A record of what was sent, in which a codeword is arms, or its response at every hypothesis, or both."""

    start: int
    senders: np.ndarray  # (T, S)
    counts: np.ndarray  # as in SentArms
    arms: np.ndarray
    weights: np.ndarray
    responses: np.ndarray  # (E, T, S, hypotheses or 0) complex64


class Slot(NamedTuple):
    """One slot, as one user's belief sees it."""

    codes: np.ndarray  # uint32: the hypotheses that each codeword touches, with the power bin at each
    edges: np.ndarray  # (K + 1,) AP k's footprint is codes[edges[k] : edges[k + 1]]
    messages: np.ndarray  # (K, C B) float32: the likelihood of each AP's own power that its table holds
    reported: int  # the row of the likelihood table
    found: float  # the power that paths which are found already have delivered


class Spectra(NamedTuple):
    """Scratch. The first four have a row for each AP that sent."""

    senders: np.ndarray  # (K,) those APs
    cavity: np.ndarray  # (K, C B) the distribution of its own power, without this slot's message
    own: np.ndarray  # (K, B) the same, summed over roughness
    others: np.ndarray  # (K, B) the distribution of all other APs' summed power
    spare: np.ndarray  # (3, B)
    message: np.ndarray  # (C B,)

    @classmethod
    def of(cls, model: Model, n_aps: int) -> "Spectra":
        n_bins, signals = model.likelihood.shape[1:]
        rows = scratch(n_aps, signals), scratch(n_aps, n_bins), scratch(n_aps, n_bins), scratch(3, n_bins)
        return cls(scratch(n_aps, dtype=np.int64), *rows, scratch(signals))


@helper
def reported_row(model: Model, told: Told, slot: int, user: int) -> int:
    """The row of the likelihood table for what was reported of a slot."""
    slot %= len(told.steps)
    if told.steps[slot, user] != EXACT:
        return model.n_exact + told.steps[slot, user]
    octaves = math.log2(max(told.powers[slot, user] / model.noise / QUIETEST_HEARD, 1.0))
    return min(int(HEARD_PER_OCTAVE * octaves), model.n_exact - 1)


@helper
def is_ambiguous(model: Model, scatter: Scatter, slot: Slot) -> bool:
    """Whether a slot was loud, and has several explanations. Only then can a second look change anything."""
    explanations = int(scatter.modelled)
    for k in range(len(slot.messages)):
        explanations += slot.edges[k] < slot.edges[k + 1]
    return explanations > 1 and model.loud[slot.reported]


@helper
def _divide_out(cavity: np.ndarray, message: np.ndarray, own: np.ndarray) -> None:
    """(3) Divide a slot's `message` out of a distribution, normalise it, and sum it over roughness into `own`."""
    whole = np.float32(0.0)
    for b in range(len(cavity)):
        cavity[b] /= message[b]
        whole += cavity[b]
    for b in range(0, len(own), 8):
        value = splat(0.0)
        for at in range(b, len(cavity), len(own)):
            part = maximum(mul(load(cavity, at), splat(1 / whole)), splat(LEAST_CHANCE / 1000))
            store(cavity, at, part)
            value = add(value, part)
        store(own, b, maximum(value, splat(LEAST_CHANCE)))


@helper
def _temper(spectrum: np.ndarray, trust: float) -> None:
    """Flatten an interferer's distribution. Evidence goes round between slots, and would come back as certainty."""
    whole = np.float32(0.0)
    for b in range(len(spectrum)):
        spectrum[b] **= trust
        whole += spectrum[b]
    for b in range(len(spectrum)):
        spectrum[b] /= whole


@helper
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for b in range(0, len(target), 8):
        store(target, b, load(source, b))


@helper
def _sum_others(spectra: Spectra, count: int) -> None:
    """(4) Fill `others` for `count` senders: first with the sum of those after each, then with those before it too."""
    own, others, spare = spectra.own, spectra.others, spectra.spare
    if count == 1:
        others[0] = 0
        others[0, 0] = 1
        return
    _copy(own[count - 1], others[count - 2])
    for i in range(count - 3, -1, -1):
        convolve(own[i + 1], others[i + 1], others[i])
    before = own[0]
    for i in range(1, count - 1):
        convolve(before, others[i], spare[2])
        _copy(spare[2], others[i])
        convolve(before, own[i], spare[i % 2])
        before = spare[i % 2]
    _copy(before, others[count - 1])


@helper
def _compare(model: Model, cavity: np.ndarray, old: np.ndarray, new: np.ndarray) -> tuple[np.float32, np.float32]:
    """How far the `new` message moves an AP's distribution from the `old`, and the chance that it was then heard."""
    old_total = new_total = moved = heard = np.float32(0.0)
    for b in range(len(cavity)):
        old_total, new_total = old_total + cavity[b] * old[b], new_total + cavity[b] * new[b]
    for b in range(len(cavity)):
        moved += cavity[b] * abs(new[b] / new_total - old[b] / old_total)
    n_bins = model.likelihood.shape[1]
    for start in range(0, len(cavity), n_bins):
        for b in range(start + model.heard_bin, start + n_bins):
            heard += cavity[np.uint64(b)] * new[np.uint64(b)]
    return moved, min(heard / new_total, np.float32(1.0))


@helper
def _new_message(scatter: Scatter, others: np.ndarray, likelihood: np.ndarray, out: np.ndarray) -> None:
    """(5) The likelihood of each of one AP's powers, over that of its silence."""
    fit_signal(scatter, others, likelihood, out)
    silence = out[0]
    for b in range(len(out)):
        out[b] /= silence


def lister(list_touched: Callable[..., int]) -> Callable[..., None]:
    """The helper that lists a slot's footprints, for a belief's `list_touched(model, work, response, codes)`."""

    @helper
    def list_slot(model: Model, work: Any, response: np.ndarray, sent: Codewords, e: int, slot: int, out: Any) -> None:
        """(1) Fill `out`, the `codes` and `edges` of a `Slot`, from edges[0] on."""
        (own, t), (codes, edges) = locate(sent, e, slot), out
        for k in range(len(edges) - 1):
            edges[k + 1] = edges[k]
            for s in range(sent.senders.shape[1]):
                if sent.senders[t, s] == k and add_codeword(model, sent, own, t, s, response):
                    edges[k + 1] += list_touched(model, work, response, codes[edges[k] :])

    return list_slot


def absorber(predict: Callable[..., None], multiply: Callable[..., None]) -> Callable[..., float]:
    """The helper `absorb`, for a belief with these two. Each takes (model, state, work, user, k, footprint, values).

    `predict` writes AP k's mass in each bin of received power (2), and `multiply` applies a factor for each bin (6).
    """

    @helper
    def gather(model: Model, state: State, scatter: Scatter, work: Any, user: int, slot: Slot, new_for: int) -> int:
        """Fill `work.spectra`. Returns the number of APs that sent."""
        spectra, count = work.spectra, 0
        for k in range(len(slot.messages)):
            spectra.senders[count] = k
            count += slot.edges[k] < slot.edges[k + 1]
        start_slot(scatter, slot.found / model.noise)
        for i in range(count - 1, -1, -1):
            k = spectra.senders[i]
            fresh = new_for in (FOR_ALL, k)
            predict(model, state, work, user, k, slot.codes[slot.edges[k] : slot.edges[k + 1]], spectra.cavity[i])
            if fresh:
                slot.messages[k] = 1
            _divide_out(spectra.cavity[i], slot.messages[k], spectra.own[i])
            if not fresh and model.trust < 1:
                _temper(spectra.own[i], np.float32(model.trust))
            add_sender(scatter, user, k, spectra.own[i])
        if count > 0:
            _sum_others(spectra, count)
        return count

    @helper
    def absorb(model: Model, state: State, scatter: Scatter, work: Any, user: int, slot: Slot, new_for: int) -> float:
        """Bring a slot into a user's tables, in the place of its earlier messages. Returns the doubt that is left."""
        spectra, likelihood, doubt = work.spectra, model.likelihood[slot.reported], 0.0
        count, new = gather(model, state, scatter, work, user, slot, new_for), spectra.message
        n_bins = len(likelihood) if count + scatter.modelled > 1 else _SILENT_BINS
        for i, k in enumerate(spectra.senders[:count]):
            _new_message(scatter, spectra.others[i, :n_bins], likelihood, new)
            old, fresh = slot.messages[k], new_for in (FOR_ALL, k)
            moved, heard = _compare(model, spectra.cavity[i], old, new)
            doubt += heard * (1 - heard) + (_FRESH_DOUBT if fresh else moved)
            if new_for == FOR_ALL:
                state.claim[user, k] = heard
            elif not fresh and moved < model.worth_revising:
                continue
            for b in range(len(new)):
                old[b], new[b] = new[b], new[b] / old[b]
            multiply(model, state, work, user, k, slot.codes[slot.edges[k] : slot.edges[k + 1]], new)
        for k in spectra.senders[: count * scatter.modelled]:
            if new_for in (FOR_ALL, k):
                weigh_floor(scatter, user, k, likelihood)
        return doubt

    return absorb
