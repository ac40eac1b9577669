"""The study's pictures, from its stored data."""

from matplotlib.figure import Figure

from hmbt_agents import make_policy
from hmbt_cli.output import plots
from hmbt_cli.output.tables import grouped, label
from hmbt_cli.study.angle import angle_error
from hmbt_cli.study.element_errors import errors_picture
from hmbt_cli.study.headline import headline
from hmbt_cli.study.ladder import ladder_picture
from hmbt_cli.study.moving import throughput
from hmbt_cli.study.open_loop import designed_rows
from hmbt_cli.study.setup import Data, Rows
from hmbt_cli.study.training import learning
from hmbt_cli.study.users_page import users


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
    figure, handles = _against(data["slots"] + designed_rows(data), "slots", "training time (slots)", log=True)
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
    designed = [row for row in designed_rows(data) if row["slots"] == hashing[0]["slots"]]
    drawn = _against(data["feedback"] + hashing + designed, "feedback_rounds", "feedback rounds in 96 slots", log=True)
    return _finished(*drawn, "After a hashed or a designed schedule, the user reports once.")


PICTURES = {
    "headline": headline,
    "slots": slots,
    "snr": snr,
    "feedback": feedback,
    "users": users,
    "ladder": ladder_picture,
    "throughput": throughput,
    "element_errors": errors_picture,
    "angle_error": angle_error,
    "learning": learning,
}
