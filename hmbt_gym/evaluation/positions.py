"""The users' estimated positions beside their true ones."""

from typing import NamedTuple

import numpy as np

from hmbt_gym.description import Description

POSITION_METRICS = ("direction_error", "range_error")
_LEVEL, _DEVIATIONS = 0.95, 1.96  # of the intervals whose coverage is counted


class Positions(NamedTuple):
    """Each link's u, v and range_m: (episodes, APs, 3), with an axis of users after the first if there are several.

    Attributes:
        estimated: those of the strongest fitted path, of a policy's own `final_positions`, or else of the chosen word.
        deviation: the standard deviation that the fit states, for a link that it has found. NaN without a fit.
        confidence: (episodes, APs) the chance that the fit states of having found the link. NaN without a fit.
        true: those of the line of sight. NaN where the channels were not drawn here, and in outage.
        bound: the least deviation of an unbiased estimate, for the beams that were sent. NaN without a fit or a truth.
    """

    estimated: np.ndarray
    deviation: np.ndarray
    confidence: np.ndarray
    true: np.ndarray
    bound: np.ndarray


def _told_axes(scenario: Description) -> np.ndarray:
    """Which of u and v the array can tell."""
    return np.array([scenario.cols > 1, scenario.rows > 1])


def _sizes(scenario: Description, positions: Positions, offsets: np.ndarray) -> dict[str, np.ndarray]:
    """The length of `offsets` in the direction's cosines, and their share of the range. Plane waves have no range."""
    range_m = np.where(np.isfinite(positions.true[..., 2]), positions.true[..., 2], np.nan)
    direction = np.linalg.norm(offsets[..., :2][..., _told_axes(scenario)], axis=-1) + 0 * positions.true[..., 0]
    return {"direction": direction, "range": abs(offsets[..., 2]) / range_m}


def _offsets(positions: Positions) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return np.asarray(positions.estimated - positions.true)


def errors_of(scenario: Description, positions: Positions, metric: str) -> np.ndarray:
    """One of the `POSITION_METRICS` for each link. NaN where there is no truth."""
    return _sizes(scenario, positions, _offsets(positions))[metric.removesuffix("_error")]


def summary_of(scenario: Description, positions: Positions) -> dict[str, float]:
    """Medians over the links, since the few that are lost would make up a mean. Empty without a truth."""
    sizes = {
        "error": _sizes(scenario, positions, _offsets(positions)),
        "bound": _sizes(scenario, positions, positions.bound),
    }
    named = {
        f"{name}_{kind}": values[~np.isnan(values)] for kind, both in sizes.items() for name, values in both.items()
    }
    medians = {name: float(np.median(values)) for name, values in named.items() if len(values)}
    row = {name: median for name, median in medians.items() if np.isfinite(median)}
    counted = np.isfinite(positions.true + positions.deviation) & np.r_[_told_axes(scenario), True]
    if counted.any():
        row["coverage"] = float(np.mean((abs(_offsets(positions)) <= _DEVIATIONS * positions.deviation)[counted]))
        row["stated_coverage"] = _LEVEL * float(np.mean((positions.confidence[..., None] * counted)[counted]))
    return row
