"""What is read off the belief: each link's summary and features, and the final choice."""

import math
from typing import Any

import numpy as np

from hmbt_gym._jit import helper, stage, users_of
from hmbt_gym._jit.simd import (
    WIDE,
    add,
    from_integers,
    if_above,
    load,
    load_wide,
    maximum,
    mul,
    prefetch,
    root,
    splat,
    splat_wide,
    sub_bits,
    total,
)
from hmbt_gym.belief.directions import Directions, Windows, likeliest, note_sectors
from hmbt_gym.belief.model import Model
from hmbt_gym.belief.posterior import SECTOR_MASS, write_features
from hmbt_gym.belief.state import State

_ONE_IN_THE_EXPONENT = 2.0**23  # of a float32's bits
_FINDABLE_DB = (3.0, 9.0)  # the SNR from which a link begins to count, and how much more it needs to count in full
_BOLDNESS = 0.3  # deviations above their mean
_WORTH_TRYING = 1e-3  # of the likeliest word's mass: a less likely word is never the best choice


@helper
def _rounded(value: float, usual: float) -> Any:
    """`value` in single precision, in tens about its `usual` size. Its last bit decides ties in seeded episodes."""
    return usual + 10 * np.float32((value - usual) / 10)


@helper
def _expected_gain(model: Model, marginal: np.ndarray, word: int) -> float:
    """The gain ratio of `word`, summed over hypotheses with the weights `marginal`."""
    value = splat(0.0)
    for block in range(model.leak_start[word], model.leak_start[word + 1]):
        at = model.leak_place[np.uint64(block)]
        x, y = load(model.leak, 16 * block), load(model.leak, 16 * block + 8)
        value = add(value, mul(add(mul(x, x), mul(y, y)), mul(load(marginal, at), load(model.inverse_best, at))))
    return total(value)


@helper
def _note_spread(mass: np.ndarray, scale: float, next_user: int, link: Any) -> float:
    """Write the parts of a `Summary` that are sums over words, and return the sum of the squared probabilities.

    This is bound by arithmetic, so meanwhile it fetches the masses `next_user` floats further on.
    """
    roots = squares = entropy = large = medium = small = splat_wide(0.0)
    for word in range(0, len(mass), WIDE):
        prefetch(mass, next_user + word)
        p = maximum(mul(load_wide(mass, word), splat_wide(scale)), splat_wide(1e-15))
        squares, roots = add(squares, mul(p, p)), add(roots, root(p))
        # The float's bits are log2(p) to within 0.09.
        entropy = add(entropy, mul(p, from_integers(sub_bits(splat_wide(1.0), p))))
        large = add(large, if_above(p, splat_wide(1 / 16)))
        medium = add(medium, if_above(p, splat_wide(1 / 64)))
        small = add(small, if_above(p, splat_wide(1 / 256)))
    link.entropy_bits, link.root_sum = _rounded(total(entropy) / _ONE_IN_THE_EXPONENT, 0.0), total(roots)
    link.mass_above_16th, link.mass_above_64th, link.mass_above_256th = total(large), total(medium), total(small)
    return total(squares)


@helper
def _snr_db(gain: np.ndarray, level_db: np.ndarray) -> tuple[float, float]:
    """The mean and the standard deviation of `level_db`, under the weights `gain`."""
    whole = first = second = splat(0.0)
    for level in range(0, len(gain), 8):
        whole, first = add(whole, load(gain, level)), add(first, mul(load(gain, level), load(level_db, level)))
    mean = total(first) / total(whole)
    for level in range(0, len(gain), 8):
        offset = add(load(level_db, level), splat(-mean))
        second = add(second, mul(load(gain, level), mul(offset, offset)))
    return mean, math.sqrt(total(second) / total(whole))


@helper
def _findable_db(gain: np.ndarray, level_db: np.ndarray) -> float:
    """Where the levels span much, their mean says little. No beam finds the weakest, and wide ones find the loudest."""
    whole = first = second = 0.0
    for level in range(len(gain)):
        weight = gain[level] * min(max((level_db[level] - _FINDABLE_DB[0]) / _FINDABLE_DB[1], 0.01), 1.0)
        whole, first, second = whole + weight, first + weight * level_db[level], second + weight * level_db[level] ** 2
    return first / whole + _BOLDNESS * math.sqrt(max(second / whole - (first / whole) ** 2, 0.0))


@helper
def _summarise(model: Model, state: State, user: int, k: int, n_words: int) -> None:
    mass, link, scale = state.mass[user, k], state.summary[user, k], np.float32(1 / state.total[user, k])
    squares = _note_spread(mass, scale, state.mass[user].size, link)
    word = likeliest(mass[:n_words])
    link.top_probability = top = min(max(mass[word] * scale, 1e-6), 1.0)
    link.rival_share = min(math.sqrt(max(squares - top * top, 0.0)) / (1.001 - top), 1.0)
    link.searched = link.expected_gain = _expected_gain(model, state.marginal[user, k], word) * scale
    mean_db, link.snr_deviation_db = _snr_db(state.gain[user, k], model.level_db)
    link.snr_db = _rounded(mean_db - 10 * math.log10(1 + state.floor[user, k]), 20.0)
    link.findable_db = link.snr_db
    if model.wide:
        link.findable_db += _findable_db(state.gain[user, k], model.level_db) - mean_db
    link.blocked = state.absent[user, k] * scale


@stage
def refresh(e: int, slot: int, directions: Directions, model: Model, state: State, windows: Windows) -> None:
    """Renew the summary and the features of each link whose table has changed."""
    for user in users_of(e, state.n_users):
        for k, n_words in enumerate(directions.sizes):
            if state.stale[user, k]:
                state.stale[user, k], features = False, state.features[user, k]
                _summarise(model, state, user, k, n_words)
                write_features(state.summary[user, k], features)
                mass = state.mass[user, k, :n_words]
                note_sectors(directions, mass, state.total[user, k], windows, features[SECTOR_MASS:])


@stage
def choose(e: int, slot: int, model: Model, state: State, sizes: np.ndarray, beams: np.ndarray) -> None:
    """Each AP's final beam: the likeliest on the grid, the one with most expected gain off it."""
    for user in users_of(e, state.n_users):
        for k in range(len(sizes)):
            mass = state.mass[user, k]
            beams[user, k] = top = likeliest(mass[: sizes[k]])
            most = 0.0
            for word in range(sizes[k] if model.fine else 0):
                if mass[word] >= _WORTH_TRYING * mass[top]:
                    value = _expected_gain(model, state.marginal[user, k], word)
                    if value > most:
                        beams[user, k], most = word, value
