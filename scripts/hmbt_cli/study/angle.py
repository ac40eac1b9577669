"""The study's section on a published benchmark, and the curves that were published for it."""

from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.figure import Figure

from hmbt_baselines import make_policy
from hmbt_cli.output import plots
from hmbt_cli.output.tables import as_markdown, grouped
from hmbt_cli.study.setup import SEED, Data, Rows, Setup, noted
from hmbt_gym import estimate_angle_mse, make_scenario

# Mean squared errors in rad^2 of Sohrabi, Jiang, Cui and Yu, "Active Sensing for Communications by Learning"
# (arXiv 2112.04075), Figs. 4 and 5, from the result files in github.com/foadsohrabi/DL-ActiveSensing.
SNRS_DB = (-10, -5, 0, 5, 10, 15, 20, 25)
_POWERS, _COHERENT = "their LSTM, powers only", "their LSTM, coherent"
_MODULUS = "their LSTM, constant modulus"
PUBLISHED = {
    _POWERS: (0.2563, 0.1513, 0.0701, 0.0289, 0.0107, 0.00392, 0.00146, 0.000598),
    _MODULUS: (0.2769, 0.174, 0.0844, 0.0357, 0.0142, 0.00518, 0.00193, 0.000751),
    _COHERENT: (0.1917, 0.0971, 0.0391, 0.0139, 0.00459, 0.00167, 0.000623, 0.00024),
    "their hiePM, coherent": (0.4158, 0.2231, 0.0908, 0.0331, 0.0109, 0.0037, 0.0013, 0.00046),
    "their bisection": (0.6835, 0.5942, 0.4269, 0.2322, 0.0961, 0.0338, 0.0115, 0.0036),
}
_MEASURED = {"infomax": SNRS_DB, "hiepm": (0, 10, 20), "greedy": (0, 10, 20)}
_ON_ONE_CHAIN = {"infomax": (-10, 0, 10, 20), "greedy": (0, 10, 20)}
_EPISODES = 20_000


def _errors(setup: Setup, measured: Mapping[str, Sequence[int]], **keywords: Any) -> Rows:
    rows, episodes = [], setup.pick(_EPISODES, 8)
    for policy, snrs_db in measured.items():
        for snr_db in setup.pick(snrs_db, (10,)):
            scenario = make_scenario("HMBTrainingAngle-v0", snr_db=snr_db, **keywords)
            with noted(policy, snr_db=snr_db, episodes=episodes, importance_sampled=True) as row:
                row["angle_mse"], *row["angle_mse_ci"] = estimate_angle_mse(
                    make_policy(policy), scenario, episodes, SEED
                )
            rows.append(row)
    return rows


def angle(setup: Setup) -> Rows:
    return _errors(setup, _MEASURED)


def constant_modulus(setup: Setup) -> Rows:
    """The same on one RF chain, whose phases are as good as free."""
    return _errors(setup, _ON_ONE_CHAIN, rf_chains=1, phase_bits=16)


def _is_skewed(row: dict[str, Any]) -> bool:
    return any("episodes are too few" in note for note in row["notes"])


def _shown(row: dict[str, Any] | None) -> str:
    if row is None:
        return ""
    return f"{row['angle_mse']:.3g} ± {row['angle_mse_ci'][1] - row['angle_mse']:.2g}" + " †" * _is_skewed(row)


def _verdict(rows: Rows, published: tuple[float, ...]) -> str:
    """At which SNRs a published error lies above, within and below our intervals."""

    def standing(row: dict[str, Any]) -> str:
        (low, high), theirs = row["angle_mse_ci"], published[SNRS_DB.index(row["snr_db"])]
        return "beats" if theirs < low else "trails" if theirs > high else "is level with"

    return ", and ".join(
        f"{word} `infomax` at {', '.join(str(row['snr_db']) for row in group)} dB"
        for word, group in grouped(rows, standing).items()
    )


def _lines(rows: Rows) -> dict[str, Rows]:
    return grouped(rows, lambda row: row["policy"])


def _table(lines: dict[str, Rows], *networks: str) -> str:
    rows = {(policy, row["snr_db"]): row for policy, line in lines.items() for row in line}
    table = [
        [str(snr_db), *map(str, published), *(_shown(rows.get((policy, snr_db))) for policy in lines)]
        for snr_db, *published in zip(SNRS_DB, *map(PUBLISHED.__getitem__, networks), strict=True)
    ]
    return as_markdown([["SNR per antenna, dB", *networks, *lines], *table], 0)


def angle_facts(data: Data) -> dict[str, Any]:
    """What the page's template needs."""
    lines = _lines(data["angle"])
    return {
        "table": _table(lines, _POWERS, _COHERENT),
        "constant_modulus": _table(_lines(data["constant_modulus"]), _MODULUS),
        "episodes": data["angle"][0]["episodes"],
        "importance_sampled": data["angle"][0].get("importance_sampled", False),
        "skewed": any(map(_is_skewed, data["angle"] + data["constant_modulus"])),
        "powers": _verdict(lines["infomax"], PUBLISHED[_POWERS]),
        "coherent": _verdict(lines["infomax"], PUBLISHED[_COHERENT]),
    }


def angle_error(data: Data) -> Figure:
    figure, (ax,) = plots.panels(width=7.6, height=4.2)
    lines = _lines(data["angle"])
    lines |= {f"{policy}: constant modulus": rows for policy, rows in _lines(data["constant_modulus"]).items()}
    look, handles = plots.styles(list(lines)), {}
    for (name, errors), dashes in zip(PUBLISHED.items(), ("--", (0, (9, 2)), "-", ":", "-."), strict=True):
        (handles[name],) = ax.plot(SNRS_DB, errors, linestyle=dashes, color="#555555", linewidth=1)
    for name, line in lines.items():
        points = [(row["snr_db"], row["angle_mse"], *row["angle_mse_ci"]) for row in line]
        handles[name] = plots.band(ax, points, **look[name])
    ax.set_yscale("log")
    plots.name_axes(ax, "SNR per antenna (dB)", "mean squared error of the angle (rad²)")
    notes = [
        "Grey lines are the published results of Sohrabi, Jiang, Cui and Yu (arXiv 2112.04075, Figs. 4 and 5).",
        "Coherent ones hear complex samples, and all others powers only.",
    ]
    plots.legend(figure, handles, notes, loc="outside right center", ncols=1)
    return figure
