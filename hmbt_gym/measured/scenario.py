"""A scenario of measured powers: its keywords, its tables, and which captures are past and which are scored."""

import hashlib
import os
from collections.abc import Iterable
from dataclasses import dataclass, fields
from functools import cached_property
from numbers import Integral
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from hmbt_gym.measured.captures import Captures, Reader
from hmbt_gym.measured.past import Past, shared_past
from hmbt_gym.measured.reading import warn
from hmbt_gym.utils import checks
from hmbt_gym.utils.checks import InputError

MEASURED_ENV = "HMBTrainingMeasured-v0"
"""The id of the env on tables of measured powers. It needs files, so `ENVS` does not hold it."""
FILE_KEYWORDS = ("probes", "beams", "past_probes", "past_beams", "groups")
_COLUMN_KEYWORDS = ("probe_columns", "beam_columns", "group_column")
_FEWEST_PAST = 8
_MOST_SHIFT_DB = 15.0  # between the past and the scored captures; the belief's levels reach 5 dB further


class Tables(NamedTuple):
    """What results and agents know a scenario's data by."""

    past: Captures
    played: Captures
    digest: str


def _is_array(name: str, value: Any) -> bool:
    return name in FILE_KEYWORDS and not (value is None or isinstance(value, str))


def _columns(name: str, value: Any) -> str | int | list[str | int] | None:
    """As plain data, which a result can store."""
    if value is None or isinstance(value, str | Integral):
        return checks.plain(value)
    if not isinstance(value, Iterable):
        raise InputError(f"{name} must be a name, a pattern, a position or a list of those, not {value!r}.")
    return [int(one) if isinstance(one, Integral) else str(one) for one in value]


@dataclass(frozen=True, init=False, eq=False)
class MeasuredScenario:
    """The keywords of `HMBTrainingMeasured-v0`. docs/tables.md explains each.

    Tables are files, arrays or data frames, with a row for each capture and a column for each beam.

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
    probe_columns: Any = None
    beam_columns: Any = None
    group_column: Any = None
    axes: Any = None
    beam_axes: Any = None

    # A capture is of one AP and one user, and an action picks one of its probes.
    n_aps = n_users = 1
    action, observation, main_score, splittable = "discrete", "table", "accuracy", True
    # The past captures, and those that are played.
    tables: ClassVar[Tables]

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
        for name in _COLUMN_KEYWORDS:
            checks.attribute(self, name, _columns)
        if self.probes is None:
            raise InputError(f"{MEASURED_ENV} needs a table of measured powers. Set probes=FILE.")
        if self.beam_axes is not None and self.beams is None:
            raise InputError("beam_axes describes the table beams, which is not given. Set axes instead.")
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
        vars(self)["tables"] = Tables(past, past if self.split == "train" else scored, digest)

    def _split(self) -> tuple[Captures, Captures]:
        captures = Reader(self).captures("", grouped=True)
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
        reader = Reader(self)
        past, scored = reader.captures("past_", grouped=True), reader.captures("", grouped=False)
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
            warn(
                f"{met:,} of the {len(scored.probes):,} scored captures are among the past ones, so the scores are too "
                "good. Keep the two apart."
            )
        old, new = (np.median(np.nanmax(part.probes, 1)) for part in (past, scored))
        if not (old > 0 and new > 0):
            raise InputError("In most captures, no probe has any power. Check unit and missing.")
        if abs(shift_db := 10 * np.log10(new / old)) > _MOST_SHIFT_DB:
            warn(
                f"The scored captures lie {shift_db:+.0f} dB from the past ones, which is more than the belief "
                "allows for. Check their units."
            )
        return past, scored

    @property
    def digests(self) -> dict[str, str | None]:
        """A hash of the tables, by its key in a result file."""
        return {"channel_digest": self.tables.digest}

    @cached_property
    def past(self) -> Past:
        """What the past captures say before any probe."""
        return shared_past(self.tables.past, self.same_beams)

    @property
    def same_beams(self) -> bool:
        """Whether the probes are the candidate beams."""
        return self.beams is None and (
            None in (self.probe_columns, self.beam_columns) or self.probe_columns == self.beam_columns
        )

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
        return {name: value for name, (value, usual) in values.items() if _is_array(name, value) or value != usual}

    def replace(self, **keywords: Any) -> Self:
        """A copy with some keywords changed."""
        return type(self)(**self.changes() | keywords)

    def to_dict(self) -> dict[str, Any]:
        """Every keyword as plain data. Arrays appear by their kind only."""
        values = {spec.name: getattr(self, spec.name) for spec in fields(self)}
        return {name: "<array>" if _is_array(name, value) else value for name, value in values.items()}
