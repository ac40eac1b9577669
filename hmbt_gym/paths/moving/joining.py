"""Join the links' paths into one position on the floor plan, and point the APs that know less than it says."""

import math
from typing import Any, NamedTuple

import numpy as np

from hmbt_gym._jit import helper, stage
from hmbt_gym.paths.model import CURVATURE, LEVEL, U, V
from hmbt_gym.paths.moving.state import SHARP_BEAMS, Motion, Plan
from hmbt_gym.paths.state import Links
from hmbt_gym.physics.room import MARGIN_M

_STEPS = 3  # of Gauss and Newton's method
_SLACK = 1.25  # on the range that a path's level gives. A reflection has lost more than this on its way
_BORDER_M = MARGIN_M / 2
_LEAST_MISS = 0.08  # beams: the filters are a little too sure, and the links' errors are not independent
_BETTER = 4.0  # the factor in u's variance from which the joint position replaces a link's own path


class Slope(NamedTuple):
    """A number of a path as an AP would see it at some position, and its slopes in x and y."""

    value: float
    x: float
    y: float


class Normal(NamedTuple):
    """Normal equations in x and y."""

    xx: float
    xy: float
    yy: float
    x: float
    y: float


@helper
def _seen(place: Any, x_m: float, y_m: float) -> tuple[Slope, Slope, Slope]:
    """The level, u and the curvature of a line of sight."""
    dx, dy = x_m - place.x_m, y_m - place.y_m
    near = 1 / math.sqrt(dx * dx + dy * dy + place.up_m**2 + 1e-6)
    u, by_x, by_y = (dy * place.cos - dx * place.sin) * near, -dx * near**2, -dy * near**2
    direction = Slope(u, u * by_x - place.sin * near, u * by_y + place.cos * near)
    return Slope(place.level + math.log(near), by_x, by_y), direction, Slope(near, near * by_x, near * by_y)


@helper
def _with(sums: Normal, seen: Slope, value: float, variance: float) -> Normal:
    x, y, miss = seen.x / variance, seen.y / variance, value - seen.value
    return Normal(
        sums.xx + x * seen.x, sums.xy + x * seen.y, sums.yy + y * seen.y, sums.x + x * miss, sums.y + y * miss
    )


@helper
def _solved(sums: Normal) -> Normal:
    """The inverse of the matrix, and the solution."""
    determinant = sums.xx * sums.yy - sums.xy**2
    xx, xy, yy = sums.yy / determinant, -sums.xy / determinant, sums.xx / determinant
    return Normal(xx, xy, yy, xx * sums.x + xy * sums.y, xy * sums.x + yy * sums.y)


@helper
def _together(solved: Any, one: Slope, other: Slope) -> float:
    """The covariance of two numbers."""
    return one.x * (solved.xx * other.x + solved.xy * other.y) + one.y * (solved.xy * other.x + solved.yy * other.y)


@helper
def _point_of(place: Any, u: float, range_m: float) -> tuple[float, float]:
    ahead = math.sqrt(max(range_m**2 * (1 - u * u) - place.up_m**2, 0.25))
    return (
        place.x_m + ahead * place.cos - u * range_m * place.sin,
        place.y_m + ahead * place.sin + u * range_m * place.cos,
    )


@helper
def could_be_direct(motion: Motion, plan: Plan, k: int, level: float, u: float) -> bool:
    """Whether a path is as strong as a line of sight. In a known room, that is one from where users go."""
    if len(plan.places) == 0:
        return level > motion.least_level
    range_m = math.exp(plan.places[k].level - level - plan.level_deviation) / _SLACK
    x_m, y_m = _point_of(plan.places[k], u, range_m)
    return _BORDER_M < x_m < plan.size_m[0] - _BORDER_M and _BORDER_M < y_m < plan.size_m[1] - _BORDER_M


@helper
def _counts(links: Links, motion: Motion, e: int, k: int) -> bool:
    return links.link[e, k].count > 0 and motion.tracks[e, k].direct and not motion.tracks[e, k].pointed


@helper
def _locate(links: Links, motion: Motion, plan: Plan, e: int, fix: Any) -> None:
    """Fit the position to the directions, levels and curvatures of the direct paths."""
    sharpest = -1
    for k in range(len(plan.places)):
        if _counts(links, motion, e, k) and (sharpest < 0 or links.link[e, k].loss < links.link[e, sharpest].loss):
            sharpest = k
    fix.exists = sharpest >= 0
    if not fix.exists:
        return
    place, mean = plan.places[sharpest], links.mean[e, sharpest]
    fix.x_m, fix.y_m = _point_of(place, mean[U], math.exp(place.level - mean[LEVEL]))
    for _ in range(_STEPS):
        sums = Normal(plan.size_m[0] ** -2, 0.0, plan.size_m[1] ** -2, 0.0, 0.0)
        for k in range(len(plan.places)):
            if _counts(links, motion, e, k):
                mean, covariance = links.mean[e, k], links.covariance[e, k]
                level, u, curvature = _seen(plan.places[k], fix.x_m, fix.y_m)
                sums = _with(sums, level, mean[LEVEL], covariance[LEVEL, LEVEL] + plan.level_deviation**2)
                sums = _with(sums, u, mean[U], covariance[U, U] + (_LEAST_MISS * motion.beam) ** 2)
                sums = _with(sums, curvature, mean[CURVATURE], 2 * covariance[CURVATURE, CURVATURE])
        solved = _solved(sums)
        fix.x_m = min(max(fix.x_m + solved.x, 0.0), plan.size_m[0])
        fix.y_m = min(max(fix.y_m + solved.y, 0.0), plan.size_m[1])
        fix.xx, fix.xy, fix.yy = solved.xx, solved.xy, solved.yy


@helper
def _velocity(links: Links, motion: Motion, plan: Plan, e: int, fix: Any) -> Normal:
    """The way in one slot, from how the directions change."""
    sums = Normal(2 / motion.step_m**2, 0.0, 2 / motion.step_m**2, 0.0, 0.0)
    for k in range(len(plan.places)):
        if _counts(links, motion, e, k):
            u = _seen(plan.places[k], fix.x_m, fix.y_m)[1]
            sums = _with(sums, Slope(0.0, u.x, u.y), links.mean[e, k, -1], 2 * links.covariance[e, k, -1, -1])
    return _solved(sums)


@helper
def _point(links: Links, motion: Motion, plan: Plan, e: int, k: int, fix: Any, velocity: Normal) -> None:
    """Replace a link's numbers by those of the line of sight to the position."""
    mean, covariance, (level, u, near) = (
        links.mean[e, k],
        links.covariance[e, k],
        _seen(plan.places[k], fix.x_m, fix.y_m),
    )
    up_m = plan.places[k].up_m
    numbers = (LEVEL, level), (U, u), (V, Slope(up_m * near.value, up_m * near.x, up_m * near.y)), (CURVATURE, near)
    mean[:] = covariance[:] = 0
    for i, one in numbers:
        mean[i] = one.value
        for j, other in numbers:
            covariance[i, j] = _together(fix, one, other) * (1.5 if i == j else 1.0)
    covariance[LEVEL, LEVEL] += plan.level_deviation**2
    mean[-1], covariance[-1, -1] = u.x * velocity.x + u.y * velocity.y, _together(velocity, u, u)
    motion.tracks[e, k].known = motion.tracks[e, k].pointed = motion.tracks[e, k].direct = True


@helper
def _worth_replacing(links: Links, motion: Motion, e: int, k: int) -> float:
    """The variance of u under which the joint position says more than a link's own numbers."""
    track, variance = motion.tracks[e, k], links.covariance[e, k, U, U]
    if links.link[e, k].count == 0 or track.pointed:
        return variance if track.known and track.direct and not track.pointed else 1.0
    may_be_reflected = not track.direct and track.clear < 0.5
    return (SHARP_BEAMS * motion.beam) ** 2 if may_be_reflected else variance / _BETTER


@stage
def join(e: int, slot: int, links: Links, motion: Motion, plan: Plan, fixes: np.ndarray) -> None:
    fix = fixes[e]
    _locate(links, motion, plan, e, fix)
    if not fix.exists:
        return
    velocity = _velocity(links, motion, plan, e, fix)
    for k, place in enumerate(plan.places):
        u = _seen(place, fix.x_m, fix.y_m)[1]
        in_front = (fix.x_m - place.x_m) * place.cos + (fix.y_m - place.y_m) * place.sin > 0
        if in_front and _together(fix, u, u) < _worth_replacing(links, motion, e, k):
            _point(links, motion, plan, e, k, fix, velocity)
