"""Draw the figures, and write each with its data."""

from pathlib import Path

from matplotlib.figure import Figure

from hmbt_cli.output import ownership, plots, tables
from hmbt_cli.output.terminal import progress_bar, say
from hmbt_cli.paper.claims import TABLES
from hmbt_cli.paper.figures import FIGURES, SNR, Plot, Point
from hmbt_cli.paper.lab import ARRAY_GAIN_DB, WORLDS, Lab
from hmbt_gym.evaluation import versions
from hmbt_gym.utils import check_writable, write_json, write_text

_LETTERS = "B is the number of buckets in a round, and L the number of rounds."
_REFERENCE = {"color": "#555555", "linestyle": (0, (1, 1.5))}  # of a limit or a formula, which is no policy
_UNITS = {"slots": "training time (slots)"}


def draw(plot: Plot, data: dict[str, list[Point]]) -> Figure:
    figure, axes = plots.panels(len(data), width=2.9, height=3.5 if plot.x == SNR else 3.1, share_y=True)
    firsts = {point.series: point for points in data.values() for point in points}
    look, handles = plots.styles([f"{point.policy}:{series}" for series, point in firsts.items() if point.policy]), {}
    for ax, (title, points) in zip(axes, data.items(), strict=True):
        for series, first in firsts.items():
            if line := [point[1:5] for point in points if point.series == series]:
                style = look.get(f"{first.policy}:{series}", _REFERENCE)
                handles[series + first.marks] = plots.band(ax, line, **style)
        plots.name_axes(ax, plot.x, _UNITS.get(plot.y, plot.y) if ax is axes[0] else "", title)
        if plot.x == SNR:
            top = ax.secondary_xaxis("top", functions=(lambda x: x + ARRAY_GAIN_DB, lambda x: x - ARRAY_GAIN_DB))  # type: ignore[operator]
            top.set_xlabel("SNR per beam (dB)", fontsize=8)
            top.tick_params(labelsize=8)
            ax.set_title(title, fontsize=9, y=1, pad=33)  # to find this place by itself takes Matplotlib long
    axes[0].set(yscale="log" if plot.log_y else "linear", **{"ylim": (-0.03, 1.03)} if plot.y == "accuracy" else {})
    figure.suptitle(plot.caption, fontsize=10)
    columns = len(handles) if sum(len(name) + 8 for name in handles) < 126 else 3
    plots.legend(figure, handles, [_LETTERS, *filter(None, [plot.note])], ncols=columns)
    return figure


def run(quick: bool, out: Path, seed: int) -> None:
    check_writable(out, folder=True)
    names = [name + suffix for name in FIGURES for suffix in (".csv", ".pdf", ".png")]
    ownership.claim("figures", [out / name for name in (*names, "claims.md", "run.json")])
    with progress_bar() as bar:
        task = bar.add_task("", total=len(FIGURES) + len(TABLES))
        lab = Lab(quick, seed)
        for name, plot in FIGURES.items():
            bar.update(task, description=name)
            data = {title: list(plot.points(lab, title)) for title in WORLDS}
            header = ["panel", "series", plot.x, plot.y, "low", "high", "policy"]
            rows = [
                [title, p.series, *(round(v, 5) for v in p[1:5]), p.settings] for title in data for p in data[title]
            ]
            write_text(out / f"{name}.csv", tables.as_csv([header, *rows]))
            figure = draw(plot, data)
            for suffix in (".pdf", ".png"):
                plots.save(figure, out / (name + suffix), "figures", dpi=100 if quick else 300)
            bar.advance(task)
        sections = []
        for name, table in TABLES.items():
            bar.update(task, description=name)
            sections.append(f"## {name}\n\n{tables.as_markdown(table(lab))}")
            bar.advance(task)
    write_text(out / "claims.md", ownership.sealed("\n".join(sections), "figures", ".md"))
    write_json(
        out / "run.json",
        {"format": 1, "config": {"quick": quick, "seed": seed, "episodes": lab.episodes}, "versions": versions()},
    )
    say(f"Wrote {len(FIGURES)} figures (PDF, PNG, CSV) and claims.md to {out}")
