"""The agent that composes its own codewords."""

from itertools import product

import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import TRPO, RecurrentPPO
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

from hmbt_agents import Agent, HMBVecEnv, LobePolicy, SB3Policy, TrainConfig, train
from hmbt_agents.sb3.buffer import LeanBuffer
from hmbt_agents.sb3.composer import Composer
from hmbt_agents.sb3.lobe_inputs import see
from hmbt_gym import InputError, Layout, evaluate, make_scenario, paired_difference

ID = "HMBTrainingCodewords-v0"
SMALL = {"n_aps": 2, "rows": 1, "cols": 32, "snr_db": 20.0, "budget": 10}
pytestmark = pytest.mark.filterwarnings("ignore::hmbt_agents.OutsideTrainingWarning")


def small(**keywords):
    return make_scenario(ID, **SMALL | keywords)


def under_way(envs):
    envs.seed(0)
    envs.reset()
    envs.action_space.seed(0)
    for _ in range(4):
        observations = envs.step(np.array([envs.action_space.sample() for _ in range(envs.num_envs)]))[0]
    return torch.from_numpy(observations)


def opinionated():
    torch.manual_seed(0)
    composer = Composer(16).requires_grad_(False)
    composer.say.weight *= 6
    return composer


@pytest.mark.parametrize("keywords", [{}, {"n_users": 3, "feedback_every": 3, "rows": 2, "cols": 96}, {"rf_chains": 3}])
def test_it_judges_its_lobes_as_likely_as_it_drew_them(keywords):
    scenario, composer = small(**keywords), opinionated()
    seen = see(under_way(HMBVecEnv(scenario, 64)), Layout.of(scenario))
    lobes, log_chance = composer(seen, 4, 1 - torch.rand(64, 4, 4))
    assert len((lobes[..., 1] > 0).sum(1).unique()) > 2
    torch.testing.assert_close(composer.judge(seen, lobes)[0], log_chance, atol=2e-3, rtol=0)


def test_the_chances_of_all_actions_add_up_to_one_and_are_those_of_its_draws():
    scenario, composer = small(cols=4), opinionated()
    observation = under_way(HMBVecEnv(scenario, 1))
    single = [(ap, width, 0, first) for ap, width, first in product(range(2), (1, 2), range(4))]
    stop = (0, 0, 0, 0)
    actions = torch.tensor([(stop, stop), *product(single, [stop, *single])])
    chances = composer.judge(see(observation.expand(len(actions), -1), Layout.of(scenario)), actions)[0].exp()
    assert chances.sum() == pytest.approx(1, abs=1e-4)
    drawn = composer(see(observation.expand(20_000, -1), Layout.of(scenario)), 2, 1 - torch.rand(20_000, 2, 4))[0]
    shares = (drawn[:, None] == actions).flatten(2).all(2).float().mean(0)
    assert ((shares - chances).abs() < 5 * (chances / 20_000).sqrt() + 2e-4).all()


def test_unused_lobes_may_stand_anywhere():
    scenario, composer = small(), opinionated()
    seen = see(under_way(HMBVecEnv(scenario, 64)), Layout.of(scenario))
    lobes, log_chance = composer(seen, 4, 1 - torch.rand(64, 4, 4))
    spread = torch.tensor([1, 0, 0, 7]).repeat(64, 8, 1)
    spread[:, 1::2] = lobes
    full = (lobes[..., 1] > 0).all(1)  # these had no choice to stop
    torch.testing.assert_close(composer.judge(seen, spread)[0][~full], log_chance[~full], atol=2e-3, rtol=0)


def test_padding_changes_no_choice():
    own, composer = small(feedback_every=3), opinionated()
    mixed = HMBVecEnv([own, small(n_aps=3, n_users=2, rows=2, cols=96)], 16)
    padded, layout = under_way(mixed)[:8], Layout.of_spaces(mixed.observation_space, mixed.action_space)
    plain = torch.from_numpy(mixed.batches[0].observation())
    lobes, log_chance = composer(see(plain, Layout.of(own)), 4)
    torch.testing.assert_close(composer.judge(see(padded, layout), lobes)[0], log_chance, atol=0.02, rtol=0.02)


def test_ppo_learns_with_it_and_its_weights_play_any_scenario(tmp_path):
    settings = {"n_steps": 10, "batch_size": 320, "n_epochs": 2, "learning_rate": 3e-3, "gamma": 0.9, "gae_lambda": 0.4}
    model = PPO(LobePolicy, HMBVecEnv(small(), 128), seed=0, policy_kwargs={"width": 16}, **settings)
    untrained = evaluate(SB3Policy(model, deterministic=False), small(), 400)
    model.learn(20_000).save(tmp_path / "model.zip")
    policy = SB3Policy(PPO.load(tmp_path / "model.zip"), deterministic=False)
    assert paired_difference(evaluate(policy, small(), 400), untrained)[1] > 0.03
    elsewhere = make_scenario("HMBTraining-v0", n_aps=3, rows=6, cols=6, budget=36, feedback_every=2)
    assert evaluate(policy, elsewhere, 32).accuracy > 0.3  # chance is 0.03


def test_an_episode_does_not_depend_on_its_batch():
    policy = SB3Policy(PPO(LobePolicy, HMBVecEnv(small(), 2), seed=0), deterministic=False)
    few, many = (evaluate(policy, small(), count).episodes.beams for count in (10, 40))
    assert np.mean(few == many[:10]) >= 0.9


def test_the_lean_buffer_teaches_the_same():
    def weights(**options):
        model = PPO(LobePolicy, HMBVecEnv(small(), 8), n_steps=8, batch_size=16, n_epochs=1, seed=0, **options)
        return torch.nn.utils.parameters_to_vector(model.learn(128).policy.parameters())

    torch.testing.assert_close(weights(rollout_buffer_class=LeanBuffer), weights())


@pytest.mark.parametrize("network", ["auto", "mlp"])
def test_train_saves_an_agent_that_ppo_plays(network, tmp_path):
    mix = [{}, {"cols": 16, "n_users": 2}] if network == "auto" else []
    config = TrainConfig(ID, SMALL, mix, network=network, steps=64, n_envs=4, n_steps=8, batch_size=32, evaluations=1)
    description = train(config, tmp_path)
    assert description["shape"]["network"] == network.replace("auto", "lobes")
    again = evaluate(Agent(tmp_path), small(), config.evaluation_episodes, stream="tuning")
    assert again.accuracy == pytest.approx(description["best"]["score"], abs=0.02)


def test_it_exports():
    envs = HMBVecEnv(small(n_aps=1, feedback_every=2), 4)
    policy, observations = PPO(LobePolicy, envs, seed=0).policy, under_way(envs)
    policy.composer, policy.n_lobes = opinionated(), 2
    policy.composer.say.bias[0::5] += 0.5

    class Acting(torch.nn.Module):
        def __init__(self):
            super().__init__()
            self.policy = policy

        def forward(self, seen):
            return self.policy(seen, deterministic=True)[0]

    exported = torch.export.export(Acting(), (torch.zeros_like(observations),)).module()
    assert Acting()(observations).any()
    assert torch.equal(exported(observations), Acting()(observations))


def test_wrong_spaces_and_huge_rollouts_are_refused(tmp_path):
    with pytest.raises(InputError, match="HMBTrainingCodewords-v0"):
        PPO(LobePolicy, gym.make("HMBTrainingSmall-v0"))
    with pytest.raises(InputError, match="Lower n_steps"):
        train(TrainConfig(ID, n_envs=8, n_steps=100_000), tmp_path)


@pytest.mark.parametrize(
    "wrap",
    [
        lambda env: VecNormalize(HMBVecEnv(small(), 4)),
        gym.wrappers.NormalizeObservation,
        lambda env: gym.wrappers.RescaleObservation(env, np.float32(0), np.float32(1)),
    ],
)
def test_observations_that_are_no_posteriors_teach_nothing_and_get_no_score(wrap):
    model = PPO(LobePolicy, wrap(gym.make(ID, **SMALL)), n_steps=16, batch_size=16, seed=0)
    before = model.policy.parameters_to_vector()
    with pytest.raises(InputError, match="norm_obs=False"):
        model.learn(16)
    np.testing.assert_array_equal(model.policy.parameters_to_vector(), before)
    with pytest.raises(InputError, match="norm_obs=False"):
        evaluate(SB3Policy(model), small(), 2)


@pytest.mark.filterwarnings("error::UserWarning")
def test_rewards_may_be_normalised_and_a_sampled_observation_gets_an_action():
    envs = VecNormalize(HMBVecEnv(small(blockage=0.3), 4), norm_obs=False)
    model = PPO(LobePolicy, envs, n_steps=16, n_epochs=1, seed=0).learn(64)
    envs.observation_space.seed(0)
    with pytest.warns(UserWarning, match="mean nothing"):
        actions = model.predict(np.array([envs.observation_space.sample() for _ in range(32)]))[0]
    assert all(map(envs.action_space.contains, actions))


def test_algorithms_that_cannot_train_it_are_told_why():
    with pytest.raises(InputError, match="Use PPO or A2C"):
        TRPO(LobePolicy, HMBVecEnv(small(), 2), n_steps=2, batch_size=4).learn(4)
    with pytest.raises(AttributeError, match="take 'MlpLstmPolicy'"):
        RecurrentPPO(LobePolicy, HMBVecEnv(small(), 2))
