"""What a file or an object holds: an array of real numbers, or rows of cells."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hmbt_gym.channels.io.containers import is_spreadsheet, is_text, open_arrays
from hmbt_gym.measured.reading.cells import Row, spreadsheet_rows
from hmbt_gym.utils.checks import InputError, suggest

_ROUNDING = 1e-5  # the imaginary share that x * conj(x) may keep in single precision


class Named(NamedTuple):
    """An array whose columns have names, as a data frame's do."""

    array: np.ndarray
    names: list[str] | None = None


def _split_name(source: str) -> tuple[Path, str | None]:
    """FILE, or FILE:NAME."""
    path, _, name = source.rpartition(":")
    whole = Path(source).expanduser()
    return (
        (Path(path).expanduser(), name) if not whole.exists() and Path(path).expanduser().is_file() else (whole, None)
    )


def file_of(source: str) -> Path:
    """The file that a keyword names."""
    return _split_name(source)[0]


def _stored(path: Path, name: str | None, kinds: tuple[str, ...]) -> np.ndarray:
    with open_arrays(path, "table") as arrays:
        usable = {key.strip("/"): one for key, one in arrays.items() if one.size > 1}
        found = {key: one for key, one in usable.items() if one.kind in kinds}
        if name in usable or not found:  # complex arrays beside a real one are more likely channels than powers
            found = {key: one for key, one in usable.items() if one.kind in (*kinds, "complex")}
        if not found:
            raise InputError(
                f"{path} holds no array of real numbers, and pickles are never opened. Save plain numbers."
            )
        if name not in found and (name is not None or len(found) > 1):
            raise InputError(
                f"Say which array of {path} is meant, as in {path}:{next(iter(found))}. {suggest(name, found)}"
            )
        return found[name or next(iter(found))].values


def _from_object(given: Any, title: str) -> Named:
    if isinstance(given, np.ndarray) and given.dtype.names:
        given = {name: given[name] for name in given.dtype.names}
    try:
        if isinstance(given, Mapping):
            return Named(np.array([list(column) for column in given.values()], object).T, list(map(str, given)))
        if isinstance(given, list | tuple) and any(map(np.ma.isMaskedArray, given)):
            given = np.ma.stack(given)
        if np.ma.is_masked(given):
            given = given.astype(np.result_type(given.dtype, np.float16)).filled(np.nan)
        array = np.asarray(given)
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"{title} must be a file or a rectangular array, with NaN in its gaps ({error}).") from None
    names = getattr(given, "columns", None)  # those of pandas or Polars
    flat = None if names is None else [" ".join(map(str, one)) if isinstance(one, tuple) else one for one in names]
    return Named(array, flat and [str(name).strip() for name in flat])


def _real(array: np.ndarray, title: str) -> np.ndarray:
    if array.dtype.kind == "c" and (abs(array.imag) > _ROUNDING * abs(array.real)).any():
        raise InputError(f"{title} holds complex numbers, which are no powers. Give abs(x) ** 2, with unit='linear'.")
    return array.real if array.dtype.kind == "c" else array


def load(given: Any, title: str, kinds: tuple[str, ...] = ("real", "numeric")) -> Named | list[Row] | Path:
    """An array, a spreadsheet's rows, or the path of a text file. `kinds` are those of the arrays that would do."""
    if not isinstance(given, str):
        array, names = _from_object(given, title)
        return Named(_real(array, title), names)
    path, name = _split_name(given)
    if is_spreadsheet(path, "table"):
        return spreadsheet_rows(path, name)
    if not is_text(path, "table"):
        return Named(_real(_stored(path, name, kinds), title))
    if name is not None:
        raise InputError(f"{path} is text, so it has no array {name!r}. To pick columns, set probe_columns.")
    return path
