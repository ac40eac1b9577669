"""How strong the APs are: what the belief is told beforehand, and warnings where the keywords make no sense."""

import warnings
from itertools import chain, islice

import numpy as np

from hmbt_gym.channels.coverage import drawn_doubt, sampled_doubt
from hmbt_gym.channels.drawn import direct_share
from hmbt_gym.channels.io.diagnose import snr_percentiles_db
from hmbt_gym.channels.levels import check_scale, check_site_level, idle_keywords
from hmbt_gym.channels.model import ChannelModel, Withheld, sample_users
from hmbt_gym.channels.sets import ChannelSet
from hmbt_gym.channels.site import Site
from hmbt_gym.description import Description
from hmbt_gym.physics.errors import lobe_share

FADE_DB = (-24.0, 8.3)  # a Rayleigh gain lies between these 99.5% of the time
_SOURCE_SAMPLES, _LINKS_FOR_COVERAGE = 256, 64
WIDEST_SPAN_DB = 63.0
_AUDIBLE_DB = 3.0


class ScenarioWarning(UserWarning):
    """The keywords are valid, but unlikely to mean what was intended."""


def _warn(message: str) -> None:
    warnings.warn(message, ScenarioWarning, stacklevel=2)


def snr_at_db(scenario: Description, ap: int, distance_m: np.ndarray) -> np.ndarray:
    """The line of sight's beam SNR at evenly spread distances, under the built-in model."""
    link = scenario.links
    direct_db = 10 * np.log10(direct_share(scenario) * lobe_share(scenario.errors_left))
    if scenario.ap_spacing_db is not None:
        ranks = np.arange(len(distance_m)) % scenario.n_aps
        return scenario.beam_snr_db - scenario.ap_spacing_db * ranks + direct_db
    return link.unit_snr_db[ap] + 20 * np.log10(link.gain_at_1m[ap] / distance_m) + direct_db


def _drawn_db(scenario: Description) -> tuple[float, float, float]:
    """The weakest, the typical and the strongest beam SNR of the built-in model."""
    ends = [snr_at_db(scenario, k, np.repeat(ap.range_m, scenario.n_aps)) for k, ap in enumerate(scenario.aps)]
    middles = [
        snr_at_db(scenario, k, np.full(scenario.n_aps, sum(ap.range_m) / 2)) for k, ap in enumerate(scenario.aps)
    ]
    fade_db = FADE_DB if scenario.fading == "rayleigh" else (0.0, 0.0)
    return np.min(ends) + fade_db[0], float(np.median(middles)), np.max(ends) + fade_db[1]


def _sampled_db(scenario: Description, source: ChannelModel) -> tuple[float, float, float]:
    """The same for a file or a user's model."""
    survey = scenario.replace(split="train") if scenario.split == "test" else scenario
    draws = sample_users(survey, source, _SOURCE_SAMPLES)
    first = list(islice(draws, -(-_LINKS_FOR_COVERAGE // scenario.n_aps)))
    power = np.array([(np.abs(draw).astype(float) ** 2).sum((1, 2)) for draw in chain(first, draws)])
    if doubt := sampled_doubt(scenario, np.concatenate(first)):
        _warn(doubt)
    snr = power * 10 ** (np.array(scenario.power_over_noise_db) / 10)
    if not snr.any():
        _warn(f"All of {_SOURCE_SAMPLES} draws of these channels are zero, so the belief is told 10 to 30 dB.")
        return 10.0, 20.0, 30.0
    low, median, high = 10 * np.log10(np.quantile(snr[snr > 0], (0.02, 0.5, 0.99)))
    if not isinstance(source, ChannelSet):  # a set was checked when it was opened
        check_scale(scenario, median, is_set=False)
    return low + 10 * np.log10(lobe_share(scenario.errors_left)), median, high


def survey_db(
    scenario: Description, source: ChannelModel | None, site: Site | Withheld | None = None
) -> tuple[float, float, float]:
    """The weakest, a typical and the strongest beam SNR to expect. Levels that do not fit them draw a warning.

    For a file or a user's model this is the spread of total received power over all APs, from draws of their own.
    """
    low, median, high = _drawn_db(scenario.as_assumed()) if source is None else _sampled_db(scenario, source)
    if isinstance(site, Site) and site.channels is not source:
        check_site_level(snr_percentiles_db(site.channels.H, scenario.power_over_noise_db[0])[1], median)
    if high - WIDEST_SPAN_DB > max(low, _AUDIBLE_DB):
        _warn(
            f"The links have SNRs of {low:.0f} to {high:.0f} dB, but the belief's levels span {WIDEST_SPAN_DB:g} dB at "
            "most, so it will miss audible users at the weak end. Bring the APs' levels or ranges closer together."
        )
    if scenario.generic_prior:
        low, high = 3 * np.floor(low / 3) - 3, 3 * np.ceil(high / 3)
    low, high = low - scenario.snr_doubt_db, high + scenario.snr_doubt_db
    return float(max(low, high - WIDEST_SPAN_DB)), float(median), float(high)


def _inaudible(scenario: Description) -> str | None:
    weak = {}
    for k, ap in enumerate(scenario.aps):
        best_db = snr_at_db(scenario, k, np.full(scenario.n_aps, ap.range_m[0])).max()
        if best_db < _AUDIBLE_DB:
            weak[ap.kind] = f"{ap.kind} APs have at most {best_db:.0f} dB, at {ap.range_m[0]:g} m"
    mends = {
        "ground": "snr_db is the SNR at 10 m, whatever range_m: raise it, or power_dbm",
        "UAV": "raise uav_power_dbm, or start from HMBTrainingIGAS-v0, whose noise suits it",
        "satellite": "raise satellite_power_dbm, or start from HMBTrainingIGAS-v0, whose noise suits it",
    }
    causes = "; ".join(f"{text} ({mends[kind]})" for kind, text in weak.items())
    return f"Even a perfect beam is barely audible: {causes}." if weak else None


def _outside_the_prior(scenario: Description) -> str | None:
    (near_m, far_m), (least_m, most_m) = scenario.range_m, scenario.as_assumed().range_m
    if least_m <= near_m and far_m <= most_m:
        return None
    return (
        f"Users stand at range_m=({near_m:g}, {far_m:g}), but the APs look for them only within "
        f"prior_range_m=({least_m:g}, {most_m:g}). Widen that, unless you study a wrong prior."
    )


def check_strength(scenario: Description, source: ChannelModel | None) -> None:
    """Warn of keywords without effect, and of built-in channels that nobody could hear or that the codebook misses."""
    drawn = (_inaudible(scenario), drawn_doubt(scenario), _outside_the_prior(scenario)) if source is None else ()
    for doubt in filter(None, (idle_keywords(scenario, hasattr(source, "users")), *drawn)):
        _warn(doubt)
