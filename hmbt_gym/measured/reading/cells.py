"""Text and spreadsheets as rows of cells, and cells as numbers."""

import csv
import math
import re
import unicodedata
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from hmbt_gym.utils.checks import InputError, suggest
from hmbt_gym.utils.files import read_text

SAMPLE = 50  # rows by which a table's form is told
SEPARATORS = ("\t", ";", "|", ",", " ")  # of two that fit equally well, the first is taken
_JOINT = "\x1f"
_CELL_ERROR = r"#n/a|#[a-z/0]+[!?]"  # as spreadsheets write them
_MISSING = re.compile(rf"|-?nan|<?na>?|n/a|n\.a\.|nat|\\n|null|none|missing|[-\u2013\u2014?.]|--|{_CELL_ERROR}")
_COMMENT = re.compile(rf"\s*(?:(?!{_CELL_ERROR}|#[,;\t])#|%|//|sep=.$)", re.IGNORECASE)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(?:(?:,\d{3})+\.\d*|(?:\.\d{3})+,\d*|(?:,\d{3}){2,}|(?:\.\d{3}){2,})")
_SPACED = re.compile(r"[1-9]\d{0,2}(?:[ ']\d{3})+(?:[.,]\d+)?")


class Row(NamedTuple):
    """Its cells are kept as one string, which takes a tenth of the memory."""

    line: int
    joined: str
    is_comment: bool = False

    @classmethod
    def of(cls, line: int, cells: Iterable[Any], is_comment: bool = False) -> "Row":
        return cls(line, _JOINT.join(cell if isinstance(cell, str) else _text(cell) for cell in cells), is_comment)

    @property
    def cells(self) -> list[str]:
        return self.joined.split(_JOINT)

    @property
    def is_empty(self) -> bool:
        return not self.joined.strip(_JOINT + " \t\xa0\x1a")


def _text(cell: Any) -> str:
    return str(cell).removesuffix(".0") if isinstance(cell, float) else str(cell)


def number(cell: str) -> float | None:
    """NaN for a gap, and None for text."""
    try:
        return float(cell)
    except ValueError:
        text = unicodedata.normalize("NFKC", cell).strip().lower().replace("\N{MINUS SIGN}", "-")
    if _MISSING.fullmatch(text):
        return math.nan
    text = re.sub(r"\s*dbm?$", "", text).replace("\N{EN DASH}", "-")
    if _SPACED.fullmatch(text):
        text = re.sub("[ ']", "", text)
    if _GROUPED.fullmatch(text):  # of two marks, the first groups thousands
        text = text.replace(text.lstrip("+-0123456789")[0], "")
    try:
        return float(text.replace(",", ".")) if text[-1:].isdigit() else None
    except ValueError:
        return None


def is_number(cell: str) -> bool:
    """Whether it is neither text nor a gap."""
    return (value := number(cell)) is not None and not math.isnan(value)


def read_lines(path: Path) -> list[str]:
    """Numbers read alike in all of Windows' code pages, so text that is no Unicode is taken as the western one."""
    try:
        return read_text(path).split("\n")
    except InputError:
        return re.split(r"\r\n?|\n", path.read_bytes().decode("cp1252", "replace"))


def split(lines: Iterable[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    """The number of each record's last line, and its cells."""
    if separator == " ":
        lines = (" ".join(line.split()) for line in lines)
    reader = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)
    try:
        yield from ((reader.line_num, cells) for cells in reader)
    except csv.Error:
        raise InputError(f"A quotation mark before line {reader.line_num} is not closed. Close or remove it.") from None


def _fit(sample: list[str], separator: str) -> float:
    """The count of numbers times their share of the cells. Spaces stand inside labels too, so they count less."""
    cells = [cell for _, record in split(sample, separator) for cell in record]
    return sum(map(is_number, cells)) ** 2 / max(len(cells), 1) * (0.6 if separator == " " else 1)


def text_rows(path: Path) -> list[Row]:
    """With the separator that fits best. Comments are rows too, since one may be the header."""
    lines = read_lines(path)
    comments = {place: line[found.end() :] for place, line in enumerate(lines, 1) if (found := _COMMENT.match(line))}
    lines = ["" if place in comments else line for place, line in enumerate(lines, 1)]
    sample = [line for line in lines if line.strip()][: 4 * SAMPLE]
    separator = max(SEPARATORS, key=lambda mark: _fit(sample, mark))
    rows = [Row.of(line, cells) for line, cells in split(lines, separator)]
    rows += [Row.of(line, next(split([text], separator))[1], is_comment=True) for line, text in comments.items()]
    return sorted(row for row in rows if not row.is_empty)


def spreadsheet_rows(path: Path, name: str | None) -> list[Row]:
    """Those of the sheet `name`, or of the only one that shows a table."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    try:
        with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
            shown = [one.name for one in book.sheets_metadata if one.visible == SheetVisibleEnum.Visible]
            wanted = [name] if name in book.sheet_names else shown
            sheets = {one: book.get_sheet_by_name(one).to_python(skip_empty_area=False) for one in wanted}
    except CalamineError as error:
        raise InputError(f"Cannot read the spreadsheet {path} ({error}). Save it as CSV.") from None
    rows = {one: [Row.of(line, cells) for line, cells in enumerate(table, 1)] for one, table in sheets.items()}
    rows = {one: [row for row in table if not row.is_empty] for one, table in rows.items()}
    tables = [one for one, table in rows.items() if sum(any(map(is_number, row.cells)) for row in table[:SAMPLE]) > 1]
    tables = tables or [one for one, table in rows.items() if table] or wanted
    if len(tables) != 1 or name not in (None, *tables):
        raise InputError(f"Say which sheet of {path} is meant, as in {path}:{tables[0]}. {suggest(name, shown)}")
    return rows[tables[0]]
