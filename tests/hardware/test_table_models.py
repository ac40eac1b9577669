"""Models on a table: under wrappers, against a plain loop; and trained on the captures that score them."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from sb3_contrib import MaskablePPO
from sb3_contrib.common.maskable.utils import get_action_masks
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

from hmbt_agents import SB3Policy, make_policy
from hmbt_gym import MEASURED_ENV, InputError, MeasuredScenario, ScenarioWarning, WrapperWarning, evaluate
from hmbt_gym.envs import HMBTrainingMeasuredEnv
from hmbt_gym.measured.episode import TableEpisode

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
DBM = np.random.default_rng(0).normal(-70, 6, (42, 10))
SCORED = MeasuredScenario(probes=DBM, budget=3)
ONE = MeasuredScenario(probes=DBM[[40, 40]], past_probes=DBM[:14], budget=3)  # its env meets what evaluate does


def table(split="train"):
    return gym.make(MEASURED_ENV, scenario=SCORED, split=split)


class Masked(gym.Wrapper):
    """Allows odd probes after a loud one, and even ones after a quiet one."""

    def reset(self, **options):
        self.loud = True
        return self.env.reset(**options)

    def step(self, action):
        result = self.env.step(action)
        self.loud = result[4]["power"] > 1e-7 and not result[4]["missing"]
        return result

    def action_masks(self):
        return np.arange(10) % 2 == self.loud


class Backwards(gym.ActionWrapper):
    def action(self, action):
        return 9 - action


STACKS = {
    "bare": (PPO, lambda env: DummyVecEnv([lambda: env])),
    "normalised stack": (PPO, lambda env: VecNormalize(VecFrameStack(DummyVecEnv([lambda: env]), 2))),
    "timed and mapped": (
        PPO,
        lambda env: DummyVecEnv([lambda: Backwards(wrappers.TimeAwareObservation(wrappers.TimeLimit(env, 3)))]),
    ),
    "masked": (MaskablePPO, lambda env: DummyVecEnv([lambda: Masked(env)])),
}


def trained(kind, envs):
    return kind("MlpPolicy", envs, n_steps=8, batch_size=8, n_epochs=1, seed=0).learn(8)


def reloaded(model, folder, **options):
    model.save(folder / "model")
    return type(model).load(folder / "model", **options)


@pytest.mark.parametrize("name", STACKS)
def test_a_model_acts_as_in_its_own_loop(name, tmp_path, monkeypatch):
    kind, stack = STACKS[name]
    model, envs, sent = trained(kind, stack(table())), stack(gym.make(MEASURED_ENV, scenario=ONE)), []
    if isinstance(envs, VecNormalize):
        envs.obs_rms, envs.training = model.env.obs_rms, False
    monkeypatch.setattr(
        TableEpisode, "send", lambda self, probe, send=TableEpisode.send: sent.append(probe) or send(self, probe)
    )
    observation = envs.reset()
    for _ in range(3):
        masks = {"action_masks": get_action_masks(envs)} if kind is MaskablePPO else {}
        observation = envs.step(model.predict(observation, deterministic=True, **masks)[0])[0]
    evaluate(SB3Policy(model), ONE, 2)
    evaluate(SB3Policy(reloaded(model, tmp_path), env=envs), ONE, 1)
    assert sent == sent[:3] * 4
    if name in ("timed and mapped", "masked"):
        evaluate(SB3Policy(reloaded(model, tmp_path)), envs.envs[0], 1)
        assert sent == sent[:3] * 5


@pytest.mark.parametrize(
    ("kind", "wrap", "message"),
    [
        (PPO, lambda env: VecNormalize(DummyVecEnv([lambda: env])), "VecNormalize"),
        (PPO, lambda env: wrappers.TransformObservation(env, lambda x: 2 * x, env.observation_space), "changed obs"),
        (PPO, lambda env: VecFrameStack(DummyVecEnv([lambda: env]), 2), "stack of 2"),
        (MaskablePPO, Masked, "maskable"),
    ],
)
def test_a_loaded_model_without_its_wrappers_is_refused(kind, wrap, message, tmp_path):
    with pytest.raises(InputError, match=message):
        evaluate(SB3Policy(reloaded(trained(kind, wrap(table())), tmp_path)), SCORED, 1)


def test_a_normaliser_of_rewards_alone_is_not_missed(tmp_path):
    model = trained(PPO, VecNormalize(DummyVecEnv([table]), norm_obs=False))
    assert evaluate(SB3Policy(reloaded(model, tmp_path)), SCORED, 1).slots == 3


def test_wrappers_that_are_not_applied_are_named():
    class Own(HMBTrainingMeasuredEnv):
        def step(self, action):
            return super().step(0)

    for env, name in ((Backwards(table("test")), "Backwards"), (Own(scenario=SCORED), "Own")):
        with pytest.warns(WrapperWarning, match=name):
            evaluate(make_policy("fixed"), env, 1)


def test_a_model_that_has_met_the_scored_captures_says_so(tmp_path):
    with pytest.warns(UserWarning, match="met some of these captures"):
        evaluate(SB3Policy(reloaded(trained(PPO, table("test")), tmp_path)), SCORED, 1)
    with pytest.warns(UserWarning, match="met some of these captures"):
        evaluate(SB3Policy(trained(PPO, table())), SCORED.replace(split_seed=1), 1)


def test_an_env_that_seems_to_train_on_the_scored_captures_says_so():
    def play(env):
        for _ in range(100):
            env.reset()

    play(table("test"))
    with pytest.warns(ScenarioWarning, match="split='train'"):
        play(gym.make(MEASURED_ENV, scenario=SCORED))


def test_keywords_change_a_given_scenario():
    assert gym.make(MEASURED_ENV, scenario=SCORED, budget=2).unwrapped.scenario.budget == 2
    with pytest.raises(InputError, match="budgte"):
        gym.make(MEASURED_ENV, scenario=SCORED, budgte=2)
