"""The near-field benchmark on one long linear array."""

import numpy as np
import pytest

from hmbt_gym import make_scenario
from hmbt_gym.channels.drawn import draw_channels

ULA = "HMBTrainingULA-v0"


@pytest.mark.parametrize(("snr_db", "matched", "exhaustive"), [(21, 6.99, 6.42), (39, 12.96, 12.40)])
def test_the_channels_give_the_published_references(snr_db, matched, exhaustive):
    scenario, rng = make_scenario(ULA, snr_db=snr_db), np.random.default_rng(0)
    channels = np.array([draw_channels(scenario, rng).channels[0, 0] for _ in range(2000)])
    channels = channels * 10 ** (scenario.power_over_noise_db[0] / 20)
    best_word = (abs(channels @ scenario.words.matrix.T) ** 2).max(1)
    matched_rates = np.log2(1 + (abs(channels) ** 2).sum(1))
    assert matched_rates.mean() == pytest.approx(matched, abs=0.01)
    assert matched_rates.std() < 0.02  # the SNR is the same at every distance
    assert np.log2(1 + best_word).mean() == pytest.approx(exhaustive, abs=0.05)
