"""Figures of an array's gains (..., M), in which each element counts by its amplitude and a dead one not at all."""

import numpy as np

DEAD_DB = 10.0  # under the typical element. Level errors of 3 dB reach that once in 2,000 elements.
_DEAD = 10 ** (-DEAD_DB / 20)


def typical_amplitude(gains: np.ndarray) -> np.ndarray:
    """(..., 1) the geometric mean over the elements that are not dead."""
    amplitudes = np.abs(gains)
    typical = np.sqrt(np.square(amplitudes).mean(-1, keepdims=True))
    for _ in range(2):  # the rms finds most of the dead, and the mean of the others finds the rest
        alive = amplitudes >= _DEAD * typical
        typical = np.exp(np.mean(np.log(np.maximum(amplitudes, 1e-300)), -1, keepdims=True, where=alive))
    return np.asarray(typical)


def live_amplitudes(gains: np.ndarray) -> np.ndarray:
    """The amplitudes over the typical one, and 0 for a dead element, whose phase means nothing."""
    amplitudes = np.abs(gains) / typical_amplitude(gains)
    return np.where(amplitudes < _DEAD, 0, amplitudes)


def spread_deg(gains: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """(...) the rms of the phases about their common one, under `weights`."""
    phases = np.angle(gains * np.sum(weights * np.exp(-1j * np.angle(gains)), -1, keepdims=True))
    return np.degrees(np.sqrt(np.average(phases**2, -1, weights)))


def scattering_db(gains: np.ndarray) -> np.ndarray:
    """(...) the rms of normal level errors that would scatter as much power out of a lobe as these amplitudes do.

    The levels' own rms will not do: an element at -60 dB scatters no more than one at -20 dB.
    """
    amplitudes = np.abs(gains)
    return np.asarray(20 / np.log(10) * np.sqrt(np.log1p(amplitudes.var(-1) / amplitudes.mean(-1) ** 2)))


def matched_amplitudes(gains: np.ndarray, uncertainty_deg: np.ndarray) -> np.ndarray:
    """The factors of unit rms that deliver the most power: each element's amplitude, as far as that is known.

    An estimate's relative error is that of its phase in radians. Wiener's factor takes off what is only that error.
    """
    amplitudes = live_amplitudes(gains)
    alive = amplitudes > 0
    mean, variance = (figure(amplitudes, -1, keepdims=True, where=alive) for figure in (np.mean, np.var))
    trusted = np.maximum(1 - np.radians(uncertainty_deg)[..., None] ** 2 / np.maximum(variance, 1e-12), 0)
    factors = (mean + trusted * (amplitudes - mean)) * alive
    return np.asarray(factors / np.sqrt(np.square(factors).mean(-1, keepdims=True)))
