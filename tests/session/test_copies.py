"""A copy of a session goes on by itself, and a session stays within its memory."""

import copy
import pickle
import tracemalloc

import numpy as np
import pytest
from stable_baselines3 import PPO

from hmbt_agents import POLICIES, SB3Policy, make_policy
from hmbt_baselines import Greedy
from hmbt_gym import Air, InputError, Policy, Scenario, Session, evaluate

pytestmark = pytest.mark.filterwarnings("ignore::hmbt_agents.OutsideTrainingWarning")
TINY = {"n_aps": 2, "rows": 2, "cols": 16, "snr_db": 18, "budget": 12}
POOR = {"report": "rsrp", "feedback_every": 4, "feedback_delay": 2, "feedback_loss": 0.3}


def finish(session, powers):
    """Tell the rows of `powers` to the end, and give the choice and the log."""
    while len(session.awaited) or session.ask() is not None:
        session.tell(powers[session.awaited])
    return session.choose(), *session.log[:3]


def pickled(session):
    return pickle.loads(pickle.dumps(session))


@pytest.mark.parametrize(
    ("spec", "keywords", "duplicate"),
    [
        *((name, {}, copy.deepcopy) for name in POLICIES if name not in ("designed", "hmb-site")),
        ("infomax", POOR | {"rf_chains": 1, "phase_bits": 3}, copy.copy),
        ("hierarchical", POOR, pickled),
        ("greedy", POOR | {"n_users": 2}, Session.copy),
        ("ppo", {}, pickled),
        ("infomax:sure=0.6", {"n_users": 3, "report_slots": 1, "feedback_every": 4, "budget": 24}, pickled),
    ],
)
def test_a_copy_goes_back_to_before_a_bad_measurement(spec, keywords, duplicate):
    scenario, rng = Scenario(**TINY | keywords), np.random.default_rng(0)
    good, bad = rng.exponential(3, (2, 999, scenario.n_users)) ** 1.5

    def new():
        return Session(make_policy(spec), scenario, late=bool(scenario.feedback_delay), ap_order=[1, 0])

    expected, session = finish(new(), good), new()
    copies = [duplicate(session)]
    for _ in range(2):
        if session.ask() is not None:
            copies.append(duplicate(session))
            session.tell(good[session.awaited])
    copies.append(duplicate(session))
    finish(session, bad)
    for twin in copies:
        np.testing.assert_equal(finish(twin, good), expected)


def test_a_policy_that_cannot_be_copied_is_named_and_the_session_goes_on():
    class Counting(Policy):
        def __init__(self):
            self.turns = (turn for turn in range(99))

        def act(self, view):
            next(self.turns)
            return Greedy().act(view)

    session = Session(Counting(), Scenario(**TINY))
    with pytest.raises(InputError, match="session cannot be copied, because its policy Counting"):
        session.copy()
    assert len(finish(session, np.ones(12))[1]) == 12


@pytest.mark.parametrize(("spec", "keywords"), [("exhaustive", {"n_users": 6}), ("hmb-bayes", {"budget": 512})])
def test_a_session_needs_no_more_memory_than_it_asks_for(spec, keywords, tmp_path):
    """The limit rises until the session takes it."""
    scenario, session = Scenario(n_aps=4, rows=1, cols=128, codebook="dft", **keywords), None
    Session(make_policy(spec), scenario)  # builds the tables that all sessions share
    for limit_gb in 0.01 * 1.1 ** np.arange(60):
        tracemalloc.start()
        try:
            session = Session(make_policy(spec), scenario.replace(memory_limit_gb=limit_gb))
            session.tell(np.ones((len(weights := session.ask()), scenario.n_users)))
            for _ in range(2):
                session.save(tmp_path / "log.npz")
            assert weights.shape == session.log.weights.shape == (512, 4, 1, 128)
            assert tracemalloc.get_traced_memory()[1] < 1e9 * limit_gb
            return
        except InputError:
            assert session is None
        finally:
            tracemalloc.stop()
    pytest.fail("No limit was enough.")


def test_weights_that_do_not_fit_are_refused_before_they_are_built():
    scenario = Scenario(n_aps=4, rows=1, cols=256, codebook="dft", memory_limit_gb=0.025)
    with pytest.raises(InputError, match=r"weights of 1,024 slots.*raise memory_limit_gb"):
        Session(make_policy("exhaustive"), scenario)
    with pytest.raises(InputError, match="weights of 1,024 slots"):
        evaluate(make_policy("exhaustive"), scenario.replace(medium=Air), 1)
    with pytest.raises(InputError, match="weights of 1,000 slots"):  # one at a time, but the log keeps them all
        Session(Greedy(), scenario.replace(budget=500, n_users=2))


def test_a_session_that_outgrows_its_memory_keeps_its_log():
    class Endless(Policy):
        own_length = True

        def act(self, view):
            return make_policy("exhaustive").act(view) if view.round == 0 else Greedy().act(view)

    session = Session(Endless(), Scenario(n_aps=2, rows=1, cols=256, codebook="dft", memory_limit_gb=0.025))
    with pytest.raises(InputError, match="over the limit"):
        finish(session, np.ones(9999))
    assert 512 < session.log.known.sum() < 0.025e9 / (2 * 256 * 8)


def test_a_copy_of_a_model_policy_shares_the_model(tmp_path):
    model = PPO("MlpPolicy", "HMBTrainingSmall-v0")
    with (tmp_path / "progress.txt").open("w") as model.open_file:
        policy = SB3Policy(model)
        twin = copy.deepcopy(policy)
        assert twin is not policy
        assert twin.model is model
        assert Session(policy, "HMBTrainingSmall-v0").copy().ask().shape == (1, 2, 1, 32)
