"""A codeword's footprint, with how roughly each cell's centre stands for the cell."""

from typing import NamedTuple

import numpy as np

from hmbt_gym._jit import helper
from hmbt_gym._jit.simd import (
    ROW,
    WIDE,
    add,
    lanes_above,
    load_wide,
    lowest_one,
    mul,
    root,
    splat_wide,
    store,
)
from hmbt_gym.belief.footprint import bin_of
from hmbt_gym.belief.model import Model
from hmbt_gym.belief.precise.model import DIFFUSE

CODE_BITS = 9  # a footprint's entry is hypothesis << CODE_BITS | roughness * width + power bin
# An amplitude with slope s varies by s^2 / 12 over a cell. A diffuse field has half its power along the amplitude,
# and each slope is taken on both sides.
_SPREAD = 1 / 12
_SMOOTH, _ROUGH, _ROUGHER = (np.float32(edge) for edge in np.sqrt(np.multiply(DIFFUSE[1:], DIFFUSE[:-1])) - DIFFUSE[0])


class Surroundings(NamedTuple):
    neighbours: np.ndarray  # (H, 2 for each dimension) uint32: the cells on either side; none on the grid
    amplitude: np.ndarray  # (H,) scratch


@helper
def _over_cell(amplitude: np.ndarray, neighbours: np.ndarray, h: int) -> tuple[np.float32, np.int64]:
    """The mean power over a cell, and its roughness."""
    spread = np.float32(0.0)
    for side in range(0, neighbours.shape[1], 2):
        low, high = amplitude[neighbours[h, side]] - amplitude[h], amplitude[neighbours[h, side + 1]] - amplitude[h]
        spread += np.float32(_SPREAD) * (low * low + high * high)
    power = amplitude[h] * amplitude[h] + spread
    return power, np.int64(spread > _SMOOTH * power) + np.int64(spread > _ROUGH * power) + np.int64(
        spread > _ROUGHER * power
    )


@helper
def list_touched(model: Model, cells: Surroundings, response: np.ndarray, touched: np.ndarray) -> int:
    """List the hypotheses at which `response` (2, H) counts, and clear it. Returns how many."""
    size, count, last_bin = response.shape[1], 0, model.likelihood.shape[1] - 1
    scale, zero, (neighbours, amplitude) = splat_wide(model.response_scale), splat_wide(0.0), cells
    width = last_bin + 1 + len(model.drop)
    for at in range(0, size, WIDE):
        x, y = load_wide(response, at), load_wide(response, size + at)
        store(response, at, zero)
        store(response, size + at, zero)
        store(amplitude, at, root(mul(add(mul(x, x), mul(y, y)), scale)))
    # A cell whose centre lies in a null is not silent, so off the grid every cell that a lobe reaches is looked at.
    least = splat_wide(0.0 if model.fine else 1.0)
    for row in range(0, size, ROW):
        mask = 0
        for at in range(0, ROW, WIDE):
            mask |= lanes_above(load_wide(amplitude, row + at), least) << at
        while mask:
            h, mask = np.uint64(row + lowest_one(mask)), mask & (mask - 1)
            power, roughness = _over_cell(amplitude, neighbours, h) if model.fine else (amplitude[h] * amplitude[h], 0)
            power_bin = min(bin_of(power * power), last_bin)
            touched[np.uint64(count)] = np.int64(h) << CODE_BITS | roughness * width + power_bin
            count += power_bin > 0
    return count
