"""Warnings of levels that do not fit each other: of channels, the link budget, a site and the belief."""

import warnings

import numpy as np

from hmbt_gym.channels.io.diagnose import ChannelWarning
from hmbt_gym.description import REFERENCE_RANGE_M, Description

_SANE_SNR_DB = (-5.0, 70.0)
_APART_DB = 10.0  # two samples of one place differ by less, and a wrong unit or normalisation by more
_MEANT_DB = 30.0  # so near to `snr_db`, an extreme SNR is what was asked for
_DRAWN_ONLY = ("rician_k_db", "uav_range_m", "uav_power_dbm", "satellite_range_m", "satellite_power_dbm")


def _warn(message: str) -> None:
    # From this one line, so that the copies of a scenario do not each repeat it.
    warnings.warn(message, ChannelWarning, stacklevel=1)


def check_scale(scenario: Description, median_db: float, is_set: bool) -> None:
    """Warn if outside channels' median SNR is absurd, or far from what `snr_db` asks for."""
    low, high = _SANE_SNR_DB
    gap_db = np.inf if scenario.snr_db is None else median_db - scenario.beam_snr_db
    if not low <= median_db <= high and abs(gap_db) >= _MEANT_DB:
        mend = "`hmbt channels convert --scale-db {:.0f}`" if is_set else "a gain of {:.0f} dB"
        _warn(
            f"The scale of these channels gives an absurd SNR: a median of {median_db:.0f} dB on the matched beam. "
            "They must be amplitude gains that include the path loss. If they are normalised or in other units, "
            f"{mend.format(20 - median_db)} makes it 20 dB; otherwise set "
            + ("power_dbm or noise_dbm." if scenario.snr_db is None else "path_gain_db, by which snr_db is read.")
            + " DeepMIMO's OFDM channels need --fft-size." * bool(is_set and median_db < low)
        )
    elif scenario.snr_db is not None and abs(gap_db) > _APART_DB:
        _warn(
            f"snr_db asks for {scenario.beam_snr_db:.0f} dB on the matched beam, but these channels have a median of "
            f"{median_db:.0f} dB: snr_db sets the noise for a drawn user at {REFERENCE_RANGE_M:g} m, and scales no "
            f"channel. path_gain_db={scenario.path_gain_db + gap_db:.0f} makes it their median."
        )


def check_site_level(past_db: float, scored_db: float) -> None:
    """Warn if the median SNRs of a site's past users and of the scored ones lie far apart."""
    if abs(past_db - scored_db) > _APART_DB:
        _warn(
            f"The site's past users have a median SNR of {past_db:.0f} dB, and the scored users of {scored_db:.0f} dB, "
            "so the prior expects the wrong gains. If only their scale differs, convert the site with "
            f"`hmbt channels convert --scale-db {scored_db - past_db:.0f}`."
        )


def check_given(scenario: Description, channels: np.ndarray, span_db: tuple[float, float]) -> None:
    """Warn if even the strongest AP of one user's `channels` lies far outside the belief's span of SNRs."""
    power = np.square(np.abs(channels), dtype=float).sum((1, 2)) * 10 ** (np.array(scenario.power_over_noise_db) / 10)
    (low, high), best_db = span_db, 10 * np.log10(power.max()) if power.any() else span_db[0]
    if not low - _APART_DB <= best_db <= high + _APART_DB:
        _warn(
            f"The given channels are over {_APART_DB:g} dB {'stronger' if best_db > high else 'weaker'} than the "
            f"SNRs of {low:.0f} to {high:.0f} dB that the belief expects. They must be amplitude gains that include "
            "the path loss. For another span, make the scenario with channels=hmbt_gym.ChannelSet(H) of such users."
        )


def idle_keywords(scenario: Description, has_users: bool) -> str | None:
    """A warning's text, if keywords are set that the channels or `snr_db` leave without effect."""
    changed, causes = scenario.changes(), {}
    if scenario.channels is not None:
        idle_gain = scenario.snr_db is None and not scenario.moves  # for a user who moves, it comes with the env id
        causes["channels replaces the drawn channels"] = _DRAWN_ONLY + ("path_gain_db",) * idle_gain
        causes["a channel model has no users to split"] = () if has_users else ("split_seed", "test_share")
    # The ids of long ranges and of the room bring a power. UAVs, satellites and RSRP do depend on the power.
    by_snr_alone = scenario.aps[-1].kind == "ground" and scenario.report == "exact"
    with_the_id = scenario.moves or scenario.range_m[0] > REFERENCE_RANGE_M
    if scenario.snr_db is not None and by_snr_alone and not with_the_id:
        causes["snr_db sets the SNR whatever the link budget"] = ("power_dbm", "noise_dbm")
    idle = {cause: [name for name in names if name in changed] for cause, names in causes.items()}
    said = [f"{', '.join(names)} ({cause})" for cause, names in idle.items() if names]
    return f"These keywords have no effect: {'; '.join(said)}." if said else None
