"""The regions in which the APs look for users, and points that are spread over them."""

import math
from dataclasses import dataclass

import numpy as np

from hmbt_gym.channels.drawn import direction
from hmbt_gym.channels.room import Room
from hmbt_gym.description import Description
from hmbt_gym.physics.codebook import Sampling, long_first, ring_scale_m
from hmbt_gym.physics.geometry import PlanarArray

# Off the grid: hypotheses for each step of the codebook, along the longer side, across it and in ring.
FINENESS = (2, 2, 2)
_FARTHEST_M, _LEAST_SPAN = 100.0, 4.0  # of users about whom nothing is told; and the least ratio to the nearest ring


@dataclass(frozen=True)
class Region:
    """A distribution of positions. `sector_deg` is the half-widths of the built-in one; None is any direction."""

    sector_deg: tuple[float, float] | None
    range_m: tuple[float, float]
    far_field: bool


def anywhere(scenario: Description) -> Region:
    """The region of users whose direction is not told."""
    told_m = scenario.prior_range_m if scenario.generic_prior else None
    if scenario.moves and scenario.channels is None:
        told_m = told_m or Room.of(scenario).range_m
    nearest_m = scenario.nearest_ring_m
    return Region(None, told_m or (nearest_m, max(_FARTHEST_M, _LEAST_SPAN * nearest_m)), False)


def regions(scenario: Description) -> tuple[Region, ...]:
    """Each AP's region. Nothing is assumed about where the users of a file or a user's model stand."""
    if scenario.generic_prior:
        return (anywhere(scenario),) * scenario.n_aps
    sector_deg = None if scenario.placement == "grid" else scenario.sector_deg
    return tuple(Region(sector_deg, ap.range_m, ap.far_field) for ap in scenario.as_assumed().aps)


def cells_per_curvature(array: PlanarArray, sampling: Sampling) -> float:
    """How many cells lie behind one another straight ahead, for each unit of 1 / range."""
    return max(ring_scale_m(array, sampling.ring_coherence), ring_scale_m(array)) * FINENESS[2]


def count_cells(array: PlanarArray, sampling: Sampling, region: Region) -> int:
    """About how many cells a region is cut into."""
    extents = np.sin(np.deg2rad(region.sector_deg or (90.0, 90.0)))
    (along, across), (shorter, longer) = long_first(array, *extents), sorted((array.rows, array.cols))
    lines = math.ceil(across * shorter * FINENESS[1] * sampling.oversampling + 0.5) if shorter > 1 else 1
    places = math.ceil(along * longer * FINENESS[0] * sampling.oversampling + 0.5)
    curvatures = (not region.far_field) * (1 / region.range_m[0] - 1 / region.range_m[1])
    return int(lines * places * (1 + cells_per_curvature(array, sampling) * curvatures * (1 - along**2 / 3)))


def sample_region(region: Region, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Evenly spread points (u, v, distance), from an additive recurrence in three dimensions."""
    first, second, third = (np.arange(1, count + 1) * 1.2207440846057596 ** -np.arange(1.0, 4)[:, None]) % 1
    near, far = region.range_m
    if region.sector_deg:
        return *direction(first, second, region.sector_deg), near + third * (far - near)
    radius, angle = np.sqrt(first), 2 * np.pi * second
    return radius * np.cos(angle), radius * np.sin(angle), near * (far / near) ** third


def sample_in_depth(region: Region, count: int) -> tuple[np.ndarray, ...]:
    """`sample_region` with a weight for each point, and with half of them spread evenly in 1 / distance, as cells are.

    Cells near a long array are so thin that points spread as the users are would miss most.
    """
    (near, far), half = region.range_m, count // 2
    u, v, distance = (
        np.concatenate([part[: count - half], part[:half]]) for part in sample_region(region, count - half)
    )
    if region.far_field or near == far:
        return u, v, distance, np.ones(count)
    density = 1 / (far - near) if region.sector_deg else 1 / math.log(far / near)  # in distance, or in its logarithm
    share = density * (distance[-half:] - near if region.sector_deg else np.log(distance[-half:] / near))
    distance[-half:] = 1 / (1 / near - share * (1 / near - 1 / far))
    own, even = density if region.sector_deg else density / distance, 1 / (distance**2 * (1 / near - 1 / far))
    return u, v, distance, 2 * own / (own + even)
