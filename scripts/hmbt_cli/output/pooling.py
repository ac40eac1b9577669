"""Result rows of several seeds as one."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy.special import stdtrit

from hmbt_cli.output.results import FURTHER_SCORES, LINK_SCORES, SHARES, Row
from hmbt_cli.output.tables import grouped
from hmbt_gym import InputError
from hmbt_gym.evaluation import wilson

# Pooled only if every seed has them.
_MEANS = (
    *("accuracy", "gain_ratio", "outage", "success", "rate", "perfect_rate", "angle_mse"),
    *FURTHER_SCORES,
    *LINK_SCORES,
)
_POOLING_KEYS = ("seed", "episodes", "scored_episodes", "accuracy_variance")


def _pooled_score(rows: list[Row], score: str) -> Row:
    """The mean, and its interval if the rows hold their variances. Older files have only the accuracy's."""
    counts = [row["scored_episodes" if score in (*SHARES, "success") else "episodes"] or 1e-9 for row in rows]
    mean, count = float(np.average([row[score] for row in rows], weights=counts)), round(sum(counts))
    if not all(f"{score}_variance" in row for row in rows):
        return {score: mean}
    spreads = [row[f"{score}_variance"] + (row[score] - mean) ** 2 for row in rows]
    variance = float(np.average(spreads, weights=counts))
    if score in SHARES:
        _, *interval = wilson(count, mean, variance, rows[0].get("n_users", 1))
    else:
        half = float(stdtrit(count - 1, 0.975)) * math.sqrt(variance / max(count - 1, 1))
        interval = [max(mean - half, 0.0), mean + half]
    return {score: mean, f"{score}_ci": interval, f"{score}_variance": variance}


def _pool(rows: list[Row]) -> Row:
    """One row for the episodes of several seeds. Paired differences are not pooled: the file lacks their variances."""
    if len(rows) == 1:
        return rows[0]
    if missing := [key for key in _POOLING_KEYS if not all(key in row for row in rows)]:
        raise InputError(f"The seeds of {rows[0]['policy']} cannot be pooled without {missing[0]}. Restore the file.")
    of_one_seed = {"difference", "gain_counts", *(score + end for score in _MEANS for end in ("", "_ci", "_variance"))}
    whole = {key: value for key, value in rows[0].items() if key not in of_one_seed}
    for score in _MEANS:
        whole |= _pooled_score(rows, score) if all(score in row for row in rows) else {}
    if "slots_p95" in whole:  # the file lacks the episodes, and the largest of the seeds' is an upper bound
        whole["slots_p95"] = max(row["slots_p95"] for row in rows)
    if all("gain_counts" in row for row in rows):
        whole["gain_counts"] = np.sum([row["gain_counts"] for row in rows], axis=0).tolist()
    curves, counts = [row.get("curve", []) for row in rows], [row["scored_episodes"] or 1e-9 for row in rows]
    return (
        whole
        | {
            "curve": np.average(curves, axis=0, weights=counts).tolist() if len(set(map(len, curves))) == 1 else [],
            "notes": [note for row in rows for note in row.get("notes", [])],
        }
        | {key: sum(row[key] for row in rows) for key in ("episodes", "scored_episodes")}
        | {key: max(row[key] for row in rows) for key in ("slots", "feedback_rounds")}
    )


def _numbered(rows: Sequence[Row]) -> Iterator[Row]:
    """Rows of one scenario, policy and seed share their episodes, so they must not be pooled. Tell them apart."""
    seen: Counter[tuple[Any, ...]] = Counter()
    for row in rows:
        seen[key := (row.get("scenario"), row["policy"], row.get("seed"))] += 1
        note = "repeats the scenario, policy and seed of an earlier row, so it is shown apart and not pooled with it."
        repeat = {"policy": f"{row['policy']} ({seen[key]})", "notes": [note, *row.get("notes", [])]}
        yield row | repeat if seen[key] > 1 else row


def pooled(rows: Sequence[Row]) -> list[Row]:
    """One row for each scenario and policy, over the episodes of all seeds."""
    groups = grouped(list(_numbered(rows)), lambda row: (row.get("scenario"), row["policy"]))
    return [_pool(group) for group in groups.values()]
