"""From a file or an object to powers, with a row for each capture and a column for each beam."""

import math
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hmbt_gym.channels.strength import ScenarioWarning
from hmbt_gym.measured.reading.cells import text_rows
from hmbt_gym.measured.reading.columns import Choice, named
from hmbt_gym.measured.reading.sheet import Sheet, from_array, from_rows, transposed
from hmbt_gym.measured.reading.sources import Named, load
from hmbt_gym.utils import checks
from hmbt_gym.utils.checks import InputError

_AXES = ("captures", "beams", "groups")


def warn(message: str) -> None:
    warnings.warn(message, ScenarioWarning, stacklevel=3)


def _roles(keyword: str, axes: Any) -> list[str]:
    words = axes.split(",") if isinstance(axes, str) else list(axes) if isinstance(axes, list | tuple) else [axes]
    roles = [checks.one_of(f"entry of {keyword}", word, _AXES) for word in words]
    if not {"captures", "beams"} <= set(roles):
        raise InputError(f"{keyword} must name the axis of captures and that of beams, as in 'beams,captures'.")
    return roles


class Powers(NamedTuple):
    """As they were written, with NaN in the gaps."""

    values: np.ndarray  # (captures, beams)
    names: list[str] | None


class Table:
    """A file or an object that holds powers. `axes` is the value of `keyword`; unless `strict`, it need not fit.

    Attributes:
        groups: each capture's place along the axes that are groups, if there are any.
    """

    def __init__(self, given: Any, name: str, axes: Any = None, keyword: str = "axes", strict: bool = True) -> None:
        self.title, self._keyword = given if isinstance(given, str) else name, keyword
        self.groups: np.ndarray | None = None
        self._roles = None if axes is None else _roles(keyword, axes)
        content = load(given, self.title)
        shape = content.array.shape if isinstance(content, Named) else (2, 2)
        if self._roles and len(self._roles) not in (len(shape), sum(length != 1 for length in shape)):
            if strict:
                raise InputError(f"{keyword} names {len(self._roles)} axes, but {self.title} has {len(shape)}.")
            self._roles = None
        if isinstance(content, Named) and content.names is None:
            self.sheet: Sheet = from_array(self.title, self._flat(content.array), None)
            return
        if isinstance(content, Named):
            sheet = from_array(self.title, *content)
        else:
            sheet = from_rows(self.title, text_rows(content) if isinstance(content, Path) else content)
        self.sheet = transposed(sheet) if self._roles == ["beams", "captures"] else sheet

    def _flat(self, array: np.ndarray) -> np.ndarray:
        roles = self._roles or ["captures", "beams"]
        if (array := array if array.ndim == len(roles) else array.squeeze()).ndim < 2:
            raise InputError(f"{self.title} has the shape {array.shape}. Give a file, or an array (captures, beams).")
        if array.ndim != len(roles):
            beams, groups = ",beams" * (array.ndim - 1), "groups," * (array.ndim - 2)
            raise InputError(
                f"{self.title} has the shape {array.shape}. Say what its axes are, as in {self._keyword}='captures"
                f"{beams}' for a grid of beams, or {self._keyword}='{groups}captures,beams' for passes or days."
            )
        outer = [axis for axis, role in enumerate(roles) if role != "beams"]
        array, shape = np.moveaxis(array, outer, range(len(outer))), [array.shape[axis] for axis in outer]
        if "groups" in roles:
            sizes = [length if roles[axis] == "groups" else 1 for axis, length in zip(outer, shape, strict=True)]
            self.groups = np.broadcast_to(np.arange(math.prod(sizes)).reshape(sizes), shape).ravel()
        return array.reshape(math.prod(shape), math.prod(array.shape[len(outer) :]))

    def columns(self, keyword: str, wanted: Any) -> list[int]:
        """Those that the value of a keyword names."""
        return named(keyword, wanted, self.title, self.sheet.names, self.sheet.values.shape[1])

    @property
    def index(self) -> np.ndarray | None:
        """The first column, if it has no name in a header, as pandas writes its index."""
        return self.sheet.cells(0) if self.sheet.names and not self.sheet.names[0] else None

    def powers(
        self,
        keyword: str = "probe_columns",
        wanted: Any = None,
        missing: float | None = None,
        linear: bool = False,
        taken: list[int] | None = None,
    ) -> Powers:
        """The `wanted` columns. Or else those that look like powers and are not `taken`, with a word on the others."""
        sheet = self.sheet
        with np.errstate(over="ignore"):  # the marker is rounded as the table's numbers were
            marker = sheet.values.dtype.type(np.nan if missing is None else missing)
        values = np.where(sheet.values == marker, np.nan, sheet.values).astype(float, copy=False)
        if wanted is not None:
            columns, said, left_out = self.columns(keyword, wanted), [], ""
        else:
            choice = Choice(sheet, values, keyword, linear, taken or [])
            columns, said, left_out = choice.kept, choice.doubts, "; ".join([*choice.left_out, *sheet.left_out])
            said += [f"Left out of {self.title}: {left_out}. To choose the columns, set {keyword}."] * bool(left_out)
        sheet.check_numbers(columns)
        if min(len(values), len(columns)) < 2:
            raise InputError(
                f"{self.title} has {len(values):,} rows and {len(columns)} columns of powers. Give a row for each "
                f"capture and a column for each beam, or set {keyword}. Pivot a table that has a row for each power."
                + f" Left out: {left_out}."
                * bool(left_out)
            )
        for message in said:
            warn(message)
        return Powers(values[:, columns], sheet.names and [sheet.names[column] for column in columns])

    def doubt_shape(self, captures: int, beams: int) -> None:
        """Ask whether a table that is wider than long is transposed, unless its axes were given."""
        if self._roles is None and beams > captures:
            warn(
                f"{self.title} has {captures:,} rows and {beams:,} columns, so fewer captures than beams. If it is "
                f"transposed, set {self._keyword}='beams,captures', and if not, 'captures,beams'."
            )


def read_table(source: str) -> np.ndarray:
    """(captures, beams) the powers in a text file, a spreadsheet or a file of arrays, with NaN where one is missing."""
    return Table(source, source).powers().values
