"""The study's section on the learning tasks, and the page that it fills."""

from pathlib import Path
from typing import Any, NamedTuple

from hmbt_agents import DESCRIPTION, read_description, selection_metric
from hmbt_cli.output.tables import as_markdown, with_interval
from hmbt_cli.study.setup import SEED, Data, Rows, Setup
from hmbt_gym import DEFAULT_ENV, MOBILE_ENV, make_scenario
from hmbt_gym.utils import format_assignments

SEEDS = (0, 1, 2)
_TUNED_AS_THEY_ARE = ("infomax", "tracker")


class Task(NamedTuple):
    """`ours` and `stock` name configs in experiments/, and the runs that `make` trains from them."""

    env: str
    keywords: dict[str, Any]
    episodes: int
    ours: str
    stock: str
    rule: str
    tuning_episodes: int = 128  # for each constant action that is tried
    further: tuple[str, str] | None = None  # the kind and the config of one more run


_CODEWORDS = "HMBTrainingCodewords-v0"
TASKS = {
    "menu": Task(DEFAULT_ENV, {}, 2000, "menu", "stock-menu", "greedy"),
    "codewords": Task(_CODEWORDS, {}, 2000, "codewords-start", "stock-codewords", "greedy"),
    "users": Task(_CODEWORDS, {"n_users": 8}, 200, "codewords-users-start", "stock-users", "infomax", 16),
    "free_beam": Task("HMBTrainingFreeBeam-v0", {}, 1000, "free-beam", "stock-free-beam", "infomax", 32),
    "mobile": Task(
        MOBILE_ENV, {}, 400, "mobile", "stock-mobile", "tracker", 8, ("our network, from scratch", "mobile-scratch")
    ),
    "no_belief": Task(
        "HMBTrainingSmall-v0",
        {"observation": "history", "action": "arms"},
        2000,
        "no-belief",
        "small-history-arms",
        "hmb-bayes",
        further=("stock PPO with a memory", "no-belief-memory"),
    ),
}


def seeded(config: str, seed: int) -> str:
    """The name of a config's run with this seed."""
    return f"{config}-seed{seed}" if seed else config


def _trained(setup: Setup, task: Task, name: str, kind: str) -> Rows:
    """A run's row, if the runs' folder holds it."""
    if not ((folder := setup.runs / name) / DESCRIPTION).exists():
        return []
    run, scenario = read_description(folder), make_scenario(task.env, **task.keywords)
    row, _ = setup.measure(f"ppo:path={folder}", scenario, task.episodes, kind=kind, run=name)
    cost, start = {key: run[key] for key in ("steps", "seconds")}, run["curve"][0][selection_metric(scenario)]
    return [row | cost | {"spec": f"ppo:path={Path('runs', name).as_posix()}", "start": start}]


def _task_rows(setup: Setup, task: Task) -> Rows:
    scenario = make_scenario(task.env, **task.keywords)
    constant = setup.tuned("constant", scenario, effort=2, episodes=task.tuning_episodes)
    rule = task.rule if task.rule in _TUNED_AS_THEY_ARE else setup.tuned(task.rule, scenario)
    untrained = {"random actions": "random:own=true", "best constant action": constant}
    rows = [setup.measure(spec, scenario, task.episodes // 2, kind=kind)[0] for kind, spec in untrained.items()]
    rows += _trained(setup, task, task.stock, "stock PPO")
    rows += _trained(setup, task, task.further[1], task.further[0]) if task.further else []
    for seed in SEEDS:
        rows += _trained(setup, task, seeded(task.ours, seed), f"our agent, seed {seed}")
    return [*rows, setup.measure(rule, scenario, task.episodes, kind="the rule")[0]]


def tasks(setup: Setup) -> Rows:
    chosen = setup.pick(TASKS, {"no_belief": TASKS["no_belief"]})
    return [row | {"task": name} for name, task in chosen.items() for row in _task_rows(setup, task)]


def _is_tuned(row: dict[str, Any]) -> bool:
    return row["policy"] not in ("ppo", "random") and row["spec"] != row["policy"]


def _table(task: Task, rows: Rows) -> str:
    scenario = " ".join(["--env", task.env, *["--set"] * bool(task.keywords), *format_assignments(task.keywords)])
    metric = selection_metric(make_scenario(task.env, **task.keywords))
    lines = [["policy", "made by", metric, "before training", "steps", "minutes"]]
    for row in rows:
        made, training = f"hmbt tune {row['policy']}" if _is_tuned(row) else "", ["", "", ""]
        if "run" in row:
            made, training = (
                f"make {row['run']}",
                [f"{row['start']:.2f}", f"{row['steps']:,}", f"{row['seconds'] / 60:.0f}"],
            )
        kind = row["kind"] + f", {row['policy']}" * (row["kind"] == "the rule")
        lines.append([kind, made, with_interval(row[metric], row[f"{metric}_ci"]), *training])
    specs = ",".join(row["spec"] for row in rows if not _is_tuned(row))
    commands = [
        *(f"hmbt tune {row['policy']} {scenario}" for row in rows if _is_tuned(row)),
        f"hmbt bench {scenario} --seed {SEED} --episodes {task.episodes} --policies {specs}",
    ]
    return "\n".join([as_markdown(lines, 2), "```sh", *commands, "```"])


def tasks_facts(data: Data) -> dict[str, str]:
    """Each task's table and commands."""
    return {name: _table(task, [row for row in data["tasks"] if row["task"] == name]) for name, task in TASKS.items()}
