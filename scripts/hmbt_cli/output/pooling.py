"""Result rows of several seeds as one."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from hmbt_cli.output.results import FURTHER_SCORES, Row
from hmbt_cli.output.tables import grouped
from hmbt_gym import InputError
from hmbt_gym.evaluation import wilson

_SHARES = ("top3", "within_1db", "matched_share")
_MEANS = ("rate", "angle_mse", *FURTHER_SCORES)  # pooled only if every seed has them
_POOLING_KEYS = ("seed", "episodes", "scored_episodes", "accuracy_variance")


def _pool(rows: list[Row]) -> Row:
    """One row for the episodes of several seeds. Paired differences are not pooled: the file lacks their variances."""
    if len(rows) == 1:
        return rows[0]
    if missing := [key for key in _POOLING_KEYS if not all(key in row for row in rows)]:
        raise InputError(f"The seeds of {rows[0]['policy']} cannot be pooled without {missing[0]}. Restore the file.")
    counts, episodes = [row["scored_episodes"] or 1e-9 for row in rows], [row["episodes"] for row in rows]
    means = {
        key: float(np.average([row.get(key, 0) for row in rows], weights=weights))
        for key, weights in {"accuracy": counts, "gain_ratio": counts, "outage": episodes}.items()
    }
    means |= {
        key: float(np.average([row[key] for row in rows], weights=counts if key in _SHARES else episodes))
        for key in _MEANS
        if all(key in row for row in rows)
    }
    if "slots_p95" in means:  # the file lacks the episodes, and the largest of the seeds' is an upper bound
        means["slots_p95"] = max(row["slots_p95"] for row in rows)
    spreads = [row["accuracy_variance"] + (row["accuracy"] - means["accuracy"]) ** 2 for row in rows]
    variance = float(np.average(spreads, weights=counts))
    _, *interval = wilson(round(sum(counts)), means["accuracy"], variance, rows[0].get("n_users", 1))
    curves = [row.get("curve", []) for row in rows]
    return (
        {key: value for key, value in rows[0].items() if key not in ("difference", *_MEANS)}
        | means
        | {
            "accuracy_ci": interval,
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
