"""From what an instrument reads to powers over the noise power, which is all that the APs' side knows."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hmbt_gym.channels.strength import ScenarioWarning
from hmbt_gym.scenario import Scenario
from hmbt_gym.session.rounds import checked_powers, real_powers, shaped_powers
from hmbt_gym.utils import checks
from hmbt_gym.utils.checks import InputError

UNITS = ("linear", "dbm")
_MOST_DBM = 60.0  # a kilowatt, which no receiver hears
_NOISE_DBM = (-250.0, 0.0)  # far below the thermal noise of one hertz, and a milliwatt
_TOO_LOUD_DB = 20.0  # over the strongest beam that the scenario expects; several APs in phase add less
# Noise alone averages under a quarter of its power, over so many slots or more, once in 100,000 sessions.
_TOO_QUIET, _QUIET_SLOTS = 0.25, 16
_OTHER_UNITS = " Or make the Session with unit='dbm', or with noise_slots for any linear unit."


def from_dbm(name: str, dbm: np.ndarray) -> np.ndarray:
    """In milliwatts."""
    if (loudest := np.nanmax(dbm, initial=-np.inf)) > _MOST_DBM:
        raise InputError(f"{name} reaches {loudest:.3g} dBm, as linear powers would. Give dBm, or use unit='linear'.")
    return np.asarray(10 ** (dbm / 10))


def _given_noise(noise_dbm: ArrayLike, n_users: int) -> np.ndarray:
    given = checks.finite_array("noise_dbm", noise_dbm, "iuf")
    if given.shape not in ((), (n_users,)):
        raise InputError(f"noise_dbm must be one number, or one for each of {n_users} users, not {given.shape}.")
    return 10 ** (np.array([checks.number("noise_dbm", one, *_NOISE_DBM) for one in np.resize(given, n_users)]) / 10)


def _missing(powers: Any, lost: Any) -> np.ndarray:
    """Which of the `powers` are lost or masked."""
    try:
        return np.broadcast_to(checks.finite_array("lost", lost, "b"), np.shape(powers)) | np.ma.getmaskarray(powers)
    except ValueError:
        raise InputError("lost must be True, False, or an array of those that broadcasts to the powers.") from None


class Meter:
    """Reads a session's powers in their unit, and divides them by each user's noise power.

    Attributes:
        silent_slots: the slots of the first reading, if it is to measure the noise; otherwise 0.
    """

    def __init__(self, scenario: Scenario, unit: str, noise_dbm: ArrayLike | None, noise_slots: int) -> None:
        self._in_dbm = checks.one_of("unit", unit, UNITS) == "dbm"
        self.silent_slots = checks.whole("noise_slots", noise_slots, 0)
        if noise_dbm is not None and self.silent_slots:
            raise InputError("noise_dbm gives the noise power, and noise_slots measures it. Drop one of the two.")
        if noise_dbm is not None and not self._in_dbm:
            raise InputError("noise_dbm goes with powers in dBm. Set unit='dbm' too.")
        if self._in_dbm and noise_dbm is None and not self.silent_slots:
            raise InputError("Powers in dBm need the noise power. Give noise_dbm, or measure it with noise_slots=64.")
        self._noise = None if noise_dbm is None else _given_noise(noise_dbm, scenario.n_users)  # (U,)
        self._expected_db, self._warned = scenario.snr_span_db[1], False
        self._sum, self._count = np.zeros((2, scenario.n_users))  # of each user's ratios above zero

    @property
    def measuring(self) -> bool:
        """Whether the next reading is of the silent slots."""
        return self.silent_slots > 0 and self._noise is None

    @property
    def noise_dbm(self) -> np.ndarray | None:
        return 10 * np.log10(self._noise) if self._in_dbm and self._noise is not None else None

    def read(self, powers: ArrayLike, lost: ArrayLike, listening: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The ratios (T, U), and which of those that are `listening` are known. The others are 0."""
        values, known = self._counted(powers, lost, listening)
        if self._noise is None and not self.silent_slots:
            ratios = checked_powers("powers", values, known.shape, _OTHER_UNITS)
        else:
            ratios = self._over_noise(values, known)
        self._check_level(ratios)
        return ratios, known

    def _counted(self, powers: ArrayLike, lost: ArrayLike, listening: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The linear powers (T, U) with zeros for those that do not count, and which do."""
        try:
            values = np.asarray(powers)
        except ValueError:
            raise InputError("powers must be a rectangular array of numbers.") from None
        values, known = shaped_powers("powers", values, listening.shape), listening
        if lost is not False or np.ma.is_masked(powers):
            known = listening & ~_missing(powers, lost).reshape(listening.shape)
        heard = known & (values != -np.inf) if self._in_dbm else known
        if values.dtype.kind in "iufc" and not heard.all():
            values = np.where(heard, values, 0)
        values = real_powers("powers", values)
        return from_dbm("powers", values) * heard if self._in_dbm else values, known

    def _over_noise(self, values: np.ndarray, known: np.ndarray) -> np.ndarray:
        if (lowest := values.min(initial=0)) < 0:
            raise InputError(f"powers goes down to {lowest:.3g}, as dBm would. Make the Session with unit='dbm'.")
        if self._noise is None:
            self._noise = self._measured_noise(values, known)
        return np.asarray(values / self._noise)

    def _measured_noise(self, values: np.ndarray, known: np.ndarray) -> np.ndarray:
        noise = values.sum(0) / np.maximum(known.sum(0), 1)
        if (deaf := np.flatnonzero(noise == 0)).size:
            raise InputError(
                f"User {deaf[0]} has no power above zero in the silent slots, so they cannot tell its noise. Measure "
                "them again, or start a Session that is given noise_dbm."
            )
        if self._in_dbm and (loudest_dbm := 10 * np.log10(noise.max())) >= _NOISE_DBM[1]:
            raise InputError(
                f"The silent slots have {loudest_dbm:.3g} dBm, as linear powers would. Give dBm, or use unit='linear'."
            )
        return np.asarray(noise)

    def _check_level(self, ratios: np.ndarray) -> None:
        """Warn once, of powers that cannot go with this noise power."""
        if self._warned:
            return
        if (loudest := ratios.max(initial=0)) > 10 ** ((self._expected_db + _TOO_LOUD_DB) / 10):
            mend = "Divide the powers by the noise power" if self._noise is None else "Check the noise power"
            self._warn(
                f"A power lies {10 * np.log10(loudest):.0f} dB over the noise, but the scenario expects no beam above "
                f"{self._expected_db:.0f} dB. {mend}, or set snr_db and range_m."
            )
        elif self._noise is not None:
            self._sum, self._count = self._sum + ratios.sum(0), self._count + (ratios > 0).sum(0)
            if (quiet := np.flatnonzero((self._count >= _QUIET_SLOTS) & (self._sum < _TOO_QUIET * self._count))).size:
                under_db = 10 * np.log10(self._count[quiet[0]] / self._sum[quiet[0]])
                self._warn(
                    f"The powers of user {quiet[0]} average {under_db:.0f} dB under its noise power, which noise alone "
                    "cannot do. Lower noise_dbm, or measure it with noise_slots."
                )

    def _warn(self, message: str) -> None:
        warnings.warn(message, ScenarioWarning, stacklevel=5)
        self._warned = True
