"""The greedy rule: probe where the posterior is, with a few constants and no learning."""

import math
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from hmbt_baselines.adaptive.unheard import instead_of
from hmbt_baselines.loudness import usable_snr_db
from hmbt_gym import AP_FEATURES, Arms, Entry, Informed, Policy, Probe, Scenario, View
from hmbt_gym.utils import checks

# From `hmbt tune greedy`, on the tuning episodes of HMBTraining-v0, of HMBTrainingOffGrid-v0,
# and of the latter with prior=generic and n_paths=3, which stands in for outside channels.
ON_GRID = {
    "mass": 0.0685,
    "arms": 4,
    "temperature": 0.811,
    "width": 11,
    "sectors": 1,
    "sector_temperature": 0.0543,
    "focus": 0.0356,
    "done": 0.897,
    "load": 0.151,
}
OFF_GRID = {
    "mass": 0.187,
    "arms": 3,
    "temperature": 0.968,
    "width": 5,
    "sectors": 1,
    "sector_temperature": 0.357,
    "focus": 0.0583,
    "done": 0.921,
    "load": 0.453,
}
GENERIC = {
    "mass": 0.371,
    "arms": 1,
    "temperature": 1.03,
    "width": 10,
    "sectors": 1,
    "sector_temperature": 0.256,
    "focus": 0.0416,
    "done": 0.686,
    "load": 1.35,
}

# For a free final beam, the likeliest word again and again tells nothing. From this expected share on, it polishes.
_LEAD, _POLISHING = 0.4, Informed(arms=1, polish=1.0)
_TOP, _EXPECTED_GAIN = AP_FEATURES.index("top_probability"), AP_FEATURES.index("top_expected_gain")

# The system on which they were tuned: its APs, the middle of its span of SNRs, and its words for each direction.
_APS, _SNR_DB, _DEPTH = 5, 22.0, 952 / 416
_RESOLVED_DB = {"fast": 36.0, "precise": math.inf}  # what each belief can make use of
_CAUTION_DB = 2.0  # under the typical SNR. Fades pull the middle of the span further down than most links are
# Sectors are not narrowed further than covers all directions in this share of the slots, if their arms keep this SNR.
_SEARCH_SHARE, _LEAST_ARM_SNR = (
    0.45,
    6.0,
)
_MOST_ARMS_OFF_GRID = 4  # among several APs; the sidelobes of more hide whose hit it was


def _scaled(tuned: dict[str, Any], scenario: Scenario) -> dict[str, Any]:
    """The tuned constants, carried to another SNR, codebook, number of APs and rate of feedback.

    Loud beams must be wide, or a weak reflection is found first. The span of outside channels reaches far below most of
    their links, so only a high floor makes their beams narrower than the tuned ones.
    """
    codebook, n_aps = scenario.words, scenario.n_aps
    least_db = max(_SNR_DB if scenario.generic_prior else -math.inf, scenario.typical_snr_db - _CAUTION_DB)
    snr_db = usable_snr_db(scenario, _RESOLVED_DB[scenario.belief], least_db)
    louder = 4.0 ** round((snr_db - _SNR_DB) / 6)
    if scenario.feedback_every >= scenario.n_steps:  # no hit is ever followed up, so it sends what hashing would
        arms = max(round(min(6 * louder, len(codebook) / (1.5 * n_aps + 0.5))), 1)
        return tuned | {"focus": 0.0, "mass": 0.5, "arms": arms, "temperature": 2.0, "load": 1000.0}
    in_time = min(
        codebook.n_far / (_SEARCH_SHARE * scenario.n_steps), 10 ** (snr_db / 10) / _LEAST_ARM_SNR, tuned["width"]
    )
    reach = max(min(max(tuned["width"] * louder, in_time), codebook.n_far / (n_aps + 1)), 1)
    width = max(min(round(reach), codebook.grid.shape[1] // 2), 1)
    # A sector's hit must lift a word above the focus. Without rings, its words stay equally likely for longer.
    depth = len(codebook) / codebook.n_far
    focus = tuned["focus"] * tuned["width"] / reach * (_DEPTH / depth) ** 0.25
    most_mass = max(1 / (n_aps + 1), tuned["mass"])  # with more, most slots hold hits of several APs
    found = tuned | {
        "width": width,
        "sectors": max(round(reach / width), 1),
        "focus": round(min(focus, 0.4), 4),
        "arms": max(round(tuned["arms"] * louder), 1),
        "mass": round(min(tuned["mass"] * max(_APS / n_aps, louder, 1), most_mass), 4),
    }
    two_rounds = 2 * scenario.feedback_every >= scenario.n_steps
    if two_rounds or reach > 0.08 * codebook.n_far:  # every probe must then cut the posterior, not just find the user
        found |= {"mass": max(found["mass"], 0.25), "arms": max(found["arms"], 8), "sector_temperature": 0.4}
        found |= {"load": max(found["load"], 0.6), "focus": 0.0 if two_rounds else found["focus"]}
    if n_aps > 1 and not scenario.on_grid and not two_rounds:
        found["arms"] = min(found["arms"], _MOST_ARMS_OFF_GRID)
    return found


_CHECKS: tuple[tuple[Any, ...], ...] = (
    *((name, checks.whole) for name in ("arms", "width", "sectors")),
    *((name, checks.number, 0, 1) for name in ("mass", "focus", "done")),
    *((name, checks.number, 0, 4) for name in ("temperature", "sector_temperature")),
    ("load", checks.number, 0.001, 1000),
)


@dataclass(frozen=True)
class Greedy(Policy):
    """Search with sectors, close in with single words, and fall silent when sure.

    While an AP's likeliest word is below `focus`, it sends `sectors` sectors of `width` words, drawn
    at `sector_temperature`. Then it takes words by posterior, drawn at `temperature`, until they hold
    `mass` or number `arms`. It is silent once its likeliest word's expected gain ratio is above `done`,
    unless it is the least sure AP, so that no slot goes unused.
    APs are admitted in random order while their summed hit probability is under `load`.
    With a free final beam, an AP that has a lead probes beside it instead of repeating its words.
    A constant that is not given follows from the scenario. `focus=0` never uses sectors.
    """

    mass: float | None = None
    arms: int | None = None
    temperature: float | None = None
    width: int | None = None
    sectors: int | None = None
    sector_temperature: float | None = None
    focus: float | None = None
    done: float | None = None
    load: float | None = None

    def __post_init__(self) -> None:
        for name, *check in _CHECKS:
            if getattr(self, name) is not None:
                checks.attribute(self, name, *check)
        _menu(self._constants(ON_GRID))

    def _constants(self, tuned: dict[str, Any]) -> dict[str, Any]:
        return tuned | {f.name: getattr(self, f.name) for f in fields(self) if getattr(self, f.name) is not None}

    def constants(self, scenario: Scenario) -> dict[str, Any]:
        """The constants in force on a scenario."""
        tuned = GENERIC if scenario.generic_prior else ON_GRID if scenario.on_grid else OFF_GRID
        return self._constants(_scaled(tuned, scenario))

    def probe(self, scenario: Scenario, features: np.ndarray) -> Probe:
        """The rule, applied to the belief's `features` (E, K, len(AP_FEATURES))."""
        constants = self.constants(scenario)
        entries = np.where(features[..., _TOP] < constants["focus"], 2, 1)
        sureness = features[..., _EXPECTED_GAIN]
        entries[(sureness > constants["done"]) & (sureness > sureness.min(1, keepdims=True))] = 0
        if scenario.final_beam == "free" and scenario.follows_paths:
            entries[(entries == 1) & (sureness > _LEAD)] = 3
            return Probe(entries, (*_menu(constants), _POLISHING), constants["load"])
        return Probe(entries, _menu(constants), constants["load"])

    def act(self, view: View) -> Probe | Arms:
        return instead_of(self, view) or self.probe(view.scenario, view.features)


def _menu(constants: dict[str, Any]) -> tuple[Entry, ...]:
    width = constants["width"]
    return (
        Entry(kind="silent"),
        Entry(constants["mass"], constants["arms"], 1, constants["temperature"]),
        Entry(0.5, constants["sectors"] * width, width, constants["sector_temperature"]),
    )
