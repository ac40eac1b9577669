"""A paired difference between two policies, as it is stored and shown."""

import math
from typing import Any

from hmbt_gym import Result, Scenario, paired_difference, same_beams
from hmbt_gym.evaluation import missed_share

IDENTICAL = "identical"
Difference = dict[str, Any]


def difference_of(first: Result, second: Result) -> Difference:
    """(mean, low, high) of first - second for each score, and whether their beams are the same."""
    free = isinstance(first.scenario, Scenario) and first.scenario.final_beam == "free"
    metrics = ("accuracy", "gain_ratio", *["rate", "matched_share"] * free, *["throughput"] * (first.link is not None))
    scores = {metric: paired_difference(first, second, metric) for metric in metrics}
    return scores | {IDENTICAL: same_beams(first, second) and not (free and scores[compared(scores)][0])}


def compared(difference: Difference) -> str:
    """The score whose difference is shown: the most telling one that is stored."""
    return next((score for score in ("throughput", "rate") if score in difference), "accuracy")


def is_identical(difference: Difference, episodes: int) -> bool:
    """Files of earlier releases do not say. There, equal scores in all `episodes` left an interval of a known width."""
    if IDENTICAL in difference:
        return bool(difference[IDENTICAL])
    mean, _, high = difference.get("gain_ratio", (None,) * 3)
    return mean == 0 and episodes > 1 and (high == 0 or math.isclose(high, missed_share(episodes), rel_tol=1e-3))
