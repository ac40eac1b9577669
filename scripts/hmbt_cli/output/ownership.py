"""Which command wrote a file. A command replaces its own earlier output, and nothing else.

The file itself tells, so it may be copied or renamed. Pictures name the command in their metadata. Pages and tables
end in a checksum, and become the user's once they are edited. JSON and CSV files are known by their fields, and the
unmarked files of release 0.1 by their exact form.
"""

import hashlib
import json
import re
from collections.abc import Iterable
from pathlib import Path

from PIL import Image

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
_REPORT_COLUMNS_0_1 = (
    "scenario,policy,seed,episodes,slots,feedback_rounds,serves_all_users,accuracy,accuracy_low,accuracy_high,"
    "gain_ratio,gain_ratio_low,gain_ratio_high,rate,rate_low,rate_high,side_information"
)
_LATER_COLUMNS = "(?:,identical(?:,angle_mse,angle_mse_low,angle_mse_high)?)?"
_COLUMNS = r"policy . slots . feedback rounds . accuracy \S+ . gain ratio . rate"
_NOTE = r"\n(?>\S{1,3} is told the APs' order|The sweep is unfinished|[^\s#]\S*(?::[^\n]*?)?: )[^\n]*\n"
_TEXT_FORMS = (
    ("report", rf"{_REPORT_COLUMNS_0_1}(?:,scored_episodes,[\w,]*,against{_LATER_COLUMNS})?\n.*"),
    ("report", r"<!doctype html>\n.{0,400}<title>hmbt-gym results</title>.*</html>\s*"),
    ("report", rf"\| (?:scenario \| )?{_COLUMNS}[^\n]*\n(?:\|[^\n]*\n)+(?:{_NOTE})*"),
    (
        "report",
        rf"\\begin{{tabular}}{{l+r+}}\n\\hline\n(?:scenario & )?{_COLUMNS}[^\n]*\n\\hline\n(?:[^\n]*\\\\\n)+"
        rf"\\hline\n\\end{{tabular}}\n(?:{_NOTE})*",
    ),
    ("figures", r"panel,series,[^\n]*,low,high,policy\n.*"),
    ("figures", r"(?=.*true beam patterns)(?:## [^\n]*\n\n(?:\|[^\n]*\n)+\n?)+"),
    ("study", r"# Results\n.{0,1000}`hmbt study[^`]*` writes this page.*"),
)
# Width and height in inches.
_PLOT_SIZES_0_1 = {
    (7.5, 4): "bench",
    (8.7, 3): "figures",
    (8.7, 3.4): "figures",
    (7, 3): "study",
    (7, 3.6): "study",
    (8.4, 3.8): "study",
}
_PLOT_DPI_0_1 = {"bench": (160,), "figures": (150, 300), "study": (120,)}
_FILM_WIDTH_0_1, _LAST_FRAME_MS_0_1 = 480, 2500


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
    return next((command for command, form in _TEXT_FORMS if re.fullmatch(form, text, re.DOTALL)), None)


def _json_writer(text: str) -> str | None:
    data = json.loads(text)
    if not (isinstance(data.get("format"), int) and "versions" in data and isinstance(data.get("config"), dict)):
        return None
    return next((name for name, (key, inner) in _JSON_KEYS.items() if key in data and inner in data["config"]), None)


def _signed_by(metadata: str) -> str | None:
    match = re.search(rf"{signature('')}(\w+)", metadata)
    return match[1] if match else None


def _vector_writer(text: str) -> str | None:
    size = re.search(r'/MediaBox \[ 0 0 ([\d.]+) ([\d.]+) \]|<svg [^>]*width="([\d.]+)pt" height="([\d.]+)pt"', text)
    if _signed_by(text) or not size or "Matplotlib" not in text or "/CreationDate" in text:
        return _signed_by(text)
    if "<svg" in text and "accuracy (95% interval)" not in text:
        return None
    width, height = (round(float(points) / 72, 2) for points in size.groups() if points)
    return _PLOT_SIZES_0_1.get((width, height))


def _image_writer(path: Path) -> str | None:
    with Image.open(path) as image:
        software = str(image.info.get("Software") or image.info.get("comment") or "")
        if image.format == "GIF" and not software:
            fits = image.info.get("loop") == 0 and image.width % _FILM_WIDTH_0_1 == 0
            image.seek(getattr(image, "n_frames", 1) - 1 if fits else 0)
            return "watch" if fits and image.info.get("duration", 0) >= _LAST_FRAME_MS_0_1 else None
        if not software.startswith("Matplotlib"):
            return _signed_by(software)
        dpi = round(image.info.get("dpi", (1,))[0]) or 1
        command = _PLOT_SIZES_0_1.get((round(image.width / dpi, 2), round(image.height / dpi, 2)))
        return command if command and dpi in _PLOT_DPI_0_1[command] else None


def writer(path: Path) -> str | None:
    """The command that wrote a file, or None if it is somebody else's."""
    try:
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
        if head.startswith((b"\x89PNG", b"GIF8")):
            return _image_writer(path)
        if head.startswith((b"%PDF", b"<?xml")):
            return _vector_writer(path.read_text("latin-1"))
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
