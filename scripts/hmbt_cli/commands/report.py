"""`hmbt report`: one self-contained page, and tables for a paper."""

import base64
import io
import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from hmbt_cli.output import ownership, plots, tables
from hmbt_cli.output.pooling import pooled
from hmbt_cli.output.results import FURTHER_SCORES, SWEEP_FILE, Row, read_results, scenario_name
from hmbt_cli.output.tables import grouped
from hmbt_cli.output.terminal import say
from hmbt_gym.utils import write_text

_CSV_KEYS = ("scenario", "policy", "seed", "episodes", "slots", "feedback_rounds", "serves_all_users")
_METRICS = ("accuracy", "gain_ratio", "rate")
_ENDS = ("", "_low", "_high")
_MOST_SCENARIO_PLOTS = 40
# By the last word of a keyword.
_UNITS = {"db": "dB", "dbm": "dBm", "m": "m", "hz": "Hz", "deg": "degrees", "rad": "rad"}
_UNITS |= dict.fromkeys(("budget", "every", "delay", "slots"), "slots")


def _inline(figure: Figure) -> str:
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=130)
    return "data:image/png;base64," + base64.b64encode(picture.getvalue()).decode()


def _with_unit(key: str) -> str:
    unit = _UNITS.get(key.rpartition("_")[2])
    return f"{key} ({unit})" if unit else key


def _trends(rows: Sequence[Row]) -> Iterator[dict[str, str]]:
    """Accuracy against each numeric key of a sweep's grid, with the other keys held fixed."""
    varied = [row.get("varied", {}) for row in rows]
    for key in varied[0]:
        if (
            not all(type(point.get(key)) in (int, float) for point in varied)
            or len({point[key] for point in varied}) < 2
        ):
            continue

        def rest(row: Row, key: str = key) -> str:
            return " ".join([row.get("group", ""), *(f"{k}={v}" for k, v in row["varied"].items() if k != key)]).strip()

        for title, group in grouped(rows, rest).items():
            figure, (ax,) = plots.panels(width=7.5, height=4)
            look, handles = plots.styles([row["policy"] for row in group]), {}
            for policy, line in grouped(group, lambda row: row["policy"]).items():
                points = sorted((row["varied"][key], row["accuracy"], *row["accuracy_ci"]) for row in line)
                handles[tables.label(line[0])] = plots.band(ax, points, **look[policy])
            plots.name_axes(ax, _with_unit(key), "accuracy", title)
            plots.legend(figure, handles, loc="outside right center", ncols=1)
            yield {"alt": f"Accuracy against {key}. {title}", "source": _inline(figure)}


def page(data: dict[str, Any], rows: Sequence[Row], notes: Sequence[str]) -> str:
    sections = [
        {
            "name": name,
            "episodes": " or ".join(dict.fromkeys(str(row["episodes"]) for row in group if "episodes" in row)),
            "table": tables.result_table(group),
            "plot": _inline(plots.accuracy_against_slots(group, "")) if index < _MOST_SCENARIO_PLOTS else None,
        }
        for index, (name, group) in enumerate(grouped(rows, lambda row: row["scenario"]).items())
    ]
    environment = Environment(loader=PackageLoader("hmbt_cli"), autoescape=True, undefined=StrictUndefined)
    return environment.get_template("report.html").render(
        sections=sections,
        trends=list(_trends(rows)),
        notes=notes,
        seeds=sorted({row["seed"] for row in data["results"] if "seed" in row}),
        versions=data.get("versions", {}),
        config=json.dumps(data["config"], indent=1, ensure_ascii=False),
    )


def _with_ends(row: Row, metric: str) -> tuple[float | None, ...]:
    return row.get(metric), *row.get(f"{metric}_ci", (None, None))


def _csv(rows: Sequence[Row]) -> str:
    header = [*_CSV_KEYS, *(metric + end for metric in _METRICS for end in _ENDS), "side_information"]
    header += [
        "scored_episodes",
        "outage",
        "difference",
        "difference_low",
        "difference_high",
        *FURTHER_SCORES,
        "against",
        "identical",
        *("angle_mse" + end for end in _ENDS),
    ]
    lines = [
        [
            *(row.get(key) for key in _CSV_KEYS),
            *(value for metric in _METRICS for value in _with_ends(row, metric)),
            " ".join(map(str, row.get("side_information", []))),
            row.get("scored_episodes"),
            row.get("outage"),
            *row.get("difference", {}).get("accuracy", [None] * 3),
            *map(row.get, FURTHER_SCORES),
            row.get("difference", {}).get("to"),
            tables.identical(row) if "difference" in row else None,
            *_with_ends(row, "angle_mse"),
        ]
        for row in rows
    ]
    return tables.as_csv([header, *lines])


def run(path: Path, out: Path | None) -> None:
    data = read_results(path)
    if out is None:
        out = path / "report.html" if path.is_dir() else path.with_suffix(".html")
    elif out.suffix.lower() not in (".html", ".htm"):
        out = out / "report.html"
    files = [out, *(out.with_suffix(suffix) for suffix in (".csv", ".md", ".tex"))]
    ownership.claim("report", files, [path, path / SWEEP_FILE])
    config = data["config"]
    name = scenario_name(str(config.get("env", "unnamed")), config.get("set", {}))
    each = [{"scenario": name} | row for row in data["results"]]
    rows = pooled(each)
    notes = [*tables.scenario_notes(rows, config), *tables.notes(rows)]
    if missing := config.get("missing_cells"):
        notes.insert(0, f"The sweep is unfinished: {missing} cells are missing. Run it again to finish it.")
    lead = ["scenario"] * (len({row["scenario"] for row in rows}) > 1)
    table, text_columns = tables.result_table(rows, lead=lead), len(lead) + 1
    markdown = tables.as_markdown(table, text_columns) + "".join(f"\n{tables.markdown_text(note)}\n" for note in notes)
    latex = tables.as_latex(table, text_columns) + "".join(f"\n{tables.latex_text(note)}\n" for note in notes)
    texts = [
        ownership.sealed(page(data, rows, notes) + "\n", "report", ".html"),
        _csv(each),
        ownership.sealed(markdown, "report", ".md"),
        ownership.sealed(latex, "report", ".tex"),
    ]
    for file, text in zip(files, texts, strict=True):
        write_text(file, text)
        say(f"Wrote {file}")
