from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
from reference import Batch

from hmbt_baselines import BASELINES, make_policy
from hmbt_baselines.adaptive import greedy
from hmbt_gym import ENVS, InputError, Scenario, evaluate, make_scenario, paired_difference
from hmbt_gym.evaluation import episode_rng

QUIET = {"snr_db": 150}
PAPER = "buckets=32:rounds=6"


def run(spec, episodes=100, **keywords):
    return evaluate(make_policy(spec), Scenario(**keywords), episodes)


@pytest.mark.parametrize(
    ("spec", "keywords"),
    [
        ("exhaustive", {}),
        ("exhaustive", {"placement": "continuous", "n_paths": 3}),
        ("exhaustive-dft", {"far_field": True}),
        ("hierarchical", {"far_field": True}),
        ("hierarchical:candidates=1", {"rows": 3, "cols": 21}),
        ("hierarchical:repeats=2", {"rows": 37, "cols": 6}),
        ("two-phase", {}),
        ("eimb", {"leakage": False}),
        ("eimb:arms=4", {"rows": 3, "cols": 21}),
        ("hmb:buckets=32:rounds=5", {"leakage": False, "n_aps": 1}),
        ("hmb-blind:buckets=32:rounds=5", {"leakage": False, "n_aps": 1}),
        ("hmb-hard:buckets=64:rounds=8", {"leakage": False}),
        ("hmb-bayes:buckets=64:rounds=8", {"leakage": False}),
        ("greedy", {"budget": 160}),
    ],
)
def test_exact_without_noise(spec, keywords):
    assert run(spec, 60, **QUIET, **keywords).accuracy == 1


@pytest.mark.parametrize(
    ("spec", "slots", "rounds", "shared"),
    [
        ("exhaustive", 5 * 952, 1, True),
        ("exhaustive-dft", 5 * 416, 1, True),
        ("two-phase", 5 * (416 + 3 * 3), 2, False),
        ("hierarchical", 5 * (2 * 9 + 5 * 3), 10, False),
        ("eimb", 5 * 30 * (1 + 5 / 2), 1, True),
        ("hmb", 96, 1, True),
        ("hmb:buckets=40", 80, 1, True),
        ("hmb-bayes:buckets=40", 96, 1, True),
        (f"hmb-bayes:{PAPER}", 192, 1, True),
        ("greedy", 96, 96, False),
        ("random", 96, 96, False),
    ],
)
def test_costs(spec, slots, rounds, shared):
    result = run(spec, 2)
    assert (result.slots, result.feedback_rounds, result.serves_all_users) == (slots, rounds, shared)
    assert result.side_information == (("ap_order",) if spec.split(":")[0] == "hmb" else ())


@pytest.mark.parametrize("env_id", [env for env in ENVS if "speed_m_s" not in ENVS[env]])
def test_every_baseline_runs_on_every_env(env_id):
    scenario = make_scenario(env_id, budget=16)
    count = 8 // scenario.n_users
    batch = Batch(scenario, count, belief=False)
    batch.reset([episode_rng(0, "test", e) for e in range(count)])
    gains = np.abs(batch.true.truth.channels.astype(complex) @ scenario.words.matrix.T) ** 2
    gains *= np.arange(scenario.n_words) < np.array(scenario.codebook_sizes)[:, None]
    ratios = gains / gains.max(2, keepdims=True)
    for name in BASELINES:
        outcome = evaluate(make_policy(name), scenario, count).episodes
        chosen, best = (
            np.take_along_axis(ratios, beams.reshape(8, -1, 1), 2) for beams in (outcome.beams, outcome.best_beams)
        )
        np.testing.assert_allclose(best, 1, atol=1e-5)
        np.testing.assert_allclose(outcome.gain_ratio, chosen.reshape(count, -1).mean(1), atol=1e-5)


def test_the_default_scenario():
    assert run("exhaustive").accuracy >= 0.99
    assert run("hmb-bayes", 300).accuracy >= 0.43  # random probes have 0.39
    assert run("greedy").accuracy >= 0.85
    assert run("exhaustive-dft").accuracy == pytest.approx(416 / 952, abs=0.06)


def test_optimised_phases_keep_the_headline():
    assert run(f"hmb:{PAPER}:phases=optimised", 200, n_aps=1, range_m=10, snr_db=32.1).accuracy >= 0.964


def test_where_the_papers_headline_holds_and_where_not():
    assert run(f"hmb:{PAPER}", 300, n_aps=1, range_m=10, snr_db=32.1).accuracy >= 0.964
    assert run(f"hmb:{PAPER}", 500, leakage=False, ap_spacing_db=3, snr_db=45).accuracy == pytest.approx(0.96, abs=0.02)
    assert run(f"hmb:{PAPER}", 300, snr_db=32.1).accuracy == pytest.approx(0.18, abs=0.05)
    assert run(f"hmb-bayes:{PAPER}", 200, snr_db=32.1).accuracy >= 0.964


def test_blind_decoding_recovers_the_order_of_ideal_aps():
    told, blind = (run(f"{name}:{PAPER}", leakage=False, ap_spacing_db=3, snr_db=45) for name in ("hmb", "hmb-blind"))
    assert abs(paired_difference(told, blind)[0]) < 0.02
    assert blind.accuracy > 0.9


def test_greedy_off_the_grid():
    assert run("greedy", 64, placement="continuous", budget=192).gain_ratio >= 0.85


def test_names_in_any_case():
    assert make_policy(" HMB_Bayes : Buckets = 32 ") == make_policy("hmb-bayes:buckets=32")


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("gready", "Did you mean 'greedy'"),
        ("hmb:bukets=3", "Did you mean 'buckets'"),
        ("hmb:32", "name:key=value"),
        ("hmb:buckets=0", "buckets must be"),
        ("hmb:buckets=2000", "more than the 952"),
        ("random:seed=1", "Unknown random option 'seed'"),
        ("eimb:arms=6", "power of two"),
        ("greedy:mass=3", "mass must be"),
        ("no_such.module.Class", "Cannot import"),
        ("hmbt_baselines.Gready", "Did you mean 'Greedy'"),
    ],
)
def test_bad_names(spec, message):
    with pytest.raises(InputError, match=message):
        run(spec, 1)


@pytest.mark.parametrize(
    ("loud", "candidates", "tried"),
    [
        ([7, 8, 9], 2, [8, 9]),
        ([7, 8, 9], 4, [7, 8, 9, 10]),
        ([7, 8], 2, [7, 8]),
        ([7, 8, 9], 3, [7, 8, 9]),
        ([7, 8], 3, [6, 7, 8]),
        ([8], 1, [8]),
    ],
)
def test_two_phase_tries_the_middle_directions(loud, candidates, tried):
    scenario = Scenario(n_aps=1, rows=1, cols=16)
    powers = np.isin(np.arange(16), loud)[None] * 100.0
    view = SimpleNamespace(scenario=scenario, codebook=scenario.words, n_episodes=1, round=1, powers=powers)
    assert make_policy(f"two-phase:candidates={candidates}").act(view).words.ravel().tolist() == tried


@pytest.mark.parametrize(
    ("keywords", "tuned"),
    [({}, greedy.ON_GRID), ({"placement": "continuous"}, greedy.OFF_GRID), ({"prior": "generic"}, greedy.GENERIC)],
)
def test_greedy_keeps_its_tuned_constants_on_the_system_that_they_were_tuned_on(keywords, tuned):
    assert greedy.Greedy().constants(make_scenario(**keywords)) == tuned


@pytest.mark.parametrize("action", ["discrete", "arms", "weights"])
def test_random_can_draw_from_the_envs_own_actions(action):
    """An env that is stepped with its space's own samples is the reference."""
    env, scores = gym.make("HMBTrainingSmall-v0", action=action), []
    env.action_space.seed(0)
    for seed in range(150):
        env.reset(seed=seed)
        scores.append([env.step(env.action_space.sample())[4] for _ in range(10)][-1]["accuracy"])
    assert evaluate(make_policy("random:own=true"), env, 300).accuracy == pytest.approx(np.mean(scores), abs=0.1)
