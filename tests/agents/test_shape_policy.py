"""The agent that composes any shape, and how it is trained."""

from itertools import product

import numpy as np
import pytest
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.buffers import RolloutBuffer

from hmbt_agents import Agent, HMBVecEnv, LobePolicy, ShapePolicy, TrainConfig, train
from hmbt_agents.sb3.buffer import MixBuffer
from hmbt_agents.sb3.shape_composer import ShapeComposer
from hmbt_agents.sb3.shape_inputs import promised, see, stacked
from hmbt_agents.training.growing import grow
from hmbt_agents.training.rehearsal import Rehearsal
from hmbt_agents.variety import draw_mix
from hmbt_gym import SHAPE_KINDS, InputError, PathLayout, Scenario, evaluate, make_scenario

ID = "HMBTrainingFreeBeam-v0"
SMALL = {"n_aps": 2, "rows": 1, "cols": 32, "snr_db": 25.0, "budget": 16}
pytestmark = pytest.mark.filterwarnings("ignore::hmbt_agents.OutsideTrainingWarning")


def small(env=ID, **keywords):
    return make_scenario(env, **SMALL | keywords)


def under_way(scenario, count):
    envs = HMBVecEnv(scenario, count)
    envs.seed(0)
    envs.reset()
    envs.action_space.seed(0)
    for _ in range(12):
        observations = envs.step(np.array([envs.action_space.sample() for _ in range(count)]))[0]
    return torch.from_numpy(observations)


def opinionated():
    torch.manual_seed(0)
    composer = ShapeComposer(16).requires_grad_(False)
    composer.say.weight *= 4
    return composer


@pytest.mark.parametrize("keywords", [{}, {"n_users": 2, "feedback_every": 3, "rows": 4, "cols": 8, "n_paths": 3}])
def test_it_judges_its_shapes_as_likely_as_it_drew_them(keywords):
    scenario, composer = small(**keywords), opinionated()
    seen = see(under_way(scenario, 64), PathLayout.of(scenario))
    shapes, log_chance = composer(seen, 4, 1 - torch.rand(64, 4, 10))
    used = shapes[shapes[..., 1] > 0]
    assert used[:, 4].unique().tolist() == [0, 1, 2] and used[:, 5].any() == (scenario.rows > 1)
    torch.testing.assert_close(composer.judge(seen, shapes)[0], log_chance, atol=2e-3, rtol=0)


def test_the_chances_of_all_shapes_add_up_to_one():
    scenario, composer = small(cols=4, n_aps=1), opinionated()
    observation = under_way(scenario, 1)
    lobes = [(0, width, 0, first, 0, 0, 1, 0, 0, 1) for width, first in product((1, 2), range(4))]
    scatters = [(0, width, 0, 0, 1, 0, 1, 0, 0, 1) for width in (1, 2)]
    probes = [(0, 1, 0, 0, 2, 0, 1, 0, number, side) for number, side in product(range(32), (1, 2))]
    actions = torch.tensor([(0,) * 10, *lobes, *scatters, *probes])[:, None]
    chances = composer.judge(see(observation.expand(len(actions), -1), PathLayout.of(scenario)), actions)[0].exp()
    assert chances.sum() == pytest.approx(1, abs=1e-4) and chances[-64:].sum() > 0.02


def test_it_knows_the_mass_under_a_box():
    scenario = small(rows=8, cols=8, budget=40, snr_db=5)
    seen = see(under_way(scenario, 1), PathLayout.of(scenario))
    mass = seen.words[0, 0, 1].sum(0).reshape(8, 8)
    column = stacked(mass.reshape(1, -1), torch.tensor([2]), seen.length)[0].reshape(8, 8)
    torch.testing.assert_close(column[2], mass[2:6].sum(0))
    box = torch.tensor([[[1, 3, 0, 2 * 8 + 1, 0, 2, 0, 0, 0, 0]]])
    state, arms = promised(seen, torch.tensor([0]), box)
    assert arms.tolist() == [[0, 12]]
    torch.testing.assert_close((state[0, 0, 1, 0] / 2) ** 2, mass[2:6, 1:4].sum(), atol=0, rtol=1e-3)


@pytest.mark.filterwarnings("ignore::hmbt_gym.ScenarioWarning")
@pytest.mark.parametrize("keywords", [{"snr_db": 90}, {"snr_db": -20}, {"budget": 100_000, "feedback_every": 50_000}])
def test_its_inputs_stay_in_range(keywords):
    scenario = small(**keywords)
    assert see(under_way(scenario, 2), PathLayout.of(scenario)).inputs.abs().max() <= 4


def test_a_grown_network_first_chooses_lobes_as_the_small_one_did():
    shapes, lobes = small(placement="grid"), small("HMBTrainingCodewords-v0")
    old = PPO(LobePolicy, HMBVecEnv(lobes, 2), policy_kwargs={"width": 16}, n_steps=32, seed=0).policy
    new = PPO(ShapePolicy, HMBVecEnv(shapes, 2), policy_kwargs={"width": 24}, n_steps=32).policy
    old.composer.say.weight.data *= 8
    grow(old, new)
    observations = torch.from_numpy(HMBVecEnv(shapes, 1).reset()).expand(6, -1)
    actions = torch.zeros(6, 1, 10, dtype=torch.long)
    actions[:, 0, :4] = torch.tensor([(ap, width, 0, 9) for ap, width in product(range(2), (1, 3, 6))])
    seen = old.see(observations, old.layout), new.see(observations, new.layout)
    before, after = old.composer.judge(seen[0], actions[..., :4])[0], new.composer.judge(seen[1], actions)[0]
    torch.testing.assert_close(after - after[0], before - before[0], atol=1e-4, rtol=0)
    torch.testing.assert_close(new.predict_values(observations), old.predict_values(observations))


def test_a_prompt_reward_is_that_of_reports_in_every_slot():
    envs = (
        HMBVecEnv(small(), 4),
        HMBVecEnv(small(feedback_every=8), 4, reward="prompt"),
        HMBVecEnv(small(feedback_every=8), 4),
    )
    scatters = np.zeros((4, 9, 10), int)
    scatters[:, :2, :5] = [(0, 3, 0, 0, 1), (1, 2, 0, 0, 1)]
    for one in envs:
        one.seed(0), one.reset()
    at_once, prompt, late = ([one.step(scatters.reshape(4, -1))[1] for _ in range(20)] for one in envs)
    np.testing.assert_allclose(prompt, at_once, atol=1e-5)
    assert np.any(prompt[:7]) and not np.any(late[:7])


def test_the_buffer_for_a_mix_evens_the_envs_advantages_out():
    envs, rng = HMBVecEnv(small(budget=8), 3), np.random.default_rng(0)
    spaces = envs.observation_space, envs.action_space
    ours = MixBuffer(4, *spaces, gae_lambda=0.5, gamma=0.9, n_envs=3)
    theirs = RolloutBuffer(4, *spaces, gae_lambda=0.5, gamma=0.9, n_envs=3)
    observations = envs.reset()
    for _ in range(4):
        actions = np.array([envs.action_space.sample() for _ in range(3)])
        row = observations, actions, rng.normal(size=3) * (1, 2, 4), rng.random(3) < 0.3, torch.rand(3), torch.zeros(3)
        ours.add(*row), theirs.add(*row)
        observations = envs.step(actions)[0]
    for buffer in (ours, theirs):
        buffer.compute_returns_and_advantage(torch.ones(3), np.array([False, True, False]))
    np.testing.assert_allclose(ours.returns, theirs.returns, atol=1e-5)
    assert np.ptp(np.square(ours.advantages).mean(0)) < 0.7 < np.ptp(np.square(theirs.advantages).mean(0))


def test_rehearsal_teaches_it_to_hash():
    scenario = small(feedback_every=16)
    envs = HMBVecEnv(scenario, 16)
    policy = PPO(ShapePolicy, envs, learning_rate=0.01, n_steps=4, policy_kwargs={"width": 16}, seed=0).policy
    rehearsal = Rehearsal([scenario], envs.padding, np.random.default_rng(0))
    for _ in range(15):
        rehearsal.teach(policy)
    shapes = policy.predict(envs.reset(), deterministic=True)[0].reshape(16, -1, 10)
    assert (shapes[:, :2, 4] == SHAPE_KINDS.index("scatter")).all() and not shapes[:, 2:, 1].any()


@pytest.mark.filterwarnings("ignore::hmbt_gym.ScenarioWarning")
def test_drawn_scenarios_are_valid_and_differ():
    scenarios = [Scenario(**keywords) for keywords in draw_mix(12, 0) + draw_mix(6, 0, reports=False)]
    assert len({(one.rows, one.cols, one.n_aps) for one in scenarios}) > 12
    assert all(one.n_steps <= one.feedback_every for one in scenarios[12:])
    with pytest.raises(InputError, match="drawn and rehearsed need the shapes network"):
        train(TrainConfig(drawn=2), "unused")


def test_a_trained_one_plays_other_sizes_and_actions(tmp_path):
    mix = [{}, {"rows": 2, "cols": 8, "n_aps": 3, "feedback_every": 2}]
    short = {"steps": 64, "n_envs": 8, "n_steps": 8, "width": 8, "evaluations": 1, "evaluation_episodes": 4}
    assert "rate" in train(TrainConfig(ID, SMALL, mix, **short), tmp_path)["curve"][0]
    assert evaluate(Agent(tmp_path), Scenario(n_aps=4, rows=4, cols=4, budget=24, snr_db=30), 24).accuracy > 2 / 16


def test_it_can_be_exported():
    scenario = small(rows=2, cols=8, n_aps=1)
    policy = PPO(ShapePolicy, HMBVecEnv(scenario, 2), n_steps=32, policy_kwargs={"width": 8}, seed=0).policy
    policy.n_lobes, observations = 1, under_way(scenario, 8)
    policy.composer.say.bias.data += 0.5
    exported = torch.export.export(policy, (observations, True)).module()
    assert (actions := exported(observations, True)[0]).any() and actions.equal(policy(observations, True)[0])
