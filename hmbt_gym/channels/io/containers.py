"""Tell a file's format from its first bytes, and list its arrays. Nothing is ever unpickled."""

import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np

from hmbt_gym.channels.io.matlab import is_version_4, matlab_arrays
from hmbt_gym.channels.io.stored import Stored, from_records, kind_of
from hmbt_gym.utils.checks import InputError

_HDF5 = b"\x89HDF\r\n\x1a\n"
_SAVE = "Save the arrays with numpy.savez or MATLAB's save."
_SPREADSHEET_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}  # of .xlsx, .xlsb and .ods
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"
_OCTAVE_TEXT = b"# created by octave"  # its numbers can be read as a table
_STRANGERS = (
    ((b"version https://git-lfs",), "is a Git LFS pointer, not the data. Fetch them with `git lfs pull`."),
    ((b"/annex/objects",), "is a git-annex pointer, not the data. Fetch them with `git annex get`."),
    ((b"<!doctype html", b"<html"), "is a web page, as a failed download leaves. Download the file itself."),
    (
        (b"\x1f\x8b", b"bzh", b"\xfd7zxz", b"7z\xbc\xaf", b"rar!", b"\x28\xb5\x2f\xfd"),
        "is compressed. Unpack it first.",
    ),
    ((b"par1", b"arrow1"), f"is a Parquet or Arrow file, which is not read. {_SAVE}"),
    ((_OCTAVE_TEXT, b"octave-1-"), "is in Octave's own format. Write it there with `save -v7`."),
)


def _npy(opener: Callable[[], IO[bytes]]) -> Stored:
    with opener() as handle:
        first = np.lib.format.read_magic(handle) == (1, 0)
        shape, _, dtype = (np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0)(
            handle
        )

    def read() -> np.ndarray:
        with opener() as handle:
            return from_records(np.lib.format.read_array(handle, allow_pickle=False))

    return Stored(shape, kind_of(dtype), read)


def _npz(archive: zipfile.ZipFile) -> dict[str, Stored]:
    names = archive.namelist()
    arrays = {name[:-4]: _npy(partial(archive.open, name)) for name in names if name.endswith(".npy")}
    arrays |= {name: Stored((), "pickled") for name in names if name.endswith(".pkl")}
    if _SPREADSHEET_PARTS.intersection(names):
        raise InputError(f"It is a spreadsheet, which is not read. {_SAVE}")
    if names and not arrays:
        raise InputError(f"It is a zip archive of other files, such as {names[0]}. Unpack it first.")
    return arrays


def _what_else(head: bytes) -> str:
    start = head.removeprefix(b"\xef\xbb\xbf").lstrip().lower()
    for marks, text in _STRANGERS:
        if start.startswith(marks):
            return text
    if head and (head.startswith((b"\xff\xfe", b"\xfe\xff")) or all(byte >= 32 or byte in b"\t\r\n" for byte in head)):
        return f"is text, which is not read. {_SAVE}"
    return f"is not a .npz, .npy, MATLAB or HDF5 file. {_SAVE}" if head else f"is empty. {_SAVE}"


def _head(path: Path, what: str) -> bytes:
    try:
        with path.open("rb") as handle:
            return handle.read(520)
    except OSError as error:
        raise InputError(f"Cannot read the {what} {path}: {error.strerror}. Check the path.") from None


def is_spreadsheet(path: Path, what: str) -> bool:
    """Whether the file is one of Excel or LibreOffice, whatever its suffix."""
    head = _head(path, what)
    if not (head.startswith(b"PK") and zipfile.is_zipfile(path)):
        return head.startswith(_OLD_OFFICE)
    with suppress(zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
        return bool(_SPREADSHEET_PARTS.intersection(archive.namelist()))
    return False


def is_text(path: Path, what: str) -> bool:
    """Whether the file is text in any encoding, and none of those that only stand in for data."""
    head = _head(path, what)
    if head.startswith((b"PK\x03", b"\x93NUMPY", b"MATLAB", b"\x89HDF", b"\x80")) or is_version_4(head):
        return False
    start = head.removeprefix(b"\xef\xbb\xbf").lstrip().lower()
    return not any(start.startswith(marks) for marks, _ in _STRANGERS if marks[0] != _OCTAVE_TEXT)


@contextmanager
def open_arrays(path: Path, what: str = "channel file") -> Iterator[dict[str, Stored]]:
    """The file's arrays by name, whatever its suffix. They can be read until the block ends."""
    head = _head(path, what)
    try:
        if head.startswith(b"PK"):
            with zipfile.ZipFile(path) as archive:
                yield _npz(archive)
        elif head.startswith(b"\x93NUMPY"):
            yield {"array": _npy(lambda: path.open("rb"))}
        elif _HDF5 in (head[:8], head[512:]):
            from hmbt_gym.channels.io.hdf5 import hdf5_arrays

            with hdf5_arrays(path, head.startswith(b"MATLAB")) as arrays:
                yield arrays
        elif head.startswith(b"MATLAB") or head[124:128] in (b"\x00\x01IM", b"\x01\x00MI") or is_version_4(head):
            yield matlab_arrays(path)
        elif head.startswith(b"\x80"):
            yield {path.name: Stored((), "pickled")}
        else:
            raise InputError(f"{path} {_what_else(head)}")
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each library has its own ways of failing on damaged bytes
        raise InputError(
            f"{path} is truncated or damaged ({type(error).__name__}: {error}). Copy or export it again."
        ) from error
