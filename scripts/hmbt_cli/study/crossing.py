"""The slots that a policy needs for an accuracy, from runs at a few budgets."""

import math
from itertools import pairwise
from typing import Any, NamedTuple

SHARE_OF_EXHAUSTIVE = 0.964  # the paper's


def crossing(points: list[tuple[float, float]], target: float) -> float | None:
    """Where a rising curve of (slots, accuracy) first reaches `target`. The error falls geometrically in between."""
    for (left, below), (right, above) in pairwise([(0.0, 0.0), *sorted(points)]):
        if below < target <= above:
            fall = math.log((1 - below) / max(1 - above, 1e-4))
            return left + (right - left) * min(math.log((1 - below) / (1 - target)) / fall, 1)
    return None


def extended_crossing(points: list[tuple[float, float]], target: float) -> float | None:
    """`crossing`, or where the curve's ends would reach `target` if the error went on falling as between them."""
    (left, below), (right, above) = min(points), max(points)
    if below < target <= above:
        return crossing(points, target)
    if not below < above:
        return None
    below, above = (max(1 - accuracy, 1e-4) for accuracy in (below, above))
    return left + (right - left) * math.log(below / (1 - target)) / math.log(below / above) if below > above else None


class Need(NamedTuple):
    """Slots, and those by the intervals' upper and lower ends."""

    slots: float
    fewest: float | None
    most: float | None

    def __str__(self) -> str:
        ends = " to ".join("?" if end is None else f"{end:.0f}" for end in self[1:])
        return f"{self.slots:.0f} ({ends})"


def need_of(rows: list[dict[str, Any]], target: float) -> Need | None:
    """The slots at which the `rows` of one policy reach the accuracy `target`."""
    means, lows, highs = (
        [(row["slots"], (row["accuracy"], *row["accuracy_ci"])[end]) for row in rows] for end in range(3)
    )
    slots = crossing(means, target)
    return None if slots is None else Need(slots, extended_crossing(highs, target), extended_crossing(lows, target))
