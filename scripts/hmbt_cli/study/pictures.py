"""The study's pictures, from its stored data."""

import numpy as np
from matplotlib.figure import Figure

from hmbt_agents import make_policy
from hmbt_cli.output import plots
from hmbt_cli.output.tables import grouped, label
from hmbt_cli.study.angle import angle_error
from hmbt_cli.study.sections import CERTAINTY_EDGES, DEFAULT_RUNS
from hmbt_cli.study.setup import Data, Rows
from hmbt_cli.study.users_page import users
from hmbt_gym import MENU, Entry

_ZOOM_MARGIN = 0.004
_COPY = (
    "Step 0 is a copy of greedy. It starts low because it lacks greedy's limit on the APs that send in one slot "
    "(load), so their beams collide."
)


def _name(row: dict) -> str:
    """The policy, with the marks of its side information."""
    return label({"side_information": make_policy(row["policy"]).side_information} | row)


def _against(rows: Rows, key: str, x: str, log: bool) -> tuple[Figure, dict]:
    figure, (ax,) = plots.panels(width=7, height=3.6)
    look, handles = plots.styles([row["policy"] for row in rows]), {}
    for policy, line in grouped(rows, lambda row: row["policy"]).items():
        points = sorted((row[key], row["accuracy"], *row["accuracy_ci"]) for row in line)
        handles[_name(line[0])] = plots.band(ax, points, **look[policy])
    plots.name_axes(ax, x, "accuracy")
    ax.set_ylim(-0.02, 1.03)
    if log:
        plots.log_x(ax)
    return figure, handles


def _finished(figure: Figure, handles: dict, *notes: str) -> Figure:
    plots.legend(figure, handles, notes, loc="outside right center", ncols=1)
    return figure


def slots(data: Data) -> Figure:
    figure, handles = _against(data["slots"], "slots", "training time (slots)", log=True)
    limit = data["bound"][0]
    (handles["upper bound"],) = figure.axes[0].plot(limit["slots"][4:], limit["accuracy"][4:], ":", color="#555555")
    return _finished(figure, handles, "Each marker is a run of that length. No policy can lie above the bound.")


def snr(data: Data) -> Figure:
    lengths = grouped(data["snr"], lambda row: row["slots"])
    note = "; ".join(
        f"{count:,} for {', '.join(grouped(rows, lambda row: row['policy']))}" for count, rows in lengths.items()
    )
    return _finished(*_against(data["snr"], "snr_db", "SNR per beam at 10 m (dB)", log=False), f"Slots: {note}.")


def feedback(data: Data) -> Figure:
    hashing = [row for row in data["paired"] if (row["case"], row["policy"]) == ("default", "hmb-bayes")]
    drawn = _against(data["feedback"] + hashing, "feedback_rounds", "feedback rounds in 96 slots", log=True)
    return _finished(*drawn, "Hashing reports once, at the end.")


def learning(data: Data) -> Figure:
    """Each seed's whole curve, and beside it the range of accuracies in which the curves differ."""
    figure, axes = plots.panels(2, width=3.7, height=3)
    greedy = next(row for row in data["paired"] if (row["case"], row["policy"]) == ("default", "greedy"))
    runs = {row["run"]: row["curve"] for row in data["training"] if "curve" in row}
    curves = {f"ppo:seed {seed}": runs[run] for seed, run in enumerate(DEFAULT_RUNS) if run in runs}
    look, handles = plots.styles(["greedy", *curves]), {}
    points = {name: np.array([(p["steps"] / 1e6, p["accuracy"]) for p in curve]) for name, curve in curves.items()}
    end = max([line[-1, 0] for line in points.values()], default=1)
    # The second stage measures its starting point again, at the first one's last step.
    stages = {line[i, 0] for line in points.values() for i in np.flatnonzero(np.diff(line[:, 0]) == 0)}
    for ax, title in zip(axes, ("the whole run", "zoomed in"), strict=True):
        level = [(x, greedy["accuracy"], *greedy["accuracy_ci"]) for x in (0, end)]
        handles["greedy, tuned"] = plots.band(ax, level, **look["greedy"])
        for name, line in points.items():
            (handles[name.replace(":", ", ")],) = ax.plot(*line.T, linewidth=1, **look[name])
        for step in stages:
            handles["second stage begins"] = ax.axvline(step, color="#999999", linewidth=0.8)
        plots.name_axes(ax, "training steps (millions)", "accuracy" if ax is axes[0] else "", title)
    trained = [*greedy["accuracy_ci"], *(accuracy for line in points.values() for accuracy in line[1:, 1])]
    axes[1].set_ylim(min(trained) - _ZOOM_MARGIN, max(trained) + _ZOOM_MARGIN)
    notes = [_COPY, "The curves are measured on tuning episodes, and greedy on test episodes."] * bool(curves)
    plots.legend(figure, handles, notes, "Shading is greedy's 95% interval.", ncols=len(handles))
    return figure


def _entry_name(entry: Entry) -> str:
    if entry.kind != "belief":
        return "silent" if entry.kind == "silent" else "hash bucket"
    if entry.width > 1:
        return (
            f"sector of {entry.width}"
            if entry.arms == entry.width
            else f"{entry.arms // entry.width} sectors of {entry.width}"
        )
    return f"1 word, temperature {entry.temperature}" if entry.arms == 1 else f"up to {entry.arms} words"


def behaviour(data: Data) -> Figure:
    figure, axes = plots.panels(2, width=4.2, height=3.8)
    for ax, key, x in zip(
        axes, ("by_certainty", "by_slot"), ("probability of the AP's likeliest word", "time (slots)"), strict=True
    ):
        counts = np.array(data["behaviour"][0][key])
        shares = (counts / np.maximum(counts.sum(1, keepdims=True), 1)).T
        length = len(counts) * (4 if key == "by_slot" else 1)
        image = ax.imshow(
            shares, aspect="auto", cmap="Blues", vmin=0, vmax=1, extent=(0, length, len(MENU) - 0.5, -0.5)
        )
        ax.set_yticks(range(len(MENU)), [_entry_name(entry) if ax is axes[0] else "" for entry in MENU])
        ax.grid(visible=False)
        plots.name_axes(ax, x, "entry of the menu" if ax is axes[0] else "")
    axes[0].set_xticks(
        range(len(CERTAINTY_EDGES)), [f"{edge:.3g}".removeprefix("0") or "0" for edge in CERTAINTY_EDGES]
    )
    bar = figure.colorbar(image, ax=axes)
    bar.set_label("share of the agent's choices", fontsize=9)
    bar.ax.tick_params(labelsize=8)
    notes = "Each column adds up to 1.", "A word is a beam of the codebook, and a sector a run of neighbouring words."
    plots.footnote(figure, [*notes, "The higher the temperature, the more often a less likely word is drawn."])
    return figure


PICTURES = {picture.__name__: picture for picture in (slots, snr, feedback, users, angle_error, learning, behaviour)}
