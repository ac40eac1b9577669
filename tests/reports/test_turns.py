"""Reports that take time, against a plain count of the slots."""

import warnings

import gymnasium as gym
import numpy as np
import pytest
from reference import Batch

from hmbt_agents import Designed, design
from hmbt_baselines import Infomax, make_policy
from hmbt_gym import Arms, InputError, Policy, Scenario, evaluate, paired_difference, serve
from hmbt_gym.evaluation import run

TINY = {"n_aps": 2, "rows": 1, "cols": 32, "snr_db": 20, "budget": 40}
POOR = {"report": "rsrp", "report_beams": 2, "feedback_delay": 2, "feedback_loss": 0.4}


def timeline(budget, every, airtime):
    """A letter for each slot: "s" is sent if a round of reports, "r", still fits after it."""
    line = ""
    while len(line) + 1 + airtime <= budget:
        line += "s"
        line += "r" * airtime * (line.count("s") % every == 0)
    return line if line.endswith("r") else line + "r" * airtime


@pytest.mark.parametrize("action", ["probe", "arms"])
@pytest.mark.parametrize(("every", "n_users", "turn"), [(1, 1, 1), (4, 3, 2), (7, 2, 3), (5, 1, 4), (99, 3, 1)])
def test_an_env_steps_through_the_slots_that_the_reports_leave(action, every, n_users, turn):
    keywords = {"feedback_every": every, "n_users": n_users, "report_slots": turn, "coherence_slots": 100}
    env, line = (
        gym.make_vec("HMBTraining-v0", 2, **TINY, **keywords, action=action),
        timeline(40, every, n_users * turn),
    )
    for _ in range(2):
        env.reset(seed=0)
        steps = [env.step(np.ones(env.action_space.shape, int)) for _ in range(line.count("s"))]
        assert [step[2].all() for step in steps] == [False] * (len(steps) - 1) + [True]
        np.testing.assert_allclose(steps[-1][4]["effective_rate"], (1 - len(line) / 100) * steps[-1][4]["rate"])
    assert (steps[-1][0][0, 1], env.scenario.n_steps) == (1, len(steps))


@pytest.mark.parametrize("more", [{}, POOR])
def test_probes_play_as_with_free_reports_and_fewer_slots(more):
    timed, line = Scenario(**TINY, **more, n_users=3, feedback_every=4, report_slots=1), timeline(40, 4, 3)
    free = timed.replace(budget=line.count("s"), report_slots=0)
    timed, free = (evaluate(make_policy("random"), scenario, 8) for scenario in (timed, free))
    np.testing.assert_array_equal(timed.episodes.beams, free.episodes.beams)
    np.testing.assert_array_equal(timed.costs, free.costs._replace(slots=np.full(8, len(line))))


@pytest.mark.parametrize("spec", ["hmb-bayes", "hmb-site", "hmb", "hmb-bayes:decoder=vote", "exhaustive"])
def test_a_fixed_schedule_leaves_room_for_each_users_one_message(spec):
    timed = evaluate(make_policy(spec), Scenario(**TINY, n_users=3, report_slots=2, feedback_every=4), 6)
    free = evaluate(make_policy(spec), Scenario(**TINY | {"budget": 34}, n_users=3), 6)
    np.testing.assert_array_equal(timed.episodes.beams, free.episodes.beams)
    np.testing.assert_array_equal(timed.costs, free.costs._replace(slots=free.costs.slots + 6))


class Sweeps(Policy):
    """Sends schedules of these lengths; None stands for all that is left."""

    def __init__(self, *lengths):
        self.lengths = lengths

    def act(self, view):
        if view.round < len(self.lengths):
            return Arms(np.zeros((self.lengths[view.round] or view.slots_left, 2, 1), int))
        return None


@pytest.mark.parametrize(
    ("lengths", "keywords", "costs"),
    [
        ((5, 7), {}, (12 + 6, 2, 12 * 32, 24)),
        ((5, None), {}, (40, 2, 34 * 32, 68)),
        ((5, None), {"feedback_every": 4, "feedback_delay": 1}, (40, 2, 30 * 32, 60)),  # it waits for 4 slots
        ((5, 7), {"n_users": 2}, (2 * 18, 4, 12 * 32, 48)),  # in turn
        ((5,), {"n_users": 2}, (5 + 6, 1, 10, 10)),  # both hear the one sweep
    ],
)
def test_a_schedule_pays_for_one_report(lengths, keywords, costs):
    result = evaluate(Sweeps(*lengths), Scenario(**TINY, **keywords, report_slots=3), 2, curve=True)
    assert tuple(part[0] for part in result.costs) == costs


def test_an_episode_that_stops_pays_for_the_reports_so_far():
    result = evaluate(make_policy("infomax:stop=0.9"), Scenario(**TINY, feedback_every=3, report_slots=2), 20)
    np.testing.assert_array_equal(result.costs.slots, 5 * result.costs.feedback_rounds)
    assert np.ptp(result.costs.slots) > 0


def test_sure_users_are_not_asked_and_their_turns_go_to_probes():
    class Watched(Infomax):
        serves_many_users = True

        def act(self, view):
            expected.append(view._aps.tracking.belief.posterior.features[..., 8].mean(1).reshape(30, 4))
            return super().act(view)

    keywords = {"budget": 60, "snr_db": 14, "n_users": 4, "feedback_every": 5, "report_slots": 2}
    expected, batch = [], Batch(Scenario(**TINY | keywords), 30)
    costs = batch.play(Watched(sure=0.8)).costs
    sent = []
    for e, told in enumerate(batch.told()):
        asked, slot, used, rounds, reported = np.ones(4, bool), 0, 0, 0, np.zeros(told.shape, bool)
        while used + 1 + 2 * asked.sum() <= 60 and (asked := asked & (expected[slot][e] < 0.8)).any():
            count = min(5, 60 - used - 2 * asked.sum())
            reported[asked, slot : slot + count] = True
            slot, used, rounds = slot + count, used + count + 2 * asked.sum(), rounds + 1
        np.testing.assert_array_equal(told, batch.powers()[e, :, : told.shape[1]] * reported)
        assert tuple(part[e] for part in costs[:3]) == (used, rounds, 32 * reported.sum() / 4)
        assert costs.energy[e] <= 2 * slot
        sent.append(slot)
    assert sum(slots > batch.scenario.n_steps for slots in sent) > 5


def test_slots_past_an_episodes_end_do_not_crowd_its_last_report():
    keywords = {"report": "rsrp", "report_beams": 1, "feedback_every": 24, "report_slots": 6}
    batch = Batch(Scenario(**TINY | {"budget": 48}, **keywords), 20)
    batch.play(Infomax(sure=1))
    assert [np.count_nonzero(told[24:36]) for told in batch.told()] == [1] * 20
    assert not batch.told()[:, 36:].any()


@pytest.mark.parametrize(("spec", "more"), [("infomax:sure=0.5", POOR), ("infomax:sure=0.6:stop=0.7", {})])
def test_excusing_depends_on_neither_the_batch_nor_the_threads(monkeypatch, spec, more):
    scenario = Scenario(**TINY | {"budget": 24}, **more, n_users=3, feedback_every=6, report_slots=1)
    whole = evaluate(make_policy(spec), scenario, 12, threads=2)
    monkeypatch.setattr(run, "_batch_size", lambda scenario, belief: 1)
    alone = evaluate(make_policy(spec), scenario, 12, threads=1)
    np.testing.assert_array_equal(whole.episodes.beams, alone.episodes.beams)
    np.testing.assert_array_equal(whole.costs, alone.costs)
    assert np.ptp(whole.costs.feedback_bits) > 0


def test_the_rule_gains_from_the_turns_of_sure_users():
    scenario = Scenario(n_aps=1, rows=1, cols=128, snr_db=14, n_users=12, budget=80, feedback_every=6, report_slots=1)
    excusing, asking = (evaluate(policy, scenario, 60) for policy in (Infomax(), Infomax(sure=1)))
    assert paired_difference(excusing, asking)[1] > 0


def test_serve_charges_each_users_message():
    scenario = Scenario(**TINY, report_slots=2)
    assert [serve(make_policy(spec), scenario, 5).slots for spec in ("hmb-bayes", "exhaustive")] == [40, 64 + 10]


@pytest.mark.parametrize(("spec", "first"), [("random", [10, 20]), ("hmb-bayes", [10, 14])])
def test_a_curve_counts_the_reports(spec, first):
    result = evaluate(make_policy(spec), Scenario(**TINY, n_users=3, feedback_every=4, report_slots=2), 2, curve=True)
    assert list(result.curve)[:2] == first


def test_a_design_leaves_room_for_the_messages(tmp_path):
    scenario = Scenario(**TINY, n_users=3, report_slots=2)
    assert len(design(scenario, tmp_path, steps=1).weights) == 34
    with warnings.catch_warnings(action="error"):
        assert evaluate(Designed(tmp_path), scenario, 1).slots == 40


def test_what_cannot_fit_is_refused():
    with pytest.raises(InputError, match="takes 40 slots"):
        Scenario(**TINY, n_users=8, report_slots=5)
    with pytest.raises(InputError, match="budget of 37 that the reports leave"):
        evaluate(Sweeps(38), Scenario(**TINY, report_slots=3), 1)
    with pytest.raises(InputError, match="Set report_slots"):
        evaluate(Infomax(sure=0.9), Scenario(**TINY), 1)
