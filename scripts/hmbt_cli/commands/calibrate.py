"""`hmbt calibrate`."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from hmbt_cli.output import ownership, plots
from hmbt_cli.output.terminal import progress_bar, say, show_table
from hmbt_gym import Calibration, InputError, calibrate, read_logs

_MOST_PANELS = 8


def _live(calibration: Calibration, values: np.ndarray) -> np.ndarray:
    """(K, M) with NaN for the dead elements, whose phases mean nothing."""
    return np.where(calibration.dead, np.nan, values).reshape(len(values), -1)


def _phases_deg(calibration: Calibration) -> np.ndarray:
    return _live(calibration, np.degrees(np.angle(calibration.gains)))


def picture(calibration: Calibration) -> Figure:
    """Each element's phase and level, with a line of panels for each AP."""
    phases, shown = _phases_deg(calibration), min(len(calibration.gains), _MOST_PANELS)
    figure = Figure(figsize=(9, 0.9 + 1.3 * shown), layout="constrained")
    axes = figure.subplots(shown, 2, squeeze=False, sharex=True, sharey="col")
    for k, (left, right) in enumerate(axes):
        elements, style = np.arange(phases.shape[1]), {"markersize": 2.5, "color": "#0072B2"}
        left.errorbar(elements, phases[k], 2 * calibration.uncertainty_deg[k], fmt="o", elinewidth=0.5, **style)
        right.plot(elements, _live(calibration, calibration.level_db)[k], "o", **style)
        for ax, name in ((left, "phase (°)"), (right, "level (dB)")):
            ax.axhline(0, color="#999999", linewidth=0.6)
            for element in np.flatnonzero(calibration.dead[k]):
                ax.axvline(element, color="#D55E00", linewidth=0.8)
            ax.tick_params(labelsize=8)
            plots.name_axes(ax, "element, row after row" * (k == shown - 1), f"AP {k}\n{name}")
    notes = ["Bars are twice the uncertainty that two halves of the users give."]
    notes += ["Red lines mark dead elements."] * bool(calibration.dead[:shown].any())
    plots.footnote(figure, notes + [f"Only the first {shown} APs are drawn."] * (shown < len(phases)))
    return figure


def _show_errors(calibration: Calibration) -> None:
    about, levels = calibration.about, _live(calibration, calibration.level_db)
    table = [["AP", "dead", "phase errors", "level errors", "uncertainty", "held-out gain"]]
    for k, (phases, gain_db) in enumerate(zip(_phases_deg(calibration), about["held_out_gain_db"], strict=True)):
        found = [f"{np.nanstd(phases):.1f}°", f"{np.nanstd(levels[k]):.1f} dB"]
        found += [f"{calibration.uncertainty_deg[k]:.1f}°", f"{gain_db:+.2f} dB"]
        shown = found if gain_db > 0 else ["", "", "", "none, so left alone"]
        table.append([str(k), str(calibration.dead[k].sum()), *shown])
    show_table(table, f"The elements' rms errors, from {about['powers']:,} powers of {about['users']:,} users")


def _tell(calibration: Calibration) -> None:
    _show_errors(calibration)
    if calibration.dead.any():
        say(f"{calibration.name_dead()} All are counted from 0.")
    mean, low, high = calibration.about["held_out_nats"]
    say(
        f"On held-out users, each half's calibration explains a power by {mean:+.3f} nats [{low:+.3f}, {high:+.3f}] "
        "more than a perfect array does. The held-out gain is the power that it adds to their best beams."
    )


def run(files: list[Path], out: Path, plot: Path | None, carrier_hz: float | None, seed: int) -> None:
    out, logs = out.expanduser(), [log for file in files for log in read_logs(file.expanduser())]
    if not logs:
        raise InputError(f"{files[0]} is a calibration, not a log. Give the logs that it is to be learned from.")
    drawn = plot or out.with_suffix(".png")
    plots.check_picture(drawn)
    if drawn.resolve() == out.resolve():
        raise InputError(f"{out} is named for the calibration and for its picture. End --out in .npz.")
    Calibration.claim(out)
    ownership.claim("calibrate", [drawn], files)
    with progress_bar() as bar:
        task = bar.add_task("calibrating", total=100)

        def report(done: float) -> None:
            bar.update(task, completed=round(100 * done))
            if bar.disable:
                say(f"{done:.0%} done")

        calibration = calibrate(logs, carrier_hz, seed, report)
    calibration.save(out)
    _tell(calibration)
    plots.save(picture(calibration), drawn, "calibrate")
    say(f"Wrote {out} and {drawn}. Use it with the keyword calibration={out}")
