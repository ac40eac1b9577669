"""5G's report, and what the belief makes of it, against plain calculations."""

import math
import re
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import Batch, heard, started
from scipy.stats import ncx2

from hmbt_baselines import Greedy
from hmbt_gym import ENVS, Arms, InputError, Scenario, ScenarioWarning, evaluate, make_scenario, prior_of
from hmbt_gym.belief.likelihood import bin_powers, likelihood_table, with_intervals
from hmbt_gym.reports.encoding import intervals_of
from hmbt_gym.reports.uplink import Uplink

ONE_AP = {"n_aps": 1, "rows": 1, "cols": 16, "codebook": "dft", "report": "rsrp"}


def plain_report(dbm, beams):
    """For each slot of one report, the dBm between which the APs know it to lie."""
    order = np.argsort(-dbm)
    top = dbm[order[0]]
    low, high = (-np.inf, -140) if top < -140 else (-44, np.inf) if top >= -44 else (top // 1, top // 1 + 1)
    known = np.tile([low, high], (len(dbm), 1)).astype(float)
    for slot in order[1:beams]:
        step = min((top - dbm[slot]) // 2, 15)
        known[slot] = low - 2 * step - 2 if step < 15 else -np.inf, high - 2 * step
    known[order[beams:]] = -np.inf, known[order[:beams][-1], 1]
    return known


def reported(dbm, **keywords):
    scenario = Scenario(**ONE_AP, budget=len(dbm), **keywords)
    uplink = Uplink(scenario, 1)
    uplink.heard[:, 0] = 10 ** ((dbm - scenario.noise_floor_dbm) / 10)
    uplink.deliver(len(dbm))
    with np.errstate(divide="ignore"):
        values = (intervals_of(scenario)[uplink.told.steps[:, 0]], uplink.told.powers[:, 0])
        return *(10 * np.log10(value) + scenario.noise_floor_dbm for value in values), uplink.bits(len(dbm))


@given(st.integers(1, 20), st.integers(1, 9), st.integers(1, 5), st.integers(-200, -45), st.integers(0, 99))
def test_reports_equal_a_plain_calculation(slots, every, beams, loudest_dbm, seed):
    dbm = loudest_dbm - np.random.default_rng(seed).uniform(0, 45, slots)
    intervals, shown, bits = reported(dbm, feedback_every=every, report_beams=beams)
    windows = np.split(dbm, range(every, slots, every))
    expected = np.concatenate([plain_report(window, beams) for window in windows])
    np.testing.assert_allclose(intervals, expected, atol=1e-6)
    np.testing.assert_allclose(shown, expected.mean(1), atol=1e-6)
    assert ((expected[:, 0] <= dbm) & (dbm <= expected[:, 1])).all()
    named = [(min(beams, len(window)), math.ceil(math.log2(len(window)))) for window in windows]
    assert bits == sum(7 + 4 * (count - 1) + count * index for count, index in named)


def test_the_strongest_clips_and_the_others_keep_their_distance():
    near, nearer = (reported(np.array([0, -5, -50.0]) + top, feedback_every=3) for top in (-43.5, -20))
    np.testing.assert_array_equal(near[0], nearer[0])
    np.testing.assert_allclose(near[0][:, 0], [-44, -50, -np.inf])


@pytest.mark.parametrize("interval", [(0, 0.05), (0, 2), (0.1, 0.3), (4, 5), (20, 40), (0, 60), (30, np.inf)])
def test_an_intervals_likelihood_is_its_chance(interval):
    table = likelihood_table(16, 0.0, 0.0)
    rows, loud = with_intervals(table, np.array([interval], float))
    chances = np.diff(ncx2.cdf(2 * np.array(interval)[:, None], 2, 2 * bin_powers(16)), axis=0)[0]
    np.testing.assert_allclose(rows[-1, 0] / rows[-1, 0].max(), chances / chances.max(), atol=0.06)
    assert loud[-1] == (interval[0] >= 4)


@pytest.mark.parametrize(("belief", "distance"), [("fast", 0.12), ("precise", 0.06)])
def test_the_posterior_is_bayes_rule_on_the_intervals(belief, distance):
    scenario = Scenario(**ONE_AP, snr_db=11, budget=12, feedback_every=6, report_beams=2, belief=belief)
    batch, prior, rng = started(scenario, 32), prior_of(scenario), np.random.default_rng(0)
    words = np.array([rng.permutation(16)[:4] for _ in range(12)])
    dbm = 10 * np.log10(heard(batch, Arms(words[:, None]))) + scenario.noise_floor_dbm
    snr = (words[..., None] == np.arange(16)).any(1)[..., None] / 4 * 10 ** (prior.snr_db / 10)
    distances = []
    for episode, posterior in zip(dbm, batch.posterior()[:, 0], strict=True):
        known = np.concatenate([plain_report(window, 2) for window in np.split(episode, 2)])
        edges = 2 * 10 ** ((known.T[..., None, None] - scenario.noise_floor_dbm) / 10)
        joint = prior.table[0] * np.diff(ncx2.cdf(edges, 2, 2 * snr + 1e-12), axis=0)[0].prod(0)
        distances.append(np.abs(joint.sum(1) / joint.sum() - posterior).sum() / 2)
    assert np.mean(distances) < distance


@pytest.mark.parametrize("more", [{}, {"phase_bits": 3, "feedback_delay": 2, "feedback_loss": 0.2}])
def test_the_belief_is_calibrated(more):
    keywords = {"n_aps": 3, "cols": 32, "snr_db": 18, "budget": 16, "feedback_every": 4, "report_beams": 2}
    batch = Batch(Scenario(**ONE_AP | keywords | more), 400)
    accuracy = batch.play(Greedy()).outcome.accuracy.mean()
    assert 0.15 < accuracy < 0.85
    assert batch.posterior().max(2).mean() == pytest.approx(accuracy, abs=0.06)


def test_observations_show_only_what_was_reported():
    keywords = {"snr_db": 20, "budget": 8, "feedback_every": 4, "report_beams": 2, "observation": "history"}
    batch = started(Scenario(**ONE_AP, **keywords))
    for _ in range(6):
        batch.step(np.full((1, 1), 12))
    told, observation = batch.told()[0], batch.observation()[0]
    assert told.shape == (4,)
    assert set(np.flatnonzero(told)) == set(np.argsort(batch.powers()[0, :4])[2:])
    assert (10 * np.log10(told.max()) + batch.scenario.noise_floor_dbm) % 1 == pytest.approx(0.5)
    history = observation[5:].reshape(8, -1)[:6, 0][::-1]
    np.testing.assert_allclose([*history, observation[0]], np.log10(1 + np.r_[told, 0, 0, told[-1]]), rtol=1e-6)


def test_rsrp_is_the_power_of_one_resource_element():
    dbm = np.array([-20.3, -27.0, -45.5, -31.2])  # these would clip
    intervals, _, _ = reported(dbm, feedback_every=4, resource_elements=3168)
    share_db = 10 * np.log10(3168)
    np.testing.assert_allclose(intervals - share_db, plain_report(dbm - share_db, 4), atol=1e-6)


@pytest.mark.parametrize(("shift_db", "problem"), [(30, "clip at -44 dBm"), (-88, "end at -140 dBm")])
def test_levels_beyond_the_range_draw_a_warning_whose_mend_works(shift_db, problem):
    def shifted(shift_db):
        keywords = {"n_aps": 2, "cols": 64, "budget": 16, "power_dbm": 25 + shift_db, "noise_dbm": -70 + shift_db}
        return Scenario(**ONE_AP | keywords)

    with pytest.warns(ScenarioWarning, match=problem) as caught:
        beyond = shifted(shift_db)
    mend_db = int(re.search(r"by (\d+) dB", str(caught[0].message))[1])
    with warnings.catch_warnings(action="error"):
        mended = shifted(shift_db - np.sign(shift_db) * mend_db)
    assert evaluate(Greedy(), mended, 100).gain_ratio > evaluate(Greedy(), beyond, 100).gain_ratio + 0.1


@pytest.mark.filterwarnings("error")
def test_levels_that_cost_nothing_draw_no_warning():
    for env in ENVS.keys() - {"HMBTrainingMobile-v0"}:
        make_scenario(env, report="rsrp")
    Scenario(report="rsrp", power_dbm=45, noise_dbm=-40, resource_elements=3168)
    Scenario(report="rsrp", power_dbm=-30, noise_dbm=-160)


@pytest.mark.parametrize("keyword", ["report_beams", "resource_elements"])
def test_rsrps_keywords_need_it(keyword):
    with pytest.raises(InputError, match=f"For {keyword}, set report='rsrp'"):
        Scenario(**{keyword: 2})
