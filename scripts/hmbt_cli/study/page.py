"""The results page, from the study's stored data. Every number and verdict on it is computed here."""

import math
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from hmbt_cli.output.differences import IDENTICAL
from hmbt_cli.output.tables import as_markdown, grouped, markdown_text, with_interval
from hmbt_cli.study import users_page
from hmbt_cli.study.angle import angle_facts
from hmbt_cli.study.crossing import SHARE_OF_EXHAUSTIVE, need_of
from hmbt_cli.study.element_errors import element_errors_facts
from hmbt_cli.study.free_beams import free_beams_facts
from hmbt_cli.study.headline import controls_table, headline_text
from hmbt_cli.study.ladder import ladder_facts
from hmbt_cli.study.matrix_page import matrix_facts
from hmbt_cli.study.measured import measured_facts
from hmbt_cli.study.moving import moving_facts
from hmbt_cli.study.open_loop import designed_need, open_loop_facts
from hmbt_cli.study.setup import RULES, SEED, Data, Rows, better_rule, identical, shown_lead, verdict
from hmbt_cli.study.sites import sites_facts
from hmbt_cli.study.tasks import tasks_facts
from hmbt_cli.study.training import training_facts
from hmbt_cli.study.ula import ula_facts

_TEMPLATES = Environment(
    loader=PackageLoader("hmbt_cli"), undefined=StrictUndefined, trim_blocks=True, keep_trailing_newline=True
)


def _value(row: dict[str, Any], metric: str = "accuracy") -> str:
    return with_interval(row[metric], row[f"{metric}_ci"])


def _verdicts(data: Data) -> dict[str, list[str]]:
    """Where `ppo` leads, ties with and trails the better rule. The default system counts once, by its longest run."""
    names = {
        "paired": "{case}",
        "ray_traced": "{case}",
        "slots": "{slots} slots",
        "snr": "{snr_db} dB",
        "feedback": "feedback every {feedback_every}",
    }
    found: dict[str, list[str]] = {"ahead": [], "level": [], "behind": []}
    for section, name in names.items():
        rules = [row | {"at": name.format(**row)} for row in data[section] if row["policy"] in RULES]
        for place, rows in grouped(rules, lambda row: row["at"]).items():
            if place in ("96 slots", "feedback every 1"):
                continue
            metric = "gain_ratio" if section == "ray_traced" or place == "off the grid" else "accuracy"
            best = better_rule(rows, metric)
            word = IDENTICAL if identical(best) else verdict(best, metric)
            found.setdefault(word, []).append(markdown_text(place))
    return found


def _paired_table(rows: Rows) -> str:
    header = ["scenario", "policy", "slots", "episodes", "accuracy", "ppo's lead", "gain ratio", "ppo's lead"]
    lines = [
        [
            r["case"],
            r["policy"],
            str(r["slots"]),
            str(r["episodes"]),
            _value(r),
            shown_lead(r, "accuracy"),
            f"{r['gain_ratio']:.3f}",
            shown_lead(r, "gain_ratio"),
        ]
        for r in rows
    ]
    return as_markdown([header, *lines], 2)


def _versus_table(rows: Rows, key: str, name: str, policies: tuple[str, ...]) -> str:
    """One line for each value of `key` at which `ppo` met `greedy`."""
    policies = tuple(policy for policy in policies if any(row["policy"] == policy for row in rows))
    lines = [[name, *policies, "ppo's lead over " + ("the better rule" if "infomax" in policies else "greedy")]]
    for value, group in grouped(rows, lambda row: row[key]).items():
        by_policy = {row["policy"]: row for row in group}
        if "greedy" in by_policy:
            lines.append(
                [
                    str(value),
                    *(f"{by_policy[p]['accuracy']:.3f}" for p in policies),
                    shown_lead(better_rule(group), "accuracy"),
                ]
            )
    return as_markdown(lines, 0)


def _needed(data: Data) -> dict[str, Any]:
    """The slots that each policy needs for the paper's share of exhaustive search's accuracy."""
    lines, limit = grouped(data["slots"], lambda row: row["policy"]), data["bound"][0]
    exhaustive = lines["exhaustive"][0]
    target = SHARE_OF_EXHAUSTIVE * exhaustive["accuracy"]
    found = {policy: need_of(lines[policy], target) for policy in ("ppo", "greedy")}
    found |= {"designed": designed_need(data), "hmb-bayes": need_of(lines["hmb-bayes"], target)}
    table = [["policy", "slots needed (by the intervals' ends)", "times fewer than exhaustive"]]
    for policy, need in found.items():
        table.append([policy, str(need or "not reached"), f"{exhaustive['slots'] / need.slots:.0f}" if need else ""])
    floor = next((count for count, best in zip(limit["slots"], limit["accuracy"], strict=True) if best >= target), None)
    ratio = found["hmb-bayes"].slots / found["ppo"].slots if found["hmb-bayes"] and found["ppo"] else None
    return {"table": as_markdown(table), "floor": floor, "ratio": ratio, "users": ratio and math.floor(ratio) + 1}


def render_tasks(data: Data) -> str:
    return _TEMPLATES.get_template("tasks.md").render(seed=SEED, tasks=tasks_facts(data))


def render(data: Data, versions: dict[str, str]) -> str:
    compared = data["paired"] + data["ray_traced"]
    notes = {
        note
        for name, rows in data.items()
        if name not in ("angle", "constant_modulus", "tasks", "measured", "free_beams", "ula", "moving")
        for row in rows
        for note in row.get("notes", [])
    }
    return _TEMPLATES.get_template("results.md").render(
        seed=SEED,
        headline=headline_text(data),
        open_loop=open_loop_facts(data),
        sites=sites_facts(data),
        ladder=ladder_facts(data),
        matrix=matrix_facts(data),
        angle=angle_facts(data),
        ula=ula_facts(data),
        precise={"table": _paired_table(data["precise"]), "tuned": any(":" in row["spec"] for row in data["precise"])},
        users=users_page.facts(data),
        verdicts=_verdicts(data),
        versions=", ".join(f"{name} {version}" for name, version in versions.items()),
        paired=_paired_table(compared),
        ray_traced=bool(data["ray_traced"]),
        slots=_versus_table(data["slots"], "slots", "slots", ("ppo", *RULES)),
        needed=_needed(data),
        alone=data["bound"][1] | {"shown": _value(data["bound"][1])},
        snr=_versus_table(data["snr"], "snr_db", "SNR, dB", ("exhaustive", "hmb-bayes", "ppo", *RULES)),
        feedback=_versus_table(data["feedback"], "feedback_rounds", "feedback rounds", ("ppo", *RULES)),
        training=training_facts(data),
        free=free_beams_facts(data),
        moving=moving_facts(data),
        errors=element_errors_facts(data),
        measured=measured_facts(data),
        controls=controls_table(data["controls"]),
        notes=[markdown_text(note) for note in sorted(notes)],
    )
