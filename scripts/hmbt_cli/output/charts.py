"""A report's figures for a paper: a score against each key of a sweep's grids, and the distribution of the gain."""

import re
import textwrap
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from hmbt_cli.output import plots, scores
from hmbt_cli.output.results import Row, gain_score
from hmbt_cli.output.tables import grouped, label
from hmbt_gym.evaluation import wilson

_INCHES: dict[str, Any] = {"width": 5.2, "height": 4.2}
_TITLE_LETTERS, _NAME_LETTERS = 70, 60
_MARKERS = 10  # along a distribution
_KEYS = {"snr_db": "SNR (dB)", "range_m": "distance (m)", "budget": "budget (slots)", "speed_m_s": "speed (m/s)"}
# By the last word of any other keyword.
_UNITS = {"db": "dB", "dbm": "dBm", "m": "m", "hz": "Hz", "deg": "degrees", "rad": "rad", "s": "s"}
_UNITS |= dict.fromkeys(("every", "delay", "slots"), "slots")


class Chart(NamedTuple):
    """`name` is that of its files, and `title` says which scenarios it shows."""

    name: str
    title: str
    alt: str
    draw: Callable[[], Figure]


def _with_unit(key: str) -> str:
    unit = _UNITS.get(key.rpartition("_")[2])
    return _KEYS.get(key, f"{key} ({unit})" if unit else key)


def _name(line: Sequence[Row]) -> str:
    """The policy, its slots if those are the same throughout, and the marks of all that it is told anywhere."""
    counts = {round(plots.mean_slots(row)) for row in line}
    slots = f", {counts.pop():,} slots" if len(counts) == 1 and "throughput" not in line[0] else ""
    told = [kind for row in line for kind in row.get("side_information", ())]
    return label(line[0] | {"policy": line[0]["policy"] + slots, "side_information": told})


def _finished(figure: Figure, handles: dict[str, Any], axes: tuple[str, str], title: str, notes: list[str]) -> Figure:
    plots.name_axes(figure.axes[0], *axes, textwrap.fill(title, _TITLE_LETTERS))
    plots.legend(figure, handles, notes, ncols=2 if max(map(len, handles)) < 40 else 1)
    return figure


def _matched_beam(ax: Axes, rows: Sequence[Row], score: str, key: str) -> dict[str, Any]:
    groups = grouped(rows, lambda row: row["varied"][key]).items()
    points = sorted((x, y) for x, group in groups if (y := scores.of_matched_beam(group, score)) is not None)
    if not points:
        return {}
    if key == "budget":  # it needs no slots
        return {"matched beam": ax.axhline(points[0][1], **plots.MATCHED_LOOK)}
    return {"matched beam": ax.plot(*zip(*points, strict=True), **plots.MATCHED_LOOK)[0]}


def trend(rows: Sequence[Row], score: str, key: str, title: str) -> Figure:
    """A score against a key of the grid. Over budgets, each policy stands at the slots that it really took."""
    figure, (ax,) = plots.panels(**_INCHES)
    look, handles = plots.styles([row["policy"] for row in rows]), _matched_beam(ax, rows, score, key)
    over_slots, notes = key == "budget" and not score.startswith("slots"), []
    place = plots.mean_slots if over_slots else lambda row: row["varied"][key]
    for policy, line in grouped(rows, lambda row: row["policy"]).items():
        points = [(x, *scores.point(same[0], score)) for x, same in sorted(grouped(line, place).items())]
        handles[_name(line)] = plots.band(ax, points, **look[policy])
        if len(points) == 1 < len(line):
            ax.axhline(points[0][1], color=look[policy]["color"], linewidth=0.8, linestyle=":")
            notes = ["A dotted line carries the score of a scheme whose length is fixed."]
    places = list(map(place, rows))
    if not key.endswith(("_db", "_dbm", "_deg")) and 0 < 10 * min(places) <= max(places):
        plots.log_x(ax)
    plots.scale_for(ax, score, rows)
    axes = "training time (slots)" if over_slots else _with_unit(key), scores.AXES[score]
    return _finished(figure, handles, axes, title, notes)


def distribution(rows: Sequence[Row], title: str) -> Figure:
    """The share of episodes whose gain lies below each level."""
    figure, (ax,) = plots.panels(**_INCHES)
    look, score = plots.styles([row["policy"] for row in rows]), gain_score(rows[0])
    handles = {"matched beam" if score == "matched_share" else "best word": ax.axvline(1, **plots.MATCHED_LOOK)}
    for row in rows:
        style, below = look[row["policy"]], np.cumsum([0, *row["gain_counts"]])
        shares, levels = below / below[-1], np.linspace(0, 1, len(below))
        points = [(x, *wilson(int(below[-1]), y, y * (1 - y))) for x, y in zip(levels, shares, strict=True)]
        plots.band(ax, points, **style | {"marker": "none"})
        marked = slice(None, -1, max(len(below) // _MARKERS, 1))
        ax.plot(levels[marked], shares[marked], **style | {"linestyle": "none"})
        handles[_name([row])] = Line2D([], [], linewidth=1.2, **style)
    return _finished(figure, handles, (scores.AXES[score], "share of episodes below"), title, [])


def _trends(rows: Sequence[Row], score: str) -> Iterator[Chart]:
    """One for each numeric key of each scenario's grid, with the other keys held fixed."""
    for group, own in grouped([row for row in rows if score in row], lambda row: row.get("group", "")).items():
        for key in own[0].get("varied", {}):
            values = [row.get("varied", {}).get(key) for row in own]
            if not all(type(value) in (int, float) for value in values) or len(set(values)) < 2:
                continue

            def rest(row: Row, key: str = key, group: str = group) -> str:
                return " ".join([group, *(f"{k}={v}" for k, v in row["varied"].items() if k != key)]).strip()

            for title, fixed in grouped(own, rest).items():
                yield Chart(f"{score}-{key}", title, f"{score} against {key}", partial(trend, fixed, score, key, title))


def _distributions(rows: Sequence[Row]) -> Iterator[Chart]:
    """One for each scenario that is a single point, and no grid."""
    for own in grouped(rows, lambda row: row.get("group", row["scenario"])).values():
        counted = [row for row in own if sum(row.get("gain_counts", ())) and "throughput" not in row]
        if counted and len({row["scenario"] for row in own}) == 1:
            title = own[0]["scenario"]
            yield Chart("gain", title, "The distribution of the gain", partial(distribution, counted, title))


def charts(rows: Sequence[Row], shown: Sequence[str]) -> list[Chart]:
    """The figures of pooled rows for the `shown` scores, under names that are distinct and safe on any file system."""
    found = [*(chart for score in shown for chart in _trends(rows, score)), *_distributions(rows)]
    alike, named = Counter(chart.name for chart in found), []
    seen: Counter[str] = Counter()
    for chart in found:
        whole = chart.name + f"-{chart.title}" * (alike[chart.name] > 1)
        name = re.sub(r"[^a-z0-9_-]+", "_", whole.lower())[:_NAME_LETTERS]
        seen[name] += 1
        named.append(chart._replace(name=name + f"+{seen[name]}" * (seen[name] > 1)))
    return named
