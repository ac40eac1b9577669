"""What the APs know of a user who moves, beyond each link's `Links`, and the data that they send it.

A link has one path at most. Its numbers end with the change of u in one slot, and its level is that without a blocker.
Axes: E episodes, K APs, M elements.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from hmbt_gym._jit import by_reference, helper, record
from hmbt_gym.channels.room import Room
from hmbt_gym.motion import Blocking
from hmbt_gym.physics.room import MARGIN_M, USER_HEIGHT_M
from hmbt_gym.scenario import Scenario

NEPERS_A_DB = math.log(10) / 20
SHARP_BEAMS = 0.6  # the deviation of u under which a path is taken up
_LEAST_ONSET = 1e-4  # so that a link can fade where no blocker is expected
_LEG_M = 10.0  # of a route, between turns
_LEGS_A_SIDE = 1.92  # two random points of a square lie its side over this apart


@record
class Track:
    clear: float  # the chance that no blocker is in the way
    followed: bool  # the link has a path
    known: bool  # the numbers mean something, even if the path is lost
    pointed: bool  # they come from the joint position, and no probe has borne them out
    direct: bool  # the path has been seen clear, and is strong enough to be a line of sight
    started_in: int  # the slot in which the path was taken up,
    probed_in: int  # the last in which the AP probed,
    heard_in: int  # and the last in which the user heard it do so
    failures: int  # of its data, in a row
    rate: float  # the bit/s/Hz at which it would send,
    bits: float  # and those that are expected to arrive


@record
class Datum:
    """One episode's data. It counts only in its `slot`."""

    slot: int
    ap: int  # or -1
    rate: float  # a negative one asks for the link's own
    own_beam: bool  # the policy has given the weights
    arrived: bool
    probes: int  # slots so far,
    senders: int  # and the APs that sent in them or sent data


@record
class Fix:
    """The APs' joint estimate of the position in the next slot."""

    exists: bool
    x_m: float
    y_m: float
    xx: float  # the covariance
    xy: float
    yy: float


@by_reference
class Serving(NamedTuple):
    data: np.ndarray  # (E,) of Datum
    asked: np.ndarray  # (E, 1, K, M) complex64: the beam of the data, and zeros for the other APs
    sent: np.ndarray  # the same behind any phase shifters
    fixes: np.ndarray  # (E,) of Fix

    @classmethod
    def of(cls, scenario: Scenario, n_episodes: int) -> "Serving":
        data, weights = (
            np.zeros(n_episodes, Datum),
            np.zeros((n_episodes, 1, scenario.n_aps, scenario.array.size), np.complex64),
        )
        data["slot"] = -1
        return cls(data, weights, weights, np.zeros(n_episodes, Fix))


@helper
def sends_data(data: Any, slot: int) -> bool:
    return data.slot == slot and data.ap >= 0


@by_reference
class Motion(NamedTuple):
    """What is known beforehand, and the `tracks` (E, K) of Track."""

    tracks: np.ndarray
    onset: float  # as in Blocking
    clearing: float
    depth: float  # the change of the level under a blocker
    step_m: float  # the root mean square of a slot's way
    turning: float  # the chance of a turn in one slot
    beam: float  # the width of one, in u
    least_level: float  # of a line of sight

    @classmethod
    def of(cls, scenario: Scenario, n_episodes: int) -> "Motion":
        (slow, fast), (onset, clearing, depth) = scenario.speed_m_s or (0, 0), Blocking.of(scenario)
        step_m = max(math.sqrt((slow**2 + slow * fast + fast**2) / 3) * scenario.slot_s, 1e-5)
        leg_m = (np.mean(scenario.room_m) - 2 * MARGIN_M) / _LEGS_A_SIDE if scenario.channels is None else _LEG_M
        return cls(
            tracks=np.zeros((n_episodes, scenario.n_aps), Track),
            onset=max(onset, _LEAST_ONSET),
            clearing=clearing,
            depth=math.log(depth),
            step_m=step_m,
            turning=float(step_m / leg_m),
            beam=2 / scenario.cols,
            least_level=scenario.snr_span_db[0] * NEPERS_A_DB,
        )


@record
class Place:
    """One AP's."""

    x_m: float
    y_m: float
    up_m: float  # from the AP to the user
    cos: float  # of its bearing
    sin: float
    level: float  # of a line of sight of 1 m


@by_reference
class Plan(NamedTuple):
    """The room, if the APs know it. Otherwise there are no `places`."""

    places: np.ndarray  # (K,) of Place
    size_m: np.ndarray
    level_deviation: float  # of a line of sight, about what its range says

    @classmethod
    def of(cls, scenario: Scenario) -> "Plan":
        room, known = Room.of(scenario), scenario.channels is None and scenario.places_known
        levels = (np.array(scenario.power_over_noise_db) + scenario.array_gain_db + scenario.path_gain_db) * NEPERS_A_DB
        columns = np.c_[room.places[:, :2], USER_HEIGHT_M - room.places[:, 2], room.facing, levels]
        # A beam's level is known to about 0.8 dB, and the elements' errors take their share of the beam.
        doubt_db = math.hypot(0.8, scenario.snr_doubt_db, scenario.errors_left[1] / 20)
        return cls(columns[: len(columns) * known].view(Place)[:, 0], room.size_m, doubt_db * NEPERS_A_DB)
