"""A codeword as one path sees it: the field that each group of elements delivers.

Working that out takes every element, and is exact for the wave of the path's `anchor`. A wave nearby differs from that
one by little more than a phase for each group. So the many steps of a fit need only the groups.
"""

from typing import NamedTuple

import numpy as np

from hmbt_gym._jit import by_reference, helper, scratch
from hmbt_gym._jit.simd import ROW, add_scaled, row_totals, store
from hmbt_gym.paths.history import History
from hmbt_gym.paths.model import GROUP, PathModel
from hmbt_gym.paths.waves import Place, Wave, is_near, multiply, place_of, write_wave

_MOST_KEPT = 2**21  # groups of words, which make 16 MB


@by_reference
class Anchor(NamedTuple):
    """Scratch for one path. Axes: N words, W rows, G groups."""

    elements: Wave
    groups: Wave
    inverse: np.ndarray  # (2, G) float32: 1 / the groups' wave at the anchor
    by_word: np.ndarray  # (W, 2, G) float32: a word's groups, in its row modulo W. They hold where
    holders: np.ndarray  # (W,) the row has that word,
    stamps: np.ndarray  # (N + 1,) and the word's stamp is the last one. That is negative where it is too far away
    own: np.ndarray  # (2, G) float32: the groups of a beam that is no word

    @classmethod
    def of(cls, model: PathModel) -> "Anchor":
        n_words, size = len(model.words.along), len(model.groups.x_m)
        waves, stamps = (Wave.of(model.aperture), Wave.of(model.groups)), scratch(n_words + 1, dtype=np.int64)
        rows = min(n_words, _MOST_KEPT // size)
        return cls(
            *waves, scratch(2, size), scratch(rows, 2, size), scratch(rows, dtype=np.int64), stamps, scratch(2, size)
        )


@helper
def drop_anchor(model: PathModel, path: np.ndarray, anchor: Anchor) -> Place:
    """Make the numbers `path` the anchor. Returns its place."""
    write_wave(model.aperture, path, anchor.elements)
    write_wave(model.groups, path, anchor.groups)
    wave, inverse = anchor.groups.plain, anchor.inverse
    for g in range(wave.shape[1]):
        square = max(wave[0, g] * wave[0, g] + wave[1, g] * wave[1, g], np.float32(1e-6))
        inverse[0, g], inverse[1, g] = wave[0, g] / square, -wave[1, g] / square
    anchor.stamps[-1] += 1
    return place_of(model.words, path)


@helper
def _condense(anchor: Anchor, beam: np.ndarray, out: np.ndarray) -> None:
    parts, size = anchor.elements.product, out.shape[1]
    multiply(beam, anchor.elements.plain, parts if size < beam.shape[1] else out)
    if size < beam.shape[1]:
        for m in range(0, parts.shape[1], ROW):
            store(out, m // GROUP, row_totals(parts, m))
            store(out, size + m // GROUP, row_totals(parts, parts.shape[1] + m))
    multiply(out, anchor.inverse, out)


@helper
def could_reach(model: PathModel, history: History, place: Place, sent: tuple[int, int, int]) -> bool:
    """Whether the codeword that was `sent` (episode, slot, AP) has a beam near a place."""
    (e, slot, k), near = sent, False
    for beam in history.arms[e, history.edges[e, slot, k] : history.edges[e, slot, k + 1]]:
        near |= beam >= history.n_words or is_near(model.words, place, beam)
    return near


@helper
def write_groups(
    model: PathModel, history: History, anchor: Anchor, place: Place, sent: tuple[int, int, int], out: np.ndarray
) -> bool:
    """Write the groups (2, G) of the codeword that was `sent`, if it has a beam near the anchor. Returns if it has."""
    (e, slot, k), stamps, reached = sent, anchor.stamps, False
    for arm in range(history.edges[e, slot, k], history.edges[e, slot, k + 1]):
        beam, groups = history.arms[e, arm], anchor.own
        if beam >= history.n_words:
            _condense(anchor, history.beams[e, beam - history.n_words], groups)
        else:
            row = beam if beam < len(anchor.holders) else beam % len(anchor.holders)
            groups = anchor.by_word[row]
            if abs(stamps[beam]) != stamps[-1] or (stamps[beam] > 0 and anchor.holders[row] != beam):
                stamps[beam] = stamps[-1] if is_near(model.words, place, beam) else -stamps[-1]
                if stamps[beam] > 0:
                    anchor.holders[row] = beam
                    _condense(anchor, model.words.parts[beam], groups)
            if stamps[beam] < 0:
                continue
        if not reached:
            out[:], reached = 0, True
        add_scaled(out, history.weights[e, arm], groups)
    return reached
