"""A scenario's tables as captures: linear powers under the probes and the candidates, and a group for each."""

import hashlib
from typing import Any, NamedTuple

import numpy as np

from hmbt_gym.measured.reading import Powers, Table, joined, labels_of, warn
from hmbt_gym.utils.checks import InputError

# A value that repeats so far above the median, and above the next one, marks what is missing.
_STRAY_DB, _NEXT_DB = 40.0, 5.0


class Captures(NamedTuple):
    """Linear powers, with NaN where one is missing."""

    probes: np.ndarray  # (captures, P)
    beams: np.ndarray  # (captures, N)
    groups: np.ndarray  # (captures,) equal for those that are kept together

    def only(self, rows: np.ndarray) -> "Captures":
        return Captures(*(part[rows] for part in self))

    @property
    def marks(self) -> np.ndarray:
        """(captures,) numbers by which a capture is known again, in any unit and at any level."""
        relative = np.nan_to_num(self.probes / np.nanmax(self.probes, 1, keepdims=True, initial=1e-300))
        mixing = 1 + np.arange(2.0, self.probes.shape[1] + 2)[:, None] ** [1 / 2, 1 / 3] % 1  # two irregular weightings
        sums = np.sqrt(relative) @ mixing
        return 1 + (np.rint(sums * 2**16).astype(np.int64) % 2**30) @ [1, 2**30]

    @property
    def digest(self) -> str:
        return hashlib.sha256(b"".join(np.ascontiguousarray(part).data for part in self)).hexdigest()[:16]


def _linear(name: str, values: np.ndarray, unit: str) -> np.ndarray:
    given = values[np.isfinite(values)]
    if given.size == 0 or np.isposinf(values).any():
        raise InputError(f"{name} holds no number, or an infinite one. Write NaN where a power is missing.")
    low, usual, high = given.min(), np.quantile(given, 0.5), given.max()
    if unit == "linear" and (low < 0 or np.isneginf(values).any()):
        raise InputError(
            f"{name} goes down to {low:g}, so it is not linear. Set unit='dBm', or name that value as missing=."
        )
    if unit == "dBm" and (high > 200 or (low >= 0 and high <= 2)):
        raise InputError(f"{name} lies between {low:g} and {high:g}, as linear powers do. Set unit='linear'.")
    if unit == "dBm" and low >= 0:
        warn(f"No value in {name} is negative. If its powers are not in dB, set unit='linear'.")
    apart = high > max(usual + _STRAY_DB, given[given < high].max(initial=-np.inf) + _NEXT_DB)
    if unit == "dBm" and apart and np.count_nonzero(given == high) > 1 and high % 1 == 0:
        warn(
            f"{name} holds {high:g} dBm again and again, far above its other values. "
            f"If that marks a gap, set missing={high:g}."
        )
    return 10 ** (values / 10) if unit == "dBm" else values


class Reader:
    """Reads the tables that the keywords of a `MeasuredScenario` name."""

    def __init__(self, scenario: Any) -> None:
        self._asked = scenario
        self._names: dict[str, list[str] | None] = {}  # of the first table of probes, and of beams

    def _in_order(self, kind: str, title: str, powers: Powers) -> np.ndarray:
        """The past and the scored captures may list the same beams in different orders."""
        values, names = powers
        first = self._names.setdefault(kind, names)
        if not first or not names or first == names or len(first) != len(names):
            return values
        if set(first) == set(names) and len(set(names)) == len(names):
            return values[:, [names.index(name) for name in first]]
        warn(f"The columns of {title} have other names than the past's. They are taken as the same beams, in order.")
        return values

    def _powers(self, kind: str, table: Table, keyword: str, taken: list[int]) -> np.ndarray:
        asked = self._asked
        powers = table.powers(keyword, getattr(asked, keyword), asked.missing, asked.unit == "linear", taken)
        return _linear(table.title, self._in_order(kind, table.title, powers), asked.unit)

    def _labels(self, table: Table, columns: list[int], count: int) -> np.ndarray:
        asked = self._asked
        if asked.groups is not None:
            labels = labels_of(asked.groups, count, asked.group_column)
        elif columns:
            labels = joined([table.sheet.cells(column) for column in columns])
        else:
            return np.arange(count) if table.groups is None else table.groups
        if labels.max() + 1 > count / 2:
            warn(f"The groups have {labels.max() + 1:,} labels for {count:,} captures, so they keep few together.")
        return labels

    def captures(self, prefix: str, grouped: bool) -> Captures:
        """Those of the keywords that start with `prefix`, without any that has no probe or no beam to score."""
        asked, (probes_name, beams_name) = self._asked, (prefix + kind for kind in ("probes", "beams"))
        table = other = Table(getattr(asked, probes_name), probes_name, asked.axes)
        own_groups = grouped and asked.groups is None and asked.group_column is not None
        taken = table.columns("group_column", asked.group_column) if own_groups else []
        one_list = asked.same_beams and asked.probe_columns is None and asked.beam_columns is not None
        probes = beams = self._powers("probes", table, "beam_columns" if one_list else "probe_columns", taken)
        if asked.beams is not None:
            own_axes = asked.beam_axes is not None
            axes = asked.beam_axes if own_axes else asked.axes
            other = Table(getattr(asked, beams_name), beams_name, axes, "beam_axes", strict=own_axes)
        if not asked.same_beams:
            beams = self._powers("beams", other, "beam_columns", [])
            _check_rows(probes_name, beams_name, probes, beams)
            _check_order(table, other)
        if grouped:  # other tables must then agree with this one
            table.doubt_shape(*probes.shape)
        labels = self._labels(table, taken, len(probes)) if grouped else np.arange(len(probes))
        usable = ~np.isnan(probes).all(1) & (beams > 0).any(1)
        if not usable.all():
            warn(f"Left out of {table.title}: {(~usable).sum():,} of {len(usable):,} rows, which have no power.")
        return Captures(probes, beams, labels).only(usable)


def _check_rows(probes_name: str, beams_name: str, probes: np.ndarray, beams: np.ndarray) -> None:
    if len(probes) != len(beams):
        turned = probes.shape[1] in beams.shape or beams.shape[1] == len(probes)
        raise InputError(
            f"{probes_name} has {len(probes):,} rows and {beams_name} {len(beams):,}. Each row must be one capture in "
            "both." + " If one of them is transposed, set axes and beam_axes." * turned
        )


def _check_order(one: Table, other: Table) -> None:
    first, second = one.index, other.index
    if first is not None and second is not None and (first != second).any() and sorted(first) == sorted(second):
        raise InputError(
            f"By their index, {one.title} and {other.title} hold the captures in different orders. Sort both."
        )
