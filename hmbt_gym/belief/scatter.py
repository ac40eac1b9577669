"""Infers each link's floor within the episode. Both beliefs treat it as one more interferer, whenever its AP sends.

An update calls `start_slot`, `add_sender` for each AP that sent, and `fit_signal` for each. After a new
slot, `weigh_floor` and `follow_floors` learn from it. All do nothing where the scenario has no floors.
"""

import math
from typing import NamedTuple

import numpy as np

from hmbt_gym._jit import by_reference, helper, scratch
from hmbt_gym._jit.simd import aligned, load, mul, store
from hmbt_gym.belief.floors import Floors
from hmbt_gym.belief.found import Found
from hmbt_gym.belief.likelihood import BINS_PER_OCTAVE
from hmbt_gym.belief.model import Model
from hmbt_gym.belief.settling import settle
from hmbt_gym.belief.spectra import LEAST_CHANCE, convolve, weigh_rows
from hmbt_gym.belief.state import State

_LEAST_EVIDENCE = 1e-4  # beside the likeliest floor's, so that a floor which was blamed on the wrong AP can return
_WORTH_REWEIGHING = 0.1  # the total variation of the gain levels from which a whole table is multiplied
# The chances that found paths deliver this many bins less than predicted. Near a null, the prediction is poor.
_FOUND_SPREAD = ((-2, 0.03), (-1, 0.17), (0, 0.5), (1, 0.17), (2, 0.06), (4, 0.04), (8, 0.02), (64, 0.01))


@by_reference
class Scatter(NamedTuple):
    """Axes as in `Floors`, and R users of all episodes, K APs. From `sending` on, all is scratch."""

    modelled: bool
    floors: Floors
    found: np.ndarray  # as `Found.links`
    evidence: np.ndarray  # (R, K, F) float32: the likelihood of each floor, up to a factor
    applied: np.ndarray  # (R, K, L + 1) float32: the factor from it that each gain level of the table holds
    expected: np.ndarray  # (R, K, B) float32: the distribution of the AP's scattered power
    sending: np.ndarray  # (K,) bool
    lobes: np.ndarray  # (B,) float32: the distribution of the senders' summed main lobes
    scattered: np.ndarray  # (B,) float32: and of their floors
    sum: np.ndarray  # (B,) a convolution
    rest: np.ndarray  # (B,) the distribution of all but one AP's floor
    fit: np.ndarray  # (4 B,) the likelihood of each of that floor's powers
    chances: np.ndarray  # (F,)
    factors: np.ndarray  # (L + 1,)

    @classmethod
    def of(cls, floors: Floors, found: Found, several_paths: bool) -> "Scatter":
        (levels, count), n_bins, (n_rows, n_aps) = floors.chances.shape, floors.spectra.shape[1], found.links.shape
        return cls(
            modelled=count > 1 or several_paths,
            floors=floors,
            found=found.links,
            evidence=aligned((n_rows, n_aps, count)),
            applied=aligned((n_rows, n_aps, levels)),
            expected=aligned((n_rows, n_aps, n_bins)),
            sending=scratch(n_aps, dtype=bool),
            lobes=scratch(n_bins),
            scattered=scratch(n_bins),
            sum=scratch(n_bins),
            rest=scratch(n_bins),
            fit=scratch(4 * n_bins),
            chances=scratch(count),
            factors=scratch(levels),
        )


@helper
def _add_to(spectrum: np.ndarray, term: np.ndarray, spare: np.ndarray) -> None:
    convolve(spectrum, term, spare)
    for b in range(len(spectrum)):
        spectrum[b] = max(spare[b], np.float32(LEAST_CHANCE))


@helper
def start_slot(scatter: Scatter, found: float) -> None:
    """Begin with no sender, and with the power of the paths that are `found`."""
    if scatter.modelled:
        scatter.sending[:] = False
        scatter.lobes[:] = scatter.scattered[:] = 0
        likeliest = 1 + math.floor(BINS_PER_OCTAVE * math.log2(max(found / scatter.floors.quietest, 1e-3)))
        for below, chance in _FOUND_SPREAD:
            b = min(max(likeliest - below, 0), len(scatter.lobes) - 1)
            scatter.lobes[b] = scatter.scattered[b] = scatter.lobes[b] + chance


@helper
def add_sender(scatter: Scatter, user: int, k: int, lobe: np.ndarray) -> None:
    """AP k sent, and the power of its main lobe has the distribution `lobe`."""
    if scatter.modelled:
        scatter.sending[k] = True
        _add_to(scatter.lobes, lobe, scatter.sum)
        _add_to(scatter.scattered, scatter.expected[user, k], scatter.sum)


@helper
def fit_signal(scatter: Scatter, others: np.ndarray, likelihood: np.ndarray, out: np.ndarray) -> None:
    """Write the likelihood of each power of one main lobe, given the `others` and all senders' floors."""
    interference = others
    if scatter.modelled:
        interference = scatter.sum
        convolve(others, scatter.scattered, interference)
    weigh_rows(interference, likelihood, out)


@helper
def weigh_floor(scatter: Scatter, user: int, k: int, likelihood: np.ndarray) -> None:
    """Multiply a sender's evidence by the chance of the reported power, with all else as interference."""
    spectra, sending = scatter.floors.spectra, scatter.sending
    rest, fit = scatter.rest, scatter.fit[: likelihood.shape[1]]
    for b in range(len(rest)):
        rest[b] = scatter.lobes[b]
    for other in range(scatter.evidence.shape[1]):
        if sending[other] and other != k:
            _add_to(rest, scatter.expected[user, other], scatter.sum)
    weigh_rows(rest, likelihood, fit)
    evidence, most = scatter.evidence[user, k], np.float32(0.0)
    for floor in range(len(evidence)):
        evidence[floor] *= _dot(spectra[floor], fit)
        most = max(most, evidence[floor])
    for floor in range(len(evidence)):
        evidence[floor] = max(evidence[floor] / most, np.float32(_LEAST_EVIDENCE))


@helper
def _dot(left: np.ndarray, right: np.ndarray) -> np.float32:
    value = np.float32(0.0)
    for i in range(len(left)):
        value += left[i] * right[i]
    return value


@helper
def _level_mass(state: State, user: int, k: int, level: int) -> float:
    """The last level is a blocked AP."""
    return state.gain[user, k, level] if level < state.gain.shape[2] else state.absent[user, k]


@helper
def _expect(state: State, scatter: Scatter, user: int, k: int) -> None:
    """Renew AP k's `expected` spectrum and `state.floor`, from the evidence and the gain levels without it.

    Once a path is found, the table's levels say nothing of the floor, and the evidence stands alone.
    """
    floors, evidence, expected = scatter.floors, scatter.evidence[user, k], scatter.expected[user, k]
    chances, whole = scatter.chances, np.float32(0.0)
    alone = scatter.found[user, k].count > 0
    for floor in range(len(chances)):
        chances[floor] = evidence[floor] * alone
    for level in range(0 if alone else len(floors.chances)):
        mass = _level_mass(state, user, k, level) / state.total[user, k] / scatter.applied[user, k, level]
        for floor in range(len(chances)):
            chances[floor] += mass * floors.chances[level, floor] * evidence[floor]
    for floor in range(len(chances)):
        whole += chances[floor]
    expected[:], log_power = 0, 0.0
    for floor in range(len(chances)):
        chance = max(chances[floor] / whole, np.float32(1e-9))
        log_power += chance * math.log1p(floors.power[floor])
        for b in range(len(expected)):
            expected[b] += chance * floors.spectra[floor, b]
    state.floor[user, k], state.stale[user, k] = math.expm1(log_power), True


@helper
def _reweigh_levels(model: Model, state: State, scatter: Scatter, user: int, k: int) -> None:
    """A loud floor speaks for a strong AP. Bring that into the table, once it is worth a pass over all of it."""
    applied, table = scatter.applied[user, k], state.table[user, k]
    change, mean, moved = scatter.factors, 0.0, 0.0
    for level in range(len(change)):
        change[level] = _dot(scatter.floors.chances[level], scatter.evidence[user, k]) / applied[level]
        mean += change[level] * _level_mass(state, user, k, level) / state.total[user, k]
    for level in range(len(change)):
        moved += abs(change[level] / mean - 1) * _level_mass(state, user, k, level) / state.total[user, k] / 2
    if moved < _WORTH_REWEIGHING:
        return
    for level in range(len(change)):
        applied[level], change[level] = applied[level] * change[level], change[level] / mean
    for h in range(len(table)):
        for level in range(0, table.shape[1], 8):
            store(table[h], level, mul(load(table[h], level), load(change, level)))
    state.absent[user, k] *= change[len(change) - 1]
    settle(model, state, user, k)


@helper
def follow_floors(model: Model, state: State, scatter: Scatter, user: int) -> None:
    """Let the floors and the gain levels learn from each other."""
    for k in range(scatter.evidence.shape[1] if scatter.modelled else 0):
        if scatter.found[user, k].count == 0:
            _reweigh_levels(model, state, scatter, user, k)
        _expect(state, scatter, user, k)


@helper
def forget_floor(state: State, scatter: Scatter, user: int, k: int) -> None:
    """Return to the prior, after the link's table has."""
    if scatter.modelled:
        scatter.evidence[user, k] = scatter.applied[user, k] = 1
        _expect(state, scatter, user, k)
