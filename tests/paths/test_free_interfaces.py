"""Free beams and positions in the envs, in sessions, and from a policy of the user's."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from hmbt_agents import make_policy
from hmbt_baselines import Infomax, Stopping
from hmbt_gym import Air, InputError, Scenario, Session, evaluate
from hmbt_gym.evaluation import Episodes, episode_rng

FREE = {"n_aps": 2, "rows": 2, "cols": 16, "placement": "continuous", "snr_db": 25, "budget": 24, "final_beam": "free"}
POOR = {"report": "rsrp", "feedback_every": 4, "feedback_delay": 2, "feedback_loss": 0.3, "phase_bits": 3}
ENVS = [{}, POOR, {"n_users": 2}, {"action": "weights"}, {"action": "lobes", "observation": "posterior", "n_paths": 3}]


def pickled(thing):
    return pickle.loads(pickle.dumps(thing))


def last_info(env, actions):
    return [env.step(action) for action in actions][-1][-1]


def actions_of(env):
    env.action_space.seed(0)
    return [env.action_space.sample() for _ in range(FREE["budget"])]


@pytest.mark.parametrize("keywords", ENVS, ids=str)
def test_gymnasiums_checker_passes(keywords):
    check_env(gym.make("HMBTraining-v0", **FREE | keywords).unwrapped, skip_render_check=True)


@pytest.mark.parametrize("keywords", ENVS, ids=str)
def test_a_vector_env_ends_as_single_envs_do_episode_after_episode(keywords):
    vector = gym.make_vec("HMBTraining-v0", 3, **FREE | keywords)
    single, actions = gym.make("HMBTraining-v0", **FREE | keywords), actions_of(vector)
    for seed in (1, 7):
        vector.reset(seed=seed)
        single.reset(seed=seed + 2)
        together, alone = last_info(vector, actions), last_info(single, [action[2] for action in actions])
        assert alone["weights"].shape == (*single.unwrapped.scenario.users_axis, 2, 2, 16)
        for key in ("weights", "positions", "matched_share", "rate"):
            np.testing.assert_array_equal(together[key][2], alone[key])


@pytest.mark.parametrize("duplicate", [copy.deepcopy, pickled])
@pytest.mark.parametrize("keywords", ENVS, ids=str)
def test_a_copy_of_an_env_goes_on_by_itself(keywords, duplicate):
    env = gym.make("HMBTraining-v0", **FREE | keywords)
    env.reset(seed=0)
    last_info(env, (actions := actions_of(env))[:10])
    twin = duplicate(env)
    np.testing.assert_equal(last_info(env, actions[10:]), last_info(twin, actions[10:]))


def finish(session, powers):
    while session.ask() is not None:
        session.tell(powers[session.awaited])
    return session.choose(), session.beams(), session.positions()


def simulated(spec, scenario, episode):
    """The powers (slots, U) of an episode of `evaluate`."""
    episodes = Episodes(make_policy(spec), scenario, 1)
    episodes.play(0, first=episode)
    return episodes.simulator.heard()[0].T


@pytest.mark.parametrize("spec", ["infomax", "infomax:stop=0.8", "hmb-bayes", "sector-sweep"])
@pytest.mark.parametrize("keywords", [{}, POOR, {"n_paths": 3}, {"rows": 1, "cols": 96}], ids=str)
def test_a_session_makes_the_choices_of_evaluate(spec, keywords):
    scenario = Scenario(**FREE | keywords)
    result = evaluate(make_policy(spec), scenario, 2)
    for e in range(2):
        session = Session(make_policy(spec), scenario, 0, e, check_fit=False)
        words, beams, positions = finish(session, simulated(spec, scenario, e))
        np.testing.assert_array_equal(words, result.episodes.beams[e])
        np.testing.assert_allclose(beams, result.weights[e], atol=1e-5)
        np.testing.assert_allclose(positions, result.positions.estimated[e], rtol=1e-4)


def test_a_session_serves_several_users():
    scenario = Scenario(**FREE | {"n_users": 3})
    result = evaluate(Infomax(), scenario, 1)
    _, beams, positions = finish(Session(Infomax(), scenario, check_fit=False), simulated("infomax", scenario, 0))
    assert (beams.shape, positions.shape) == ((3, 2, 2, 16), (3, 2, 3))
    np.testing.assert_allclose(beams, result.weights[0], atol=1e-5)


def test_neither_a_look_nor_a_copy_changes_how_a_session_ends():
    scenario = Scenario(**FREE | {"n_paths": 3})
    powers, session = simulated("infomax", scenario, 0), Session(Infomax(), scenario)
    for _ in range(12):
        session.ask()
        session.tell(powers[session.awaited])
        assert np.isfinite(session.beams()).all()
    twin, expected = session.copy(), finish(Session(Infomax(), scenario), powers)
    np.testing.assert_equal(finish(session, powers), expected)
    np.testing.assert_equal(finish(twin, powers), expected)


@pytest.mark.parametrize("spec", ["infomax", "exhaustive"])
def test_a_session_with_words_gives_positions_between_them(spec):
    scenario, errors = Scenario(**FREE | {"final_beam": "word"}), []
    result = evaluate(make_policy(spec), scenario, 6)
    for e, true in enumerate(result.positions.true):
        words, beams, positions = finish(Session(make_policy(spec), scenario, 0, e), simulated(spec, scenario, e))
        np.testing.assert_array_equal(words, result.episodes.beams[e])
        np.testing.assert_array_equal(beams, scenario.words.weights[words])
        errors.append(abs(np.array([positions[:, 0], scenario.words.u[words]]) - true[:, 0]))
    fitted, of_words = np.median(errors, (0, 2))
    assert fitted < of_words / 2


class Own:
    """Sends what `infomax` sends, and ends with what it was given."""

    serves_many_users = True

    def __init__(self, **answers):
        self.act = Infomax().act
        for name, answer in answers.items():
            setattr(self, name, lambda view, answer=answer: answer)


@pytest.mark.parametrize("users", [1, 2])
@pytest.mark.parametrize("wrap", [lambda policy: policy, lambda policy: Stopping(policy, 0.7)], ids=["plain", "stop"])
def test_a_policys_own_weights_and_positions_are_scored(users, wrap):
    scenario = Scenario(**FREE, n_users=users)
    channels = np.array([Air(scenario, episode_rng(0, "test", e)).channels() for e in range(3)])
    true = evaluate(Infomax(), scenario, 3).positions.true
    result = evaluate(wrap(Own(final_weights=7 * channels.conj(), final_positions=true * [1, 1, 1.25])), scenario, 3)
    np.testing.assert_allclose(result.values("rate"), result.perfect_rate, rtol=1e-5)
    np.testing.assert_allclose(np.linalg.norm(result.weights, axis=(-2, -1)), 1, rtol=1e-5)
    np.testing.assert_allclose(result.values("range_error"), 0.25)
    assert not result.values("direction_error").any()
    assert "coverage" not in result.summary()


def test_own_weights_pass_the_radio_and_need_a_free_beam():
    policy = Own(final_weights=np.random.default_rng(0).normal(size=(2, 2, 2, 16, 2)) @ [1, 1j])
    sent = evaluate(policy, Scenario(**FREE, rf_chains=1, phase_bits=2), 2).weights
    np.testing.assert_allclose((sent / sent[..., :1, :1]) ** 4, 1, atol=1e-4)
    result = evaluate(policy, Scenario(**FREE | {"final_beam": "word"}), 2)
    np.testing.assert_array_equal(result.weights, result.scenario.words.weights[result.episodes.beams])


@pytest.mark.parametrize("scale", [1e-30, 3, np.float32(1e10)])
def test_own_weights_are_normalised(scale):
    result = evaluate(Own(final_weights=np.full((2, 2, 2, 16), scale)), Scenario(**FREE), 2)
    np.testing.assert_allclose(result.weights, 32**-0.5, rtol=1e-5)


@pytest.mark.parametrize(
    ("name", "answer", "message"),
    [
        ("final_weights", np.ones((2, 2, 32)), r"shape \(2, 2, 2, 16\)"),
        ("final_weights", np.ones((2, 2, 2, 16)) * np.eye(2)[..., None, None], "beam of zeros"),
        ("final_weights", np.full((2, 2, 2, 16), np.nan), "final_weights"),
        ("final_weights", None, "final_weights"),
        ("final_positions", np.full((2, 2, 2), 0.5), r"shape \(2, 2, 3\)"),
        ("final_positions", np.full((2, 2, 3), [30, 0, 5]), "cosines within"),
        ("final_positions", np.full((2, 2, 3), [0, 0, -5]), "ranges above 0"),
        ("final_positions", np.full((2, 2, 3), np.nan), "final_positions"),
        ("final_positions", np.full((2, 2, 3), "0.5"), "final_positions"),
        ("final_positions", None, "final_positions"),
    ],
)
def test_wrong_answers_are_refused(name, answer, message):
    with pytest.raises(InputError, match=message):
        evaluate(Own(**{name: answer}), Scenario(**FREE), 2)
