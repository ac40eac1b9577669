"""What is known beforehand of the floor: the power that an AP scatters to a user, whatever it aims at.

Further paths and an array's errors leave a share s of the main path's power S outside its lobe. A beam of M elements
collects s S / M of that on average. docs/belief.md has the method.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from hmbt_gym._jit.simd import aligned_copy
from hmbt_gym.belief.likelihood import BINS_PER_OCTAVE
from hmbt_gym.scenario import Scenario

_STEP_DB = 3.0  # between the floors that are told apart
_WEAKEST_DB = -6.0  # beside the noise; a weaker floor counts as none
_LEAST_DEVIATION_DB = 2.0  # of s, which the gain levels' own steps blur
_UNLIKE = (0.03, -8.0, 6.0)  # a user unlike those of the survey: the chance, and the mean and the deviation of s in dB
_NOISY = 0.02  # where the SNR is in doubt, the chance that the noise is higher than told, which acts as a floor
_SIDELOBES, _SIDELOBES_FROM_DB = (-17.0, 3.0), 36.0  # the mean and the deviation of their s, and the SNR
# Errors scatter evenly, but a beam may also point at a second path: (chance, power over the mean) of each.
_PEAKS = ((0.98, 1.0), (0.02, 20.0))


class Floors(NamedTuple):
    """Axes: F floors, of which the first is none; L gain levels, B power bins."""

    power: np.ndarray  # (F,) float32: the mean, over the noise that the belief assumes
    spectra: np.ndarray  # (F, B) float32: the distribution of one slot's scattered power
    chances: np.ndarray  # (L + 1, F) float32: of each floor at each gain level, and last for a blocked AP
    quietest: float  # the lower edge of power bin 1


def _spectra(power: np.ndarray, n_bins: int, quietest: float) -> np.ndarray:
    """Scattered fields are Gaussian, so their power is exponential about each mean."""
    edges = quietest * 2 ** (np.arange(n_bins - 1) / BINS_PER_OCTAVE)
    with np.errstate(divide="ignore"):
        above = sum(chance * np.exp(-edges / (peak * power[:, None])) for chance, peak in _PEAKS)
    return np.maximum(-np.diff(above, prepend=1, append=0), 1e-12)


def _hears_sidelobes(scenario: Scenario) -> bool:
    """Whether a line of sight may be so loud that the sidelobes which the fast belief drops lie above the noise."""
    return scenario.belief == "fast" and scenario.leakage and scenario.snr_span_db[1] > _SIDELOBES_FROM_DB


def floors_of(scenario: Scenario, level_db: np.ndarray, noise: float, n_bins: int, quietest: float) -> Floors:
    """The floors for gain levels of `level_db`, and power bins from `quietest` up. There may be only the first."""
    expected = scenario.scattering or (_SIDELOBES if _hears_sidelobes(scenario) else None)
    mean_db, deviation_db = (expected or _SIDELOBES)[:2]
    kinds = ((1 - _UNLIKE[0], mean_db, np.hypot(deviation_db, _LEAST_DEVIATION_DB)), _UNLIKE)
    even_db = level_db - 10 * np.log10(scenario.array.size * noise)  # the floor if s is 1
    highest_db = even_db.max() + max(mean + 2 * deviation for _, mean, deviation in kinds)
    noisiest_db = scenario.snr_doubt_db - 10 * np.log10(noise) if scenario.snr_doubt_db else _WEAKEST_DB
    floor_db = np.arange(_WEAKEST_DB, max(highest_db if expected else _WEAKEST_DB, noisiest_db), _STEP_DB)
    power, lower_db = np.r_[0, 10 ** (floor_db / 10)], floor_db - _STEP_DB / 2 - even_db[:, None]
    below = sum(chance * ndtr((lower_db - mean) / deviation) for chance, mean, deviation in kinds)
    chances = np.vstack([np.diff(below, prepend=0, append=1), power == 0]).clip(1e-6)
    if scenario.snr_doubt_db:
        noisy = power < 10 ** (scenario.snr_doubt_db / 10) / noise
        chances = (1 - _NOISY) * chances + _NOISY * noisy / noisy.sum()
    power, spectra, chances = (
        aligned_copy(table.astype(np.float32)) for table in (power, _spectra(power, n_bins, quietest), chances)
    )
    return Floors(power, spectra, chances, quietest)
