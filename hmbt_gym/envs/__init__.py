"""Gymnasium's faces of the simulator."""

from typing import TYPE_CHECKING

from hmbt_gym.envs.infos import each_info
from hmbt_gym.envs.measured import HMBTrainingMeasuredEnv
from hmbt_gym.envs.single import check_running, with_own_arrays
from hmbt_gym.envs.vector import reseed, step_limit
from hmbt_gym.keywords import SERVES, Serves
from hmbt_gym.registry import AnyScenario, on_arrays
from hmbt_gym.session import spaces
from hmbt_gym.session.spaces import MOST_LOG_POWER
from hmbt_gym.simulator import Simulator
from hmbt_gym.utils.lazy import on_demand

if TYPE_CHECKING:
    from hmbt_gym.envs.render import Renderer, renderer_for

__all__ = [
    "MOST_LOG_POWER",
    "SERVES",
    "AnyScenario",
    "HMBTrainingMeasuredEnv",
    "Renderer",
    "Serves",
    "Simulator",
    "check_running",
    "each_info",
    "on_arrays",
    "renderer_for",
    "reseed",
    "spaces",
    "step_limit",
    "with_own_arrays",
]

_SLOW = {"Renderer": "render", "renderer_for": "render"}
__getattr__ = on_demand(__name__, _SLOW)
