"""A calibration, and its file."""

import hashlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from hmbt_gym.physics.elements import live_amplitudes, matched_amplitudes, scattering_db
from hmbt_gym.utils.archives import Archive
from hmbt_gym.utils.checks import InputError, finite_array

FILE = Archive("calibration", "hmbt calibrate", 1, ("gains", "uncertainty_deg"))


class CalibrationWarning(UserWarning):
    """A calibration left a file out, or rests on something that its log could not confirm."""


@dataclass(frozen=True, eq=False)
class Calibration:
    """The gains of the APs' elements. As the keyword `calibration`, it turns each element's phase back, and weighs
    the elements of the final beams by their amplitudes.

    Attributes:
        gains: (K, rows, cols) complex. Powers cannot tell a common factor or a common shift of all directions, so these
            are the gains whose mean is real, whose live elements average 0 dB, and which point the array least aside.
        uncertainty_deg: (K,) the rms error to expect of their phases.
        about: how it was made and checked.
    """

    gains: np.ndarray
    uncertainty_deg: np.ndarray
    about: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        gains = vars(self)["gains"] = finite_array("gains", self.gains, "iufc")
        unsure = vars(self)["uncertainty_deg"] = finite_array("uncertainty_deg", self.uncertainty_deg, "iuf")
        if gains.ndim != 3 or unsure.shape != gains.shape[:1]:
            raise InputError(
                f"A calibration needs gains (APs, rows, cols) and an uncertainty for each AP, not the shapes "
                f"{gains.shape} and {unsure.shape}."
            )
        if (silent := np.flatnonzero(~gains.any((1, 2)))).size:
            raise InputError(f"All gains of AP {silent[0]} are zero. Give it ones, or leave that AP out.")

    @property
    def _by_ap(self) -> np.ndarray:
        return self.gains.reshape(len(self.gains), -1)

    @property
    def dead(self) -> np.ndarray:
        """(K, rows, cols) the elements that are over 10 dB weaker than their AP's typical one."""
        return np.asarray(live_amplitudes(self._by_ap) == 0).reshape(self.gains.shape)

    def name_dead(self) -> str:
        """A sentence for each AP that has dead elements."""
        places = [", ".join(f"({row}, {col})" for row, col in np.argwhere(dead)) for dead in self.dead]
        return " ".join(f"AP {k} has dead elements at (row, column) {at}." for k, at in enumerate(places) if at)

    @property
    def correction(self) -> np.ndarray:
        """(K, rows, cols) the factors on every beam. They leave the levels, since evening those costs power."""
        return np.exp(-1j * np.angle(self.gains))

    @property
    def taper(self) -> np.ndarray:
        """(K, rows, cols) the further factors on a final beam: more power to strong elements, and none to dead ones."""
        return matched_amplitudes(self._by_ap, self.uncertainty_deg).reshape(self.gains.shape)

    @property
    def level_db(self) -> np.ndarray:
        """(K, rows, cols)"""
        return 20 * np.log10(np.maximum(np.abs(self.gains), 1e-3))

    @property
    def errors_left(self) -> tuple[float, float]:
        """The rms gain in dB and phase in degrees that remain under the correction, by the power that they scatter."""
        level_db, phase_deg = (np.sqrt(np.mean(one**2.0)) for one in (scattering_db(self._by_ap), self.uncertainty_deg))
        return float(level_db), float(phase_deg)

    @property
    def digest(self) -> str:
        """A hash of its numbers."""
        return hashlib.sha256(self.gains.tobytes() + self.uncertainty_deg.tobytes()).hexdigest()[:16]

    @staticmethod
    def claim(path: str | Path) -> None:
        """Refuse, before any work, a path that `save` would refuse."""
        FILE.claim(path)

    def save(self, path: str | Path) -> None:
        """Write an .npz file atomically. It replaces an earlier calibration, and no other file."""
        FILE.write(path, (self.gains, self.uncertainty_deg), self.about)


def load_calibration(path: str | Path) -> Calibration:
    """Read the file that `hmbt calibrate` wrote."""
    (gains, uncertainty), about = FILE.read(path, lambda gains, sure: gains.ndim == 3 and sure.shape == gains.shape[:1])
    return Calibration(gains, uncertainty, about)
