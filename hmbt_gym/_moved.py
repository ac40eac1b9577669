"""The module paths of earlier releases. SB3 archives, pickles and env specs name them, so they keep importing."""

import importlib
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MOVED = {
    "hmbt_agents.adapter": "hmbt_agents.sb3.adapter",
    "hmbt_agents.imitation": "hmbt_agents.training.imitation",
    "hmbt_agents.models": "hmbt_agents.sb3.models",
    "hmbt_agents.network": "hmbt_agents.sb3.network",
    "hmbt_agents.vec_env": "hmbt_agents.sb3.vec_env",
    "hmbt_baselines.eimb": "hmbt_baselines.search.eimb",
    "hmbt_baselines.exhaustive": "hmbt_baselines.search.exhaustive",
    "hmbt_baselines.greedy": "hmbt_baselines.adaptive.greedy",
    "hmbt_baselines.hierarchical": "hmbt_baselines.search.hierarchical",
    "hmbt_baselines.hmb": "hmbt_baselines.hashed.hmb",
    "hmbt_baselines.hmb_bayes": "hmbt_baselines.hashed.hmb_bayes",
    "hmbt_baselines.hmb_blind": "hmbt_baselines.hashed.hmb_blind",
    "hmbt_baselines.hmb_hard": "hmbt_baselines.hashed.hmb_hard",
    "hmbt_baselines.random_probes": "hmbt_baselines.adaptive.random_probes",
    "hmbt_baselines.rings": "hmbt_baselines.search.rings",
    "hmbt_baselines.two_phase": "hmbt_baselines.search.two_phase",
    "hmbt_gym.arm_phases": "hmbt_gym.physics.arm_phases",
    "hmbt_gym.bounds": "hmbt_gym.evaluation.bounds",
    "hmbt_gym.calibration.stored": "hmbt_gym.physics.calibration",
    "hmbt_gym.channels.axes": "hmbt_gym.channels.io.axes",
    "hmbt_gym.channels.containers": "hmbt_gym.channels.io.containers",
    "hmbt_gym.channels.diagnose": "hmbt_gym.channels.io.diagnose",
    "hmbt_gym.channels.load": "hmbt_gym.channels.io.load",
    "hmbt_gym.channels.variables": "hmbt_gym.channels.io.variables",
    "hmbt_gym.checks": "hmbt_gym.utils.checks",
    "hmbt_gym.codebook": "hmbt_gym.physics.codebook",
    "hmbt_gym.env": "hmbt_gym.envs.single",
    "hmbt_gym.envs.discrete": "hmbt_gym.session.discrete",
    "hmbt_gym.envs.spaces": "hmbt_gym.session.spaces",
    "hmbt_gym.evaluation.costs": "hmbt_gym.session.costs",
    "hmbt_gym.evaluation.policy": "hmbt_gym.session.policy",
    "hmbt_gym.evaluation.stats": "hmbt_gym.utils.stats",
    "hmbt_gym.evaluation.streams": "hmbt_gym.session.streams",
    "hmbt_gym.files": "hmbt_gym.utils.files",
    "hmbt_gym.geometry": "hmbt_gym.physics.geometry",
    "hmbt_gym.hashing": "hmbt_gym.physics.hashing",
    "hmbt_gym.kernels": "hmbt_gym.probing",
    "hmbt_gym.kernels.layout": "hmbt_gym.probing.observation",
    "hmbt_gym.menu": "hmbt_gym.probing.menu",
    "hmbt_gym.multiarm": "hmbt_gym.physics.multiarm",
    "hmbt_gym.parsing": "hmbt_gym.utils.parsing",
    "hmbt_gym.policy": "hmbt_gym.session.policy",
    "hmbt_gym.provenance": "hmbt_gym.evaluation.provenance",
    "hmbt_gym.render": "hmbt_gym.envs.render",
    "hmbt_gym.spaces": "hmbt_gym.session.spaces",
    "hmbt_gym.stats": "hmbt_gym.utils.stats",
    "hmbt_gym.transmissions": "hmbt_gym.session.policy",
    "hmbt_gym.vector": "hmbt_gym.envs.vector",
}


class _Forwarder(MetaPathFinder, Loader):
    """Answers an old path with the module that now does its job."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(MOVED[module.__name__])


def install() -> None:
    """Make the old paths importable."""
    sys.meta_path.insert(0, _Forwarder())


def moved_attribute(package: str, name: str) -> ModuleType:
    """A package's `__getattr__`: `hmbt_gym.codebook` needed no import of its own either."""
    if f"{package}.{name}" not in MOVED:
        raise AttributeError(f"module {package!r} has no attribute {name!r}")
    return importlib.import_module(f"{package}.{name}")
