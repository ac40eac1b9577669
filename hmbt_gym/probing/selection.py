"""From a menu entry and a posterior to the arms of a probe. Only the arms taken are ever ordered."""

import math
from typing import Any, NamedTuple

import numpy as np

from hmbt_gym._jit import helper
from hmbt_gym._jit.draws import uniform
from hmbt_gym._jit.simd import (
    ROW,
    WIDE,
    add_bits,
    and_bits,
    bits_float,
    float_bits,
    load_wide,
    max_bits,
    mul,
    splat_wide,
    store,
    to_integers,
)
from hmbt_gym.belief.directions import Directions, Windows, sum_sectors

_TAKEN = -(2**31)
_FIRST_INDICES = np.arange(WIDE, dtype=np.int32)
_PROBED = 0.02  # what remains of a word's mass once it is in a probe that is not yet reported


class Stock(NamedTuple):
    """What the choice of arms draws on."""

    directions: Directions
    buckets: np.ndarray  # (slots, K, arms) the hash schedule behind "next hash bucket"
    gumbel: np.ndarray  # noise, read at a random offset
    phasors: np.ndarray  # the arm phases to draw from
    most_arms: int
    chirp: float  # the share of `chirp_phases` that a sector's words take; 0 puts them in phase


class Lists(NamedTuple):
    """Scratch for ranking words and sectors."""

    keys: np.ndarray  # (the longest list + ROW,) int32
    windows: Windows


class Codeword(NamedTuple):
    """Where one AP's arms for one slot go, and the stream of its random draws."""

    arms: np.ndarray
    weights: np.ndarray
    key: np.uint64


@helper
def fill_keys(mass: np.ndarray, noise: np.ndarray, key: np.uint64, temperature: float, keys: np.ndarray) -> int:
    """Integer keys that sort as log(mass) + temperature * gumbel and hold their index in the low bits.

    The last ROW entries of `keys` get the maxima of the columns of keys.reshape(-1, ROW).
    Returns the mask of the index bits.
    """
    count, mask = len(mass), ROW - 1
    gumbel = noise[int(uniform(key, 0) * (len(noise) - count)) :]
    while mask < count - 1:
        mask = 2 * mask + 1
    scale, high = np.float32(temperature * 2**23 / math.log(2.0)), np.int32(~mask)
    tops, indices = keys[len(keys) - ROW :], load_wide(_FIRST_INDICES, 0)
    tops[:] = _TAKEN
    for i in range(0, count - WIDE + 1, WIDE):
        noisy = add_bits(load_wide(mass, i), to_integers(mul(splat_wide(scale), load_wide(gumbel, i))))
        some = add_bits(and_bits(noisy, splat_wide(bits_float(high))), indices)
        store(keys, i, some)
        store(tops, i & (ROW - 1), max_bits(load_wide(tops, i & (ROW - 1)), some))
        indices = add_bits(indices, splat_wide(bits_float(np.int32(WIDE))))
    for i in range(count // WIDE * WIDE, count):
        keys[i] = ((float_bits(mass[i]) + np.int32(scale * gumbel[i])) & high) | np.int32(i)
        tops[i % ROW] = max(tops[i % ROW], keys[i])
    return mask


@helper
def pop(keys: np.ndarray, count: int, mask: int) -> int:
    """Remove the largest key and return its index, or -1 when none is left."""
    tops = keys[len(keys) - ROW :]
    best = np.int32(_TAKEN)
    for i in range(ROW):
        best = max(best, tops[i])
    if best == _TAKEN:
        return -1
    index = int(best & mask)
    keys[index] = _TAKEN
    best = np.int32(_TAKEN)
    for i in range(index % ROW, count, ROW):
        best = max(best, keys[np.uint64(i)])
    tops[index % ROW] = best
    return index


@helper
def phasor(phasors: np.ndarray, key: np.uint64, index: int) -> complex:
    """A random phase for arm `index`."""
    return phasors[int(uniform(key, index + 1) * len(phasors))]


@helper
def chirped(weight: complex, chirp: float, width: int, index: int) -> complex:
    """`weight`, turned by the phase of place `index` in a sector of `width`."""
    if chirp == 0:
        return complex(weight)
    phase = chirp * math.pi * (index - (width - 1) / 2) ** 2 / width
    return weight * complex(math.cos(phase), math.sin(phase))


@helper
def scattered(
    tables: Stock, lists: Lists, rule: Any, mass: np.ndarray, target: float, out: Codeword
) -> tuple[int, float]:
    """Take words until they hold `target` of `mass`, or number `rule.arms`. Returns (arms, mass held)."""
    mask = fill_keys(mass, tables.gumbel, out.key, rule.temperature, lists.keys)
    taken, held = 0, 0.0
    while taken < min(rule.arms, tables.most_arms, len(mass)) and (taken == 0 or held < target):
        out.arms[taken] = pop(lists.keys, len(mass), mask)
        out.weights[taken] = phasor(tables.phasors, out.key, taken)
        held += mass[out.arms[taken]]
        taken += 1
    return taken, held


@helper
def sectors(
    tables: Stock, lists: Lists, rule: Any, mass: np.ndarray, target: float, out: Codeword
) -> tuple[int, float]:
    """Like `scattered`, but take runs of `rule.width` neighbouring far-field words, in phase.

    Such a run is a wide beam from the middle of the array, so it covers every ring in its directions.
    """
    (lines, length), (direct, sums) = tables.directions.grid.shape[:2], lists.windows
    limit = min(rule.arms, tables.most_arms)
    width, count = min(rule.width, length, limit), lines * length
    sum_sectors(tables.directions, mass, width, lists.windows)
    mask = fill_keys(sums[:count], tables.gumbel, out.key, rule.temperature, lists.keys)
    taken, held = 0, 0.0
    while taken + width <= limit and (taken == 0 or held < target):
        start = pop(lists.keys, count, mask)
        if start < 0 or (taken > 0 and sums[start] == 0):
            break
        if start % length + width > length or direct[start] < 0 or direct[start + width - 1] < 0:
            continue
        turn = phasor(tables.phasors, out.key, taken)
        for cell in range(start, start + width):
            word = tables.directions.grid[cell // length, cell % length, 0]
            direct[cell] = -1  # taken
            if word >= 0:
                out.arms[taken], out.weights[taken] = word, chirped(turn, tables.chirp, width, cell - start)
                taken += 1
        held += sums[start]
    return taken, held


@helper
def mark_probed(directions: Directions, untried: np.ndarray, arms: np.ndarray, all_rings: bool) -> None:
    """Steer later probes away from words whose result the APs have not been told yet."""
    length = directions.grid.shape[1]
    for word in arms:
        if all_rings:
            for other in directions.grid[directions.cell[word] // length, directions.cell[word] % length]:
                if other >= 0:
                    untried[other] *= _PROBED
        else:
            untried[word] *= _PROBED
