"""The keywords of a user who moves: which others they go with, and what they amount to in one slot."""

from typing import Any, NamedTuple

import numpy as np

from hmbt_gym.physics.room import MARGIN_M
from hmbt_gym.utils import checks
from hmbt_gym.utils.checks import InputError

MOBILE_ENV = "HMBTrainingMobile-v0"
_OF_MOTION = ("slot_s", "blockage_s", "blockage_db", "route_step_m")
_OF_ROOM = ("room_m", "ap_places", "places_known")
_LONGEST_STEP_M = 0.1
_REFUSED = {
    "the channels follow from where the user is": (
        *("range_m", "azimuth_deg", "elevation_deg", "far_field", "ap_spacing_db", "n_paths", "rician_k_db", "fading"),
    ),
    "all APs stand in the room": ("n_uavs", "n_satellites"),
    "one user is served": ("n_users",),
    "every slot is answered at once, with a power or with whether the data arrived": (
        *("feedback_every", "feedback_delay", "feedback_loss", "report", "report_slots"),
    ),
    "the score is the data that arrives, and every probe displaces some": ("goal", "coherence_slots"),
    "a route is walked whole, and past users' places say nothing of this one's": ("split", "site"),
    "only the fast belief moves on": ("belief",),
    "the built-in air moves the user. A Session takes a medium of your own": ("medium",),
    "the actions have a menu of their own": ("menu",),
}
_NEEDED = {"placement": "continuous", "final_beam": "free", "action": "serve", "observation": "tracks"}


def checked_size(name: str, value: Any) -> tuple[float, float]:
    if not isinstance(pair := checks.plain(value), list | tuple) or len(pair) != 2:
        raise InputError(f"{name} must be the room's two sides in metres, such as (20, 12), not {value!r}.")
    return checks.number(name, pair[0], 2 * MARGIN_M + 1, 1000), checks.number(name, pair[1], 2 * MARGIN_M + 1, 1000)


def checked_places(name: str, value: Any) -> tuple[tuple[float, ...], ...]:
    places = checks.finite_array(name, checks.plain(value), "iuf")
    if places.size == 0 or places.size % 4 or places.shape[1:] not in ((), (4,)):
        raise InputError(f"{name} must hold x, y and z in metres and a bearing in degrees for each AP, not {value!r}.")
    return tuple(map(tuple, places.reshape(-1, 4).astype(float).tolist()))


def _check_room(scenario: Any) -> None:
    if scenario.route_step_m is not None:
        raise InputError("route_step_m is the distance between the rows of a channel file. Set channels, or drop it.")
    if scenario.ap_places is None:
        return
    places = np.array(scenario.ap_places)
    if len(places) != scenario.n_aps:
        raise InputError(f"ap_places has {len(places)} APs, and n_aps={scenario.n_aps}. Set both alike.")
    if (outside := ((places[:, :2] <= 0) | (places[:, :2] >= scenario.room_m)).any(1)).any():
        raise InputError(f"AP {outside.argmax()} of ap_places is not within room_m={scenario.room_m}. Move it inside.")


def check_motion(scenario: Any) -> None:
    """Refuse what does not go with a `Description`'s `speed_m_s`, or with its absence."""
    changed = scenario.changes()
    if not scenario.moves:
        given = [name for name in (*_OF_MOTION, *_OF_ROOM) if name in changed]
        given += [
            f"{name}={changed[name]!r}" for name in ("action", "observation") if changed.get(name) == _NEEDED[name]
        ]
        if given:
            raise InputError(f"{given[0]} is for a user who moves. Use {MOBILE_ENV}.")
        return
    for reason, names in _REFUSED.items():
        if name := next((name for name in names if name in changed), None):
            raise InputError(f"With a user who moves, {reason}. Drop {name}.")
    for name, value in _NEEDED.items():
        if getattr(scenario, name) != value:
            raise InputError(f"A user who moves needs {name}={value!r}, as {MOBILE_ENV} has it.")
    if scenario.cols < max(scenario.rows, 2):
        raise InputError("The user moves along the floor, which only an array's columns follow. Swap rows and cols.")
    if (step_m := scenario.speed_m_s[1] * scenario.slot_s) > _LONGEST_STEP_M:
        raise InputError(f"The user would move {step_m:.2g} m in one slot. Lower speed_m_s or slot_s.")
    if (
        scenario.blockage > 0.95
        or scenario.blockage_s * min(1 / max(scenario.blockage, 0.5) - 1, 1) < 2 * scenario.slot_s
    ):
        raise InputError("Links must stay blocked, and clear, for some slots. Raise blockage_s, or lower blockage.")
    if scenario.channels is None:
        _check_room(scenario)
    elif name := next((name for name in _OF_ROOM if name in changed), None):
        raise InputError(f"A route's channels take the place of the room. Drop {name}.")
    elif scenario.route_step_m is None:
        raise InputError("The user walks along the rows of the channels. Set route_step_m, the distance between two.")


class Blocking(NamedTuple):
    """Each line of sight is blocked and clears again by itself, as a Markov chain."""

    onset: float  # the chances in one slot
    clearing: float
    depth: float  # the amplitude that is left

    @classmethod
    def of(cls, scenario: Any) -> "Blocking":
        clearing = scenario.slot_s / scenario.blockage_s
        return cls(clearing * scenario.blockage / (1 - scenario.blockage), clearing, 10 ** (-scenario.blockage_db / 20))
