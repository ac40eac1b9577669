"""The study's section on two public sets of measured 60 GHz powers. docs/tables.md says where to get them."""

import tempfile
from pathlib import Path
from typing import Any, NamedTuple

from hmbt_agents import TrainConfig, train
from hmbt_baselines import format_spec
from hmbt_cli.output.tables import as_markdown, grouped, with_interval
from hmbt_cli.study.setup import Data, Rows, Setup, shown_lead
from hmbt_gym import MEASURED_ENV, InputError, MeasuredScenario
from hmbt_gym.evaluation import TABLE_SCORES, share_difference_interval

MMRAPID = "mmRAPID"
# Accuracies of the network of Yan, Domae and Cabric (arXiv 2007.12060), from their stored results, by the probes.
PUBLISHED = {4: 0.69, 5: 0.80, 6: 0.86, 10: 0.89}
_RIVALS = ("fixed", "random", "designed", "infomax")
_PPO: dict[str, Any] = {"n_envs": 16, "batch_size": 256, "epochs": 6, "gamma": 0.9, "gae_lambda": 0.5, "evaluations": 4}
_STEPS, _WEAKER_DB = 80_000, (3, 10)


class _Set(NamedTuple):
    files: dict[str, str]  # by keyword, under the names that they have at their source
    unit: str
    budgets: tuple[int, ...]


_SETS = {
    MMRAPID: _Set(
        {"probes": "results_awv0_20-04-15_ext_pn.csv", "beams": "results_awv0_20-04-15_ext_dft.csv"},
        "dBm",
        tuple(PUBLISHED),
    ),
    "DeepSense": _Set(
        {"probes": "scenario1_unit1_pwr_60ghz_1-2422.npy", "groups": "scenario1_seq_index_1-2422.npy"}, "linear", (4, 8)
    ),
}


def check_folder(folder: Path) -> None:
    if absent := [name for one in _SETS.values() for name in one.files.values() if not (folder / name).is_file()]:
        raise InputError(f"{folder} lacks {', '.join(absent)}. docs/tables.md says where to get them.")


def _weaker(scenario: MeasuredScenario, db: float) -> MeasuredScenario:
    """The same split, with the scored captures so much weaker."""
    past, scored, _ = scenario.tables
    tables = {"past_probes": past.probes, "past_beams": past.beams, "beams": scored.beams}
    return MeasuredScenario(**tables, probes=scored.probes * 10 ** (-db / 10), unit="linear", budget=scenario.budget)


def _at_budget(setup: Setup, keywords: dict[str, Any], shifts_db: tuple[int, ...]) -> Rows:
    scenario, rows = MeasuredScenario(**keywords), []
    with tempfile.TemporaryDirectory() as folder:
        run = train(TrainConfig(MEASURED_ENV, keywords, steps=setup.pick(_STEPS, 1), **_PPO), folder)
        for db in (0, *shifts_db):
            one: Any = _weaker(scenario, db) if db else scenario
            leader, count = format_spec("ppo", {"path": folder}), len(scenario.tables.played.probes)
            agent, *rivals = setup.compare(one, count, _RIVALS, effort=0, leader=leader, weaker_db=db)
            rows += [agent | {"spec": "ppo", "steps": run["steps"], "start": run["curve"][0]["accuracy"]}, *rivals]
    return rows


def _decoders(setup: Setup, scenario: Any, spec: str) -> dict[str, Any]:
    """The belief and nearest neighbours on one policy's probes."""
    row, result = setup.measure(spec, scenario, len(scenario.tables.played.probes), decoders=True)
    lead = share_difference_interval(result.values("accuracy") - result.values("neighbours_accuracy"), 1)
    return row | {score: float(result.values(score).mean()) for score in TABLE_SCORES} | {"lead": {"accuracy": lead}}


def measured(setup: Setup) -> Rows:
    rows: Rows = []
    for name, (files, unit, budgets) in _SETS.items() if setup.measured else ():
        keywords = {key: str(Path(setup.measured or "", file)) for key, file in files.items()} | {"unit": unit}
        single: Any = MeasuredScenario(**keywords, budget=1)  # all that a constant action can learn of a capture
        count = len(single.tables.played.probes)
        found = [setup.measure(spec, single, count, bound=True)[0] for spec in ("designed", "exhaustive")]
        for budget in setup.pick(budgets, budgets[:1]):
            shifts_db = setup.pick(_WEAKER_DB, _WEAKER_DB[:1]) if name == MMRAPID and budget <= 5 else ()
            found += _at_budget(setup, keywords | {"budget": budget}, shifts_db)
        fewest = single.replace(budget=budgets[0])
        found += [_decoders(setup, fewest, spec) for spec in _RIVALS]
        rows += [row | {"data": name} for row in found]
    return rows


def _table(rows: Rows, published: bool) -> str:
    table = [["probes", "weaker by", *["their network"] * published, *_RIVALS, "ppo", "ppo's lead over infomax"]]
    lines = grouped([row for row in rows if "weaker_db" in row], lambda row: (row["weaker_db"], row["slots"]))
    for (db, probes), line in sorted(lines.items()):
        by_name = {row["policy"]: row for row in line}
        theirs = ["" if db else f"{PUBLISHED[probes]:.2f}"] if published else []
        scores = (f"{by_name[name]['accuracy']:.3f}" for name in (*_RIVALS, "ppo"))
        table.append([str(probes), f"{db} dB", *theirs, *scores, shown_lead(by_name["infomax"], "accuracy")])
    return as_markdown([line[:1] + line[2 - published :] for line in table], 0)


def _decoders_table(rows: Rows) -> str:
    """Empty for the data of a release that had only the belief."""
    columns = {
        "accuracy": "accuracy",
        "neighbours_accuracy": "with neighbours",
        "gain_ratio": "gain ratio",
        "neighbours_gain_ratio": "with neighbours",
        "best_in_top3": "Top-3/1",
        "best_in_top5": "Top-5/1",
    }
    lines = [
        [row["policy"], str(row["slots"]), *(f"{row[key]:.3f}" for key in columns), shown_lead(row, "accuracy")]
        for row in rows
        if "decoders" in row
    ]
    return as_markdown([["policy", "probes", *columns.values(), "the belief's lead in accuracy"], *lines]) * bool(lines)


def measured_facts(data: Data) -> dict[str, Any]:
    """What the page's template needs, by the set."""
    facts = {}
    for name, rows in grouped(data["measured"], lambda row: row["data"]).items():
        single, every = (row for row in rows if "bound" in row)
        facts[name] = {
            "table": _table(rows, name == MMRAPID),
            "decoders": _decoders_table(rows),
            "captures": every["episodes"],
            "half": max(row["accuracy_ci"][1] - row["accuracy_ci"][0] for row in rows) / 2,
            "every": with_interval(every["accuracy"], every["accuracy_ci"]),
            "constant": single["accuracy"],
            "start": max(row.get("start", 0) for row in rows),
            "steps": max(row.get("steps", 0) for row in rows),
        }
    return facts
