"""The policy `designed`: a shipped schedule that fits the scenario, or a user's."""

import math
import warnings
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

from hmbt_agents.designing.files import Schedule, load_schedule
from hmbt_agents.pretrained import OutsideTrainingWarning, assumed_keywords
from hmbt_gym import InputError, Policy, Scenario, TableView, View, Weights, analog_beam
from hmbt_gym.evaluation import channel_digest, has_met, site_digest

SHIPPED = Path(__file__).parents[1] / "schedules"

_SYSTEM = ("n_aps", "rows", "cols")
# What else a design depends on. The first are the codebook and the link budget; outside channels settle the others.
_CODEBOOK = ("codebook", "nearest_ring_m", "ring_coherence", "oversampling")
_ALWAYS = ("carrier_hz", *_CODEBOOK, "power_dbm", "noise_dbm", "snr_db", "snr_reference")
_DRAWN = ("path_gain_db", "range_m", "placement", "far_field", "azimuth_deg", "elevation_deg", "fading", "n_paths")
_DRAWN_APS = ("ap_spacing_db", "n_uavs", "n_satellites")
_OTHER_LEVEL_DB = 9.0  # spans are surveyed in steps of 3 dB, and two files of one site may differ by a step or two
_MEND = "Run hmbt design with this scenario's --env and --set, and send its --out as designed:path=DIR."


def check_patterns(scenario: Scenario) -> None:
    """Refuse ideal beams, for designing as for sending."""
    if not scenario.leakage:
        raise InputError("A designed beam is free weights, which need true beam patterns. Drop leakage=false.")


@cache
def _shipped(folder: Path) -> Schedule:
    return load_schedule(folder)


def _shipped_for(scenario: Scenario) -> Path | None:
    """The shortest schedule that fills the budget, among those for such users and such a radio."""
    family = "analog" if scenario.phases_only else "default" if scenario.on_grid else "offgrid"
    lengths = sorted(int(folder.name.rpartition("-")[2]) for folder in SHIPPED.glob(f"{family}-*"))
    return next((SHIPPED / f"{family}-{slots}" for slots in lengths if slots >= scenario.budget), None)


def _other_level(span_db: Sequence[float], designed_db: Sequence[float]) -> list[str]:
    """Under one link budget, channels may still be on another scale than the site's."""
    if abs(sum(span_db) - sum(designed_db)) / 2 <= _OTHER_LEVEL_DB:
        return []
    return ["SNRs of {:.0f} to {:.0f} dB (its users had {:.0f} to {:.0f} dB)".format(*span_db, *designed_db)]


def _differences(scenario: Scenario, description: dict[str, Any]) -> list[str]:
    asked, designed = map(assumed_keywords, (scenario.to_dict(), Scenario().to_dict() | description["scenario"]))
    for_site = description.get("site_digest") is not None
    keys = _ALWAYS if for_site or scenario.channels is not None else _ALWAYS + _DRAWN + _DRAWN_APS
    found = [f"{key}={asked[key]}" for key in keys if asked[key] != designed[key]]
    if scenario.phases_only and (designed["rf_chains"] or 1) > 1:
        found.append("one RF chain")
    if (scenario.phase_bits or math.inf) < (designed["phase_bits"] or math.inf):
        found.append(f"phase_bits={scenario.phase_bits}")
    if for_site and scenario.channels is None:
        return [*found, "drawn channels"]
    if for_site and not found:
        found += _other_level(scenario.snr_span_db, description.get("snr_span_db", scenario.snr_span_db))
    if scenario.site is not None and site_digest(scenario) != description.get("site_digest"):
        return [*found, "this site"]
    return found + ["these channels"] * (scenario.channels is not None and not for_site)


def _has_met(scenario: Scenario, description: dict[str, Any]) -> bool:
    """Whether users are scored from whom the schedule was designed. Without `met_users`, it knows only its file."""
    if "met_users" in description:
        return has_met(scenario, description["met_users"])
    if scenario.channels is None or channel_digest(scenario) != (description.get("channel_digest") or ""):
        return False
    designed = description["scenario"]
    held_out = ("train", "test", designed.get("split_seed"), designed.get("test_share"))
    return (designed.get("site"), scenario.split, scenario.split_seed, scenario.test_share) != held_out


class Designed(Policy):
    """Sends the schedule in the folder `path`, or else the shipped one that fits, and lets the belief choose.

    Of a schedule that is longer than the budget it sends the first slots.
    """

    open_loop = True

    def __init__(self, path: str | Path | None = None) -> None:
        self.path = None if path is None else Path(path).expanduser()
        self._own = None if self.path is None else load_schedule(self.path)

    @property
    def side_information(self) -> tuple[str, ...]:  # type: ignore[override]
        return ("site",) if self._own is not None and self._own.description.get("site_digest") else ()

    @staticmethod
    def ships_for(scenario: Scenario) -> bool:
        """Whether a shipped schedule was designed for just this scenario."""
        if (folder := _shipped_for(scenario)) is None or not scenario.leakage:
            return False
        weights, description = _shipped(folder)
        sizes = (scenario.budget, *(getattr(scenario, key) for key in _SYSTEM))
        return weights.shape == sizes and not _differences(scenario, description)

    def schedule(self, scenario: Scenario) -> Schedule:
        """The schedule for a scenario, of its budget or longer."""
        if self._own is None and _shipped_for(scenario) is None:
            raise InputError(f"No shipped schedule has {scenario.budget} slots. {_MEND}")
        weights, _ = schedule = self._own or _shipped(_shipped_for(scenario))
        whose = "The shipped schedules are" if self._own is None else f"{self.path} is"
        if weights.shape[1:] != tuple(getattr(scenario, key) for key in _SYSTEM):
            raise InputError("{} for {} APs of {} x {} antennas. {}".format(whose, *weights.shape[1:], _MEND))
        if len(weights) < scenario.budget:
            raise InputError(f"{whose} for {len(weights)} slots, not {scenario.budget}. Set that budget. Or: {_MEND}")
        check_patterns(scenario)
        return schedule

    def pick(self, view: TableView) -> int:
        """On a table, the fixed probes that do best on its past captures."""
        if self.path is not None:
            raise InputError("On a table, designed chooses its probes from the past captures. Drop path.")
        return view.best_fixed_probes()[view.slot]

    def act(self, view: View) -> Weights | None:
        if view.round > 0:
            return None
        scenario = view.scenario
        weights, description = self.schedule(scenario)
        differences = _differences(scenario, description)
        if len(weights) > scenario.budget:
            differences.append(f"budget={scenario.budget} (these are its first slots of {len(weights)})")
        if scenario.most_arms == 1 and abs(abs(weights) * scenario.array.size**0.5 - 1).max() > 1e-2:
            raise InputError(f"This schedule's beams need two RF chains. {_MEND}")
        if differences:
            message = f"The schedule was not designed for {', '.join(differences)}. hmbt design makes one that is."
            warnings.warn(message, OutsideTrainingWarning, stacklevel=2)
        if _has_met(scenario, description):
            message = "The schedule was designed from these users. Score it with split=test, same split_seed."
            warnings.warn(message, UserWarning, stacklevel=2)
        weights = weights[: scenario.budget]
        return Weights(analog_beam(weights) if scenario.most_arms == 1 else weights)
