"""Stable-Baselines3 agents for hmbt-gym. Torch is imported only once something needs it."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import hmbt_baselines
from hmbt_agents.config import ALGORITHMS, TrainConfig, selection_metric
from hmbt_agents.designing.files import Schedule, load_schedule
from hmbt_agents.designing.policy import Designed
from hmbt_agents.pretrained import Agent, OutsideTrainingWarning, trained_by
from hmbt_agents.tuning import SPACES, tune_baseline, tune_training
from hmbt_gym import Policy
from hmbt_gym.utils import on_demand

if TYPE_CHECKING:
    from hmbt_agents.designing.run import DESIGN_STEPS, design
    from hmbt_agents.sb3.adapter import SB3Policy
    from hmbt_agents.sb3.lobe_policy import LobePolicy, ShapePolicy
    from hmbt_agents.sb3.network import SharedAPPolicy
    from hmbt_agents.sb3.track_policy import TrackPolicy
    from hmbt_agents.sb3.vec_env import HMBVecEnv
    from hmbt_agents.storage import CHECKPOINT, DESCRIPTION, FORMAT, WEIGHTS, load_agent, read_description
    from hmbt_agents.training.run import train

__all__ = [
    "ALGORITHMS",
    "CHECKPOINT",
    "DESCRIPTION",
    "DESIGN_STEPS",
    "FORMAT",
    "POLICIES",
    "SPACES",
    "WEIGHTS",
    "Agent",
    "Designed",
    "HMBVecEnv",
    "LobePolicy",
    "OutsideTrainingWarning",
    "SB3Policy",
    "Schedule",
    "ShapePolicy",
    "SharedAPPolicy",
    "TrackPolicy",
    "TrainConfig",
    "design",
    "load_agent",
    "load_schedule",
    "make_policy",
    "read_description",
    "selection_metric",
    "train",
    "tune_baseline",
    "tune_training",
]

POLICIES: dict[str, Callable[..., Policy]] = hmbt_baselines.BASELINES | {"designed": Designed, "ppo": Agent}
"""Every policy that has a name: the baselines, `designed` and `ppo`."""
_NEED_TORCH = {
    "DESIGN_STEPS": "designing.run",
    "design": "designing.run",
    "FORMAT": "storage",
    "WEIGHTS": "storage",
    "CHECKPOINT": "storage",
    "read_description": "storage",
    "DESCRIPTION": "storage",
    "SB3Policy": "sb3.adapter",
    "SharedAPPolicy": "sb3.network",
    "LobePolicy": "sb3.lobe_policy",
    "ShapePolicy": "sb3.lobe_policy",
    "TrackPolicy": "sb3.track_policy",
    "load_agent": "storage",
    "train": "training.run",
    "HMBVecEnv": "sb3.vec_env",
}


def make_policy(spec: str) -> Policy:
    """Build a baseline, `designed`, `ppo`, `ppo:path=DIR` or a user's `package.module.Class` from its name.

    A run of another algorithm also goes by that one's name, as in `dqn:path=DIR`.

    Examples:
        >>> make_policy("hmb-bayes:buckets=64").buckets
        64
    """
    return hmbt_baselines.make_policy(spec, {name: partial(trained_by, name) for name in ALGORITHMS} | POLICIES)


__getattr__ = on_demand(__name__, _NEED_TORCH)
