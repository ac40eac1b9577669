"""`hmbt report`: one self-contained page, and tables and figures for a paper."""

import base64
import io
import itertools
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from hmbt_cli.output import ownership, plots, scores, tables
from hmbt_cli.output.charts import Chart, charts
from hmbt_cli.output.differences import compared
from hmbt_cli.output.pooling import pooled
from hmbt_cli.output.results import FURTHER_SCORES, LINK_SCORES, SWEEP_FILE, Row, read_results, scenario_name
from hmbt_cli.output.tables import grouped
from hmbt_cli.output.terminal import say
from hmbt_gym.utils import write_text

_CSV_KEYS = ("scenario", "policy", "seed", "episodes", "slots", "feedback_rounds", "serves_all_users")
_METRICS = ("accuracy", "gain_ratio", "rate")
_ENDS = ("", "_low", "_high")
_MOST_SCENARIO_PLOTS = 40
_PICTURES = (".png", ".pdf")


def _inline(picture: bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(picture).decode()


def _against_slots(rows: Sequence[Row], score: str) -> str | None:
    if not any(score in row for row in rows):
        return None
    plots.against_slots(rows, "", score).savefig(picture := io.BytesIO(), format="png", dpi=130)
    return _inline(picture.getvalue())


def _draw(chart: Chart, files: Sequence[Path]) -> dict[str, str]:
    """Write a chart's files, the PNG first. Returns what the page needs of it."""
    figure = chart.draw()
    for file in files:
        plots.save(figure, file, "report", dpi=200)
    return {"alt": f"{chart.alt}. {chart.title}", "source": _inline(files[0].read_bytes())}


def page(
    data: dict[str, Any], rows: Sequence[Row], notes: Sequence[str], score: str, figures: Sequence[dict[str, str]]
) -> str:
    sections = [
        {
            "name": name,
            "episodes": " or ".join(dict.fromkeys(str(row["episodes"]) for row in group if "episodes" in row)),
            "table": tables.result_table(group),
            "plot": _against_slots(group, score) if index < _MOST_SCENARIO_PLOTS else None,
        }
        for index, (name, group) in enumerate(grouped(rows, lambda row: row["scenario"]).items())
    ]
    environment = Environment(loader=PackageLoader("hmbt_cli"), autoescape=True, undefined=StrictUndefined)
    return environment.get_template("report.html").render(
        sections=sections,
        score=score,
        figures=figures,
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
        "perfect_rate",
        "against",
        "identical",
        *("angle_mse" + end for end in _ENDS),
        "compared",
        *(score + end for score in LINK_SCORES for end in _ENDS),
    ]
    lines = [
        [
            *(row.get(key) for key in _CSV_KEYS),
            *(value for metric in _METRICS for value in _with_ends(row, metric)),
            " ".join(map(str, row.get("side_information", []))),
            row.get("scored_episodes"),
            row.get("outage"),
            *row.get("difference", {}).get(compared(row.get("difference", {})), [None] * 3),
            *map(row.get, (*FURTHER_SCORES, "perfect_rate")),
            row.get("difference", {}).get("to"),
            tables.identical(row) if "difference" in row else None,
            *_with_ends(row, "angle_mse"),
            compared(row["difference"]) if "difference" in row else None,
            *(value for score in LINK_SCORES for value in _with_ends(row, score)),
        ]
        for row in rows
    ]
    return tables.as_csv([header, *lines])


def _shown_scores(asked: Sequence[str], config: dict[str, Any], rows: Sequence[Row]) -> list[str]:
    shown = list(dict.fromkeys(scores.known_score(name) for text in asked for name in text.split(",")))
    for score in shown:
        scores.check_held(score, rows)
    return shown or [scores.usual_score(config, rows)]


def run(path: Path, out: Path | None, asked: Sequence[str] = ()) -> None:
    data = read_results(path)
    if out is None:
        out = path / "report.html" if path.is_dir() else path.with_suffix(".html")
    elif out.suffix.lower() not in (".html", ".htm"):
        out = out / "report.html"
    files = [out, *(out.with_suffix(suffix) for suffix in (".csv", ".md", ".tex"))]
    config = data["config"]
    name = scenario_name(str(config.get("env", "unnamed")), config.get("set", {}))
    each = [{"scenario": name} | row for row in data["results"]]
    rows = pooled(each)
    shown, folder = _shown_scores(asked, config, rows), out.with_name(f"{out.stem}-figures")
    drawn = {chart: [folder / (chart.name + suffix) for suffix in _PICTURES] for chart in charts(rows, shown)}
    ownership.claim("report", itertools.chain(files, *drawn.values()), [path, path / SWEEP_FILE])
    figures = [_draw(*one) for one in drawn.items()]
    notes = [*tables.scenario_notes(rows, config), *tables.notes(rows)]
    if missing := config.get("missing_cells"):
        notes.insert(0, f"The sweep is unfinished: {missing} cells are missing. Run it again to finish it.")
    lead = ["scenario"] * (len({row["scenario"] for row in rows}) > 1)
    table, text_columns = tables.result_table(rows, lead=lead), len(lead) + 1
    markdown = tables.as_markdown(table, text_columns) + "".join(f"\n{tables.markdown_text(note)}\n" for note in notes)
    latex = tables.as_latex(table, text_columns) + "".join(f"\n{tables.latex_text(note)}\n" for note in notes)
    texts = [
        ownership.sealed(page(data, rows, notes, shown[0], figures) + "\n", "report", ".html"),
        _csv(each),
        ownership.sealed(markdown, "report", ".md"),
        ownership.sealed(latex, "report", ".tex"),
    ]
    for file, text in zip(files, texts, strict=True):
        write_text(file, text)
        say(f"Wrote {file}")
    if drawn:
        say(f"Wrote {len(drawn)} figure{'s' * (len(drawn) > 1)} as PNG and PDF into {folder}")
