"""The study's section on free final beams: the rate under the matched beam, and the errors of position."""

from typing import Any

from hmbt_agents import make_policy
from hmbt_cli.output.tables import as_markdown, grouped
from hmbt_cli.study.setup import SEED, Data, Rows, Setup, noted
from hmbt_gym import Scenario, evaluate
from hmbt_gym.evaluation import mean_interval

_LINKS = 5000  # of a row
_RADIO: dict[str, Any] = {"rf_chains": 1, "phase_bits": 3, "report": "rsrp", "feedback_every": 8}
_ADAPTIVE, _SWEEPS = ("infomax", "ppo"), ("sector-sweep", "exhaustive")
_POSITION = ("direction_error", "direction_bound", "range_error", "range_bound", "coverage", "stated_coverage")


def _cases(setup: Setup) -> list[tuple[str, dict[str, Any], tuple[str, ...]]]:
    off = {"placement": "continuous", "budget": 192}
    if setup.quick:
        return [("off the grid", off | {"n_aps": 2, "rows": 1, "cols": 32, "snr_db": 20, "budget": 12}, ("infomax",))]
    cases = [
        ("off the grid", off, (*_ADAPTIVE, *_SWEEPS)),
        ("off the grid", off | {"budget": 128}, _ADAPTIVE),
        ("no feedback", off | {"budget": 384}, ("hmb-bayes",)),
        ("8 users", off | {"n_users": 8}, ("infomax",)),
        ("real radio", off | _RADIO, ("infomax",)),
    ]
    if setup.channels is not None:
        cases.append((setup.channels.stem, {"channels": setup.channels, "budget": 192}, ("infomax", "exhaustive")))
    if setup.channels is not None and (hall := setup.channels.with_name("hall.npz")).exists():
        cases += [
            ("hall, 15 dBm", {"channels": hall, "budget": 192}, ("infomax", "exhaustive")),
            ("hall, 35 dBm", {"channels": hall, "budget": 192, "power_dbm": 35}, ("infomax", *_SWEEPS)),
            ("hall, 35 dBm", {"channels": hall, "budget": 135, "power_dbm": 35}, ("infomax",)),
        ]
    return cases


def _measure(setup: Setup, spec: str, scenario: Scenario, case: str) -> dict[str, Any]:
    episodes = setup.pick(_LINKS // (scenario.n_aps * scenario.n_users), 8)
    with noted(spec, case=case, final_beam=scenario.final_beam, episodes=episodes) as row:
        result = evaluate(make_policy(spec), scenario, episodes, SEED)
        row["loss"], *row["loss_ci"] = mean_interval(result.perfect_rate - result.values("rate"))
        kept = ("slots", "rate", "gain_ratio", "gain_ratio_ci", "matched_share", *_POSITION)
        row |= {key: value for key, value in result.summary().items() if key in kept}
    return row


def free_beams(setup: Setup) -> Rows:
    """Every policy keeps its defaults, and plays once for a word and once for a free beam."""
    return [
        _measure(setup, spec, Scenario(**keywords, final_beam=final_beam), case)
        for case, keywords, specs in _cases(setup)
        for spec in specs
        for final_beam in ("word", "free")
    ]


def _loss(row: dict[str, Any]) -> str:
    return f"{row['loss']:.2f} ± {row['loss_ci'][1] - row['loss']:.2f}"


def free_beams_facts(data: Data) -> dict[str, str]:
    """The page's two tables."""
    rates = [["channels", "policy", "slots", "gain ratio", "loss on a word", "loss on a free beam", "matched share"]]
    positions = [["channels", "policy", "slots", "direction", "its bound", "range", "its bound", "covered", "stated"]]
    lines = grouped(data["free_beams"], lambda row: (row["case"], row["policy"], str(row["slots"])))
    for names, (word, free) in lines.items():
        rates.append([*names, f"{word['gain_ratio']:.3f}", _loss(word), _loss(free), f"{free['matched_share']:.3f}"])
        if all(key in free for key in _POSITION):
            positions.append(
                [*names, *map(format, map(free.get, _POSITION), (".3f", ".3f", ".1%", ".1%", ".3f", ".3f"))]
            )
    return {"rates": as_markdown(rates, 2), "positions": as_markdown(positions, 2)}
