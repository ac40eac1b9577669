"""What anyone would expect of a belief, away from the scenarios that it was tuned on."""

import warnings

import numpy as np
import pytest
from path_reference import exact_wave

from hmbt_agents import make_policy
from hmbt_baselines import Infomax
from hmbt_gym import Air, InputError, Scenario, ScenarioWarning, Session, evaluate, make_scenario

pytestmark = pytest.mark.filterwarnings("ignore::hmbt_gym.FewEpisodesWarning")
OFF_GRID = {"placement": "continuous"}
SCENARIOS = {
    "ends": OFF_GRID | {"n_aps": 1, "rows": 1, "cols": 32, "azimuth_deg": 80, "elevation_deg": 0, "budget": 15},
    "multipath": OFF_GRID | {"n_aps": 2, "rows": 4, "cols": 4, "n_paths": 6, "rician_k_db": 0, "budget": 19},
    "fading": OFF_GRID | {"n_aps": 2, "rows": 1, "cols": 32, "fading": "rayleigh", "budget": 24},
    "flawed": {"n_aps": 2, "rows": 1, "cols": 16, "element_errors": (1.2, 25), "feedback_every": 4, "budget": 19},
    "unheard": OFF_GRID | {"n_aps": 1, "rows": 2, "cols": 16, "prior": "generic", "feedback_every": 20, "budget": 20},
}
TESTBED = OFF_GRID | {"n_aps": 2, "rows": 1, "cols": 32, "snr_db": 25, "budget": 40}


def scores(spec, keywords, episodes=48):
    result = evaluate(make_policy(spec), Scenario(**keywords), episodes, seed=5)
    return result.values("matched_share" if result.scenario.final_beam == "free" else "gain_ratio")


def assert_no_worse(got, least, slack=0.03):
    """Even the kind end of the paired difference's interval would have to lie below the slack."""
    assert np.mean(got - least) + 2 * np.std(got - least) / len(got) ** 0.5 > -slack


@pytest.mark.parametrize(
    ("final_beam", "rules"), [("word", ["infomax", "greedy"]), ("free", ["infomax", "greedy"])], ids=str
)
@pytest.mark.parametrize("name", SCENARIOS)
def test_rules_beat_blind_schedules_and_gain_from_power_and_slots(name, final_beam, rules):
    keywords = SCENARIOS[name] | {"snr_db": 25, "final_beam": final_beam}
    plain = {spec: scores(spec, keywords) for spec in (*rules, "hmb-bayes", "random")}
    for spec in rules:
        assert_no_worse(plain[spec], plain["random"])
        assert_no_worse(plain[spec], plain["hmb-bayes"])
    for spec in (*rules, "hmb-bayes"):
        assert_no_worse(scores(spec, keywords | {"snr_db": 45}), plain[spec])
        assert_no_worse(scores(spec, keywords | {"budget": 3 * keywords["budget"]}), plain[spec])


@pytest.mark.parametrize("final_beam", ["word", "free"])
@pytest.mark.parametrize("snr_db", [20, 40])
@pytest.mark.parametrize(
    "channels", [{"n_paths": 6, "rician_k_db": 0}, {"n_paths": 3, "rician_k_db": -10}, {"channels": "drawn:1"}], ids=str
)
def test_the_belief_does_not_spoil_a_full_sweep(channels, snr_db, final_beam):
    keywords = TESTBED | channels | {"rows": 2, "cols": 16, "budget": 64, "snr_db": snr_db, "final_beam": final_beam}
    believed, loudest = (scores(spec, keywords, 40) for spec in ("exhaustive:decoder=belief", "exhaustive"))
    assert_no_worse(believed, loudest, slack=0.01)


@pytest.mark.parametrize("spec", ["infomax", "greedy"])
@pytest.mark.parametrize("snr_db", [15, 30])
def test_rules_stay_well_above_random_under_fading(spec, snr_db):
    keywords = SCENARIOS["fading"] | {"snr_db": snr_db}
    assert scores(spec, keywords).mean() > scores("random", keywords).mean() + 0.05


@pytest.mark.parametrize("final_beam", ["word", "free"])
@pytest.mark.parametrize("spec", ["infomax", "greedy"])
def test_a_stronger_path_is_found_after_a_weaker_one(spec, final_beam):
    """The stronger path is put where the policy, on the weaker one alone, sends least in its first slots."""
    keywords = TESTBED | {"n_aps": 1, "cols": 64, "n_paths": 3, "rician_k_db": 0, "budget": 64}
    scenario, rng, found = Scenario(**keywords, final_beam=final_beam), np.random.default_rng(0), []
    waves = np.array([exact_wave(1, 64, [u, 0, 0.1]) for u in np.linspace(-0.7, 0.7, 29)])
    for episode, weak in enumerate(waves[::3]):
        first = on_channel(Session(make_policy(spec), scenario, 0, episode, check_fit=False), 12 * weak, rng)
        apart = waves[abs(waves @ weak.conj()) < 0.1]
        strong = apart[(abs(first.log.weights[:12, 0, 0] @ apart.T) ** 2).sum(0).argmin()]
        both = on_channel(
            Session(make_policy(spec), scenario, 0, episode, check_fit=False), 12 * weak + 30 * strong, rng
        )
        found.append(abs(both.beams().ravel() @ strong) > abs(both.beams().ravel() @ weak))
    assert np.mean(found) >= 0.9


def on_channel(session, channel, rng):
    while (weights := session.ask()) is not None:
        noise = rng.normal(size=(len(weights), 2)) @ [1, 1j] / 2**0.5
        session.tell(abs(weights.reshape(len(weights), -1) @ channel + noise) ** 2)
    return session


def sessions(spec, told, true, count, noisier=1.0, **options):
    """The share of sessions that warn, and their mean gain ratio, where the APs were `told` another scenario."""
    warned, ratios = [], []
    for episode in range(count):
        air, session = (
            Air(true, np.random.default_rng(episode)),
            Session(make_policy(spec), told, 0, episode, **options),
        )
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ScenarioWarning)
            while (weights := session.ask()) is not None:
                session.tell(noisier * air.powers(weights))
        gains = true.words.gains(air.channels())
        warned.append(bool(caught))
        ratios.append(gains[np.arange(true.n_aps), session.choose()] / gains.max(1))
    return np.mean(warned), np.mean(ratios)


@pytest.mark.parametrize(("told_db", "true_db", "noisier"), [(20, 35, 1), (35, 20, 1), (25, 25, 10**1.5)])
def test_a_session_that_is_15_db_off_warns_and_recovers(told_db, true_db, noisier):
    told, true = (Scenario(**TESTBED | {"snr_db": snr_db}) for snr_db in (told_db, true_db))
    warned, ratio = sessions("infomax", told, true, 12, noisier)
    unchecked = sessions("infomax", told, true, 12, noisier, check_fit=False)
    assert warned > 0.8
    assert ratio > max(0.85, unchecked[1] + 0.3)
    assert unchecked[0] == 0


@pytest.mark.parametrize("spec", ["infomax", "hmb-bayes"])
@pytest.mark.parametrize(
    "keywords", [{}, {"placement": "grid"}, {"n_paths": 3}, {"fading": "rayleigh"}, {"final_beam": "free"}], ids=str
)
def test_correct_sessions_rarely_warn(spec, keywords):
    scenario = Scenario(**TESTBED | keywords)
    assert sessions(spec, scenario, scenario, 12)[0] < 0.1


def test_a_belief_that_doubts_the_level_copes_without_a_warning():
    told, true = Scenario(**TESTBED | {"snr_db": 35, "snr_doubt_db": 15}), Scenario(**TESTBED | {"snr_db": 20})
    warned, ratio = sessions("infomax", told, true, 12)
    assert warned < 0.1
    assert ratio > 0.9


def test_only_the_goal_turns_infomax_to_the_angle():
    angle = make_scenario("HMBTrainingAngle-v0")
    beam = angle.replace(goal="beam")
    assert [Infomax().constants(scenario)["angle"] for scenario in (angle, beam)] == [True, False]
    by_goal, by_option, neither = (
        evaluate(policy, scenario, 16).values("angle_mse")
        for policy, scenario in ((Infomax(), angle), (Infomax(angle=True), beam), (Infomax(), beam))
    )
    np.testing.assert_array_equal(by_goal, by_option)
    assert (by_goal != neither).any()
    with pytest.raises(InputError, match="elevation_deg=0"):
        Scenario(goal="angle")
