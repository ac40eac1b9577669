"""A scenario of measured powers: its keywords, its tables, and which captures are past and which are scored."""

import hashlib
import os
import warnings
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from hmbt_gym.channels.strength import ScenarioWarning
from hmbt_gym.measured.reading import read_labels, read_table
from hmbt_gym.utils import checks
from hmbt_gym.utils.checks import InputError

MEASURED_ENV = "HMBTrainingMeasured-v0"
"""The id of the env on tables of measured powers. It needs files, so `ENVS` does not hold it."""
FILE_KEYWORDS = ("probes", "beams", "past_probes", "past_beams", "groups")
_FEWEST_PAST = 8
_MOST_SHIFT_DB = 15.0  # between the past and the scored captures; the belief's levels reach 5 dB further
_STRAY_DB = 40.0  # a value that repeats so far above nearly all others marks what is missing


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


class Tables(NamedTuple):
    """What results and agents know a scenario's data by."""

    past: Captures
    played: Captures
    digest: str

    def users(self, scenario: object) -> np.ndarray:
        return np.arange(len(self.played.probes))


def _warn(message: str) -> None:
    warnings.warn(message, ScenarioWarning, stacklevel=2)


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
        _warn(f"No value in {name} is negative. If its powers are not in dB, set unit='linear'.")
    if unit == "dBm" and high > usual + _STRAY_DB and np.count_nonzero(given == high) > 1 and high % 1 == 0:
        _warn(
            f"{name} holds {high:g} dBm again and again, far above its other values. "
            f"If that marks a gap, set missing={high:g}."
        )
    return 10 ** (values / 10) if unit == "dBm" else values


@dataclass(frozen=True, init=False, eq=False)
class MeasuredScenario:
    """The keywords of `HMBTrainingMeasured-v0`. docs/tables.md explains each.

    Tables are files or arrays, with a row for each capture and a column for each beam.

    Examples:
        >>> dbm = np.random.default_rng(0).normal(-70, 5, (90, 16))
        >>> past, scored, _ = MeasuredScenario(probes=dbm, budget=4).tables
        >>> len(past.probes), len(scored.probes)
        (30, 60)
    """

    probes: Any = None
    beams: Any = None
    past_probes: Any = None
    past_beams: Any = None
    groups: Any = None
    unit: str = "dBm"
    missing: float | None = None
    budget: int = 5
    past_share: float = 1 / 3
    split_seed: int = 0
    split: str = "test"

    # What the commands and the training ask of any scenario.
    n_aps = n_users = 1
    action, observation, on_grid = "discrete", "table", True
    site = site_source = coherence_slots = beam_snr_db = None

    def __init__(self, **keywords: Any) -> None:
        checks.known_keys(
            keywords, [spec.name for spec in fields(self)], f"keyword of {MEASURED_ENV}", "MeasuredScenario"
        )
        vars(self).update({key: os.fspath(v) if isinstance(v, os.PathLike) else v for key, v in keywords.items()})
        checks.attribute(self, "unit", checks.one_of, ("dBm", "linear"))
        checks.attribute(self, "split", checks.one_of, ("test", "train"))
        checks.attribute(self, "past_share", checks.number, 0.001, 0.999)
        checks.attribute(self, "split_seed", checks.whole, 0)
        if self.missing is not None:
            checks.attribute(self, "missing", checks.number, -1e30, 1e30)
        if self.probes is None:
            raise InputError(f"{MEASURED_ENV} needs a table of measured powers. Set probes=FILE.")
        if (self.past_beams is not None) != (self.past_probes is not None and self.beams is not None):
            raise InputError(
                "The past needs the same tables as the scored captures: give past_probes with probes, "
                "and past_beams with beams."
            )
        past, scored = self._split() if self.past_probes is None else self._two_sets()
        if "budget" not in keywords:
            vars(self)["budget"] = min(self.budget, past.probes.shape[1])
        checks.attribute(self, "budget", checks.whole, 1, past.probes.shape[1])
        digest = hashlib.sha256(f"{past.digest} {scored.digest}".encode()).hexdigest()[:16]
        vars(self)["channel_source"] = Tables(past, past if self.split == "train" else scored, digest)

    def _table(self, name: str) -> np.ndarray:
        given = getattr(self, name)
        values = read_table(given) if isinstance(given, str) else np.array(given)
        if values.dtype.kind not in "iuf" or values.ndim != 2 or min(values.shape) < 2:
            raise InputError(f"{name} must be a file, or an array (captures, beams) of real numbers.")
        return _linear(
            given if isinstance(given, str) else name, np.where(values == self.missing, np.nan, values), self.unit
        )

    def _captures(self, probes_name: str, beams_name: str, grouped: bool) -> Captures:
        """Without the captures that have no probe or no beam to score."""
        probes = self._table(probes_name)
        beams = probes if self.beams is None else self._table(beams_name)
        if len(probes) != len(beams):
            turned = " Is one of them transposed?" * (probes.shape[1] in beams.shape or beams.shape[1] == len(probes))
            raise InputError(
                f"{probes_name} has {len(probes):,} rows and {beams_name} {len(beams):,}. "
                f"Each row must be one capture in both.{turned}"
            )
        labels = np.arange(len(probes))
        if grouped and self.groups is not None:
            labels = read_labels(self.groups) if isinstance(self.groups, str) else np.asarray(self.groups)
            has_header = labels.dtype.kind == "U" and labels.shape == (len(probes) + 1,)
            labels = labels[1:] if has_header else labels
            if labels.shape != (len(probes),):
                raise InputError(
                    f"groups must hold one label for each of the {len(probes):,} rows of {probes_name}, "
                    f"not {labels.shape}."
                )
        usable = ~np.isnan(probes).all(1) & (beams > 0).any(1)
        return Captures(probes, beams, np.unique(labels, return_inverse=True)[1]).only(usable)

    def _split(self) -> tuple[Captures, Captures]:
        captures = self._captures("probes", "beams", grouped=True)
        sizes = np.bincount(captures.groups)
        order = np.random.default_rng(self.split_seed).permutation(len(sizes))
        count = (
            np.abs(np.cumsum(sizes[order])[:-1] - self.past_share * sizes.sum()).argmin() + 1 if len(sizes) > 1 else 0
        )
        is_past = np.isin(captures.groups, order[:count])
        if is_past.sum() < _FEWEST_PAST or is_past.all():
            raise InputError(
                f"This split leaves {is_past.sum()} past captures and {(~is_past).sum()} to score, and the belief "
                f"needs {_FEWEST_PAST}. Give more captures or groups, change past_share, or give past_probes."
            )
        return self._compared(captures.only(is_past), captures.only(~is_past))

    def _two_sets(self) -> tuple[Captures, Captures]:
        past, scored = self._captures("past_probes", "past_beams", True), self._captures("probes", "beams", False)
        for name, old, new in zip(("probes", "beams"), past, scored, strict=False):
            if old.shape[1] != new.shape[1]:
                raise InputError(
                    f"past_{name} has {old.shape[1]} columns and {name} {new.shape[1]}. Give the same beams."
                )
        if len(past.probes) < _FEWEST_PAST or not len(scored.probes):
            raise InputError(
                f"The belief needs {_FEWEST_PAST} past captures, and there must be one to score. Give more."
            )
        return self._compared(past, scored)

    def _compared(self, past: Captures, scored: Captures) -> tuple[Captures, Captures]:
        if met := np.isin(scored.marks, past.marks).sum():
            _warn(
                f"{met:,} of the {len(scored.probes):,} scored captures are among the past ones, so the scores are too "
                "good. Keep the two apart."
            )
        old, new = (np.median(np.nanmax(part.probes, 1)) for part in (past, scored))
        if not (old > 0 and new > 0):
            raise InputError("In most captures, no probe has any power. Check unit and missing.")
        if abs(shift_db := 10 * np.log10(new / old)) > _MOST_SHIFT_DB:
            _warn(
                f"The scored captures lie {shift_db:+.0f} dB from the past ones, which is more than the belief "
                "allows for. Check their units."
            )
        return past, scored

    @property
    def tables(self) -> Tables:
        return vars(self)["channel_source"]

    @property
    def same_beams(self) -> bool:
        """Whether the probes are the candidate beams."""
        return self.beams is None

    @property
    def n_steps(self) -> int:
        return self.budget

    @property
    def n_probes(self) -> int:
        return self.tables.past.probes.shape[1]

    @property
    def n_beams(self) -> int:
        return self.tables.past.beams.shape[1]

    @cached_property
    def user_marks(self) -> np.ndarray:
        """By these an agent knows the captures that it has met in training."""
        return self.tables.played.marks

    def changes(self) -> dict[str, Any]:
        """The keywords that differ from their defaults."""
        values = {spec.name: (getattr(self, spec.name), spec.default) for spec in fields(self)}
        return {name: value for name, (value, usual) in values.items() if np.ndim(value) or value != usual}

    def replace(self, **keywords: Any) -> Self:
        """A copy with some keywords changed."""
        return type(self)(**self.changes() | keywords)

    def to_dict(self) -> dict[str, Any]:
        """Every keyword as plain data. Arrays appear by their kind only."""
        return {spec.name: "<array>" if np.ndim(value := getattr(self, spec.name)) else value for spec in fields(self)}
