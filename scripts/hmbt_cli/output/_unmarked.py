"""Knows the outputs of release 0.1, which carry no mark, by their exact form. New outputs never need a change here."""

import re

from PIL import Image

REPORT_COLUMNS = (
    "scenario,policy,seed,episodes,slots,feedback_rounds,serves_all_users,accuracy,accuracy_low,accuracy_high,"
    "gain_ratio,gain_ratio_low,gain_ratio_high,rate,rate_low,rate_high,side_information"
)
_COLUMNS = r"policy . slots . feedback rounds . accuracy \S+ . gain ratio . rate"
_NOTE = r"\n(?>\S{1,3} is told the APs' order|The sweep is unfinished|[^\s#]\S*(?::[^\n]*?)?: )[^\n]*\n"
_TEXT_FORMS = (
    ("report", rf"{REPORT_COLUMNS}\n.*"),
    ("report", r"<!doctype html>\n.{0,400}<title>hmbt-gym results</title>.*</html>\s*"),
    ("report", rf"\| (?:scenario \| )?{_COLUMNS}[^\n]*\n(?:\|[^\n]*\n)+(?:{_NOTE})*"),
    (
        "report",
        rf"\\begin{{tabular}}{{l+r+}}\n\\hline\n(?:scenario & )?{_COLUMNS}[^\n]*\n\\hline\n(?:[^\n]*\\\\\n)+"
        rf"\\hline\n\\end{{tabular}}\n(?:{_NOTE})*",
    ),
    ("figures", r"(?=.*true beam patterns)(?:## [^\n]*\n\n(?:\|[^\n]*\n)+\n?)+"),
    ("study", r"# Results\n.{0,1000}`hmbt study[^`]*` writes this page.*"),
)
# Width and height in inches.
_PLOT_SIZES = {
    (7.5, 4): "bench",
    (8.7, 3): "figures",
    (8.7, 3.4): "figures",
    (7, 3): "study",
    (7, 3.6): "study",
    (8.4, 3.8): "study",
}
_PLOT_DPI = {"bench": (160,), "figures": (150, 300), "study": (120,)}
_FILM_WIDTH, _LAST_FRAME_MS = 480, 2500


def text_writer(text: str) -> str | None:
    return next((command for command, form in _TEXT_FORMS if re.fullmatch(form, text, re.DOTALL)), None)


def vector_writer(text: str) -> str | None:
    size = re.search(r'/MediaBox \[ 0 0 ([\d.]+) ([\d.]+) \]|<svg [^>]*width="([\d.]+)pt" height="([\d.]+)pt"', text)
    if not size or "Matplotlib" not in text or "/CreationDate" in text:
        return None
    if "<svg" in text and "accuracy (95% interval)" not in text:
        return None
    width, height = (round(float(points) / 72, 2) for points in size.groups() if points)
    return _PLOT_SIZES.get((width, height))


def image_writer(image: Image.Image, software: str) -> str | None:
    if image.format == "GIF" and not software:
        fits = image.info.get("loop") == 0 and image.width % _FILM_WIDTH == 0
        image.seek(getattr(image, "n_frames", 1) - 1 if fits else 0)
        return "watch" if fits and image.info.get("duration", 0) >= _LAST_FRAME_MS else None
    if not software.startswith("Matplotlib"):
        return None
    dpi = round(image.info.get("dpi", (1,))[0]) or 1
    command = _PLOT_SIZES.get((round(image.width / dpi, 2), round(image.height / dpi, 2)))
    return command if command and dpi in _PLOT_DPI[command] else None
