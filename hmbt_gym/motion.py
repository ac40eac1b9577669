"""The keywords of a user who moves: which others they go with, and what they amount to in one slot."""

from typing import Any, Final, NamedTuple

import numpy as np

from hmbt_gym.utils.checks import InputError

MOBILE_ENV: Final = "HMBTrainingMobile-v0"
"""The id of the env whose user moves."""
_LONGEST_STEP_M = 0.1
_FROM_PLACE = "the channels follow from where the user is"
_REFUSED_GROUPS = {
    "drawn": _FROM_PLACE,
    "sector": _FROM_PLACE,
    "sky": "all APs stand in the room",
    "reports": "every slot is answered at once, with a power or with whether the data arrived",
}
_REFUSED = {
    "rician_k_db": _FROM_PLACE,
    "n_users": "one user is served",
    "goal": "the score is the data that arrives",
    "coherence_slots": "every probe displaces data already",
    "split": "a route is walked whole",
    "site": "past users' places say nothing of this one's",
    "belief": "only the fast belief moves on",
    "medium": "the built-in air moves the user. A Session takes a medium of your own",
    "menu": "the actions have a menu of their own",
}
_NEEDED = {"placement": "continuous", "final_beam": "free", "action": "serve", "observation": "tracks"}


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
        given = scenario.changed_in("motion", "room")
        given += [
            f"{name}={changed[name]!r}" for name in ("action", "observation") if changed.get(name) == _NEEDED[name]
        ]
        if given:
            raise InputError(f"{given[0]} is for a user who moves. Use {MOBILE_ENV}.")
        return
    grouped = {name: reason for group, reason in _REFUSED_GROUPS.items() for name in scenario.changed_in(group)}
    for name, reason in (grouped | _REFUSED).items():
        if name in changed:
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
    elif names := scenario.changed_in("room"):
        raise InputError(f"A route's channels take the place of the room. Drop {names[0]}.")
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
