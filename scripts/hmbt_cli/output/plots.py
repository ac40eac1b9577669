"""One style for all plots, and the plot of a score against slots."""

import textwrap
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from hmbt_cli.output import scores
from hmbt_cli.output.looks import styles as styles
from hmbt_cli.output.ownership import signature
from hmbt_cli.output.results import LINK_SCORES, SHARES, Row
from hmbt_cli.output.tables import SIDE_INFORMATION, label
from hmbt_gym import InputError
from hmbt_gym.utils import atomic, well_formed

_SUFFIXES = (".png", ".pdf", ".svg")
_BAND = "band"
_LONGEST_NAME = 47
_NOTE_LINE_INCHES, _NOTE_LETTERS_AN_INCH = 0.145, 17
_MARKER_POINTS = 6  # markers closer than this hide each other
MATCHED_LOOK: dict[str, Any] = {"color": "#555555", "linestyle": (0, (5, 2)), "linewidth": 1}


def panels(count: int = 1, width: float = 3.6, height: float = 3.2, share_y: bool = False) -> tuple[Figure, list[Axes]]:
    """A figure with `count` axes side by side, each about one column of a paper wide."""
    figure = Figure(figsize=(width * count, height), layout="constrained")
    axes = list(figure.subplots(1, count, squeeze=False, sharey=share_y)[0])
    for ax in axes:
        ax.grid(alpha=0.25, linewidth=0.5)
        ax.tick_params(labelsize=8)
        ax.spines[["top", "right"]].set_visible(False)
    return figure, axes


def name_axes(ax: Axes, x: str, y: str, title: str = "") -> None:
    ax.set_xlabel(x, fontsize=9)
    ax.set_ylabel(y, fontsize=9)
    ax.set_title(well_formed(title), fontsize=9, parse_math=False)


def log_x(ax: Axes) -> None:
    """A logarithmic axis with plain numbers."""
    ax.set_xscale("log")
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    ax.xaxis.set_minor_formatter(NullFormatter())


def scale_for(ax: Axes, score: str, rows: Sequence[Row]) -> None:
    """Errors get a logarithmic axis, unless one of them is zero."""
    if score in scores.ERRORS and all(row[score] > 0 for row in rows):
        ax.set_yscale("log")


def mean_slots(row: Row) -> float:
    return float(row["slots_mean" if "slots_mean" in row else "slots"])


def band(ax: Axes, points: Sequence[Sequence[float]], **style: Any) -> Any:
    """Draw a line through (x, mean, low, high) points, with its interval shaded. A lone point gets a bar."""
    x, mean, low, high = np.array(points, float).T
    (line,) = ax.plot(x, mean, **{"linewidth": 1.2} | style)
    shade: dict[str, Any] = {"color": line.get_color(), "gid": _BAND if (high > low).any() else None}
    if len(x) > 1:
        ax.fill_between(x, low, high, alpha=0.2, linewidth=0, **shade)
    else:
        ax.vlines(x, low, high, alpha=0.3, linewidth=3, **shade)
    return line


def _on_paper(ax: Axes, data: Any) -> np.ndarray:
    """(n, 2) roughly where (n, 2) data will lie, in points."""
    ax.get_xlim(), ax.get_ylim()  # settles limits that follow the data
    return ax.transData.transform(data) * (72 / ax.figure.dpi)


def _thin_markers(ax: Axes) -> bool:
    """Where lines run together, let them take turns to show a marker. Returns whether any is left out."""
    lines = [line for line in ax.lines if line.get_marker() not in ("None", "none", "") and np.size(line.get_xdata())]
    places = [_on_paper(ax, line.get_xydata()) for line in lines]
    drawn = [place[0] for place in places if len(place) == 1]  # a lone marker is all there is of its series
    shown = [[0] * (len(place) == 1) for place in places]
    columns = defaultdict(list)
    for k, place in enumerate(places):
        for i, x in enumerate(place[:, 0] if len(place) > 1 else ()):
            columns[x].append((k, i))
    for _, column in sorted(columns.items()):
        for k, i in sorted(column, key=lambda at: shown[at[0]][-1:]):
            if not drawn or not (np.hypot(*(np.array(drawn) - places[k][i]).T) < _MARKER_POINTS).any():
                drawn.append(places[k][i])
                shown[k].append(i)
    for line, indices in zip(lines, shown, strict=True):
        line.set_markevery(indices or [0])
    return len(drawn) < sum(map(len, places))


def footnote(figure: Figure, sentences: Sequence[str]) -> float:
    """Make the figure taller by a strip that holds `sentences`. Returns the strip's share of the height."""
    width, height = figure.get_size_inches()
    lines = textwrap.wrap(" ".join(sentences), int(width * _NOTE_LETTERS_AN_INCH), break_on_hyphens=False)
    if not lines:
        return 0
    strip = _NOTE_LINE_INCHES * len(lines) + 0.04
    figure.set_size_inches(width, height + strip)
    share = strip / (height + strip)
    figure.set_layout_engine("constrained", rect=(0, share, 1, 1 - share))
    text = well_formed("\n".join(lines))
    figure.text(0.08 / width, share, text, va="top", fontsize=7.5, color="#333333", parse_math=False)
    return share


def legend(
    figure: Figure,
    handles: dict[str, Any],
    notes: Sequence[str] = (),
    shading: str = "Shading is the 95% interval.",
    **placing: Any,
) -> None:
    """Finish a figure: thin out markers that pile up, name the `handles` below or at the right, and explain each mark.

    After the `notes` come `shading`, if there is a band, and the meaning of the marks of side information that end
    the names. Names are never read as mathematics.
    """
    marks = "".join(mark for mark, _ in SIDE_INFORMATION.values())
    ends = {name: name[len(name.rstrip(marks)) :] for name in handles}
    sentences = [*notes, *[shading] * any(part.get_gid() == _BAND for ax in figure.axes for part in ax.collections)]
    if sum(map(_thin_markers, figure.axes)):
        sentences.append("Where markers would overlap, only one is drawn.")
    sentences += [
        f"{mark}\N{NO-BREAK SPACE}{text}" for mark, text in SIDE_INFORMATION.values() if mark in "".join(ends.values())
    ]
    share = footnote(figure, sentences)
    options: dict[str, Any] = {"loc": "outside lower center", "ncols": 3, "handlelength": 3, "frameon": False}
    options |= {"fontsize": 8, "bbox_to_anchor": (0, share, 1, 1 - share)} | placing
    box = figure.legend(list(handles.values()), ["."] * len(handles), **options)
    for text, (name, end) in zip(box.get_texts(), ends.items(), strict=True):
        short = name if len(name) <= _LONGEST_NAME else f"{name[:24]}...{name.removesuffix(end)[-20:]}{end[:2]}"
        text.set(text=well_formed(short), parse_math=False)
    # The layout leaves no room for an anchored legend by itself.
    extent = box.get_window_extent().transformed(figure.transFigure.inverted())
    room = (0, share, extent.x0 - 0.01, 1 - share) if "right" in options["loc"] else (0, extent.y1, 1, 1 - extent.y1)
    figure.set_layout_engine("constrained", rect=room)


def _side_by_side(rows: Sequence[Row], title: str, score: str) -> Figure:
    """For users who move, whose episodes all have the same slots."""
    figure, (ax,) = panels(width=6, height=3.6)
    look, handles = styles([row["policy"] for row in rows]), {}
    if (matched := scores.of_matched_beam(rows, score)) is not None:
        handles["matched beam"] = ax.axhline(matched, **MATCHED_LOOK)
    for place, row in enumerate(rows):
        point = (place, *scores.point(row, score))
        handles[label(row)] = band(ax, [point], **look[row["policy"]] | {"linestyle": "none"})
    ax.set(xticks=[], xlim=(-1, len(rows)), ylim=(0, None))
    name_axes(ax, "policies", scores.AXES[score], title)
    legend(figure, handles, loc="outside right center", ncols=1)
    return figure


def against_slots(rows: Sequence[Row], title: str, score: str = "accuracy") -> Figure:
    """Each policy's final score, and the accuracy on the way there where the belief decodes.

    Marks with like values hide each other, so a second panel lines them up with their intervals.
    """
    rows = [row for row in rows if score in row]
    if score in LINK_SCORES:
        return _side_by_side(rows, title, score)
    figure, (ax, lined_up) = panels(2, width=4.2, height=max(4, 0.2 * len(rows)), share_y=True)
    ax.get_gridspec().set_width_ratios([4, min(0.4 + 0.12 * len(rows), 2.5)])  # type: ignore[union-attr]
    look, handles = styles([row["policy"] for row in rows]), {}
    if (matched := scores.of_matched_beam(rows, score)) is not None:
        handles["matched beam"] = ax.axhline(matched, **MATCHED_LOOK)
    curves = [row.get("curve", []) if score == "accuracy" else [] for row in rows]
    for place, (row, curve) in enumerate(zip(rows, curves, strict=True)):
        mean, low, high = scores.point(row, score)
        style = look[row["policy"]] | {"linewidth": 1} | ({} if curve else {"linestyle": "none"})
        handles[label(row)] = Line2D([], [], **style)
        ax.plot(*zip(*curve, (mean_slots(row), mean), strict=True), **style | {"marker": "none"})
        mark = style | {"linestyle": "none", "zorder": 3}
        ax.plot(mean_slots(row), mean, **mark)
        lined_up.plot(place, mean, **mark)
        lined_up.vlines(place, low, high, color=style["color"], linewidth=0.8)
        lined_up.hlines([low, high], place - 0.35, place + 0.35, color=style["color"], linewidth=0.8)
    if min(map(mean_slots, rows)) > 0:  # a logarithmic axis has no place for a policy that sends nothing
        log_x(ax)
    if score in SHARES:
        ax.set_ylim(-0.02, 1.03)
    scale_for(ax, score, rows)
    lined_up.set(xticks=[], xlim=(-1, len(rows)))
    name_axes(ax, "training time (slots)", scores.AXES[score], title)
    name_axes(lined_up, "policies", "")
    intervals = ", with their 95% intervals" * any(f"{score}_ci" in row for row in rows)
    notes = ["A marker is the final choice, at the mean slots of an episode."]
    notes += ["A line is the accuracy of stopping earlier."] * any(curves)
    notes += [f"The right panel shows the same markers side by side{intervals}."]
    legend(figure, handles, notes, loc="outside right center", ncols=1)
    return figure


def check_picture(path: Path) -> None:
    if path.suffix.lower() not in _SUFFIXES:
        raise InputError(f"Cannot draw {path}: end its name in {', '.join(_SUFFIXES)}.")


def save(figure: Figure, path: Path, command: str, dpi: int = 160) -> None:
    """Write atomically, signed by `command`. PDFs get TrueType fonts, which publishers ask for."""
    kind = path.suffix.lower()[1:]
    metadata: dict[str, Any] = {"Software" if kind == "png" else "Creator": signature(command)}
    metadata |= {"CreationDate": None} if kind == "pdf" else {}
    if engine := figure.get_layout_engine():  # the layout costs more than the drawing, and serves every format
        engine.execute(figure)
        figure.set_layout_engine(None)
    with atomic(path) as scratch, rc_context({"pdf.fonttype": 42}):
        figure.savefig(scratch, format=kind, dpi=dpi, metadata=metadata)
