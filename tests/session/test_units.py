"""Powers as instruments give them."""

import numpy as np
import pytest

from hmbt_baselines import Greedy, Infomax
from hmbt_gym import Air, InputError, Scenario, ScenarioWarning, Session

TINY = {"n_aps": 2, "rows": 2, "cols": 16, "snr_db": 18, "budget": 20}


def dbm(milliwatts):
    return 10 * np.log10(milliwatts)


@pytest.mark.parametrize(
    ("policy", "keywords"), [(Infomax(), {}), (Infomax(), {"n_users": 2}), (Greedy(), {"n_users": 2})]
)
def test_dbm_give_the_choices_of_ratios(policy, keywords):
    scenario = Scenario(**TINY | keywords)
    noise_dbm, air = np.array([-83.0, -61.0])[: scenario.n_users], Air(scenario, np.random.default_rng(0))
    plain, session = Session(policy, scenario), Session(policy, scenario, unit="dBm", noise_dbm=noise_dbm)
    while (weights := plain.ask()) is not None:
        np.testing.assert_allclose(session.ask(), weights, atol=1e-6)
        ratios = air.powers(weights).reshape(len(weights), -1)
        session.tell(np.where(session.listening, dbm(ratios) + noise_dbm, np.nan))
        plain.tell(ratios)
    np.testing.assert_allclose(session.log.powers, plain.log.powers)
    np.testing.assert_array_equal(session.choose(), plain.choose())


@pytest.mark.parametrize(("unit", "shown"), [("dbm", dbm), ("linear", lambda milliwatts: milliwatts / 1000)])
@pytest.mark.parametrize("late", [False, True])
def test_silent_slots_measure_each_users_noise(unit, shown, late):
    scenario, noise = Scenario(**TINY, n_users=2, feedback_every=2, feedback_delay=2 * late), np.array([1e-9, 4e-7])
    session, air = (
        Session(Infomax(), scenario, late=late, unit=unit, noise_slots=200),
        Air(scenario, np.random.default_rng(0)),
    )
    heard = np.zeros((0, 2))
    assert session.noise_dbm is None
    while (weights := session.ask()) is not None:
        heard = np.r_[heard, air.powers(weights) * noise]
        session.tell(shown(heard[session.awaited]))
    assert session.log.weights.any((1, 2, 3)).tolist() == [False] * 200 + [True] * 20
    np.testing.assert_allclose(session.log.powers, heard / heard[:200].mean(0))
    if unit == "dbm":
        np.testing.assert_allclose(session.noise_dbm, [-90, -64], atol=1)
    plain = Session(Infomax(), scenario, late=late)
    while plain.ask() is not None:
        plain.tell(session.log.powers[200 + plain.awaited])
    np.testing.assert_array_equal(plain.log.weights, session.log.weights[200:])
    np.testing.assert_array_equal(plain.choose(), session.choose())


def test_minus_infinity_is_silence_and_a_lost_power_is_nothing():
    session = Session(Greedy(), Scenario(**TINY, feedback_every=3), unit="dbm", noise_slots=3)
    session.ask()
    session.tell(np.ma.masked_invalid([-80, np.nan, -80]))
    session.ask()
    session.tell([-np.inf, 0, -70], lost=[False, True, False])
    np.testing.assert_allclose(session.log.powers.ravel(), [1, 0, 1, 0, 0, 10])
    assert session.log.known.ravel().tolist() == [True, False, True, True, False, True]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"unit": "dB"}, "Did you mean 'dbm'"),
        ({"unit": "dbm"}, "need the noise power"),
        ({"noise_dbm": -80}, "unit='dbm' too"),
        ({"unit": "dbm", "noise_dbm": -80, "noise_slots": 9}, "Drop one"),
        ({"unit": "dbm", "noise_dbm": 80}, "from -250 to 0"),
        ({"unit": "dbm", "noise_dbm": [-80, -70]}, "each of 1 users"),
        ({"noise_slots": 10**9}, "memory_limit_gb"),
    ],
)
def test_settings_that_do_not_go_together(keywords, message):
    with pytest.raises(InputError, match=message):
        Session(Greedy(), Scenario(**TINY), **keywords)


@pytest.mark.parametrize(
    ("unit", "told", "message"),
    [
        ("dbm", {"powers": [1e-11, 3e-12]}, "as linear powers would"),
        ("dbm", {"powers": [5000, 1]}, "as linear powers would"),
        ("dbm", {"powers": [np.nan, -80]}, "NaN"),
        ("dbm", {"powers": ["-80", "-80"]}, "numbers"),
        ("dbm", {"powers": [-80, -80], "lost": True}, "cannot tell its noise"),
        ("linear", {"powers": [0, 0]}, "cannot tell its noise"),
        ("linear", {"powers": [-80, -81]}, "unit='dbm'"),
    ],
)
def test_silent_slots_can_be_told_again_after_a_mistake(unit, told, message):
    session = Session(Greedy(), Scenario(**TINY), unit=unit, noise_slots=2)
    session.ask()
    with pytest.raises(InputError, match=message):
        session.tell(**told)
    session.tell([-80, -80] if unit == "dbm" else [7, 7])
    np.testing.assert_allclose(session.log.powers, 1)
    assert session.ask().any()


@pytest.mark.parametrize(("noise_dbm", "message"), [(-140, "60 dB over the noise"), (-60, "20 dB under its noise")])
def test_a_wrong_noise_power_draws_a_warning(noise_dbm, message):
    session = Session(Greedy(), Scenario(**TINY, feedback_every=20), unit="dbm", noise_dbm=noise_dbm)
    session.ask()
    with pytest.warns(ScenarioWarning, match=message) as caught:
        session.tell(np.full(20, -80))
    assert caught[0].filename == __file__
