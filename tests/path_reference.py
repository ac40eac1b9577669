"""One path fitted to powers, and the information that powers hold on it, in plain NumPy and SciPy.

Nothing here comes from the package. A place is (u, v, 1 / range), and powers are over the noise power.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special, stats

WAVELENGTH_M = 299_792_458.0 / 28e9


def exact_wave(rows, cols, place):
    """(rows cols,) the spherical wave from a place, by each element's distance. At the centre it is 1 / sqrt(size)."""
    u, v, curvature = place
    z, x = (np.indices((rows, cols)).reshape(2, -1) - [[(rows - 1) / 2], [(cols - 1) / 2]]) * WAVELENGTH_M / 2
    range_m = 1 / curvature
    distance = np.sqrt((range_m * u - x) ** 2 + (range_m * v - z) ** 2 + range_m**2 * (1 - u**2 - v**2))
    return range_m / distance * np.exp(-2j * np.pi * (distance - range_m) / WAVELENGTH_M) / np.sqrt(rows * cols)


def units_of(rows, cols):
    """The changes of u, v and 1 / range that each turn the outermost elements by about a radian."""
    return np.array([1 / cols, 1 / rows, 6 / (max(rows, cols) ** 2 * WAVELENGTH_M)])


def slopes_of(function, at, steps):
    """Central differences, along a last axis."""
    return np.stack([(function(at + step) - function(at - step)) / (2 * step.sum()) for step in np.diag(steps)], -1)


def surprise(powers, amplitudes):
    """Minus the logarithm of Rice's likelihood."""
    heard = np.sqrt(powers)
    return np.sum((heard - amplitudes) ** 2 - np.log(special.i0e(2 * heard * amplitudes)))


class Path(NamedTuple):
    place: np.ndarray
    beam: np.ndarray  # (rows cols,) matched to it


def fit_path(weights, powers, range_m):
    """The likeliest path under one AP's `weights` (T, rows, cols), with a range within the pair `range_m`.

    A grid over all places gives the starts, and a generic optimiser does the rest. A single row cannot tell v.
    """
    rows, cols = weights.shape[1:]
    beams, units = weights.reshape(len(weights), -1), np.r_[units_of(rows, cols), 0.1]
    axes = [np.linspace(-1, 1, 4 * size + 1)[1:-1] if size > 1 else [0.0] for size in (cols, rows)]
    grid = np.stack(np.meshgrid(*axes, np.linspace(1 / range_m[1], 1 / range_m[0], 4))).reshape(3, -1)
    grid = grid[:, np.hypot(*grid[:2]) < 1]
    patterns = abs(exact_wave(rows, cols, grid[..., None]) @ beams.T)
    fitted, energy = patterns @ np.sqrt(powers), (patterns**2).sum(1)
    starts = np.r_[grid, [np.log(fitted / energy)]].T[np.argsort(fitted**2 / energy)[-6:]]

    def cost(scaled):
        *place, level = scaled * units
        return surprise(powers, np.exp(level) * abs(beams @ exact_wave(rows, cols, place)))

    limits = np.array([[-1, 1], [-1 * (rows > 1), 1 * (rows > 1)], [1 / range_m[1], 1 / range_m[0]], [-5, 15]])
    ends = (optimize.minimize(cost, start / units, bounds=limits / units[:, None]) for start in starts)
    place = (min(ends, key=lambda end: end.fun).x * units)[:3]
    wave = exact_wave(rows, cols, place)
    return Path(place, wave.conj() / np.linalg.norm(wave))


def fisher_information(amplitudes_of, at, steps):
    """The information that powers hold on the numbers `at`, summed over SciPy's Rice distribution for each slot."""
    heard = np.maximum(amplitudes_of(at) - 6, 0) + np.linspace(1e-3, 12, 240)[:, None]

    def log_density(numbers):
        return stats.rice.logpdf(heard, amplitudes_of(numbers) * 2**0.5, scale=0.5**0.5)

    scores, chances = slopes_of(log_density, at, steps), np.exp(log_density(at))
    return np.einsum("ht,hti,htj->ij", chances / chances.sum(0), scores, scores)


def position_bound(weights, positions, channels):
    """(K, 3) the least deviations of u, v and range_m, under `weights` (T, K, rows, cols).

    `channels` (K, rows, cols) are lines of sight from the `positions` (K, 3), over the noise's amplitude.
    """
    n_aps, rows, cols = channels.shape
    places, beams = np.c_[positions[:, :2], 1 / positions[:, 2]], weights.reshape(len(weights), -1)
    waves = np.array([exact_wave(rows, cols, place) for place in places])
    gains = (channels.reshape(n_aps, -1) / waves).mean(1)

    def amplitudes_of(numbers):
        links = numbers.reshape(n_aps, 5)
        return abs(beams @ np.ravel([np.exp(one[1] + 1j * one[0]) * exact_wave(rows, cols, one[2:]) for one in links]))

    at, units = (
        np.c_[np.angle(gains), np.log(abs(gains)), places].ravel(),
        np.tile([1, 1, *units_of(rows, cols)], n_aps),
    )
    information = fisher_information(amplitudes_of, at, 1e-4 * units) * np.outer(units, units)
    variances = np.r_[0, np.diag(np.linalg.inv(information[1:, 1:]))]  # the other phases count from the first
    return (np.sqrt(variances) * units).reshape(n_aps, 5)[:, 2:] * np.c_[np.ones((n_aps, 2)), positions[:, 2] ** 2]
