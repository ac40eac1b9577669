"""The scores that a plot can show: their names on an axis, and what a matched beam would score."""

import math
from collections.abc import Sequence
from typing import Any

from hmbt_cli.output.results import Row
from hmbt_gym import InputError
from hmbt_gym.utils import checks, plain_key

AXES = {
    "accuracy": "accuracy",
    "gain_ratio": "gain over that of the best word",
    "rate": "rate (bit/s/Hz)",
    "matched_share": "gain over that of the matched beam",
    "effective_rate": "effective rate (bit/s/Hz)",
    "throughput": "throughput (bit/s/Hz)",
    "outage_share": "share of slots in outage",
    "recovery_s": "time to recover (s)",
    "position_error_m": "mean error of the position (m)",
    "top3": "share among the three best words",
    "within_1db": "share within 1 dB of the best word",
    "success": "share of episodes with all APs right",
    "outage": "share of links in outage",
    "angle_mse": "mean squared error of the angle (rad²)",
    "direction_error": "median error of the direction's cosines",
    "direction_bound": "Cramér-Rao deviation of the direction's cosines",
    "range_error": "median error of the range, as a share of it",
    "range_bound": "Cramér-Rao deviation of the range, as a share of it",
    "coverage": "share within the stated interval",
    "stated_coverage": "share that the stated interval promises",
    "slots": "slots of the longest episode",
    "slots_mean": "mean slots",
    "slots_p95": "95th percentile of the slots",
    "feedback_rounds": "feedback rounds",
    "feedback_bits": "bits that a user reports",
    "energy": "energy (slots of one AP)",
    **{f"best_in_top{k}": f"share with the best beam among {k} guesses" for k in (2, 3, 5)},
    "neighbours_accuracy": "accuracy of nearest neighbours",
    "neighbours_gain_ratio": "gain ratio of nearest neighbours",
}
ERRORS = ("angle_mse", "direction_error", "direction_bound", "range_error", "range_bound")  # these span decades


def known_score(name: str) -> str:
    return checks.one_of("score", plain_key(name), AXES)


def check_held(score: str, rows: Sequence[Row]) -> None:
    if not any(score in row for row in rows):
        held = [name for name in AXES if any(name in row for row in rows)]
        raise InputError(f"These results have no {score}. Choose from: {', '.join(held)}.")


def usual_score(config: dict[str, Any], rows: Sequence[Row]) -> str:
    """The throughput of users who move. The rate where every final beam is free, as the accuracy scores only words."""
    if all("throughput" in row for row in rows):
        return "throughput"
    scenarios = [stored.get("scenario", {}) for stored in config.get("scenarios", {}).values() or [config]]
    free = all(isinstance(scenario, dict) and scenario.get("final_beam") == "free" for scenario in scenarios)
    return "rate" if free and all("rate" in row for row in rows) else "accuracy"


def point(row: Row, score: str) -> tuple[float, float, float]:
    """(mean, low, high). The ends are NaN where the score has no interval, or an open one."""
    low, high = (math.nan if end is None else end for end in row.get(f"{score}_ci", (None, None)))
    return row[score], low, high


def of_matched_beam(rows: Sequence[Row], score: str) -> float | None:
    """What a beam that knows the channel scores in the scenario of these rows, where that says anything."""
    perfect = {"rate": "perfect_rate", "effective_rate": "perfect_rate", "throughput": "perfect_throughput"}
    if score in perfect:
        return max(rows, key=lambda row: row.get("episodes", 0)).get(perfect[score])
    return 1.0 if score == "matched_share" else None
