import gymnasium as gym
import numpy as np
import pytest
from reference import random_channels

from hmbt_agents import HMBVecEnv
from hmbt_gym import InputError, Scenario, make_scenario
from hmbt_gym.envs.vector import HMBTrainingVectorEnv

CASES = [
    ("HMBTraining-v0", {"budget": 6}),
    ("HMBTrainingOffGrid-v0", {"budget": 6, "feedback_every": 4, "blockage": 0.3, "phase_drift_rad": 0.2}),
    ("HMBTrainingSmall-v0", {"budget": 6, "action": "arms"}),
    ("HMBTrainingSmall-v0", {"budget": 6, "action": "weights"}),
    ("HMBTrainingSmall-v0", {"budget": 6, "n_users": 3, "feedback_every": 2}),
]


def assert_same(ours, theirs):
    if isinstance(ours, dict):
        assert ours.keys() == theirs.keys()
        ours, theirs = list(ours.values()), [theirs[key] for key in ours]
    for one, other in zip(ours, theirs, strict=True):
        if isinstance(one, dict):
            assert_same(one, other)
        else:  # a batch pads its arms, which on some processors reorders a sum
            np.testing.assert_allclose(one, other, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize(("count", "threads"), [(1, 1), (5, 1), (5, 3)])
@pytest.mark.parametrize(("env_id", "keywords"), CASES)
def test_the_native_env_equals_single_envs(env_id, keywords, count, threads):
    native = gym.make_vec(env_id, count, threads=threads, **keywords)
    single = gym.make_vec(env_id, count, vectorization_mode="sync", **keywords)
    assert isinstance(native, HMBTrainingVectorEnv)
    assert native.metadata["autoreset_mode"] == single.metadata["autoreset_mode"]
    assert_same(native.reset(seed=7), single.reset(seed=7))
    native.action_space.seed(0)
    ends = 0
    for _ in range(15):
        actions = native.action_space.sample()
        stepped = native.step(actions)
        assert_same(stepped, single.step(actions))
        ends += stepped[2].all()
    assert ends == 2


@pytest.mark.parametrize("limit", [-1, 3, 10, 12])
def test_max_episode_steps_truncates_as_time_limit_does(limit):
    native, single = (
        gym.make_vec("HMBTrainingSmall-v0", 2, mode, max_episode_steps=limit) for mode in ("vector_entry_point", "sync")
    )
    assert_same(native.reset(seed=np.array([7, 2])), single.reset(seed=[7, 2]))
    for actions in np.random.default_rng(0).integers(16, size=(23, 2, 2)):
        assert_same(native.step(actions), single.step(actions))


@pytest.mark.parametrize(("env_id", "keywords"), CASES)
def test_the_sb3_env_equals_single_envs(env_id, keywords):
    from stable_baselines3.common.vec_env import DummyVecEnv

    ours = HMBVecEnv(make_scenario(env_id, **keywords), 3, threads=2)
    theirs = DummyVecEnv([lambda: gym.make(env_id, **keywords)] * 3)
    ours.seed(11)
    theirs.seed(11)
    np.testing.assert_array_equal(ours.reset(), theirs.reset())
    ours.action_space.seed(0)
    for _ in range(14):
        actions = np.array([ours.action_space.sample() for _ in range(3)])
        mine, expected = ours.step(actions), theirs.step(actions)
        assert [info.pop("episode", {"l": 0})["l"] for info in mine[3]] == (6 * mine[2]).tolist()
        assert_same([*mine[:3], *mine[3]], [*expected[:3], *expected[3]])


def test_scenarios_with_fewer_aps_are_padded():
    env = HMBVecEnv([Scenario(n_aps=1, cols=8, budget=2), Scenario(n_aps=3, cols=8, budget=3)], 2)
    env.reset()
    env.step(np.full((2, 3), 5))
    observations, _, dones, _ = env.step(np.full((2, 3), 5))
    assert dones.tolist() == [True, False]
    assert (observations[:, 5::20] > 0).tolist() == [[True, False, False], [True, True, True]]


@pytest.mark.parametrize(("placement", "metric"), [("grid", "accuracy"), ("continuous", "gain_ratio")])
def test_the_score_is_paid_in_the_last_slot(placement, metric):
    env = HMBVecEnv(make_scenario("HMBTrainingSmall-v0", placement=placement, budget=4), 16, reward="score")
    env.seed(0)
    env.reset()
    steps = [env.step(np.full((16, 2), 5)) for _ in range(4)]
    assert not np.any([rewards for _, rewards, _, _ in steps[:-1]])
    _, rewards, _, infos = steps[-1]
    assert rewards.any()
    np.testing.assert_allclose(rewards, [2 * info[metric] for info in infos], rtol=1e-6)


def test_spawned_workers_find_the_id():
    env = gym.make_vec(
        "hmbt_gym:HMBTrainingSmall-v0", 1, vectorization_mode="async", vector_kwargs={"context": "spawn"}
    )
    try:
        np.testing.assert_array_equal(env.reset(seed=3)[0][0], gym.make("HMBTrainingSmall-v0").reset(seed=3)[0])
    finally:
        env.close()


def test_each_env_takes_its_own_channels():
    env = gym.make_vec("HMBTrainingSmall-v0", 2, budget=1)
    channels = np.array([random_channels(env.scenario, seed) for seed in (0, 1)])
    env.reset(options={"channels": channels})
    np.testing.assert_array_equal(
        env.step(np.zeros((2, 2), int))[4]["best_beams"], env.codebook.gains(channels).argmax(2)
    )


def test_too_many_envs_are_refused_at_once():
    with pytest.raises(InputError, match="in 1,000,000 envs need about"):
        gym.make_vec("HMBTraining-v0", 1_000_000)


def test_a_reset_mask_must_name_every_env():
    env = gym.make_vec("HMBTrainingSmall-v0", 2)
    np.testing.assert_array_equal(env.reset(options={"reset_mask": np.ones(2, bool)})[0], env.reset()[0])
    with pytest.raises(InputError, match="vectorization_mode='sync'"):
        env.reset(options={"reset_mask": np.array([True, False])})


def heard(envs, seed=None):
    """(envs, slots) the powers of one episode and the start of the next."""
    envs.reset(seed=seed)
    infos = [envs.step(np.full((envs.num_envs, 2), 5))[4] for _ in range(13)]
    return np.transpose([info["power"] for info in infos if info])


def test_an_assigned_generator_decides_the_episodes():
    envs, runs = gym.make_vec("HMBTrainingSmall-v0", 3), []
    for seed in (0, 0, 1):
        envs.np_random = np.random.default_rng(seed)
        runs.append(heard(envs))
    np.testing.assert_array_equal(runs[0], runs[1])
    assert len(np.unique([runs[0][:, 0], runs[2][:, 0]])) == 6
    with pytest.raises(InputError, match="Generator"):
        envs.np_random = 0


def test_np_random_seed_is_the_seed_of_the_episodes_or_unknown():
    envs = gym.make_vec("HMBTrainingSmall-v0", 3)
    np.testing.assert_array_equal(heard(envs), heard(envs, envs.np_random_seed))
    envs.reset(seed=[4, None, 9])
    assert envs.np_random_seed == -1
