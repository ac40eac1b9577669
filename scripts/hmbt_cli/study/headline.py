"""Learned or hashed? One table and one picture from the study's data, for the README and the results page."""

from typing import Any, NamedTuple

from matplotlib.figure import Figure

from hmbt_cli.output import plots
from hmbt_cli.output.tables import as_markdown
from hmbt_cli.study.ladder import RUNGS, rungs_of
from hmbt_cli.study.setup import Data, Rows
from hmbt_cli.study.sites import SITE

_KINDS = {
    "hashed": ("hmb-bayes", "hmb-site"),
    "designed": ("designed",),
    "rule": ("greedy", "infomax"),
    "PPO": ("ppo",),
}


class _Line(NamedTuple):
    setting: str
    metric: str
    best: dict[str, dict[str, Any]]  # each kind's best row

    @classmethod
    def of(cls, setting: str, rows: Rows, metric: str = "accuracy") -> "_Line":
        groups = {kind: [row for row in rows if row["policy"] in names] for kind, names in _KINDS.items()}
        return cls(setting, metric, {k: max(own, key=lambda row: row[metric]) for k, own in groups.items() if own})

    @property
    def slots(self) -> int:
        return int(self.best["hashed"]["slots"])


def _lines(data: Data) -> list[_Line]:
    rungs, default = rungs_of(data), [row for row in data["paired"] if row["case"] == "default"]
    sweeps = [row for row in data["open_loop"] if (row["case"], row["slots"]) == ("default", default[0]["slots"])]
    most_users, once = max(n_users for n_users, _ in rungs), [r for r in data["feedback"] if r["feedback_rounds"] == 1]
    lines = [
        _Line.of("one user", [row for row in default if row["policy"] != "hmb-bayes"] + sweeps),
        _Line.of(f"{most_users} users, one schedule", list(rungs[most_users, "ideal"].values())),
        _Line.of("no feedback", once + sweeps),
    ]
    if rows := [row for row in data["sites"] if row["prior"] == SITE]:
        rows = [row for row in rows if row["slots"] == rows[-1]["slots"]]
        lines.append(_Line.of(f"a ray-traced {rows[0]['case']} (gain ratio)", rows, "gain_ratio"))
    return [*lines, _Line.of("a real radio", list(rungs[1, list(RUNGS)[-1]].values()))]


def headline_table(data: Data) -> str:
    """The better policy of each kind, as Markdown."""
    table = [
        [
            line.setting,
            str(line.slots),
            *(f"{line.best[kind][line.metric]:.2f}" if kind in line.best else "" for kind in _KINDS),
        ]
        for line in _lines(data)
    ]
    return as_markdown([["setting", "slots", *_KINDS], *table])


def headline(data: Data) -> Figure:
    lines = _lines(data)
    figure, (ax,) = plots.panels(width=8.6, height=3.4)
    look, handles = plots.styles([name for names in _KINDS.values() for name in names]), {}
    for place, line in enumerate(lines):
        for kind, row in line.best.items():
            mean, (low, high) = row[line.metric], row[f"{line.metric}_ci"]
            at, error = place + 0.2 * (list(_KINDS).index(kind) - 1.5), [[mean - low], [high - mean]]
            bar = ax.errorbar(at, mean, error, linestyle="none", capsize=3, **look[row["policy"]] | {"markersize": 7})
            ax.vlines(at, 0, low, color=look[row["policy"]]["color"], linewidth=5, alpha=0.35)
            handles[list(_KINDS).index(kind), f"{kind}: {row['policy']}" if len(_KINDS[kind]) > 1 else kind] = bar
    names = [line.setting.replace(" (", "\n(").replace(", ", ",\n") + f"\n{line.slots} slots" for line in lines]
    ax.set_xticks(range(len(lines)), names)
    ax.set_ylim(0, 1.03)
    ax.grid(axis="x", visible=False)
    plots.name_axes(ax, "", "accuracy")
    named = {name: handles[at, name] for at, name in sorted(handles)}
    notes = ["Whiskers are 95% intervals. On the ray-traced site, all policies know where its past users stood."]
    plots.legend(figure, named, notes, loc="outside right center", ncols=1)
    return figure
