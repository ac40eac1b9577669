"""The information rule: send what is expected to tell most about all users' positions."""

from dataclasses import asdict, dataclass, fields
from typing import Any

import numpy as np

from hmbt_baselines.adaptive.unheard import instead_of
from hmbt_gym import Arms, Informed, InputError, Policy, Probe, Scenario, TableView, View
from hmbt_gym.utils import checks

# `Informed`'s defaults are tuned for 8 users on the grid. These are what differs elsewhere, on tuning episodes.
_ONE_USER = {"price": 1.5}
_OFF_GRID = {"price": 2.2, "focus": -0.2, "doubt": 1.5, "boldness_db": 0.0}
_WEAK, _WEAK_DB = {"temperature": 0.6, "boldness_db": 3.0}, 9.0
_RARE_FEEDBACK = {"price": 2.6, "patience": 0.7, "boldness_db": -0.7}
# Many users whose reports take time have few rounds. In the last, it pays to finish those who are nearly found.
_FEW_ROUNDS = {"temperature": 0.04, "price": 1.8, "patience": 0.8, "focus": -0.15}
_LAST_FOCUS, _LAST_CAUTION_DB = 0.4, 2.3
_SURE = 0.97  # less saves more airtime, but loses accuracy where slots abound
# A sector's hit would never be followed up, so only single words are sent.
_NO_FEEDBACK = {"width": 1, "temperature": 1.2, "price": 0.5, "boldness_db": -4.0}


def _few_rounds(scenario: Scenario) -> bool:
    rare = 4 < scenario.feedback_every < scenario.n_steps
    return rare and scenario.report_slots > 0 and scenario.n_users > 1 and scenario.on_grid


@dataclass(frozen=True)
class Infomax(Policy):
    """Every AP follows one `hmbt_gym.Informed` entry in every slot, for any number of users.

    The options are that class's fields, and `hmbt_gym.Probe`'s `sure`. One that is not given follows from the scenario.
    """

    arms: int | None = None
    width: int | None = None
    temperature: float | None = None
    price: float | None = None
    patience: float | None = None
    focus: float | None = None
    doubt: float | None = None
    boldness_db: float | None = None
    angle: bool | None = None
    sure: float | None = None
    polish: float | None = None

    serves_many_users = True

    def __post_init__(self) -> None:
        if self.sure is not None:
            checks.attribute(self, "sure", checks.number, 0, 1)
        given = {name: value for name, value in self._given().items() if name != "sure"}
        checked = Informed(**given)
        vars(self).update({name: getattr(checked, name) for name in given})

    def _given(self) -> dict[str, Any]:
        return {f.name: getattr(self, f.name) for f in fields(self) if getattr(self, f.name) is not None}

    def constants(self, scenario: Scenario) -> dict[str, Any]:
        """The constants in force on a scenario."""
        for_angle = scenario.goal == "angle" if self.angle is None else self.angle and scenario.has_angle
        found = asdict(Informed(angle=for_angle))
        if scenario.n_users == 1:
            found |= _ONE_USER
        if not scenario.on_grid or scenario.generic_prior:
            found |= _OFF_GRID
        if sum(scenario.snr_span_db) / 2 < _WEAK_DB and not for_angle:
            found |= _WEAK
        if scenario.feedback_every >= scenario.n_steps:
            found |= _NO_FEEDBACK
        elif scenario.feedback_every + scenario.feedback_delay > 4:
            found |= _RARE_FEEDBACK | (_ONE_USER if scenario.n_users == 1 and scenario.on_grid else {})
            if _few_rounds(scenario):
                found |= _FEW_ROUNDS
        if scenario.report_slots and scenario.n_users > 1:
            found["sure"] = _SURE
        if scenario.follows_paths and not for_angle:
            found["polish"] = 1.0
        if scenario.n_aps == 1:  # there is nobody to drown
            found["price"] = 0.0
        return found | self._given()

    def probe(self, scenario: Scenario, features: np.ndarray, slot: int = 0) -> Probe:
        """The rule in a `slot`, for episodes with the `features` (E, K, ...)."""
        constants, every = self.constants(scenario), scenario.feedback_every
        if _few_rounds(scenario) and slot // every >= (scenario.n_steps - 1) // every:
            constants["focus"] = min(constants["focus"] + _LAST_FOCUS, 2)
            constants["boldness_db"] = max(constants["boldness_db"] - _LAST_CAUTION_DB, -20)
        sure = constants.pop("sure", None)
        return Probe(np.zeros(features.shape[:2], int), (Informed(**constants),), sure=sure)

    def act(self, view: View) -> Probe | Arms:
        return instead_of(self, view) or self.probe(view.scenario, view.features, view.slot)

    def pick(self, view: TableView) -> int:
        """On a table, the probe that is expected to tell most about the best beam."""
        if options := self._given():
            raise InputError(f"On a table, infomax has no options. Drop {', '.join(options)}.")
        return int(np.where(view.probed, -1, view.information).argmax())
