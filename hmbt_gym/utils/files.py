"""Reading text as people save it, and writing files atomically."""

import codecs
import json
import math
import os
import shutil
import tempfile
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from hmbt_gym.utils.checks import InputError

MOST_LEVELS = 32
_IN_USE = (5, 32)  # Windows's errors for a file that some program has open: access denied, and a sharing violation
_PAUSES_S = (0.01, 0.03, 0.1, 0.3, 1.0, 3.0)  # a virus scanner or a reader lets go within these
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def named_path(value: object) -> Path | None:
    """The existing file or folder that a setting's value names, if it names one."""
    if not isinstance(value, str | Path) or value == "":
        return None
    try:
        path = Path(value).expanduser()
        return path if path.exists() else None
    except (OSError, RuntimeError):  # too long for a path, or the home of nobody
        return None


def read_text(path: Path) -> str:
    """Read UTF-8 or UTF-16 text, with or without a byte-order mark, with any line ending."""
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and 0 in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}, is not UTF-8 or UTF-16 text. Save it as UTF-8.") from None
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def read_nested(path: Path, loads: Callable[[str], Any]) -> Any:
    """Parse a text file with `loads`. Data nested beyond MOST_LEVELS would overflow the stack of whatever uses it."""
    too_deep = InputError(f"{path} nests lists or tables more than {MOST_LEVELS} deep, which is the limit. Flatten it.")
    try:
        data = loads(read_text(path))
    except RecursionError:
        raise too_deep from None
    level = [data]
    for _ in range(MOST_LEVELS + 1):
        boxes = [item.values() if isinstance(item, dict) else item for item in level if isinstance(item, dict | list)]
        if not boxes:
            return data
        level = [item for box in boxes for item in box]
    raise too_deep


def read_json(path: Path, what: str, newest_format: int) -> dict[str, Any]:
    """Read one of the project's JSON files and check its format version."""
    try:
        data = read_nested(path, json.loads)
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{path} is not valid JSON ({error}), so it is not {what}.") from None
    if not isinstance(data, dict) or not isinstance(data.get("format"), int):
        raise InputError(f"{path} is not {what}: it has no 'format' number.")
    if data["format"] > newest_format:
        raise InputError(
            f"{path} has format {data['format']}, and this release reads up to {newest_format}. Upgrade hmbt-gym."
        )
    return data


def check_writable(path: Path, *, folder: bool = False) -> None:
    """Create the folder for an output and prove that it takes files, before any long work starts."""
    parent = path if folder else path.parent
    try:
        if not folder and path.is_dir():
            raise InputError(f"Cannot write {path}: it is a folder. Give a file name.")
        if not folder and path.exists() and not (path.is_file() and os.access(path, os.W_OK)):
            raise InputError(f"Cannot write {path}: it is read-only, or no ordinary file. Choose another path.")
        parent.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=parent).close()
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another path.") from None


def _replace(scratch: Path, path: Path) -> None:
    """Windows replaces no file that is open, so wait a little for whoever is reading it."""
    for pause in (*_PAUSES_S, None):
        try:
            scratch.replace(path)
            return
        except PermissionError as error:
            if getattr(error, "winerror", None) not in _IN_USE:
                raise
        if pause is not None:
            time.sleep(pause)
    raise PermissionError(f"Cannot replace {path}: it is open in a program, or read-only. Close it, and try again.")


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` only if the block finishes. A link and its permissions stay."""
    path = Path(os.path.realpath(path))
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        yield scratch
        with scratch.open("rb+") as handle:
            os.fsync(handle.fileno())
        with suppress(OSError):  # a new file, or a file system without permissions
            shutil.copymode(path, scratch)
        _replace(scratch, path)
    finally:
        scratch.unlink(missing_ok=True)


def well_formed(text: str) -> str:
    """Text that UTF-8 can hold. Arguments and file names that the locale could not decode are read as UTF-8."""
    try:
        return text.encode("utf-8", "surrogateescape").decode("utf-8", "replace")
    except UnicodeEncodeError:
        return text.encode("utf-8", "replace").decode()


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic(path) as scratch:
        scratch.write_text(well_formed(text), encoding="utf-8", newline="")


def _without_infinities(data: Any) -> Any:
    if isinstance(data, dict):
        return {key: _without_infinities(value) for key, value in data.items()}
    if isinstance(data, list | tuple):
        return [_without_infinities(value) for value in data]
    return None if isinstance(data, float) and math.isinf(data) else data


def write_json(path: Path, data: Any) -> None:
    """Write JSON atomically. It has no infinity, so the open end of an interval becomes null."""
    write_text(path, json.dumps(_without_infinities(data), indent=1, allow_nan=False, ensure_ascii=False) + "\n")
