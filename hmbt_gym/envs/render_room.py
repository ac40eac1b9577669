"""Draw an episode of a user who moves: the room from above, and the rate over time."""

from collections import deque
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from hmbt_gym.air.moving import MovingAir
from hmbt_gym.air.score import Outcome
from hmbt_gym.channels.room import Room
from hmbt_gym.envs.screen import Screen
from hmbt_gym.physics.room import USER_HEIGHT_M
from hmbt_gym.scenario import Scenario
from hmbt_gym.simulator import Simulator

_DATA, _PROBE, _IDLE, _BLOCKER, _ESTIMATE = "#009E73", "#E69F00", "#888888", "#882255", "#0072B2"
_PIXELS = 160  # along each side, at which the beams' power is worked out
_FAINTEST_DB = 17.0  # under a beam's peak
_KEPT_FRAMES = 2000


def _colour(name: str) -> np.ndarray:
    return np.array([int(name[at : at + 2], 16) for at in (1, 3, 5)]) / 255


class RoomRenderer:
    """With the methods of `Renderer`. A route has no floor plan, so it gets the rate alone."""

    def __init__(self, scenario: Scenario, window_fps: float = 0, title: str = "") -> None:
        self._scenario, self._title, self._screen = scenario, title, Screen((4.8, 6.0), window_fps)
        self._room = room = Room.of(scenario) if scenario.channels is None else None
        self._past: deque[tuple[float, ...]] = deque(maxlen=_KEPT_FRAMES)  # slot, bits, perfect bits, x and y
        figure = self._screen.figure
        self._heading = figure.text(0.5, 0.97, "", ha="center", fontsize=10, parse_math=False)
        self._rates = figure.add_axes((0.1, 0.06, 0.86, 0.8 if room is None else 0.13))
        self._rates.tick_params(labelsize=7, pad=1, length=2)
        self._rates.set_xlabel("time (slots)", fontsize=7, labelpad=0)
        self._rates.set_ylabel("bit/s/Hz", fontsize=7, labelpad=1)
        self._lines = [self._rates.plot([], [], color=colour, linewidth=1)[0] for colour in (_DATA, _IDLE)]
        self._screen.moving += [self._heading, *self._lines]
        key = {"data": Line2D([], [], color=_DATA), "perfect rate": Line2D([], [], color=_IDLE)}
        if room is not None:
            key |= self._add_plan(room)
        spacing: dict[str, Any] = {"ncols": 3, "columnspacing": 1.0, "labelspacing": 0.3, "frameon": False}
        figure.legend(key.values(), key, loc="center", bbox_to_anchor=(0.5, 0.925), fontsize=8, **spacing)

    def _add_plan(self, room: Room) -> dict[str, Any]:
        """Returns its part of the key."""
        plan = self._screen.figure.add_axes((0.1, 0.24, 0.86, 0.65), xlim=(0, room.size_m[0]), ylim=(0, room.size_m[1]))
        plan.tick_params(labelsize=7, pad=1, length=2)
        plan.set_ylabel("metres", fontsize=7, labelpad=1)
        extent = (0, room.size_m[0], 0, room.size_m[1])
        self._image = plan.imshow(np.ones((_PIXELS, _PIXELS, 3)), extent=extent, origin="lower")
        self._sights = LineCollection([], colors=_IDLE, linewidths=0.5, linestyles=":")
        plan.add_collection(self._sights)
        (self._trail,) = plan.plot([], [], color="black", linewidth=0.6)
        marks = (("o", "black", 6), ("s", _BLOCKER, 7), ("+", _ESTIMATE, 11))
        self._user, self._blockers, self._estimate = (
            plan.plot([], [], marker, color=colour, markersize=size)[0] for marker, colour, size in marks
        )
        self._aps = plan.scatter(room.places[:, 0], room.places[:, 1], s=90, marker="^", clip_on=False, zorder=3)
        for k, (x, y) in enumerate(room.places[:, :2] + room.facing * room.size_m / 14):
            self._screen.moving.append(plan.text(x, y, f"AP {k}", fontsize=7, ha="center", va="center"))
        self._screen.moving[:0] = (
            self._image,
            self._sights,
            self._trail,
            self._user,
            self._blockers,
            self._estimate,
            self._aps,
        )
        x_m, y_m = np.meshgrid(*((np.arange(_PIXELS) + 0.5) / _PIXELS * side for side in room.size_m))
        self._pixels = np.c_[x_m.ravel(), y_m.ravel(), np.full(x_m.size, USER_HEIGHT_M)]
        self._waves: dict[int, np.ndarray] = {}
        key = {"user": self._user, "blocker": self._blockers, "estimate": self._estimate}
        return {"probe": Line2D([], [], color=_PROBE), **key}

    def _gains(self, room: Room, k: int, weights: np.ndarray) -> np.ndarray:
        """From 0 to 1, the gain of AP k's beam towards each pixel."""
        if k not in self._waves:
            offsets, (cos, sin) = self._pixels - room.places[k, :3], room.facing[k]
            range_m = np.linalg.norm(offsets, axis=1)
            x, y, z = offsets.T / range_m
            waves = room.array.beams(y * cos - x * sin, z, range_m).reshape(len(z), -1).conj()
            self._waves[k] = waves * (x * cos + y * sin > 0)[:, None]
        gains = np.abs(self._waves[k] @ weights.ravel()) ** 2 + 1e-12
        return np.asarray(np.clip(1 + 10 * np.log10(gains / gains.max()) / _FAINTEST_DB, 0, 1))

    def _draw_plan(self, room: Room, simulator: Simulator, air: MovingAir, server: int | None) -> None:
        weights, user = simulator.aps.last_weights(0), np.array(self._past[-1][3:])
        if self._scenario.correction is not None:
            weights = weights / self._scenario.correction
        colours, senders = np.ones((_PIXELS**2, 3)), np.flatnonzero(weights.any((1, 2)))
        for k in map(int, senders):
            colours += self._gains(room, k, weights[k])[:, None] * (_colour(_DATA if k == server else _PROBE) - colours)
        self._image.set_data(colours.reshape(_PIXELS, _PIXELS, 3))
        self._aps.set_color([_DATA if k == server else _PROBE if k in senders else _IDLE for k in range(len(weights))])
        self._sights.set_segments([(place, user) for place in room.places[:, :2]])
        along = air.blockers[0, :, None]
        self._blockers.set_data(
            *(room.places[:, :2] + (0.3 + 0.6 * along) * (user - room.places[:, :2]))[along[:, 0] > 0].T
        )
        self._trail.set_data(*np.array(self._past)[:, 3:].T)
        self._user.set_data(*user[:, None])
        self._estimate.set_data(*simulator.aps.moving.positions_m()[:1].T)

    def draw(self, simulator: Simulator, outcome: Outcome | None = None, slots: int | None = None) -> np.ndarray | None:
        """The first episode's last slot. The rates are the means from frame to frame."""
        air, slot = simulator.medium, simulator.aps.clock.slot
        assert isinstance(air, MovingAir)
        link, data = air.scores(max(slot, 1)), simulator.aps.moving.sent_data(0, slot - 1)
        if self._past and slot <= self._past[-1][0]:
            self._past.pop() if slot == self._past[-1][0] else self._past.clear()
        sums = (slot * score[0] for score in (link.throughput, link.perfect_throughput))
        self._past.append((slot, *sums, *air.walkers[["x_m", "y_m"]][0].tolist()))
        past = np.array([(0.0,) * 5] * (len(self._past) < _KEPT_FRAMES and self._past[0][0] > 0) + list(self._past))
        for line, column in zip(self._lines, past.T[1:3], strict=True):
            line.set_data(past[1:, 0], np.diff(column) / np.diff(past[:, 0]))
        if self._room is not None:
            self._draw_plan(self._room, simulator, air, data and data[0])
        doing = "probing" if data is None else f"AP {data[0]} at {data[1]:.1f}"
        mean = f"mean {link.throughput[0]:.2f} of {link.perfect_throughput[0]:.2f}"
        self._heading.set_text(f"{self._title}   slot {slot}   {doing}   {mean}".strip())
        top = np.log2(1 + 10 ** (self._scenario.snr_span_db[1] / 10))
        return self._screen.show(self._rates, ((0, slots or self._scenario.budget), (0, top)), slot > 0)

    def close(self) -> None:
        self._screen.close()
