"""Where each logged user stands, as the belief and the paths find it through an array with given gains."""

import warnings
from collections.abc import Sequence

import numpy as np

from hmbt_gym.calibration.sweeps import Sweep
from hmbt_gym.radio.schedules import Weights
from hmbt_gym.scenario import Scenario
from hmbt_gym.session.aps import APs

_RANGE_M = (3.5, 28.0)  # with a generic prior this only spans the gains: 9 dB either way from the SNR at 10 m
_USERS_AT_ONCE = 32


def typical_snr(sweeps: Sequence[Sweep], scenario: Scenario) -> float:
    """A perfect beam's SNR, from each user's loudest slot and the most gain that the beams of that slot have."""
    found = []
    for weights, powers, _ in sweeps:
        loudest = weights[powers.argmax(0)]
        found += list(powers.max(0) / np.maximum(scenario.words.gains(loudest.conj()).max((1, 2)), 1e-9))
    return float(np.median(found))


def belief_scenario(sweeps: Sequence[Sweep], carrier_hz: float, phase_deg: float) -> Scenario:
    """A scenario that assumes nothing of the users' places, and errors of `phase_deg`."""
    sizes = dict(zip(("n_aps", "rows", "cols"), sweeps[0].weights.shape[1:], strict=True))
    system = sizes | {"carrier_hz": carrier_hz, "placement": "continuous", "prior": "generic", "range_m": _RANGE_M}
    with warnings.catch_warnings(action="ignore"):  # a log that is too faint is refused for that, later
        snr_db = float(np.clip(10 * np.log10(typical_snr(sweeps, Scenario(**system)) + 1e-9), 0, 60))
        return Scenario(**system, snr_db=snr_db + 3, element_errors=(1.0, phase_deg), memory_limit_gb=1e3)


def _replay(aps: APs, weights: np.ndarray, powers: np.ndarray, known: np.ndarray) -> np.ndarray:
    aps.reset(np.zeros((aps.n_episodes, 2), np.uint64))
    aps.send(aps.radio.prepare(Weights(weights), 0))
    aps.uplink.heard[: len(powers)] = powers
    aps.uplink.lose(*(~known).nonzero())
    aps.report(len(powers))
    return aps.conclude().positions[:, 0]


def locate(sweeps: Sequence[Sweep], gains: np.ndarray, scenario: Scenario) -> np.ndarray:
    """(U, K, 3) each user's likeliest (u, v, range_m) from each AP."""
    found, sides = [], {}
    for weights, powers, known in sweeps:
        for first in range(0, powers.shape[1], _USERS_AT_ONCE):
            part = np.s_[:, first : first + _USERS_AT_ONCE]
            if (count := powers[part].shape[1]) not in sides:
                sides[count] = APs(scenario, count)
            found.append(_replay(sides[count], weights * gains, powers[part], known[part]))
    return np.concatenate(found)
