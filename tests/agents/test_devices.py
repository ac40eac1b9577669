"""SB3 puts a network on a GPU wherever there is one. These tests run on the stand-in of `fake_gpu`."""

import numpy as np
import pytest
import torch
from fake_gpu import GPU, FakeGPU
from sb3_contrib import MaskablePPO, RecurrentPPO
from stable_baselines3 import DQN, PPO, SAC

from hmbt_agents import HMBVecEnv, LobePolicy, SB3Policy, SharedAPPolicy, load_agent
from hmbt_agents.pretrained import SHIPPED
from hmbt_agents.sb3.buffer import LeanBuffer
from hmbt_agents.training.imitation import imitate
from hmbt_baselines import Greedy
from hmbt_gym import evaluate, make_scenario, same_beams

LOBES = {"action": "lobes", "observation": "posterior"}
ROLLOUT = {"n_steps": 4, "batch_size": 8, "n_epochs": 1}
REPLAY = {"buffer_size": 8, "learning_starts": 2, "batch_size": 4, "policy_kwargs": {"net_arch": [8]}}
# The algorithm, the policy, its settings, and the keywords of each scenario.
MODELS = {
    "lobes": (PPO, LobePolicy, ROLLOUT, [LOBES]),
    "lobes, lean": (
        PPO,
        LobePolicy,
        ROLLOUT | {"rollout_buffer_class": LeanBuffer},
        [LOBES | {"n_users": 2, "feedback_every": 2}, LOBES],
    ),
    "shared": (PPO, SharedAPPolicy, ROLLOUT, [{}, {"n_aps": 1}]),
    "attention": (PPO, SharedAPPolicy, ROLLOUT | {"policy_kwargs": {"context": "attention", "reward": "score"}}, [{}]),
    "mlp": (PPO, "MlpPolicy", ROLLOUT, [{"action": "weights"}]),
    "recurrent": (RecurrentPPO, "MlpLstmPolicy", ROLLOUT | {"policy_kwargs": {"lstm_hidden_size": 8}}, [{}]),
    "masked": (MaskablePPO, "MlpPolicy", ROLLOUT, [{}]),
    "dqn": (DQN, "MlpPolicy", REPLAY, [{"action": "discrete"}]),
    "sac": (SAC, "MlpPolicy", REPLAY, [{"action": "weights"}]),
}
pytestmark = pytest.mark.filterwarnings("ignore:You are trying to run")


def small(**keywords):
    return make_scenario("HMBTrainingSmall-v0", **{"budget": 4} | keywords)


@pytest.fixture
def gpu(monkeypatch):
    with FakeGPU(monkeypatch) as fake:
        yield fake


@pytest.mark.parametrize(
    "mistake",
    [
        lambda there: there + torch.ones(3),
        lambda there: torch.ones(3)[there.long()],
        lambda there: torch.cat([there[1:].exp(), torch.ones(3)]),
        lambda there: torch.nn.Linear(3, 1)(there),
        lambda there: torch.nn.Linear(3, 1).to(GPU)(there.cpu()),
        np.asarray,
    ],
)
def test_the_stand_in_refuses_what_a_gpu_would(gpu, mistake):
    with pytest.raises((RuntimeError, TypeError), match="on the GPU"):
        mistake(torch.zeros(3, device=GPU))


@pytest.mark.parametrize("name", MODELS)
def test_a_model_learns_and_is_scored_on_its_device(gpu, name):
    algorithm, policy, settings, keywords = MODELS[name]
    scenarios = [small(**one) for one in keywords]
    model = algorithm(policy, HMBVecEnv(scenarios, 2), seed=0, **settings)
    before = model.policy.parameters_to_vector()
    model.learn(8, **{"use_masking": False} if name == "masked" else {})
    assert model.policy.device == GPU
    assert 0 < np.abs(model.policy.parameters_to_vector() - before).max() < 0.1
    assert model.action_space.contains(model.predict(model.env.reset())[0][0])
    for deterministic in (True, False):
        agent, state = SB3Policy(model, deterministic, masks=False), gpu.generator.get_state()
        first = evaluate(agent, scenarios[0], 4)
        assert torch.equal(gpu.generator.get_state(), state)  # scoring leaves the draws of training alone
        gpu.generator.manual_seed(1)
        assert same_beams(evaluate(agent, scenarios[0], 4), first)


@pytest.mark.parametrize("name", ["codewords", "default"])
def test_a_shipped_agent_plays_the_same_there(gpu, name):
    network = load_agent(SHIPPED / name)[0]
    here = evaluate(SB3Policy(network, deterministic=False), small(), 16)
    assert same_beams(evaluate(SB3Policy(network.to(GPU), deterministic=False), small(), 16), here)


def test_imitation_follows_the_device(gpu):
    envs = HMBVecEnv(small(), 8)
    policy = PPO(SharedAPPolicy, envs, seed=0).policy
    before = policy.parameters_to_vector()
    imitate(policy, envs, Greedy(), 16)
    assert np.abs(policy.parameters_to_vector() - before).max() > 0
