"""The study's section on users who move: the throughput against speed and blockage."""

from typing import Any

from matplotlib.figure import Figure

from hmbt_cli.output import plots, scores
from hmbt_cli.output.tables import as_markdown, grouped, with_interval
from hmbt_cli.study.setup import Data, Rows, Setup, shown_lead
from hmbt_gym import MOBILE_ENV, make_scenario

_EPISODES, _POINT_EPISODES = 400, 100
_RIVALS = ("tracker", "neighbours", "periodic")
_WITH_INFOMAX = "periodic:policy=infomax:period=5:share=0.0536"  # what `hmbt tune periodic:policy=infomax` finds
_SWEPT = {"speed_m_s": (1, 3, 8, 14), "blockage": (0, 0.1, 0.25, 0.5)}
_AXES = {"speed_m_s": "speed (m/s)", "blockage": "share of the time that a link is blocked"}


def moving(setup: Setup) -> Rows:
    """As one agent plays every point, each baseline keeps the options that were tuned for the id."""

    def compare(episodes: int, names: tuple[str, ...], case: str, **keywords: Any) -> Rows:
        scenario = make_scenario(MOBILE_ENV, **keywords, **setup.pick({}, {"budget": 30}))
        return setup.compare(scenario, episodes, names, effort=0, case=case, **keywords)

    rows = compare(_EPISODES, (*_RIVALS, _WITH_INFOMAX, "random:own=true"), "default")
    rows += compare(_EPISODES, _RIVALS[:1], "no places", places_known=False)
    for key, values in _SWEPT.items():
        for value in setup.pick(values, values[:1]):
            rows += compare(_POINT_EPISODES, _RIVALS, key, **{key: value})
    return rows


def _line(row: dict[str, Any]) -> list[str]:
    name = (
        row["policy"] + ", with infomax" * ("policy=infomax" in row["spec"]) + ", no places" * ("places_known" in row)
    )
    forms = {"outage_share": ".1%", "recovery_s": ".3f", "position_error_m": ".2f"}
    further = (format(row[key], form) if key in row else "" for key, form in forms.items())
    return [name, with_interval(row["throughput"], row["throughput_ci"]), shown_lead(row, "throughput"), *further]


def moving_facts(data: Data) -> dict[str, Any]:
    """What the page's template needs."""
    rows = [row for row in data["moving"] if row["case"] not in _SWEPT]
    header = ["policy", "throughput", "lead of ppo", "in outage", "recovery, s", "position error, m"]
    return {
        "table": as_markdown([header, *map(_line, rows)]),
        "perfect": f"{rows[0]['perfect_throughput']:.2f}",
        "episodes": rows[0]["episodes"],
        "point_episodes": data["moving"][-1]["episodes"],
    }


def throughput(data: Data) -> Figure:
    figure, axes = plots.panels(len(_SWEPT), share_y=True)
    look, handles = plots.styles(["ppo", *_RIVALS]), dict[str, Any]()
    for ax, (key, name) in zip(axes, _AXES.items(), strict=True):
        lines = grouped([row for row in data["moving"] if row["case"] == key], lambda row: row["policy"])
        perfect = [(row[key], row["perfect_throughput"]) for row in lines["ppo"]]
        (handles["matched beam"],) = ax.plot(*zip(*perfect, strict=True), **plots.MATCHED_LOOK)
        for policy, line in lines.items():
            points = [(row[key], *scores.point(row, "throughput")) for row in line]
            handles[policy] = plots.band(ax, points, **look[policy])
        plots.name_axes(ax, name, scores.AXES["throughput"] if ax is axes[0] else "")
    axes[0].set_ylim(0, None)
    plots.legend(figure, handles, ncols=len(handles))
    return figure
