"""What a calibration learns from: beams, and the powers that users heard of them."""

import hashlib
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hmbt_gym.channels.io.containers import open_arrays
from hmbt_gym.physics.calibration import FILE, CalibrationWarning
from hmbt_gym.session.log import Log, load_log
from hmbt_gym.session.meter import UNITS, from_dbm
from hmbt_gym.utils.checks import InputError, finite_array, one_of

# Noise alone is below 0.105 of its mean in a tenth of the slots. If that puts the mean outside this span, the
# powers are in another unit than the noise power.
_QUIET_SHARE, _QUIET_POWER, _PLAUSIBLE_NOISE = 0.1, 0.105, (0.4, 300.0)
_SILENT_POWERS = 32  # give the noise power to 0.8 dB
_UNIT_OF = {"powers": "linear", "powers_dbm": "dbm"}  # by the name in a file


class Sweep(NamedTuple):
    """T slots that U users have heard."""

    weights: np.ndarray  # (T, K, rows, cols) complex64
    powers: np.ndarray  # (T, U) over the noise power
    known: np.ndarray  # (T, U) bool

    def of_users(self, chosen: np.ndarray) -> "Sweep":
        """Without the slots that none of them has heard."""
        heard = self.known[:, chosen].any(1)
        weights = self.weights if heard.all() else self.weights[heard]
        return Sweep(weights, self.powers[heard][:, chosen], self.known[heard][:, chosen])


def _noise_power(powers: np.ndarray, silent: np.ndarray, may_be_ratios: bool) -> np.ndarray:
    """(U,) or one for all, from `powers` (T, U) that are 0 where unknown, and from the slots that are `silent`."""
    counts, sums = (silent & (powers > 0)).sum(0), (silent * powers).sum(0)
    if counts.sum() >= _SILENT_POWERS:
        return np.where(counts >= _SILENT_POWERS, sums / np.maximum(counts, 1), sums.sum() / counts.sum())
    noise = np.quantile(powers[powers > 0], _QUIET_SHARE) / _QUIET_POWER
    return np.array(1 if may_be_ratios and _PLAUSIBLE_NOISE[0] < noise < _PLAUSIBLE_NOISE[1] else noise)


def as_logs(weights: ArrayLike, powers: ArrayLike, unit: str = "linear") -> list[Log]:
    """Logs for `calibrate`, from plain arrays.

    `weights` are (T, K, rows, cols), or (T, elements) for one AP with a linear array. With a first axis of U users
    before (T, K, rows, cols), each had its own. `powers` are (T, U) or (U, T), with NaN or a mask where there is
    none. They are linear on any scale, or in dBm with `unit="dbm"`. Slots whose weights are all zero give the noise.
    """
    beams, heard = finite_array("weights", weights, "iufc").astype(np.complex64), np.array(powers, ndmin=2)
    if np.ma.is_masked(powers) and heard.dtype.kind in "iuf":
        heard = np.where(np.ma.asarray(powers).mask, np.nan, heard)
    if beams.ndim not in (2, 4, 5):
        raise InputError(
            f"weights must have the axes (slots, APs, rows, cols), with users before them if each had its own, or "
            f"(slots, elements) for one linear array. They have the shape {beams.shape}."
        )
    beams = beams[:, None, None] if beams.ndim == 2 else beams
    n_slots, own = beams.shape[-4], beams.ndim == 5
    heard = heard.T if heard.ndim == 2 and len(heard) != n_slots else heard
    if (
        heard.dtype.kind not in "iuf"
        or heard.ndim != 2
        or len(heard) != n_slots
        or (own and heard.shape[1] != len(beams))
    ):
        raise InputError(
            f"powers must be real, with the axes ({n_slots} slots, users). They are {heard.dtype} {heard.shape}."
        )
    if in_dbm := one_of("unit", unit, UNITS) == "dbm":
        heard = from_dbm("powers", heard)
    known = np.isfinite(heard)
    if not known.any() or heard[known].min() < 0 or heard[known].max() == 0:
        raise InputError(
            "powers must be linear, and not all be zero or missing. If they are in dB, give unit='dbm', or name "
            "them powers_dbm in a file."
        )
    heard, silent = np.where(known, heard, 0), ~beams.any((-3, -2, -1)).T.reshape(n_slots, -1)
    heard = heard / _noise_power(heard, silent, not in_dbm)
    parts = [(beams[u], [u]) for u in range(len(beams))] if own else [(beams, list(range(heard.shape[1])))]
    return [Log(sent, heard[:, users], known[:, users], {}, {}) for sent, users in parts]


def _logs_in(path: Path) -> list[Log] | str:
    """A file's logs, or else the names of what it holds. A calibration has an empty list."""
    with open_arrays(path, "log") as arrays:
        found: dict[str, Any] = {name.lower().strip("/"): stored for name, stored in arrays.items()}
        if {"about", "format", *FILE.names} <= set(found):
            return []
        if {"about", "format", "powers"} <= set(found):
            return [load_log(path)]
        numbers = {name for name, stored in found.items() if stored.kind not in ("pickled", "text")}
        for name, unit in _UNIT_OF.items():
            if {"weights", name} <= numbers:
                return as_logs(found["weights"].values, found[name].values, unit)
        return ", ".join(arrays) or "nothing"


def read_logs(path: str | Path) -> list[Log]:
    """A session's log, an .npz or .mat file with `weights` and `powers` or `powers_dbm`, or a folder's .npz files.

    A calibration gives no logs, since it often lies among them. A folder's other files are left out with a warning.
    """
    if not (path := Path(path).expanduser()).is_dir():
        if isinstance(found := _logs_in(path), str):
            raise InputError(f"{path} holds {found}. Save two arrays of numbers, named weights and powers.")
        return found
    each = {file.name: _logs_in(file) for file in sorted(path.glob("[!.]*.npz"))}
    if not (logs := [log for found in each.values() if not isinstance(found, str) for log in found]):
        raise InputError(f"{path} holds no log in an .npz file. Give the logs that Session.save wrote.")
    if others := [name for name, found in each.items() if isinstance(found, str)]:
        message = f"Left out of {path}, for want of weights and powers: {', '.join(others)}."
        warnings.warn(message, CalibrationWarning, stacklevel=2)
    return logs


def sweeps_of(logs: Iterable[Log]) -> list[Sweep]:
    """The users who heard anything. Each counts once, since one who stood in both halves would make them agree."""
    seen: set[bytes] = set()
    shared: dict[tuple[bytes, bytes], list[Sweep]] = {}  # those who heard the same beams are fitted in one product
    for log in logs:
        beams = hashlib.sha256(log.weights.tobytes()).digest()
        for powers, known in zip(log.powers.T, log.known.T, strict=True):
            if known.any() and powers.tobytes() not in seen:
                seen.add(powers.tobytes())
                turn = known.tobytes() if known.mean() <= 0.5 else b""  # who took turns keeps its own slots only
                shared.setdefault((beams, turn), []).append(Sweep(log.weights, powers[:, None], known[:, None]))
    if len(shapes := {users[0].weights.shape[1:] for users in shared.values()}) > 1:
        raise InputError(f"The logs are of different (APs, rows, cols): {sorted(shapes)}. Calibrate each system alone.")
    return [_joined(users) for users in shared.values()]


def _joined(users: list[Sweep]) -> Sweep:
    weights, powers, known = zip(*users, strict=True)
    return Sweep(weights[0], np.hstack(powers), np.hstack(known)).of_users(np.ones(len(users), bool))


def count_users(sweeps: Sequence[Sweep]) -> int:
    return sum(sweep.powers.shape[1] for sweep in sweeps)


def apart(sweeps: Sequence[Sweep]) -> dict[tuple[int, ...], list[Sweep]]:
    """The sweeps by the APs that they hold. If the APs take turns, each is a small problem of its own."""
    aps, sending = range(sweeps[0].weights.shape[1]), [np.abs(sweep.weights).max((2, 3)) > 0 for sweep in sweeps]
    if any(slots.sum(1).max() > 1 for slots in sending):
        return {tuple(aps): list(sweeps)}
    turns: dict[tuple[int, ...], list[Sweep]] = {(k,): [] for k in aps}
    for (weights, powers, known), slots in zip(sweeps, sending, strict=True):
        for k in np.flatnonzero(known.any(1) @ slots).tolist():
            own = Sweep(weights[slots[:, k], k, None], powers[slots[:, k]], known[slots[:, k]])
            turns[k,].append(own.of_users(own.known.sum(0) > 0))
    return turns
