"""Which columns of a sheet are powers: those that the user names, or else those that header and values suggest."""

import re
from collections import Counter, defaultdict
from fnmatch import fnmatchcase
from numbers import Integral
from typing import Any

import numpy as np

from hmbt_gym.measured.reading.sheet import Sheet, counts, is_monotone, whole_share
from hmbt_gym.utils.checks import InputError

_FEW = 3  # so many columns with one name, such as gps_1 and gps_2, are no codebook beside a larger one
_FEWEST_ROWS = 20  # below which a pattern in a column may be chance
_GAP_DB = 25.0  # no beam lies so far above every value of all the others; a sidelobe is 13 dB down
_NO_BEAM = re.compile(
    r"\b(time|timestamp|date|index|idx|id|row|sample|frame|seq|pass|group|label|class|best|distance|dist|range|angle"
    r"|azimuth|elevation|lat|latitude|lon|longitude|speed|frequency|freq|snr|sinr|noise|total|mean|unnamed|capture)\b"
)


def _is_position(item: str) -> bool:
    return re.fullmatch(r"\d+(\.\.\d+)?", item) is not None


def _matches(item: str, names: list[str]) -> list[int]:
    """Of a name, a pattern or a range of names."""
    names, (first, dots, last) = [name.lower() for name in names], item.lower().partition("..")
    if item.lower() in names:
        return [place for place, name in enumerate(names) if name == item.lower()]
    if dots and first.strip() in names and last.strip() in names:
        return list(range(names.index(first.strip()), names.index(last.strip()) + 1))
    return [place for place, name in enumerate(names) if fnmatchcase(name, item.lower())]


def named(keyword: str, wanted: Any, title: str, names: list[str] | None, width: int) -> list[int]:
    """The columns that `wanted` lists. Numbers are positions, from 0, unless the header has them all as names."""
    items = [wanted] if isinstance(wanted, Integral) or wanted in (names or ()) else wanted
    items = [str(item).strip() for item in (items.split(",") if isinstance(items, str) else items)]
    positions = [str(place) for place in range(width)]
    found = [_matches(item, names or positions) for item in items]
    if not all(found):
        found = [
            _matches(item, positions) if _is_position(item) else one for item, one in zip(items, found, strict=True)
        ]
    if not found or not all(found):
        has = f"has the columns {_some([repr(name) for name in names], 12)}" if names else "has no header"
        raise InputError(
            f"{keyword} names {items[found.index([])] if found else ''!r}, but {title} {has}. Give names, a pattern "
            f"such as beam_*, or positions such as 0..{width - 1}."
        )
    return list(dict.fromkeys(place for one in found for place in one))


def _some(words: list[str], most: int = 6) -> str:
    return ", ".join(words[:most]) + f" and {len(words) - most:,} more" * (len(words) > most)


def _called(sheet: Sheet, column: int) -> str:
    return repr(sheet.names[column]) if sheet.names and sheet.names[column] else str(column)


def _kind(name: str) -> str:
    return re.sub(r"[\s_]*[-+\u2212]?\d+([.,]\d+)?", "#", name.lower())


def _families(names: list[str], columns: list[int]) -> list[list[int]]:
    """The columns whose names differ only in their numbers, most numerous first."""
    found = defaultdict(list)
    for column in columns:
        found[_kind(names[column])].append(column)
    return sorted(found.values(), key=len, reverse=True)


class Choice:
    """The columns that hold powers, and a reason for leaving out each of the others.

    `powers` are the sheet's values, with NaN in their gaps.
    """

    def __init__(self, sheet: Sheet, powers: np.ndarray, keyword: str, linear: bool, taken: list[int]) -> None:
        self._sheet, self._powers, self._keyword = sheet, powers, keyword
        self.kept = [column for column in range(powers.shape[1]) if column not in taken]
        self._reasons: dict[int, str] = {}
        self.doubts: list[str] = []
        negative = np.count_nonzero(powers < 0) > np.count_nonzero(powers >= 0)
        self._linear = linear and not negative  # a wrong unit has its own message
        with np.errstate(all="ignore"):
            self._db = 10 * np.log10(np.maximum(powers, 0), dtype=float) if self._linear else powers
        self._by_content()
        if sheet.names:
            self._by_header(sheet.names)
        self._by_values()

    @property
    def left_out(self) -> list[str]:
        columns = [f"{_called(self._sheet, column)} ({why})" for column, why in sorted(self._reasons.items()) if why]
        return [f"the column{'s' * (len(columns) > 1)} {_some(columns)}"] if columns else []

    def _drop(self, columns: list[int], reason: str) -> None:
        self._reasons |= dict.fromkeys(columns, reason)
        self.kept = [column for column in self.kept if column not in self._reasons]

    def _question(self, what: str, suspects: list[int]) -> str:
        """It ends in the keyword that would leave out the suspects."""
        kept = np.array([column for column in self.kept if column not in suspects])
        runs = np.split(kept, np.flatnonzero(np.diff(kept) > 1) + 1)
        names = self._sheet.names
        ends = [
            [names[end] if names and all(names[c] for c in kept) else str(end) for end in run[[0, -1]]] for run in runs
        ]
        ranges = ",".join("..".join(dict.fromkeys(pair)) for pair in ends)
        return f"In {self._sheet.title}, {what}. Say which columns are powers, as in {self._keyword}={ranges!r}."

    def _columns(self, columns: list[int]) -> str:
        return f"the column{'s' * (len(columns) > 1)} {_some([_called(self._sheet, one) for one in columns], 3)}"

    def _by_content(self) -> None:
        """Text, and the empty columns of a margin or a closing separator."""
        sheet, numbers = self._sheet, (~np.isnan(self._sheet.values)).sum(0)
        if sheet.rows is None or sheet.is_text is None:
            return
        text = sheet.is_text.sum(0)
        kinds = [_kind(name) for name in sheet.names or [""] * len(text)]
        numeric = Counter(kinds[column] for column in self.kept if text[column] <= numbers[column] and kinds[column])
        for column in [one for one in self.kept if text[one] > numbers[one] and numeric[kinds[one]] < 2]:
            self._drop([column], f"text, such as {sheet.rows[sheet.is_text[:, column].argmax()].cells[column][:20]!r}")
        # Without a header, an empty column between others is a beam that was never heard.
        filled = [column for column in self.kept if numbers[column]] or [0]
        for column in [one for one in self.kept if not numbers[one] and not kinds[one]]:
            if sheet.names or column > filled[-1] or (column < filled[0] and not any(sheet.cells(column))):
                self._drop([column], "")

    def _by_header(self, names: list[str]) -> None:
        main, *others = _families(names, self.kept) or [[]]
        if len(main) < 2 or (len(main) <= _FEW and 2 * len(main) < len(self.kept)):
            words = {c: re.sub(r"[\W_]+|(?<=[a-z])(?=[A-Z])", " ", names[c]).lower().strip() for c in self.kept}
            self._drop([c for c, name in words.items() if not name or _NO_BEAM.search(name)], "no beam by its name")
            return
        rivals = [family for family in others if len(family) > min(_FEW, len(main) - 1)]
        lone = [column for family in others if family not in rivals for column in family]
        self._drop([column for column in lone if not names[column]], "an index, without a name")
        self._drop([column for column in lone if names[column]], f"not named like {_called(self._sheet, main[0])}")
        if rivals:
            kinds = " and ".join(f"{len(one)} like {_called(self._sheet, one[0])}" for one in (main, *rivals))
            question = self._question(
                f"there are columns of several kinds: {kinds}", [c for one in rivals for c in one]
            )
            if not all(self._overlap(main, family) for family in rivals):
                raise InputError(question)
            self.doubts.append(f"{question} For now, all count.")

    def _overlap(self, one: list[int], other: list[int]) -> bool:
        """Whether each one's median lies within the other's values."""
        first, second = (values[~np.isnan(values)] for values in (self._powers[:, one], self._powers[:, other]))
        pairs = ((first, second), (second, first))
        return all(not a.size or not b.size or b.min() <= np.median(a) <= b.max() for a, b in pairs)

    def _minority(self, columns: list[int]) -> list[int]:
        """What many columns do is the table's nature."""
        return columns if 3 * len(columns) <= max(len(self.kept), 3) else []

    def _by_values(self) -> None:
        values = self._sheet.values
        self._drop(self._minority([column for column in self.kept if counts(values[:, column])]), "it only counts")
        given = {column: one for column in self.kept if (one := self._given(column)).size}
        if len(values) >= _FEWEST_ROWS:
            shares = {column: whole_share(one) for column, one in given.items()}
            if np.median([*shares.values(), 1]) < 0.5:
                whole = [column for column, share in shares.items() if share == 1 and np.ptp(given[column]) > 0]
                self._drop(self._minority(whole), "whole numbers, unlike the others")
        if self._linear and (negative := self._minority([c for c in self.kept if len(set(self._given(c, 0))) > 1])):
            raise InputError(self._question(f"{self._columns(negative)} goes below 0, as no power does", negative))
        self._by_range([column for column in self.kept if column in given])
        if len(values) >= _FEWEST_ROWS and len(self.kept) > 2 and given:
            self._doubt()

    def _given(self, column: int, below: float = np.inf) -> np.ndarray:
        values = self._powers[:, column]
        return values[np.isfinite(values) & (values < below)]

    def _by_range(self, columns: list[int]) -> None:
        """Columns of which a tenth of the values lie far above all values of the others."""
        high = np.nanquantile(self._db[:, columns], (0.9, 1), axis=0, method="lower") if columns else np.zeros((2, 0))
        order = np.argsort(-high[0])
        for count in range(len(columns) - 1, 0, -1):
            suspects, others = (sorted(columns[place] for place in part) for part in np.split(order, [count]))
            least, rest = high[0, order[count - 1]], high[1, order[count:]].max()
            # Columns that never change are beams that were never heard, and no measure of the others.
            if not least > rest + _GAP_DB or not any(np.ptp(self._given(column)) for column in others):
                continue
            if not self._linear and rest < 0 <= least:
                self._drop(suspects, "far above the powers")
                return
            if count <= len(others):
                raise InputError(self._question(f"{self._columns(suspects)} lies far above the others", suspects))

    def _doubt(self) -> None:
        """Name the columns that may be powers, though they do not behave so."""
        wins = np.bincount(np.nan_to_num(self._powers[:, self.kept], nan=-np.inf).argmax(1))
        suspects = {"is nearly always the strongest": [self.kept[wins.argmax()]] * int(wins.max() >= 0.95 * wins.sum())}
        suspects["only rises or falls"] = self._minority([c for c in self.kept if is_monotone(self._powers[:, c])])
        for what, columns in suspects.items():
            if columns:
                self.doubts.append(self._question(f"{self._columns(columns)} {what}, so it may be no beam", columns))
