"""Schedules and checkpoints on disk: plain arrays with a JSON description, for NumPy and for MATLAB."""

import json
import zipfile
import zlib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hmbt_gym import InputError
from hmbt_gym.utils import atomic

FORMAT = 1
SCHEDULE, MATLAB, CHECKPOINT = "schedule.npz", "schedule.mat", "checkpoint.npz"


class Schedule(NamedTuple):
    """`weights` (slots, APs, rows, cols) of unit norm, and the `description` of what they were designed for."""

    weights: np.ndarray
    description: dict[str, Any]


def write_arrays(path: Path, arrays: dict[str, np.ndarray], description: dict[str, Any]) -> None:
    """Write one of the two .npz files, atomically."""
    arrays = arrays | {"format": np.array(FORMAT), "description": np.array(json.dumps(description))}
    with atomic(path) as scratch, scratch.open("wb") as handle:
        (np.savez if path.name == CHECKPOINT else np.savez_compressed)(handle, allow_pickle=False, **arrays)


def read_arrays(path: Path, mend: str) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    """The arrays and the description of such a file."""
    try:
        with path.open("rb") as handle:
            arrays = dict(np.load(handle, allow_pickle=False).items())
        version, description = int(arrays.pop("format")), json.loads(str(arrays.pop("description")))
        if version <= FORMAT and not isinstance(description["scenario"], dict):
            raise KeyError("scenario")
    except (OSError, ValueError, KeyError, TypeError, AttributeError, EOFError, zipfile.BadZipFile, zlib.error):
        raise InputError(f"{path} is damaged, or hmbt design did not write it. {mend}") from None
    if version > FORMAT:
        raise InputError(f"{path} has format {version}, and this release reads up to {FORMAT}. Upgrade hmbt-gym.")
    return arrays, description


def save_schedule(folder: Path, schedule: Schedule, compact: bool = False) -> None:
    """A `compact` schedule holds each different beam once, in half precision, and has no copy for MATLAB."""
    weights, description = schedule
    if compact:
        beams, order = np.unique(weights.reshape(-1, weights[0, 0].size), axis=0, return_inverse=True)
        parts = np.stack([beams.real, beams.imag], -1).reshape(-1, *weights.shape[2:], 2).astype(np.float16)
        write_arrays(folder / SCHEDULE, {"beams": parts, "order": order.reshape(weights.shape[:2])}, description)
        return
    from scipy.io import savemat

    carrier = {"carrier_hz": np.array(description["scenario"]["carrier_hz"])}
    with atomic(folder / MATLAB) as scratch, scratch.open("wb") as handle:
        savemat(handle, {"weights": weights, "format": FORMAT, "description": json.dumps(description), **carrier})
    write_arrays(folder / SCHEDULE, {"weights": weights, **carrier}, description)


def load_schedule(path: str | Path) -> Schedule:
    """The schedule that `hmbt design` wrote into a folder, or its .npz file."""
    path = Path(path).expanduser()
    file = path / SCHEDULE if path.is_dir() else path
    if not file.is_file():
        mend = "Run the same hmbt design again to finish it." if (path / CHECKPOINT).exists() else "Check the path."
        raise InputError(f"There is no designed schedule at {file}. {mend}")
    arrays, description = read_arrays(file, f"Give the folder of `hmbt design --out`, or its {SCHEDULE}.")
    try:
        weights = arrays.get("weights")
        if weights is None:
            weights = (arrays["beams"].astype(np.float32) @ np.array([1, 1j], np.complex64))[arrays["order"]]
        if weights.ndim != 4 or weights.size == 0 or not np.isfinite(weights).all():
            raise ValueError
    except (KeyError, ValueError, TypeError, IndexError):
        raise InputError(f"{file} holds no finite weights (slots, APs, rows, cols). Design it again.") from None
    return Schedule(weights, description)
