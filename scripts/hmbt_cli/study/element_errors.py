"""The study's section on imperfect arrays: what their errors cost, and what a calibration wins back."""

import warnings
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from hmbt_baselines import make_policy
from hmbt_cli.output import plots
from hmbt_cli.output.tables import as_markdown, grouped, with_interval
from hmbt_cli.study.setup import SEED, Data, Rows, Setup
from hmbt_gym import Air, Calibration, CalibrationWarning, InputError, Scenario, Session, as_logs, calibrate

# (rms dB, rms degrees). mmRAPID's calibrated array has the second, and an uncalibrated kit the fourth.
_ERRORS = ((0, 0), (1.2, 12), (1.4, 30), (1.4, 50), (1.4, 70))
_SMALL = {"n_aps": 3, "rows": 1, "cols": 64, "snr_db": 20, "budget": 48}
_SMALL_LOG = {"n_users": 200, "budget": 96}
_LARGE_LOG = {"n_users": 200, "budget": 256, "snr_db": 30, "n_aps": 1}  # each AP in turn sends this sweep
_POLICIES, _EPISODES = ("hmb-bayes", "infomax", "ppo"), 1000


def _calibrated(scenario: Scenario, logged: dict[str, Any]) -> Calibration | None:
    """From users who hear one hashed sweep. None if the log is refused."""
    sweep: Any = Session(make_policy("hmb-bayes"), scenario.replace(**logged | {"n_users": 1})).ask()
    if sweep.shape[1] < scenario.n_aps:
        sweep = np.concatenate([sweep * turn[:, None, None] for turn in np.eye(scenario.n_aps)])
    heard = scenario.replace(**logged | {"n_aps": scenario.n_aps, "budget": len(sweep), "memory_limit_gb": 16})
    try:
        with warnings.catch_warnings(action="ignore", category=CalibrationWarning):  # these weights are a session's own
            return calibrate(as_logs(sweep, Air(heard, np.random.default_rng(SEED)).powers(sweep)))
    except InputError:
        return None


def _on_array(setup: Setup, scenario: Scenario, logged: dict[str, Any], specs: list[str]) -> Rows:
    errors = scenario.element_errors or (0, 0)
    tags = {"array": f"{scenario.rows} x {scenario.cols}", "errors": errors, "log": logged}
    cases = {False: scenario}
    if any(errors) and (found := _calibrated(scenario, logged)):
        cases[True] = scenario.replace(calibration=found)
    return [
        setup.measure(spec, one, _EPISODES, calibrated=calibrated, **tags)[0]
        for calibrated, one in cases.items()
        for spec in specs
    ]


def element_errors(setup: Setup) -> Rows:
    """Each size of errors has arrays of its own, so that no lucky draw runs through the table."""
    rows, logged = [], setup.pick(_SMALL_LOG, {"n_users": 4, "budget": 8})
    for seed, errors in setup.pick(enumerate(_ERRORS), [(0, _ERRORS[3])]):
        scenario = Scenario(**_SMALL, element_errors=errors, hardware_seed=seed)
        rows += _on_array(setup, scenario, logged, [setup.tuned("hmb-bayes", scenario), *_POLICIES[1:]])
    for errors in setup.pick((None, _ERRORS[3]), ()):
        rows += _on_array(setup, Scenario(element_errors=errors, budget=128), _LARGE_LOG, ["infomax"])
    return rows


def _rate(row: dict[str, Any]) -> str:
    return f"{row['rate']:.2f} ± {row['rate_ci'][1] - row['rate']:.2f}"


def element_errors_facts(data: Data) -> dict[str, Any]:
    """What the page's template needs."""
    table = [["array", "errors", "calibrated", "slots", *_POLICIES, "infomax's rate"]]
    lines = grouped(data["element_errors"], lambda row: (row["array"], tuple(row["errors"]), row["calibrated"]))
    for (array, errors, calibrated), rows in lines.items():
        by_name = {row["policy"]: row for row in rows}
        scores = {name: with_interval(row["accuracy"], row["accuracy_ci"]) for name, row in by_name.items()}
        refused = any(errors) and (array, errors, True) not in lines
        table.append(
            [
                array,
                "{:g} dB, {:g}°".format(*errors) if any(errors) else "none",
                "yes" if calibrated else "no, the log was refused" if refused else "no",
                str(rows[0]["slots"]),
                *(scores.get(name, "") for name in _POLICIES),
                _rate(by_name["infomax"]),
            ]
        )
    rows = data["element_errors"]
    return {"table": as_markdown(table, 3), "small": rows[0]["log"], "large": rows[-1]["log"]}


def errors_picture(data: Data) -> Figure:
    figure, (ax,) = plots.panels(width=7, height=3.4)
    rows = [row for row in data["element_errors"] if row["array"] == data["element_errors"][0]["array"]]
    look, handles = plots.styles([name + ":calibrated" * fixed for fixed in (False, True) for name in _POLICIES]), {}
    for name, line in sorted(grouped(rows, lambda row: row["policy"] + ":calibrated" * row["calibrated"]).items()):
        points = [(row["errors"][1], row["accuracy"], *row["accuracy_ci"]) for row in line]
        handles[name.replace(":", ", ")] = plots.band(ax, points, **look[name])
    ax.set_ylim(-0.02, 1.03)
    plots.name_axes(ax, "rms phase error of the elements (°)", f"accuracy in {rows[0]['slots']} slots")
    plots.legend(figure, handles, loc="outside right center", ncols=1)
    return figure
