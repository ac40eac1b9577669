"""What a scheme may expect of the links before it hears anything. Defaults and likelihoods follow from it."""

import numpy as np

from hmbt_gym import InputError, Scenario

_SAMPLES = 256
_STRIDE = 159  # pairs distances with fades evenly: the odd number nearest to _SAMPLES over the golden ratio


def expected_snr_db(scenario: Scenario, fading: bool | None = None) -> np.ndarray:
    """(K, n) equally likely SNRs of each AP's perfectly aimed beam. `fading` overrides the scenario's.

    Of a file or a user's model, only the span that the belief is told is known.
    """
    share = (np.arange(_SAMPLES) + 0.5) / _SAMPLES
    if scenario.channels is not None:
        return np.tile(np.interp(share, (0, 1), scenario.snr_span_db), (scenario.n_aps, 1))
    snr_db = np.empty((scenario.n_aps, _SAMPLES))
    for k, ap in enumerate(scenario.aps):
        if scenario.ap_spacing_db is not None:
            snr_db[k] = scenario.beam_snr_db - scenario.ap_spacing_db * np.floor(share * scenario.n_aps)
        else:
            at_1m_db = scenario.power_over_noise_db[k] + ap.path_gain_db + scenario.array_gain_db
            snr_db[k] = at_1m_db - 20 * np.log10(np.interp(share, (0, 1), ap.range_m))
    if scenario.fading != "none" if fading is None else fading:
        snr_db += 10 * np.log10(-np.log(share[np.arange(_SAMPLES) * _STRIDE % _SAMPLES]))
    return snr_db


def weak_snr(scenario: Scenario) -> float:
    """The beam SNR, as a ratio, that three links in four exceed."""
    return float(10 ** (np.quantile(expected_snr_db(scenario), 0.25) / 10))


def wants_even_beams(scenario: Scenario) -> bool:
    """Whether wide beams should have constant modulus. Even several chains of phase shifters dim elements poorly."""
    return scenario.phases_only or scenario.phase_bits is not None


def need_two_chains(name: str, scenario: Scenario) -> None:
    """Refuse hardware that cannot send a scheme's wide beams."""
    if scenario.most_arms == 1:
        raise InputError(
            f"{name} sends wide beams of uneven modulus, which take two RF chains. "
            "Set rf_chains to 2 or more, set phase_bits, or use sector-sweep."
        )
