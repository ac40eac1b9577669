"""How likely a slot's amplitude is, given one link's field. The other APs, the floors and the noise add to it.

The amplitude scatters about its mean with Student's heavy tails, since any slot may hold a path that nobody has found.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from hmbt_gym._jit import helper, record
from hmbt_gym.paths.history import History, has_sent
from hmbt_gym.paths.model import PathModel
from hmbt_gym.paths.state import Links

# The share of the noise, and of another AP's power, that adds to the squared mean amplitude. It is a half under a loud
# field; without one it is pi / 4 of the noise, and all of the other's.
_NOISE_ADDS, _OTHERS_ADD = 0.6, 0.8
_FREEDOM, _FREEDOM_UNEXPLAINED = 8.0, 3.0  # of Student's distribution; the second where an unknown path may be heard
_QUIET_SHARE = 0.05  # of a link's SNR: the power to which the misfit of a quiet slot is in proportion


@record
class Sample:
    """One slot, as one link's fit sees it."""

    slot: int
    low: float  # as in Heard
    high: float
    added: float  # to the field's power, by all else
    variance: float  # of the amplitude
    freedom: float  # of Student's distribution, above the mean
    shared: bool  # an AP without any path has sent too
    reached: int  # a bit for each path through which it delivered anything


@helper
def describe(model: PathModel, history: History, links: Links, user: int, k: int, slot: int, out: Any) -> None:
    """Fill the `Sample` of a slot in which AP k sent."""
    e, heard, noise, others = user // history.n_users, history.heard[user, slot], 1.0, 0.0
    out.shared = False
    for j in range(links.link.shape[1]):
        if has_sent(history, e, slot, j):
            link = links.link[user, j]
            noise += links.floor[user, j] * links.floor_unit + model.stray * link.snr
            if j != k:
                others, out.shared = others + links.power[user, slot, j], out.shared or link.count == 0
    out.slot, out.low, out.high, out.reached = slot, heard.low, heard.high, 0
    out.added, out.variance = _NOISE_ADDS * noise + _OTHERS_ADD * others, (noise + others) / 2 + heard.blur
    out.freedom = _FREEDOM_UNEXPLAINED if out.shared or model.most_paths > 1 else _FREEDOM


class Miss(NamedTuple):
    """How a field differs from a `Sample`."""

    mean: float  # the amplitude to expect
    residual: float
    variance: float
    freedom: float
    counts: bool  # false if all that is known is an interval, which holds the mean


@helper
def miss_of(sample: Any, field: complex, misfit: float, snr: float) -> Miss:
    mean = math.sqrt(field.real**2 + field.imag**2 + sample.added)
    residual = min(max(mean, sample.low), sample.high) - mean
    variance = sample.variance + misfit * (sample.low**2 + _QUIET_SHARE * snr) / 2
    return Miss(mean, residual, variance, sample.freedom if residual > 0 else _FREEDOM, residual != 0)


@helper
def surprise(miss: Miss) -> float:
    """Minus the logarithm of the likelihood, up to a constant."""
    return (miss.freedom + 1) / 2 * math.log1p(miss.residual**2 / (miss.freedom * miss.variance))


@helper
def weight_of(miss: Miss) -> float:
    """1 / the variance of the normal distribution that pulls as hard."""
    return miss.counts * (miss.freedom + 1) / (miss.freedom * miss.variance + miss.residual**2)


@helper
def write_gradient(slopes: np.ndarray, field: complex, miss: Miss, out: np.ndarray) -> None:
    """The slope of the mean amplitude in each number, from those of the field."""
    real, imag = field.real / miss.mean, field.imag / miss.mean
    for i in range(len(out)):
        out[i] = real * slopes[i].real + imag * slopes[i].imag
