"""The range of an RSRP report, and whether a scenario's powers fit into it."""

import math
import warnings

from hmbt_gym.channels.strength import ScenarioWarning
from hmbt_gym.description import Description

LOWEST_DBM, HIGHEST_DBM = -140, -44
_PROBE_LOSS_DB = 12.0  # of a probe of 16 arms against a perfect beam
_HARMLESS_DB = 3.0  # this far beyond either end, infomax loses 0.02 of its gain ratio or less


def noise_rsrp_dbm(scenario: Description) -> float:
    """The RSRP of a power that equals the noise. It is an average over resource elements (3GPP TS 38.215, 5.1)."""
    return scenario.noise_floor_dbm - 10 * math.log10(scenario.resource_elements)


def check_levels(scenario: Description, snr_span_db: tuple[float, float]) -> None:
    """Warn where most links clip, or probes that a user hears are too weak to report."""
    noise = noise_rsrp_dbm(scenario)
    low, high = (noise + snr_db for snr_db in snr_span_db)
    if (low + high) / 2 > HIGHEST_DBM + _HARMLESS_DB:
        problem = f"clip at {HIGHEST_DBM} dBm"
        mend = f"Set resource_elements, or lower both power_dbm and noise_dbm by {high - HIGHEST_DBM:.0f} dB"
    elif (weakest := max(noise, low - _PROBE_LOSS_DB)) < LOWEST_DBM - _HARMLESS_DB:
        problem = f"end at {LOWEST_DBM} dBm, which hides weak probes"
        mend = f"Raise both power_dbm and noise_dbm by {LOWEST_DBM - weakest:.0f} dB"
        mend += ", or lower resource_elements" * (scenario.resource_elements > 1)
    else:
        return
    levels = f"the best beams here have an RSRP of {low:.0f} to {high:.0f} dBm, over a noise of {noise:.0f} dBm"
    warnings.warn(f"RSRP reports {problem}: {levels}. {mend}.", ScenarioWarning, stacklevel=3)
