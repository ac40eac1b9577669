"""The study's section on the linear array."""

import numpy as np
import pytest

from hmbt_baselines import Exhaustive
from hmbt_cli.study import ula
from hmbt_cli.study.setup import SEED
from hmbt_gym import evaluate, make_scenario

SMALL = {"cols": 32, "snr_db": 8, "snr_doubt_db": 10}


@pytest.mark.filterwarnings("ignore:Even a perfect beam")
@pytest.mark.parametrize("offset_db", [-10, 10])
def test_a_misjudged_snr_changes_what_is_told_and_nothing_that_is_true(offset_db):
    """A sweep that ends on its word uses no SNR, and at 8 dB the noise decides some of its choices."""
    true = make_scenario("HMBTrainingULA-v0", **SMALL, final_beam="word")
    plain, misjudged = evaluate(Exhaustive(), true, 30, SEED), ula.misjudging("exhaustive", true, offset_db, 30)
    assert misjudged.scenario.snr_span_db == pytest.approx((offset_db - 2, offset_db + 18), abs=0.01)
    assert 0 < plain.accuracy < 1
    np.testing.assert_array_equal(misjudged.episodes.beams, plain.episodes.beams)
    np.testing.assert_allclose(misjudged.values("rate"), plain.values("rate"), rtol=1e-4)
    np.testing.assert_allclose(misjudged.perfect_rate, plain.perfect_rate, rtol=1e-5)
