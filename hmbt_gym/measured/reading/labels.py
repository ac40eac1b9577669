"""The groups: a label for each capture."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from hmbt_gym.measured.reading.cells import SEPARATORS, Row, is_number, read_lines, split
from hmbt_gym.measured.reading.columns import named
from hmbt_gym.measured.reading.powers import warn
from hmbt_gym.measured.reading.sources import Named, load
from hmbt_gym.utils.checks import InputError


def _is_index(cells: np.ndarray) -> bool:
    """Whether a column changes in nearly every row, as a count or a time does, and a group does not."""
    counting = all(map(is_number, cells.astype(str))) and (np.diff(_places(cells)) != 0).mean() > 0.9
    return counting or len(set(cells.tolist())) > 0.9 * len(cells)


def _places(labels: np.ndarray) -> np.ndarray:
    return np.unique(labels.astype(str) if labels.dtype.kind == "O" else labels, return_inverse=True)[1]


def _text_rows(path: Path, count: int) -> list[list[str]]:
    """A label may hold a separator, so one parts columns only if it parts all lines alike."""
    lines = [line.strip(" ") for line in read_lines(path) if not re.fullmatch(r"sep=.|[\s,;]*", line)]
    while len(lines) > count + 1 and lines[0].startswith("#"):
        del lines[0]
    if len(lines) == 1:
        return [[cell] for cell in re.split(r"\s*[,;\t]\s*|\s+", lines[0].strip())]
    for separator in SEPARATORS:
        rows = [cells for _, cells in split(lines, separator)]
        parted = len({len(cells) for cells in rows[1:]}) == 1 and len(rows[1]) > 1
        if parted and (separator != " " or _is_index(np.array([cells[0] for cells in rows[1:]]))):
            return [([""] * len(rows[1]) + rows[0])[-len(rows[1]) :], *rows[1:]]
    return [[line] for line in lines]


def _table(content: Named | list[Row] | Path, count: int) -> Named:
    """(labels, columns), without its header."""
    if isinstance(content, Named):
        array, names = np.atleast_1d(content.array.squeeze()), content.names
    else:
        rows = _text_rows(content, count) if isinstance(content, Path) else [row.cells for row in content]
        array, names = np.array([[" ".join(cell.split()) for cell in cells] for cells in rows], str), None
    array = array[:, None] if array.ndim == 1 else array
    if array.dtype.kind == "U" and len(array) == count + 1 and names is None:
        return Named(array[1:], array[0].tolist())
    return Named(array, names)


def labels_of(given: Any, count: int, column: Any = None) -> np.ndarray:
    """(count,) from a file or an array. Of several columns, those count that are no index, unless one is named."""
    title = given if isinstance(given, str) else "groups"
    array, names = _table(load(given, title, ("real", "numeric", "text")), count)
    if array.ndim != 2 or len(array) != count:
        raise InputError(
            f"groups must hold one label for each of the {count:,} captures, not {len(array):,}. "
            "One line of names may stand above them, but no title."
        )
    every = list(range(array.shape[1]))
    if column is not None:
        kept = named("group_column", column, title, names, len(every))
    else:
        kept = [place for place in every if (not names or names[place]) and np.ptp(_places(array[:, place]))] or every
        kept = [place for place in kept if len(kept) == 1 or not _is_index(array[:, place])]
        if not kept:
            raise InputError(f"Each of the {len(every)} columns of {title} changes in every row. Set group_column.")
        if len(kept) > 1:
            warn(f"{title} has {len(kept)} columns of labels, and a group agrees in all. To use one, set group_column.")
    return joined([array[:, place] for place in kept])


def joined(columns: list[np.ndarray]) -> np.ndarray:
    """A number for each row, which is equal where all columns are."""
    if len(columns) == 1:
        return _places(columns[0])
    return _places(np.array([",".join(map(str, cells)) for cells in zip(*columns, strict=True)]))
