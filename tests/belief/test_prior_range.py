"""The range that the APs are told may differ from the one at which users stand."""

import numpy as np
import pytest

from hmbt_baselines import Exhaustive, Infomax
from hmbt_gym import Policy, Scenario, ScenarioWarning, Session, evaluate
from hmbt_gym.belief.model import knowledge
from hmbt_gym.paths.model import path_model

LINE = {"n_aps": 1, "rows": 1, "cols": 128, "placement": "continuous", "snr_db": 22, "budget": 16}
TOLD = (4.0, 30.0)


@pytest.mark.parametrize("more", [{}, {"n_paths": 3}, {"fading": "rayleigh"}, {"placement": "grid"}])
def test_the_aps_know_the_same_wherever_users_stand(more):
    plain, told = Scenario(**LINE | more, range_m=TOLD), Scenario(**LINE | more, range_m=5, prior_range_m=TOLD)
    assert (told.snr_span_db, told.scattering) == (plain.snr_span_db, plain.scattering)
    np.testing.assert_array_equal(knowledge(told).prior, knowledge(plain).prior)
    np.testing.assert_array_equal(path_model(told, True).spread, path_model(plain, True).spread)


@pytest.mark.parametrize("more", [{}, {"element_errors": (1, 5)}])
def test_users_stand_at_range_m_and_no_policy_sees_it(more):
    seen = []

    class Peeking(Policy):
        def act(self, view):
            seen.extend([view.scenario.range_m, view.scenario.aps[0].range_m])

    scenario = Scenario(**LINE, **more, range_m=5, prior_range_m=TOLD)
    assert evaluate(Peeking(), scenario, 4).positions.true[..., 2] == pytest.approx(5)
    assert {*seen, Session(Peeking(), scenario).scenario.range_m} == {TOLD}


def test_a_generic_prior_looks_within_the_range_that_it_is_told():
    ranges_m = knowledge(Scenario(**LINE, prior="generic", range_m=1.5, prior_range_m=(1, 2))).points[2]
    assert np.median(ranges_m) < 2


@pytest.mark.parametrize(
    ("keywords", "marked"),
    [
        ({"range_m": 5}, True),
        ({"range_m": 5, "prior_range_m": TOLD}, False),
        ({"range_m": TOLD}, False),
        ({"range_m": 5, "prior": "generic"}, False),
        ({"range_m": 5, "prior": "generic", "prior_range_m": 5}, True),
        ({"range_m": 5, "far_field": True}, False),
    ],
)
def test_a_single_distance_is_side_information(keywords, marked):
    for policy in (Infomax(), Exhaustive()):
        assert evaluate(policy, Scenario(**LINE, **keywords), 2).side_information == ("distance",) * marked


def test_users_outside_the_told_range_draw_a_warning():
    with pytest.warns(ScenarioWarning, match=r"only within prior_range_m=\(10, 30\)"):
        Scenario(**LINE, range_m=5, prior_range_m=(10, 30))
