import json
import signal
import subprocess
import sys
import time
import warnings
from dataclasses import replace
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import RecurrentPPO
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

from hmbt_agents import (
    SPACES,
    Agent,
    HMBVecEnv,
    OutsideTrainingWarning,
    SB3Policy,
    SharedAPPolicy,
    TrainConfig,
    load_agent,
    train,
)
from hmbt_agents.pretrained import SHIPPED
from hmbt_agents.sb3.models import build_model
from hmbt_agents.sb3.network import APNetwork
from hmbt_agents.storage import read_checkpoint
from hmbt_agents.tuning import tune_baseline, tune_training
from hmbt_baselines import Greedy, Random
from hmbt_gym import InputError, Scenario, evaluate, make_scenario, paired_difference

SMALL = "HMBTrainingSmall-v0"
TINY = TrainConfig(env=SMALL, steps=256, n_envs=8, n_steps=16, width=16, evaluations=2, evaluation_episodes=32)


def test_plain_ppo_learns_without_a_wrapper():
    settings = {"n_steps": 512, "batch_size": 256, "n_epochs": 5, "gamma": 0.8, "gae_lambda": 0.3}
    model = PPO("MlpPolicy", gym.make(SMALL), learning_rate=0.008, policy_kwargs={"net_arch": [64]}, seed=0, **settings)
    model.learn(5120)
    learned, random = (evaluate(policy, SMALL, 1000) for policy in (SB3Policy(model, deterministic=False), Random()))
    assert paired_difference(learned, random)[1] > 0.03


@pytest.mark.parametrize(("context", "reward"), [("pool", "score"), ("attention", "shaped")])
def test_the_network_treats_aps_alike_and_ignores_padding(context, reward):
    torch.manual_seed(0)
    network, shared, features = APNetwork(16, context, reward), torch.rand(4, 5), torch.rand(4, 3, 20)
    logits, values = network(torch.cat([shared, features.flatten(1)], 1))
    moved, same = network(torch.cat([shared, features.flip(1).flatten(1), torch.zeros(4, 40)], 1))
    torch.testing.assert_close(moved[:, :3], logits.flip(1))
    torch.testing.assert_close(same, values)


def test_the_shared_policy_agrees_with_sb3s_distribution():
    policy = PPO(SharedAPPolicy, HMBVecEnv(SMALL, 2), n_steps=32, seed=0).policy
    torch.nn.init.normal_(policy.network.actor.out.weight, std=0.2)
    observation = torch.rand(1, 45).expand(4000, -1)
    actions, _, log_chances = policy(observation)
    reference = policy.get_distribution(observation)
    torch.testing.assert_close(log_chances, reference.log_prob(actions))
    torch.testing.assert_close(policy.evaluate_actions(observation, actions)[2], reference.entropy())
    torch.testing.assert_close(
        torch.bincount(actions[:, 0], minlength=16) / 4000, reference.distribution[0].probs[0], atol=0.03, rtol=0
    )


@pytest.mark.parametrize(
    "changes",
    [
        {"imitation_steps": 64, "teacher": "infomax", "scenario": {"n_users": 2}},
        {"imitation_steps": 64, "mix": [{}, {"n_aps": 3}], "reward": "score", "deterministic": False},
        {"algorithm": "a2c", "n_steps": 8, "context": "attention"},
        {"algorithm": "recurrent-ppo"},
        {"algorithm": "dqn", "n_steps": 8, "batch_size": 16},
        {"scenario": {"action": "discrete"}},
        {"scenario": {"action": "arms", "observation": "history"}},
        {"scenario": {"action": "weights"}},
    ],
)
def test_a_saved_agent_scores_as_it_did_in_training(tmp_path, changes):
    config = replace(TINY, **changes)
    description = train(config, tmp_path)
    score = evaluate(Agent(tmp_path), config.main_scenario(), 32, stream="tuning").accuracy
    assert score == description["best"]["score"] == max(point["accuracy"] for point in description["curve"])
    assert list(tmp_path.glob("tensorboard/events.*"))


def test_a_run_is_repeatable_and_can_be_extended_but_not_changed(tmp_path):
    for name, seed in (("a", 0), ("b", 0), ("c", 1)):
        train(replace(TINY, seed=seed), tmp_path / name)
    a, b, c = (read_checkpoint(tmp_path / name)[0]["weights/network.actor.out.weight"] for name in "abc")
    assert torch.equal(a, b)
    assert not torch.equal(a, c)
    assert [point["steps"] for point in train(replace(TINY, steps=512), tmp_path / "a")["curve"]] == [0, 128, 256, 512]
    assert read_checkpoint(tmp_path / "a")[0]["optimizer/0/step"] == 4 * TINY.epochs
    with pytest.raises(InputError, match="another gamma"):
        train(replace(TINY, gamma=0.5), tmp_path / "a")


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_a_resumed_run_keeps_no_file_mapped(tmp_path):
    """Windows would refuse to replace it."""
    maps = []
    train(TINY, tmp_path)
    train(replace(TINY, steps=384), tmp_path, lambda *_: maps.append(Path("/proc/self/maps").read_text()))
    assert {str(tmp_path) in one for one in maps} == {False}


def test_dqn_finds_the_action_that_pays():
    """On the env's own reward, a lucky untrained network scores as well as a briefly trained one."""

    class Paying(HMBVecEnv):
        def step(self, actions):
            observations, _, dones, infos = super().step(actions)
            return observations, (actions == 23).astype(np.float32), dones, infos

    config = replace(TINY, algorithm="dqn", n_envs=32, width=32, gamma=0, batch_size=128, learning_rate=0.01)
    env = Paying(config.main_scenario(), config.n_envs)
    model = build_model(config, "mlp", env)
    assert 23 not in model.predict(env.reset(), deterministic=True)[0]
    assert set(model.learn(6144).predict(env.reset(), deterministic=True)[0]) == {23}


def test_dqn_resumes(tmp_path):
    config = replace(TINY, algorithm="dqn", steps=2048, n_envs=32, n_steps=8, batch_size=256, target_every=512)
    first = train(config, tmp_path)
    updates = read_checkpoint(tmp_path)[0]["optimizer/0/step"]
    assert train(replace(config, steps=2048 + 1024), tmp_path)["curve"][:-1] == first["curve"]
    # The buffer starts empty again, and holds enough to learn from after the fourth rollout.
    assert read_checkpoint(tmp_path)[0]["optimizer/0/step"] == updates + config.epochs
    with pytest.raises(InputError, match="action='discrete'"):
        evaluate(Agent(tmp_path), SMALL, 1)
    with pytest.raises(InputError, match="needs action='discrete'"):
        train(replace(config, scenario={"action": "probe"}), tmp_path / "other")


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_training_resumes_after_a_signal(hmbt, tmp_path, stop):
    arguments = [
        "train",
        "--env",
        SMALL,
        "--out",
        "run",
        "--hyper",
        "evaluations=2000",
        "--hyper",
        "n_steps=4",
        "--hyper",
        "evaluation_episodes=4",
    ]
    process = subprocess.Popen(
        [sys.executable, "-m", "hmbt_cli", *arguments],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    path, deadline = tmp_path / "run/agent.json", time.monotonic() + 180
    while (
        process.poll() is None
        and time.monotonic() < deadline
        and not (path.exists() and json.loads(path.read_text())["steps"])
    ):
        time.sleep(0.05)
    process.send_signal(stop)
    assert "Traceback" not in process.communicate()[1]
    before = read_checkpoint(tmp_path / "run")[1]
    assert 0 < before["steps"] < 1_000_000
    hmbt(*arguments, "--steps", before["steps"] + 512)
    after = json.loads(path.read_text())
    assert after["curve"][:-1] == before["curve"]
    assert after["steps"] == before["steps"] + 512


@pytest.mark.filterwarnings("ignore::hmbt_agents.OutsideTrainingWarning")
def test_training_on_a_file_leaves_its_test_users_out(tmp_path, root):
    path = tmp_path / "set.npz"
    np.savez(path, H=np.load(root / "examples/street.npz")["H"][::5, :2, :1, :32] * 4)
    train(replace(TINY, env="HMBTraining-v0", scenario={"channels": str(path), "budget": 8}), tmp_path / "run")
    train(replace(TINY, start_from=str(tmp_path / "run")), tmp_path / "heir")
    np.savez(other := tmp_path / "other.npz", H=np.load(path)["H"][::-2])
    for name in ("run", "heir"):
        for file in (path, other):
            with pytest.warns(UserWarning, match="has met these users"):
                evaluate(Agent(tmp_path / name), Scenario(channels=file, budget=8), 1)
        with warnings.catch_warnings():
            warnings.filterwarnings("error", ".*has met these users")
            evaluate(Agent(tmp_path / name), Scenario(channels=path, budget=8, split="test"), 1)


@pytest.mark.parametrize("algorithm", [PPO, RecurrentPPO])
def test_any_sb3_model_joins_the_loop_with_its_normalisation(algorithm):
    env = VecNormalize(HMBVecEnv(SMALL, 4))
    model = algorithm(
        "MlpPolicy" if algorithm is PPO else "MlpLstmPolicy", env, n_steps=16, batch_size=64, n_epochs=1, seed=0
    ).learn(64)
    found, given, dropped = (
        evaluate(policy, SMALL, 100).episodes.beams
        for policy in (SB3Policy(model), SB3Policy(model.policy, normalize=env), SB3Policy(model.policy))
    )
    np.testing.assert_array_equal(found, given)
    assert not np.array_equal(found, dropped)
    with pytest.raises(InputError, match="observations of shape"):
        evaluate(SB3Policy(model), make_scenario(SMALL, n_aps=3), 1)


def test_training_can_start_from_a_shipped_agent(tmp_path):
    config = replace(TINY, env="HMBTraining-v0", start_from=str(SHIPPED / "default"), width=64, reward="score")
    assert train(config, tmp_path / "a")["curve"][0]["accuracy"] > 0.9
    with pytest.raises(InputError, match="another network"):
        train(replace(config, width=16), tmp_path / "b")


def test_damaged_agents_are_refused(tmp_path):
    train(TINY, tmp_path)
    with pytest.raises(InputError, match="pickles"):
        load_agent(tmp_path / "model.zip")
    with pytest.raises(InputError, match=r"holds no agent\.json"):
        load_agent(tmp_path / "elsewhere")
    description = tmp_path / "agent.json"
    description.write_text(description.read_text().replace('"width": 16', '"width": 32'))
    with pytest.raises(InputError, match="do not fit together"):
        load_agent(tmp_path)
    (tmp_path / "weights.safetensors").write_bytes(b"cut short")
    with pytest.raises(InputError, match="Cannot read"):
        load_agent(tmp_path)


def test_an_agent_says_when_it_is_outside_its_training():
    with pytest.warns(OutsideTrainingWarning, match=r"n_aps=12 \(trained on 1 to 8\), cols=64"):
        evaluate(Agent(SHIPPED / "default"), Scenario(n_aps=12, cols=64), 1)
    with pytest.warns(OutsideTrainingWarning, match=r"'codewords' was not trained on n_aps=13 \(trained on 1 to 5\)"):
        evaluate(Agent(), make_scenario(SMALL, n_aps=13), 1)


def test_an_agent_keeps_to_the_users_that_it_was_made_for(root):
    with pytest.warns(OutsideTrainingWarning):
        assert evaluate(Agent(SHIPPED / "default"), make_scenario(SMALL, n_users=3), 1).slots == 30
    with pytest.raises(InputError, match="several users"):
        evaluate(Agent(root / "tests/data/formats/agent-1-users"), SMALL, 1)


def test_tuning():
    scenario = make_scenario(SMALL)
    rare = scenario.replace(feedback_every=5)  # the defaults are far enough from the best here for a short search
    best = Greedy(**tune_baseline("greedy", rare, trials=25, episodes=100)[0]["options"])
    assert paired_difference(evaluate(best, rare, 1000), evaluate(Greedy(), rare, 1000))[1] > 0
    tried = tune_baseline("hmb-bayes", scenario.replace(rf_chains=3), episodes=8)
    assert {trial["options"].get("buckets") for trial in tried} - {None} < {11, 12, 16, 24, 32}
    trials = tune_training(TINY, trials=2, episodes=32)
    assert trials[0]["score"] >= trials[1]["score"]
    assert trials[0]["options"] != trials[1]["options"]


def test_tuning_names_only_the_constants_that_it_searched():
    finalists = tune_baseline("infomax", make_scenario(SMALL), trials=1, episodes=2)
    assert [set(trial["options"]) for trial in finalists] == [set(SPACES["infomax"]) - {"polish"}] * len(finalists)
