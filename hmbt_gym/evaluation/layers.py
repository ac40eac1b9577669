"""Take a wrapped env apart: which of its wrappers matter to a policy, and which cannot be applied."""

import warnings
from collections.abc import Iterable
from typing import Any, NamedTuple

import gymnasium as gym

from hmbt_gym.envs.measured import HMBTrainingMeasuredEnv
from hmbt_gym.envs.single import HMBTrainingEnv

# These check, record, draw or change the reward. They go by name, so that their libraries need not be installed.
_LIBRARIES = ("gymnasium", "stable_baselines3", "minari")
_PASSIVE = (
    *("Autoreset", "OrderEnforcing", "PassiveEnvChecker", "DictInfoToList"),
    *("DataCollector", "Monitor", "RecordEpisodeStatistics", "VecCheckNan", "VecMonitor"),
    *("HumanRendering", "RecordVideo", "RenderCollection", "VecVideoRecorder"),
    *("ClipReward", "NormalizeReward", "TransformReward"),
)


class WrapperWarning(UserWarning):
    """A score was taken without a wrapper that may matter to it."""


class Layers(NamedTuple):
    """What lies around an env, innermost first.

    Attributes:
        single: the Gymnasium wrappers of one env that may change observations or actions.
        vector: the wrappers of a whole vector env that may.
        hidden: the names of what may too, but is out of reach: in another process, or in a subclass of the env.
        time_limit: the step at which a `TimeLimit` or `max_episode_steps` cuts the episode short, if it does.
    """

    single: tuple[gym.Wrapper, ...] = ()
    vector: tuple[Any, ...] = ()
    hidden: tuple[str, ...] = ()
    time_limit: int | None = None


def names(wrappers: Iterable[object]) -> list[str]:
    return [type(wrapper).__name__ for wrapper in wrappers]


def keeps(wrapper: object, base: type, *methods: str) -> bool:
    """Whether `wrapper` is a `base` that overrides none of these methods."""
    return isinstance(wrapper, base) and all(getattr(type(wrapper), name) is getattr(base, name) for name in methods)


def _listed(module: str, name: str) -> bool:
    return module.partition(".")[0] in _LIBRARIES and name in _PASSIVE


def _passive(wrapper: object) -> bool:
    rewards_only = keeps(wrapper, gym.RewardWrapper, "step", "reset") and not hasattr(wrapper, "action_masks")
    return rewards_only or _listed(type(wrapper).__module__, type(wrapper).__name__)


def _in_workers(env: Any) -> list[str]:
    """The wrappers inside an SB3 `SubprocVecEnv`, as far as its first env's spec tells."""
    spec = None if env.closed else env.get_attr("spec", 0)[0]
    wrappers = spec.additional_wrappers if spec else ()
    return [one.name for one in wrappers if not _listed(one.entry_point, one.name)]


def layers_of(env: Any) -> Layers:
    """The layers of a Gymnasium or SB3 env, single or vector. Anything else has none."""
    single, vector, hidden, limits = [], [], [], []
    while isinstance(env, gym.vector.VectorWrapper) or getattr(env, "__dict__", {}).get("venv") is not None:
        vector += [] if _passive(env) else [env]
        env = env.env if isinstance(env, gym.vector.VectorWrapper) else env.venv
    if hasattr(env, "remotes"):
        hidden += _in_workers(env)
    env = getattr(env, "__dict__", {}).get("envs", [env])[0]
    while isinstance(env, gym.Wrapper):
        if type(env) is gym.wrappers.TimeLimit:
            limits.append(env._max_episode_steps)
        elif not _passive(env):
            single.append(env)
        env = env.env
    if ours := [base for base in (HMBTrainingEnv, HMBTrainingMeasuredEnv) if isinstance(env, base)]:
        hidden += [] if keeps(env, ours[0], "step", "reset") else names([env])
    elif own_limit := getattr(env, "max_episode_steps", None):  # of a batched env
        limits.append(own_limit)
    if scenario := getattr(env, "scenario", None):
        limits = [limit for limit in limits if limit < scenario.n_steps]
    return Layers(tuple(single[::-1]), tuple(vector[::-1]), tuple(hidden), min(limits, default=None))


def warn_left_out(left_out: Iterable[str], reason: str) -> None:
    if listed := ", ".join(left_out):
        warnings.warn(f"This score is taken without the wrapper {listed}: {reason}", WrapperWarning, stacklevel=2)
