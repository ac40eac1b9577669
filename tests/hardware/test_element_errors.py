import gymnasium as gym
import numpy as np
import pytest

from hmbt_agents import make_policy
from hmbt_gym import Air, Calibration, InputError, Policy, Scenario, Session, element_gains, evaluate

SYSTEM = {"n_aps": 2, "rows": 2, "cols": 16, "snr_db": 25, "budget": 24}
ERRORS = {"element_errors": (1.4, 50), "hardware_seed": 3}


def undoing(scenario):
    gains = element_gains(scenario)
    return Calibration(gains, np.zeros(len(gains)))


def test_the_errors_have_the_sizes_that_were_asked_for():
    gains = element_gains(Scenario(element_errors=(1.4, 30)))
    assert (20 * np.log10(abs(gains))).std() == pytest.approx(1.4, rel=0.05)
    assert np.degrees(np.angle(gains)).std() == pytest.approx(30, rel=0.05)
    assert abs(np.corrcoef(np.angle(gains[0]).ravel(), np.angle(gains[1]).ravel())[0, 1]) < 0.15
    np.testing.assert_array_equal(element_gains(Scenario(element_errors=(1.4, 30), n_aps=2)), gains[:2])
    assert not np.allclose(element_gains(Scenario(element_errors=(1.4, 30), hardware_seed=1)), gains)


@pytest.mark.parametrize(
    "keywords",
    [{}, {"action": "discrete"}, {"action": "arms"}, {"action": "weights"}, {"action": "lobes"}, {"phase_bits": 2}],
    ids=str,
)
def test_the_user_hears_the_real_beam_and_the_best_word_is_the_real_one(keywords):
    """A wave from a known direction, summed element by element. At 90 dB the noise does not show."""
    env = gym.make("HMBTraining-v0", n_aps=1, rows=1, cols=16, snr_db=90, budget=6, **ERRORS, **keywords).unwrapped
    wave = 1e-4 * np.exp(1j * np.pi * 0.3 * np.arange(16))
    real = wave * element_gains(env.scenario).ravel() * 10 ** (env.scenario.power_over_noise_db[0] / 20)
    env.reset(seed=0, options={"channels": wave.reshape(1, 1, 16)})
    env.action_space.seed(0)
    heard, expected = [], []
    for _ in range(6):
        info = env.step(env.action_space.sample())[4]
        heard.append(np.sqrt(info["power"]))
        expected.append(abs(sum(real * env.transmitted.ravel())))
    assert max(expected) > 1000
    np.testing.assert_allclose(heard, expected, atol=5, rtol=1e-3)
    assert info["best_beams"][0] == abs(env.codebook.weights.reshape(-1, 16) @ real).argmax()


def test_a_lobe_keeps_the_share_that_the_errors_leave():
    """Normal phases of deviation s leave exp(-s^2) of the power, and the rest spreads over all N directions."""
    scenario = Scenario(snr_db=60, budget=1)
    ideal, real = (
        Air(one, np.random.default_rng(0)).channels() for one in (scenario, scenario.replace(element_errors=(0, 50)))
    )
    share = abs((real * ideal.conj()).sum((1, 2)) / (abs(ideal) ** 2).sum((1, 2))) ** 2
    assert share.mean() == pytest.approx(np.exp(-(np.radians(50) ** 2)), abs=0.04)


def test_a_policy_cannot_read_the_errors():
    class Peeking(Policy):
        def act(self, view):
            assert view.scenario.hardware_seed == 0
            element_gains(view.scenario)

    with pytest.raises(InputError, match="may not know"):
        evaluate(Peeking(), Scenario(**SYSTEM, **ERRORS), 1)


@pytest.mark.filterwarnings("ignore::hmbt_agents.OutsideTrainingWarning")
@pytest.mark.parametrize(
    ("policy", "keywords"), [("infomax", {}), ("hmb-bayes", {}), ("exhaustive", {}), ("ppo", {"phase_bits": 3})]
)
def test_errors_cost_rate_and_their_true_correction_wins_it_back(policy, keywords):
    scenario = Scenario(**SYSTEM, **keywords, element_errors=(0, 60))
    cases = scenario.replace(element_errors=None), scenario, scenario.replace(calibration=undoing(scenario))
    perfect, flawed, corrected = (evaluate(make_policy(policy), one, 150).rate for one in cases)
    assert flawed < perfect - 0.8
    assert corrected == pytest.approx(perfect, abs=0.3)


def test_a_session_hands_the_hardware_corrected_beams():
    scenario = Scenario(**SYSTEM, element_errors=(0, 60))
    session = Session(make_policy("infomax"), scenario.replace(calibration=undoing(scenario)))
    air = Air(scenario, np.random.default_rng(0))
    while (weights := session.ask()) is not None:
        session.tell(air.powers(weights))
    channels = air.channels()
    found = abs((channels * session.beams()).sum((1, 2))) ** 2 / (abs(channels) ** 2).sum((1, 2))
    assert found.min() > 0.9


@pytest.mark.parametrize("radio", [{}, {"rf_chains": 2}, {"rf_chains": 1}, {"phase_bits": 6}], ids=str)
def test_the_final_beam_weighs_each_element_by_its_amplitude_if_the_radio_can(radio):
    gains = element_gains(Scenario(**SYSTEM, **ERRORS)) * (np.arange(16) % 8 > 0)
    session = Session(make_policy("exhaustive"), Scenario(**SYSTEM, **radio, calibration=Calibration(gains, [0, 0])))
    session.tell(np.ones(len(session.ask())))
    amplitudes = abs(gains) if radio in ({}, {"rf_chains": 2}) else np.ones(gains.shape)
    expected = amplitudes / np.linalg.norm(amplitudes, axis=(1, 2), keepdims=True)
    np.testing.assert_allclose(abs(session.beams()), expected, atol=1e-6)


def test_levels_within_the_uncertainty_are_not_followed():
    gains = element_gains(Scenario(**SYSTEM, element_errors=(0.3, 0)))
    np.testing.assert_allclose(Calibration(gains, [8, 8]).taper, 1)


@pytest.mark.parametrize(
    ("gains", "message"), [(np.zeros((1, 1, 8)), "are zero"), (np.ones(8), "shapes"), ([[[np.nan]]], "NaN")]
)
def test_gains_that_are_no_calibration(gains, message):
    with pytest.raises(InputError, match=message):
        Calibration(gains, [0])


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"element_errors": 50}, "such as"),
        ({"element_errors": (50, 1.4)}, "gain in dB"),
        ({"hardware_seed": 1}, "Set element_errors"),
        ({"element_errors": (1, 9), "leakage": False}, "true beam patterns"),
        ({"calibration": Calibration(np.ones((1, 1, 8)), np.zeros(1))}, "1 APs of 1 x 8"),
    ],
)
def test_mistakes(keywords, message):
    with pytest.raises(InputError, match=message):
        Scenario(**keywords)
