"""The Cramér-Rao bound on a user's position, for the beams that were sent to it.

The unknowns are the gain, the direction and the curvature of every AP's line of sight. All else is taken as known, and
every reported power as exact, so no unbiased estimator can do better.
"""

from functools import cache

import numpy as np
from scipy.special import i0e, i1e

from hmbt_gym.paths.history import History
from hmbt_gym.physics.geometry import PlanarArray
from hmbt_gym.scenario import Scenario

_WORDS_AT_ONCE = 2048
_STEP = 1e-6  # of u, v and 1 / range, for their slopes
_RIDGE = 1e-9  # of each unknown's own information: keeps what the powers cannot tell finite
_LOUDEST = 30.0  # an amplitude from which the information is that of a loud field, to within 0.03%


@cache
def _information_table() -> tuple[np.ndarray, np.ndarray]:
    """Fisher's information that |field + noise| holds on the field's amplitude, by Rice's distribution."""
    field, offset = np.linspace(0, _LOUDEST**0.5, 200)[:, None] ** 2, np.linspace(-6, 6, 601)
    heard = np.maximum(field + offset, 0)
    both = 2 * heard * field
    density = 2 * heard * np.exp(-(offset**2)) * i0e(both)
    score = 2 * (heard * i1e(both) / i0e(both) - field)
    return field[:, 0], np.trapezoid(density * score**2, offset)


def _slopes(array: PlanarArray, position: np.ndarray, channel: np.ndarray) -> np.ndarray:
    """(M, 6) the `channel`, and its slopes in the line of sight's level, phase, u, v and 1 / range."""
    place = np.r_[position[:2], 1 / position[2]] + np.r_[np.zeros((1, 3)), _STEP * np.eye(3)]
    with np.errstate(divide="ignore"):
        excess_m = array.excess_m(place[:, 0], place[:, 1], 1 / place[:, 2]).reshape(4, -1)
    phases = -2 * np.pi / array.wavelength_m * excess_m
    wave = np.exp(1j * phases[0]) / (1 + excess_m[0] / position[2])
    direct = wave * np.vdot(wave, channel) / np.vdot(wave, wave)
    return np.c_[channel, direct, 1j * direct, (1j * direct * (phases[1:] - phases[0]) / _STEP).T]


def _fields(scenario: Scenario, history: History, e: int, slots: int, k: int, vectors: np.ndarray) -> np.ndarray:
    """(slots, n) what AP k's codewords deliver through each of `vectors` (M, n)."""
    starts, stops = history.edges[e, :slots, k : k + 2].T
    slot = np.repeat(np.arange(slots), stops - starts)
    arms = np.arange(len(slot)) + (stops - np.cumsum(stops - starts))[slot]
    beams, index = np.unique(history.arms[e, arms], return_inverse=True)
    own = history.beams[e, beams[beams >= history.n_words] - history.n_words, :, : len(vectors)]
    words, vectors = beams[beams < history.n_words], vectors.astype(np.complex64)
    chunks = np.array_split(words, 1 + len(words) // _WORDS_AT_ONCE)
    each = [*(scenario.words.matrix_of(chunk) @ vectors for chunk in chunks), (own[:, 0] + 1j * own[:, 1]) @ vectors]
    fields = np.zeros((slots, vectors.shape[1]), complex)
    np.add.at(fields, slot, history.weights[e, arms, None] * np.concatenate(each)[index])
    return fields


def position_bound(
    scenario: Scenario, history: History, user: int, slots: int, positions: np.ndarray, channels: np.ndarray
) -> np.ndarray:
    """(K, 3) the least deviations of u, v and range_m after so many `slots`.

    `channels` (K, M) are in units of the noise's amplitude. What the powers say nothing of has no limit.
    """
    e, slots = user // history.n_users, min(slots, history.used["slots"][user // history.n_users])
    slopes = (_slopes(scenario.array, *link) for link in zip(positions, channels, strict=True))
    fields = np.stack([_fields(scenario, history, e, slots, k, vectors) for k, vectors in enumerate(slopes)], axis=1)
    total, reported = fields[..., 0].sum(1), np.isfinite(history.heard["high"][user, :slots])
    gradients = (np.exp(-1j * np.angle(total))[:, None] * fields[..., 1:].reshape(slots, 5 * len(positions))).real
    information = gradients.T @ (gradients * (np.interp(abs(total), *_information_table()) * reported)[:, None])
    information[1], information[:, 1] = (
        0,
        0,
    )  # powers cannot tell a phase that all APs share, so the first one's is fixed
    scale = np.sqrt(np.diag(information)) + 1e-30
    variances = np.diag(np.linalg.inv(information / np.outer(scale, scale) + _RIDGE * np.eye(len(scale))))
    deviations = np.where(variances < 0.01 / _RIDGE, np.sqrt(abs(variances)) / scale, np.inf).reshape(-1, 5)[:, 2:]
    return np.asarray(deviations * np.c_[np.ones((len(positions), 2)), positions[:, 2] ** 2])
