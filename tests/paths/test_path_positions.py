"""Fitted positions against the reference's fit, the Cramér-Rao bound, and what they state of themselves."""

import numpy as np
import pytest
from path_reference import fit_path, position_bound

from hmbt_agents import make_policy
from hmbt_gym import Air, InputError, Scenario, Session, evaluate
from hmbt_gym.evaluation import episode_rng

pytestmark = pytest.mark.filterwarnings("ignore::hmbt_gym.FewEpisodesWarning")
FREE = {"n_aps": 1, "placement": "continuous", "final_beam": "free", "snr_db": 25, "budget": 40}
LINE = {"rows": 1, "cols": 32, "elevation_deg": 0}
PANEL = {"rows": 4, "cols": 8}
LONG = {"rows": 2, "cols": 96, "budget": 64}


def logged(spec, scenario, episode):
    """A finished session on an episode of `evaluate`, and that episode's channels over the noise's amplitude."""
    session = Session(make_policy(spec), scenario, 0, episode, check_fit=False)
    air = Air(scenario, episode_rng(0, "test", episode))
    while (weights := session.ask()) is not None:
        session.tell(air.powers(weights))
    return session, air.channels() * 10 ** (np.array(scenario.power_over_noise_db)[:, None, None] / 20)


@pytest.mark.parametrize("spec", ["infomax", "hmb-bayes", "sector-sweep"])
@pytest.mark.parametrize("array", [LINE, PANEL, LONG], ids=["line", "panel", "long"])
def test_the_fit_agrees_with_the_reference_on_logged_powers(spec, array):
    """Medians, since the reference takes the likelier of two mirror images, and the fit a beam for both."""
    scenario, offsets, overlaps = Scenario(**FREE | array | {"snr_db": 35, "budget": 96}), [], []
    stated = evaluate(make_policy(spec), scenario, 5).positions.deviation[:, 0]
    for episode, deviation in enumerate(stated):
        session, _ = logged(spec, scenario, episode)
        wanted = fit_path(session.log.weights[:, 0], session.log.powers[:, 0], scenario.range_m)
        offsets.append((session.positions()[0] - [*wanted.place[:2], 1 / wanted.place[2]]) / deviation)
        overlaps.append(abs(np.vdot(wanted.beam, session.beams()[0])) ** 2)
    told = [True, scenario.rows > 1, scenario.cols > 64]
    assert (np.median(np.abs(offsets), 0)[told] < 1).all()
    assert np.median(overlaps) > 0.998


@pytest.mark.parametrize(
    ("spec", "keywords"),
    [
        ("infomax", LONG),
        ("hmb-bayes", LONG | {"n_aps": 2}),
        ("hmb-bayes", LONG | {"n_aps": 3, "snr_db": 18, "budget": 128}),
        ("infomax", LONG | {"n_aps": 2, "rf_chains": 1, "phase_bits": 3}),
    ],
)
def test_the_bound_is_that_of_a_numerical_fisher_information(spec, keywords):
    """Only the reference lets each element's amplitude change with the position, which makes a few percent."""
    scenario = Scenario(**FREE | keywords)
    positions = evaluate(make_policy(spec), scenario, 2).positions
    for episode in range(2):
        session, channels = logged(spec, scenario, episode)
        wanted = position_bound(session.log.weights, positions.true[episode], channels)
        np.testing.assert_allclose(positions.bound[episode], wanted, rtol=0.05)


@pytest.mark.parametrize(("spec", "most"), [("infomax", 1.4), ("hmb-bayes", 1.4), ("exhaustive", 2.0)])
def test_errors_lie_near_the_bound(spec, most):
    """Half of an efficient estimate's errors lie within 0.674 of its bound. A sweep leaves mirror images open."""
    positions = evaluate(make_policy(spec), Scenario(**FREE | LONG | {"snr_db": 30}), 150).positions
    ratios = np.median(abs(positions.estimated - positions.true) / positions.bound, (0, 1)) / 0.674
    assert (ratios > 0.7).all()
    assert (ratios < most).all()


@pytest.mark.parametrize("spec", ["infomax", "hmb-bayes", "sector-sweep"])
@pytest.mark.parametrize(
    "keywords", [LINE, PANEL | {"n_aps": 2}, LONG, LINE | {"snr_db": 16}, LINE | {"n_paths": 3}], ids=str
)
def test_intervals_cover_the_truth_as_often_as_is_stated(spec, keywords):
    result = evaluate(make_policy(spec), Scenario(**FREE | keywords), 100)
    positions, summary, told = result.positions, result.summary(), [True, result.scenario.rows > 1, True]
    covered = (abs(positions.estimated - positions.true) <= 1.96 * positions.deviation)[..., told]
    assert summary["coverage"] == pytest.approx(covered.mean())
    assert summary["stated_coverage"] == pytest.approx(0.95 * positions.confidence.mean())
    assert covered[..., 0].mean() == pytest.approx(summary["stated_coverage"], abs=0.1)
    assert covered.mean() == pytest.approx(summary["stated_coverage"], abs=0.1)


def test_the_errors_are_those_of_the_positions():
    result = evaluate(make_policy("infomax"), Scenario(**FREE | LONG), 12)
    estimated, true = result.positions.estimated[:, 0], result.positions.true[:, 0]
    np.testing.assert_allclose(result.values("direction_error"), np.hypot(*(estimated - true).T[:2]))
    np.testing.assert_allclose(result.values("range_error"), abs(estimated[:, 2] / true[:, 2] - 1))


@pytest.mark.parametrize(
    ("keywords", "metric"), [({"far_field": True}, "range_error"), ({"channels": "drawn:0"}, "direction_error")]
)
def test_what_has_no_truth_is_not_scored(keywords, metric):
    result = evaluate(make_policy("infomax"), Scenario(**FREE | PANEL | keywords), 4)
    assert metric not in result.summary()
    with pytest.raises(InputError, match="without true positions"):
        result.values(metric)
