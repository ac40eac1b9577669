"""The manual's recipes for libraries that the project does not depend on."""

import importlib.util
import re
import sys
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest

import hmbt_gym  # noqa: F401

SMALL = "HMBTrainingSmall-v0"


@pytest.fixture
def recipe(root):
    return re.search(r"^# record\.py\n(.*?)^```", (root / "docs/agents.md").read_text(), re.S | re.M)[1]


def test_the_zoo_config_has_the_manuals_settings(root, monkeypatch):
    yaml, page = pytest.importorskip("yaml"), (root / "docs/agents.md").read_text()
    code = re.search(r"^## Your own SB3 code.*?```python\n(.*?)^print", page, re.S | re.M)
    monkeypatch.setattr("stable_baselines3.PPO.learn", lambda model, steps: setattr(model, "n_timesteps", steps))
    exec(code[1], names := {})
    model, zoo = names["model"], yaml.safe_load((root / "experiments/rl_zoo3.yml").read_text())["HMBTraining-v0"]
    assert zoo.pop("n_envs") * zoo.pop("n_steps") == model.n_steps
    assert zoo.pop("learning_rate") == f"lin_{model.learning_rate(1)}"
    assert zoo.pop("policy_kwargs") == f"dict(net_arch={model.policy.net_arch})"
    assert model.policy_aliases[zoo.pop("policy")] is type(model.policy)
    assert zoo == {
        name: getattr(model, name) for name in ("n_timesteps", "batch_size", "n_epochs", "gamma", "gae_lambda")
    }


def test_the_minari_callback_gives_every_step_the_same_keys(recipe, monkeypatch):
    base = type("StepDataCallback", (), {"__call__": lambda self, env, obs, info, **step: info})
    monkeypatch.setitem(sys.modules, "minari", SimpleNamespace(StepDataCallback=base))
    names, env = {}, gym.make(SMALL)
    exec(recipe.partition("\nenv = ")[0], names)
    infos = [env.reset(seed=0)[1], *(env.step(np.array([3, 5]))[4] for _ in range(10))]
    kept = [names["SameKeys"]()(env=env, obs=None, info=info) for info in infos]
    assert len({tuple((key, type(value)) for key, value in info.items()) for info in kept}) == 1
    assert kept[-1].items() <= infos[-1].items()


@pytest.mark.skipif(not importlib.util.find_spec("minari"), reason="needs Minari")
def test_minari_stores_episodes_that_replay(recipe, monkeypatch, tmp_path):
    import minari

    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    exec(recipe, {})
    dataset = minari.load_dataset("hmbt/random-v0")
    env = dataset.recover_environment()
    assert len(dataset) == 10
    for seed, episode in enumerate(dataset):
        env.reset(seed=seed)
        infos = [env.step(action)[4] for action in episode.actions]
        assert episode.infos["power"][1:].tolist() == [info["power"] for info in infos]
        assert episode.infos["accuracy"][-1] == infos[-1]["accuracy"]


@pytest.mark.skipif(not importlib.util.find_spec("torchrl"), reason="needs TorchRL")
@pytest.mark.parametrize("action", ["probe", "discrete", "weights"])
def test_torchrl_builds_and_plays(action):
    from torchrl.envs import GymEnv, check_env_specs

    env = GymEnv("HMBTrainingSmall-v0", categorical_action_encoding=True, action=action)
    check_env_specs(env)
    assert env.rollout(20)["next", "done"].flatten().tolist() == [False] * 9 + [True]
