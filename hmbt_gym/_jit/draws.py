"""Counter-based random numbers: a draw depends on (key, purpose, slot, index) and on nothing else.

That is why an episode is the same in any batch, on any number of threads, stepped or sent whole.
"""

import math

import numpy as np

from hmbt_gym._jit.native import helper

NOISE, DRIFT, ARMS, ORDER, LOSS, WALK, BLOCKING = range(7)


@helper
def _mix(state: np.uint64) -> np.uint64:
    """The output function of the SplitMix64 generator."""
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


@helper
def stream(key: np.uint64, purpose: int, slot: int) -> np.uint64:
    """The key of one purpose's draws in one slot."""
    return _mix(key + np.uint64(slot * 8 + purpose + 1) * np.uint64(0x9E3779B97F4A7C15))


@helper
def uniform(key: np.uint64, index: int) -> float:
    """Draw number `index` of a stream, in [0, 1)."""
    bits = _mix(key + np.uint64(index + 1) * np.uint64(0x9E3779B97F4A7C15))
    return np.int64(bits >> np.uint64(11)) * 2.0**-53


@helper
def complex_normal(key: np.uint64, index: int) -> complex:
    """Draw number `index` of a stream: circular Gaussian with unit power."""
    radius = math.sqrt(-math.log(1.0 - uniform(key, 2 * index)))
    angle = 2 * math.pi * uniform(key, 2 * index + 1)
    return complex(radius * math.cos(angle), radius * math.sin(angle))
