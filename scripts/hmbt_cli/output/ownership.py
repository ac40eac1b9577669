"""Which command wrote a file. A command replaces its own earlier output, and nothing else.

The file itself tells, so it may be copied or renamed. Pictures name the command in their metadata. Pages and tables
end in a checksum, and become the user's once they are edited. JSON and CSV files are known by their fields.
"""

import hashlib
import json
import re
from collections.abc import Iterable
from pathlib import Path

from PIL import Image

from hmbt_cli.output import _unmarked
from hmbt_cli.output.results import LINK_SCORES
from hmbt_gym import InputError
from hmbt_gym.utils import check_writable, named_path, read_text, well_formed

_HEAD_BYTES = 4096
_COMMENTS = {".html": "<!-- {} -->\n", ".md": "\n<!-- {} -->\n", ".tex": "% {}\n"}
# A key of the file, and a key of its config.
_JSON_KEYS = {
    "bench": ("results", "policies"),
    "sweep": ("results", "sweep"),
    "tune": ("trials", "policy"),
    "speed": ("measures", "platform"),
    "study": ("rows", "section"),
    "train": ("trained_on", "algorithm"),
    "figures": ("versions", "quick"),
}
_LATER_COLUMNS = f"(?:,(?:identical|angle_mse|compared|{'|'.join(LINK_SCORES)})(?:_low|_high)?)*"
_CSV_HEADERS = {
    "report": rf"{_unmarked.REPORT_COLUMNS},scored_episodes,[\w,]*,against{_LATER_COLUMNS}\n",
    "figures": r"panel,series,[^\n]*,low,high,policy\n",
}


def signature(command: str) -> str:
    """What a picture's metadata call the software that made it."""
    return f"hmbt-gym, hmbt {command}"


def _checksum(text: str) -> str:
    return hashlib.sha256(" ".join(well_formed(text).split()).encode()).hexdigest()[:16]


def sealed(text: str, command: str, suffix: str) -> str:
    """`text` with a closing comment, in the syntax of files that end in `suffix`, by which `command` knows it again."""
    return text + _COMMENTS[suffix].format(f"{signature(command)} {_checksum(text)}")


def _text_writer(text: str) -> str | None:
    if seal := re.search(rf"^(?:<!--|%) {signature('')}(\w+) (\w{{16}})(?: -->)?$", text, re.MULTILINE):
        return seal[1] if _checksum(text[: seal.start()] + text[seal.end() :]) == seal[2] else None
    by_header = (command for command, header in _CSV_HEADERS.items() if re.match(header, text))
    return next(by_header, None) or _unmarked.text_writer(text)


def _json_writer(text: str) -> str | None:
    data = json.loads(text)
    if not (isinstance(data.get("format"), int) and "versions" in data and isinstance(data.get("config"), dict)):
        return None
    return next((name for name, (key, inner) in _JSON_KEYS.items() if key in data and inner in data["config"]), None)


def _signed_by(metadata: str) -> str | None:
    match = re.search(rf"{signature('')}(\w+)", metadata)
    return match[1] if match else None


def _image_writer(path: Path) -> str | None:
    with Image.open(path) as image:
        software = str(image.info.get("Software") or image.info.get("comment") or "")
        return _signed_by(software) or _unmarked.image_writer(image, software)


def writer(path: Path) -> str | None:
    """The command that wrote a file, or None if it is somebody else's."""
    try:
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
        if head.startswith((b"\x89PNG", b"GIF8")):
            return _image_writer(path)
        if head.startswith((b"%PDF", b"<?xml")):
            text = path.read_text("latin-1")
            return _signed_by(text) or _unmarked.vector_writer(text)
        if b"\0" in head:
            return None
        text = read_text(path)
        return _json_writer(text) if text.startswith("{") else _text_writer(text)
    except (OSError, ValueError, EOFError, RecursionError, Image.DecompressionBombError):
        return None


def is_free(command: str, path: Path) -> bool:
    """Whether writing `path` would lose nothing but earlier output of `command`."""
    return not path.is_file() or path.stat().st_size == 0 or writer(path) == command


def claim(command: str, outputs: Iterable[Path | None], inputs: Iterable[object] = ()) -> None:
    """Refuse, before any work, outputs that cannot be written or would replace what `command` did not write.

    `inputs` are values that the command was given; those that name files are protected.
    """
    read = list(filter(None, map(named_path, inputs)))
    claimed = set()
    for path in filter(None, outputs):
        check_writable(path)
        if path.resolve() in claimed:
            raise InputError(f"{path} is named for two outputs. Give each its own name.")
        claimed.add(path.resolve())
        if path.exists() and any(path.samefile(one) for one in read):
            raise InputError(f"{path} is also an input, and would be lost. Choose another name for the output.")
        if not is_free(command, path):
            other = writer(path)
            origin = f"it is output of hmbt {other}" if other else f"hmbt {command} did not write it, or it was edited"
            raise InputError(f"{path} would be lost: {origin}. Move or delete it, or write the output elsewhere.")
