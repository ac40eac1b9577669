"""A user who walks through a room or along a route, the blockers, and the channels that follow. All is the truth.

Axes: E episodes, K APs, M elements.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from hmbt_gym._jit import by_reference, helper, record, scratch, stage
from hmbt_gym._jit.draws import BLOCKING, WALK, stream, uniform
from hmbt_gym.air.truth import Truth
from hmbt_gym.channels.room import Room
from hmbt_gym.motion import Blocking
from hmbt_gym.paths.waves import turn
from hmbt_gym.physics.room import MARGIN_M, USER_HEIGHT_M, concrete, wall_reflection

_reflection = helper(wall_reflection)


@record
class Walker:
    x_m: float  # on a route, the distance from its first row
    y_m: float
    goal_x_m: float
    goal_y_m: float
    step_m: float


@by_reference
class Scene(NamedTuple):
    """A `Room`, as the kernels read it."""

    size_m: np.ndarray
    places: np.ndarray
    facing: np.ndarray
    x_m: np.ndarray  # (M,) each element's offset along the columns,
    z_m: np.ndarray  # and upwards
    turns_per_m: float
    gain_at_1m: float
    permittivity: tuple[float, float]  # its real and imaginary part
    sums: np.ndarray  # (2, M) float32 scratch

    @classmethod
    def of(cls, room: Room) -> "Scene":
        array = room.array
        x_m, z_m = (offsets.ravel().copy() for offsets in np.broadcast_arrays(*array.offsets_m))
        permittivity = concrete(array.carrier_hz)
        waves = 1 / array.wavelength_m, room.gain_at_1m, (permittivity.real, permittivity.imag)
        return cls(room.size_m, room.places, room.facing, x_m, z_m, *waves, scratch(2, array.size))


@stage
def block(e: int, slot: int, truth: Truth, blocking: Blocking, blockers: np.ndarray) -> None:
    """`blockers` (E, K) says how far along its line of sight each stands, or is 0 where that is clear."""
    key = stream(truth.keys[e], BLOCKING, slot)
    for k in range(blockers.shape[1]):
        if uniform(key, 2 * k) < (blocking.clearing if blockers[e, k] else blocking.onset):
            blockers[e, k] = 0.0 if blockers[e, k] else 1 - uniform(key, 2 * k + 1)


@helper
def _step(walker: Any) -> bool:
    """Returns whether the walker has reached its goal."""
    left_m = math.hypot(walker.goal_x_m - walker.x_m, walker.goal_y_m - walker.y_m)
    share = min(walker.step_m / (left_m + 1e-12), 1.0)
    walker.x_m += share * (walker.goal_x_m - walker.x_m)
    walker.y_m += share * (walker.goal_y_m - walker.y_m)
    return share == 1


@stage
def wander(e: int, slot: int, truth: Truth, size_m: np.ndarray, walkers: np.ndarray) -> None:
    """Go straight from one random point to the next."""
    walker = walkers[e]
    if _step(walker):
        key = stream(truth.keys[e], WALK, slot)
        walker.goal_x_m = MARGIN_M + uniform(key, 0) * (size_m[0] - 2 * MARGIN_M)
        walker.goal_y_m = MARGIN_M + uniform(key, 1) * (size_m[1] - 2 * MARGIN_M)


@stage
def pace(e: int, slot: int, length_m: float, walkers: np.ndarray) -> None:
    """Go to the end of a route, and turn back."""
    walker = walkers[e]
    if _step(walker):
        walker.goal_x_m = length_m - walker.goal_x_m


@helper
def _add_path(scene: Scene, k: int, x_m: float, y_m: float, factor: complex) -> None:
    """Add the wave from a point at the user's height, by each element's own distance."""
    (cos, sin), dx, dy = scene.facing[k], x_m - scene.places[k, 0], y_m - scene.places[k, 1]
    ahead, left, up = dx * cos + dy * sin, dy * cos - dx * sin, USER_HEIGHT_M - scene.places[k, 2]
    a, b, real, imag = np.float32(factor.real), np.float32(factor.imag), scene.sums[0], scene.sums[1]
    along, above, turns_per_m = scene.x_m, scene.z_m, scene.turns_per_m
    for m in range(len(real) if ahead > 0 else 0):
        distance_m = math.sqrt(ahead * ahead + (left - along[m]) ** 2 + (up - above[m]) ** 2)
        turns, nearness = distance_m * turns_per_m, np.float32(1) / np.float32(distance_m)
        cosine, sine = turn(np.float32(np.floor(turns) - turns))
        real[m] += nearness * (a * cosine - b * sine)
        imag[m] += nearness * (a * sine + b * cosine)


@helper
def _add_reflection(scene: Scene, k: int, x_m: float, y_m: float, axis: int) -> None:
    """The same for the user's image in a wall across `axis`."""
    offsets = x_m - scene.places[k, 0], y_m - scene.places[k, 1], USER_HEIGHT_M - scene.places[k, 2]
    cosine = abs(offsets[axis]) / math.sqrt(offsets[0] ** 2 + offsets[1] ** 2 + offsets[2] ** 2)
    _add_path(scene, k, x_m, y_m, scene.gain_at_1m * _reflection(complex(*scene.permittivity), cosine))


@stage
def trace(
    e: int, slot: int, truth: Truth, scene: Scene, depth: float, walkers: np.ndarray, blockers: np.ndarray
) -> None:
    """Write the channels in a room. A blocker dims the line of sight alone."""
    x_m, y_m = walkers[e].x_m, walkers[e].y_m
    for k in range(blockers.shape[1]):
        scene.sums[:] = 0
        _add_path(scene, k, x_m, y_m, complex(scene.gain_at_1m * (depth if blockers[e, k] else 1.0)))
        for side in range(2):
            _add_reflection(scene, k, 2 * side * scene.size_m[0] - x_m, y_m, 0)
            _add_reflection(scene, k, x_m, 2 * side * scene.size_m[1] - y_m, 1)
        channel = truth.channels[e, k]
        for m in range(len(channel)):
            channel[m] = complex(scene.sums[0, m], scene.sums[1, m])


@stage
def replay(
    e: int,
    slot: int,
    truth: Truth,
    route: np.ndarray,
    sizes: tuple[float, float],
    walkers: np.ndarray,
    blockers: np.ndarray,
) -> None:
    """Write the nearest row of a `route` (rows, K, M). `sizes` are the rows' distance, and a blocker's depth."""
    row = min(round(walkers[e].x_m / sizes[0]), len(route) - 1)
    for k in range(blockers.shape[1]):
        source, channel, factor = route[row, k], truth.channels[e, k], np.float32(sizes[1] if blockers[e, k] else 1.0)
        for m in range(len(channel)):
            channel[m] = source[m] * factor


@stage
def distort(e: int, slot: int, truth: Truth, gains: np.ndarray) -> None:
    """Apply the elements' `gains` (K, M)."""
    for k in range(len(gains)):
        for m in range(gains.shape[1]):
            truth.channels[e, k, m] *= gains[k, m]
