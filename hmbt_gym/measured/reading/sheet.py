"""Find a table's header and its captures among titles, units, remarks and totals."""

import re
from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np

from hmbt_gym.measured.reading.cells import SAMPLE, Row, is_number, number
from hmbt_gym.utils.checks import InputError

_SUMMARY = re.compile(r"(grand )?(totals?|sum|mean|average|avg|median|max(imum)?|min(imum)?|std(ev)?|count)\W*", re.I)
_DASHES = re.compile(r"[-\u2013\u2014\s]+")


@dataclass(frozen=True)
class Sheet:
    """A row for each capture, with all columns."""

    title: str
    values: np.ndarray  # NaN in a gap, and in place of text
    names: list[str] | None = None
    rows: list[Row] | None = None  # unless it was an array of numbers
    is_text: np.ndarray | None = None
    left_out: list[str] = field(default_factory=list)  # rows that hold numbers and are no captures

    def cells(self, column: int) -> np.ndarray:
        """As they were written."""
        if self.rows is None:
            return self.values[:, column]
        return np.array([(row.cells[column:] or [""])[0].strip() for row in self.rows])

    def check_numbers(self, columns: list[int]) -> None:
        """Refuse text in those columns, and a mark that may as well group thousands as start the decimals."""
        if self.rows and self.is_text is not None and len(odd := np.argwhere(self.is_text[:, columns])):
            row, column = self.rows[odd[0, 0]], columns[odd[0, 1]]
            raise InputError(
                f"{self.title}, line {row.line}, holds {row.cells[column]!r}, which is no number. "
                "Mend it, or write NaN."
            )
        sample = [row.cells for row in (self.rows or [])[: 4 * SAMPLE]]
        cells = {cell for row in sample for column in columns if re.fullmatch(r"[\d.,]+", cell := row[column].strip())}
        for mark in ",.":
            marked = sorted(cell for cell in cells if cell.count(mark) == 1 and cell.replace(mark, "").isdigit())
            grouped = all(re.fullmatch(r"[1-9]\d{0,2}.\d{3}", cell) for cell in marked)
            # Three decimals would be written in nearly every cell.
            if grouped and 3 < len(marked) < min(0.9 * len(cells), len(cells) - 3):
                raise InputError(f"In {self.title}, {marked[0]!r} may be thousands. Save it without digit grouping.")


def counts(values: np.ndarray) -> bool:
    """Whether values rise or fall in equal steps, as numbers and angles of beams do, and no measured powers."""
    steps = np.diff(values.astype(float))
    return len(values) > 3 and bool(steps[0] != 0 and np.allclose(steps, steps[0], rtol=0.02, atol=0))


def is_monotone(values: np.ndarray) -> bool:
    return len(values) > 3 and abs(np.sign(np.diff(values)).sum()) == len(values) - 1


def whole_share(values: np.ndarray) -> float:
    """Of the finite values, the share of whole numbers."""
    finite = values[np.isfinite(values)]
    return float((finite % 1 == 0).mean()) if finite.size else 0.0


def _is_numeric_header(first: np.ndarray, rest: np.ndarray) -> bool:
    """Whether the first row holds the beams' numbers or angles: it is regular, and unlike the powers beneath it."""
    given = np.isfinite(first)
    labels, beneath = first[given], rest[:, given]
    if len(labels) < 3 or not len(rest):
        return False
    if any(counts(part) and (len(part) >= 8 or part[0] in (0, 1)) for part in (labels, labels[1:])):
        return True
    regular = is_monotone(labels) or whole_share(labels) > 4 * whole_share(beneath)
    return regular and np.ptp(labels) > 0 and (labels > np.fmax.reduce(beneath)).mean() >= 0.4


def _with_numeric_header(sheet: Sheet, above: list[list[str]]) -> Sheet:
    """Take the first row as the header, if it is one."""
    if not len(sheet.values) or not _is_numeric_header(sheet.values[0], sheet.values[1:]):
        return sheet
    cells = sheet.rows[0].cells if sheet.rows else [f"{value:g}" for value in sheet.values[0]]
    shown = ", ".join([cell.strip() for cell in cells if is_number(cell)][:4])
    return Sheet(
        sheet.title,
        sheet.values[1:],
        _names([*above, cells], len(sheet.values[0])),
        sheet.rows and sheet.rows[1:],
        None if sheet.is_text is None else sheet.is_text[1:],
        [f"the first row ({shown}, ...), as a header", *sheet.left_out],
    )


def from_array(title: str, array: np.ndarray, names: list[str] | None) -> Sheet:
    """Of an array (captures, columns) of numbers, or of anything that may be written as one."""
    if array.dtype.kind in "OSU":
        cells = array.astype(str) if array.dtype.kind == "S" else array
        rows = [Row.of(line, row) for line, row in enumerate(cells.tolist(), 1)]
        return from_rows(title, rows) if names is None else replace(_parsed(title, rows, len(names)), names=names)
    if array.dtype.kind not in "iuf":
        raise InputError(f"{title} holds values of type {array.dtype}. Give powers as real numbers.")
    sheet = Sheet(title, array if array.dtype.kind == "f" else array.astype(float), names)
    return sheet if names else _with_numeric_header(sheet, [])


def _parsed(title: str, rows: list[Row], width: int) -> Sheet:
    values, is_text = np.full((len(rows), width), np.nan), np.zeros((len(rows), width), bool)
    for place, row in enumerate(rows):
        cells = row.cells
        if len(cells) < width or any(map(str.strip, cells[width:])):
            raise InputError(
                f"{title}, line {row.line}, has {len(cells)} values, and most lines have {width}. "
                "Write NaN where one is missing."
            )
        try:
            values[place] = cells[:width]  # the fast way, for plain numbers
        except ValueError:
            values[place] = found = [number(cell) for cell in cells[:width]]
            is_text[place] = [value is None for value in found]
    return Sheet(title, values, None, rows, is_text)


def _names(headings: list[list[str]], width: int) -> list[str] | None:
    """The line with the most different cells. If some of those repeat, the other lines tell them apart."""
    lines = []
    for cells in headings:
        cells = [" ".join(cell.split()) for cell in cells]
        cells = [""] * (len(cells) == width - 1) + cells  # R names no column of row names
        if len(cells) >= width and not any(cells[width:]) and 2 * sum(map(bool, cells)) > width:
            lines.append(cells[:width])
    if not lines:
        return None
    names = max(lines, key=lambda cells: len(set(cells)))
    repeats = len(set(filter(None, names))) < sum(map(bool, names))
    return [" ".join(parts).strip() for parts in zip(*lines, strict=True)] if repeats else names


class _Form:
    """The width of a table, and which of its columns hold numbers, as its last rows show."""

    def __init__(self, title: str, rows: list[Row]) -> None:
        sample = [row.cells for row in rows[-4 * SAMPLE :] if any(map(is_number, row.cells))]
        if not sample:
            raise InputError(
                f"{title} holds no numbers. Give a table with a row for each capture and a column for each beam."
            )
        usual = Counter(map(len, reversed(sample))).most_common(1)[0][0]
        sample = [cells for cells in sample if len(cells) == usual]
        self.width = usual
        self._numeric = [
            place
            for place, column in enumerate(zip(*sample, strict=True))
            if sum(map(is_number, column)) > sum(number(cell) is None for cell in column)
        ]

    def is_capture(self, row: Row) -> bool:
        """Whether it surely is one: most of its powers are there."""
        cells = row.cells
        return 2 * sum(is_number(cells[place]) for place in self._numeric if place < len(cells)) > len(self._numeric)

    def is_remark(self, row: Row) -> bool:
        """Whether a row that may be no capture is none: it has text and no number, or text in a number's place."""
        cells = row.cells
        text = [place for place, cell in enumerate(cells) if number(cell) is None]
        misplaced = len(cells) != self.width or not set(text).isdisjoint(self._numeric)
        return bool(text) and not self.is_capture(row) and (misplaced or not any(map(is_number, cells)))


def _is_summary(row: Row) -> bool:
    return any(_SUMMARY.fullmatch(cell.strip()) for cell in row.cells)


def from_rows(title: str, every: list[Row]) -> Sheet:
    """The header is above the first capture, perhaps in a comment. Remarks and totals may follow the last."""
    form = _Form(title, rows := [row for row in every if not row.is_comment])
    first = next((place for place, row in enumerate(rows[: 4 * SAMPLE]) if form.is_capture(row)), SAMPLE)
    start = max((place + 1 for place, row in enumerate(rows[:first]) if form.is_remark(row)), default=0)
    if 0 < start < len(rows) and _DASHES.fullmatch("".join(rows[start].cells)):  # no unit, or a rule under the header
        start += 1
    end = len(rows)
    while end > start + 1 and (form.is_remark(rows[end - 1]) or _is_summary(rows[end - 1])):
        end -= 1
    if end < len(rows) and any(map(_is_summary, rows[start:end][:SAMPLE])):  # such words are the captures' labels
        end = max(place + 1 for place, row in enumerate(rows) if place < end or form.is_capture(row))
    above = {row.joined for row in rows[:start]}  # files that were joined repeat their headers
    body = [row for row in rows[start:end] if row.joined not in above]
    headings = [row.cells for row in rows[:start]]
    comments = [row.cells for row in every if row.is_comment and body and row.line < body[0].line]
    comments = [cells for cells in comments[-1:] if _is_commented_header(cells, form.width)]
    totals = [f"line {row.line}, after the captures" for row in rows[end:] if any(map(is_number, row.cells))]
    sheet = replace(_parsed(title, body, form.width), names=_names(headings or comments, form.width), left_out=totals)
    return _with_numeric_header(sheet, headings)


def _is_commented_header(cells: list[str], width: int) -> bool:
    """As `numpy.savetxt` writes it. A sentence or a capture may have as many cells, but no numbered names."""
    return (
        len(cells) == width and 2 * sum(number(cell) is None and bool(re.search(r"\d", cell)) for cell in cells) > width
    )


def transposed(sheet: Sheet) -> Sheet:
    """Of a table that has a column for each capture. Its first column may name the beams."""
    if sheet.rows is None:
        return from_array(sheet.title, sheet.values.T, None)
    columns = zip(*(row.cells[: sheet.values.shape[1]] for row in sheet.rows), strict=True)
    rows = [Row.of(line, cells) for line, cells in enumerate(columns, 1)]
    return from_rows(f"{sheet.title}, transposed", [row for row in rows if not row.is_empty])
