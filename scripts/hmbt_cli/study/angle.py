"""The study's section on a published benchmark, and the curves that were published for it."""

from typing import Any

from matplotlib.figure import Figure

from hmbt_cli.output import plots
from hmbt_cli.output.tables import as_markdown, grouped
from hmbt_cli.study.setup import Data, Rows, Setup
from hmbt_gym import make_scenario

# Mean squared errors in rad^2 of Sohrabi, Jiang, Cui and Yu, "Active Sensing for Communications by Learning"
# (arXiv 2112.04075), Fig. 4, from the result files in github.com/foadsohrabi/DL-ActiveSensing.
SNRS_DB = (-10, -5, 0, 5, 10, 15, 20, 25)
PUBLISHED = {
    "their LSTM": (0.2563, 0.1513, 0.0701, 0.0289, 0.0107, 0.0039, 0.00146, 0.0006),
    "their hiePM, complex samples": (0.4158, 0.2231, 0.0908, 0.0331, 0.0109, 0.0037, 0.0013, 0.00046),
    "their bisection": (0.6835, 0.5942, 0.4269, 0.2322, 0.0961, 0.0338, 0.0115, 0.0036),
}
_LSTM = dict(zip(SNRS_DB, PUBLISHED["their LSTM"], strict=True))
_MEASURED = {"infomax": SNRS_DB, "ppo": (0, 10, 20), "hiepm": (0, 10, 20), "greedy": (0, 10, 20)}
_EPISODES = 20_000


def angle(setup: Setup) -> Rows:
    return [
        setup.measure(policy, make_scenario("HMBTrainingAngle-v0", snr_db=snr_db), _EPISODES, snr_db=snr_db)[0]
        for policy, snrs_db in _MEASURED.items()
        for snr_db in setup.pick(snrs_db, (10,))
    ]


def _shown(row: dict[str, Any] | None) -> str:
    return "" if row is None else f"{row['angle_mse']:.3g} ± {row['angle_mse_ci'][1] - row['angle_mse']:.2g}"


def angle_facts(data: Data) -> dict[str, Any]:
    """What the page's template needs."""
    rows = {(row["policy"], row["snr_db"]): row for row in data["angle"]}
    table = [
        [str(snr_db), str(published), *(_shown(rows.get((policy, snr_db))) for policy in _MEASURED)]
        for snr_db, published in _LSTM.items()
    ]
    verdicts: dict[str, list[str]] = {"below": [], "level with": [], "above": []}
    for row in data["angle"]:
        low, high = row["angle_mse_ci"]
        if row["policy"] == "infomax":
            published = _LSTM[row["snr_db"]]
            verdict = "below" if high < published else "above" if low > published else "level with"
            verdicts[verdict].append(str(row["snr_db"]))
    return {
        "table": as_markdown([["SNR per antenna, dB", "their LSTM", *_MEASURED], *table], 0),
        "episodes": data["angle"][0]["episodes"],
        "verdict": "; ".join(f"{verdict} it at {', '.join(snrs)} dB" for verdict, snrs in verdicts.items() if snrs),
    }


def angle_error(data: Data) -> Figure:
    figure, (ax,) = plots.panels(width=7, height=3.8)
    look, handles = plots.styles(list(_MEASURED)), {}
    for (name, errors), dashes in zip(PUBLISHED.items(), ("--", ":", "-."), strict=True):
        (handles[name],) = ax.plot(SNRS_DB, errors, dashes, color="#555555", linewidth=1)
    for policy, line in grouped(data["angle"], lambda row: row["policy"]).items():
        points = [(row["snr_db"], row["angle_mse"], *row["angle_mse_ci"]) for row in line]
        handles[policy] = plots.band(ax, points, **look[policy])
    ax.set(yscale="log", ylim=(1e-4, 1))
    plots.name_axes(ax, "SNR per antenna (dB)", "mean squared error of the angle (rad²)")
    note = "Grey lines are the published results of Sohrabi, Jiang, Cui and Yu (arXiv 2112.04075, Fig. 4)."
    plots.legend(figure, handles, [note], loc="outside right center", ncols=1)
    return figure
