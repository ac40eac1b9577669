"""The room in which a user moves: its walls, the APs' places, and the channels at any point of its floor plan.

x and y run along the walls from one corner, and z upwards. A bearing is the way that an array faces, from x towards y.
"""

from dataclasses import dataclass

import numpy as np

from hmbt_gym.description import Description
from hmbt_gym.physics.geometry import PlanarArray
from hmbt_gym.physics.room import AP_HEIGHT_M, MARGIN_M, USER_HEIGHT_M, concrete, wall_reflection

_OFF_THE_WALL_M = 0.1


def _along_the_walls(size_m: np.ndarray, n_aps: int) -> np.ndarray:
    """Places at even angles about the room's centre. Each faces away from its wall."""
    turns = 2 * np.pi * np.arange(n_aps) / n_aps - np.pi / 2
    outwards = np.c_[np.cos(turns), np.sin(turns)].round(12)
    outwards /= np.abs(outwards).max(1, keepdims=True)
    inwards = -outwards * (np.abs(outwards) == 1)
    points = size_m / 2 + outwards * (size_m / 2 - _OFF_THE_WALL_M)
    return np.c_[points, np.full(n_aps, AP_HEIGHT_M), np.rad2deg(np.arctan2(inwards[:, 1], inwards[:, 0]))]


@dataclass(frozen=True, eq=False)
class Room:
    """Four concrete walls. An element radiates evenly into the half-space before its array, and not behind it.

    Attributes:
        size_m: (2,) along x and y.
        places: (K, 4) each AP's x, y and z in metres, and its bearing in degrees.
        gain_at_1m: the amplitude of a line of sight.

    Examples:
        >>> from hmbt_gym import make_scenario
        >>> room = Room.of(make_scenario("HMBTrainingMobile-v0"))
        >>> room.places[0].tolist(), room.channels(4.0, 12.0).shape
        ([10.0, 0.1, 3.0, 90.0], (3, 1, 128))
    """

    size_m: np.ndarray
    places: np.ndarray
    array: PlanarArray
    gain_at_1m: float

    @classmethod
    def of(cls, scenario: Description) -> "Room":
        """The room that a scenario's keywords describe."""
        size_m = np.array(scenario.room_m)
        places = _along_the_walls(size_m, scenario.n_aps) if scenario.ap_places is None else scenario.ap_places
        return cls(size_m, np.array(places), scenario.array, 10 ** (scenario.path_gain_db / 20))

    @property
    def facing(self) -> np.ndarray:
        """(K, 2) the unit vector of each bearing. An array's columns count up a quarter turn to its left."""
        bearing = np.deg2rad(self.places[:, 3])
        return np.c_[np.cos(bearing), np.sin(bearing)]

    @property
    def range_m(self) -> tuple[float, float]:
        """The least and the greatest distance between an AP and a user."""
        points, heights = self.places[:, :2], self.places[:, 2:3] - USER_HEIGHT_M
        nearest = points.clip(MARGIN_M, self.size_m - MARGIN_M)
        farthest = np.where(points < self.size_m / 2, self.size_m - MARGIN_M, MARGIN_M)
        near_m, far_m = (np.linalg.norm(np.c_[end - points, heights], axis=1) for end in (nearest, farthest))
        return max(float(near_m.min()), self.array.aperture_m), float(far_m.max())

    def seen(self, x_m: float, y_m: float) -> np.ndarray:
        """(K, 4) a user's u, v and range from each AP, and the cosine towards its bearing."""
        offsets = np.array([x_m, y_m, USER_HEIGHT_M]) - self.places[:, :3]
        range_m, (cos, sin) = np.linalg.norm(offsets, axis=1), self.facing.T
        x, y, z = offsets.T / range_m
        return np.c_[y * cos - x * sin, z, range_m, x * cos + y * sin]

    def _path(self, x_m: float, y_m: float) -> np.ndarray:
        u, v, range_m, ahead = self.seen(x_m, y_m).T
        return self.array.line_of_sight(u, v, range_m, self.gain_at_1m) * (ahead > 0)[:, None, None]

    def channels(self, x_m: float, y_m: float) -> np.ndarray:
        """(K, rows, cols) the line of sight to a user, and one reflection off each wall."""
        channels = self._path(x_m, y_m)
        for axis, side in np.ndindex(2, 2):
            image = [x_m, y_m]
            image[axis] = 2 * side * self.size_m[axis] - image[axis]
            cosines = np.abs(image[axis] - self.places[:, axis]) / self.seen(*image)[:, 2]
            channels += wall_reflection(concrete(self.array.carrier_hz), cosines)[:, None, None] * self._path(*image)
        return channels

    def point(self, rng: np.random.Generator) -> np.ndarray:
        """(2,) anywhere that a user may be."""
        return np.asarray(rng.uniform(MARGIN_M, self.size_m - MARGIN_M))

    def draw(self, scenario: Description, rng: np.random.Generator) -> np.ndarray:
        """As a `ChannelModel`, from which the APs learn what levels to expect."""
        return self.channels(*self.point(rng))
