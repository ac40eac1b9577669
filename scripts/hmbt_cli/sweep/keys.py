"""A cell's key: a hash of all that determines its result."""

import hashlib
import json
import sys
from pathlib import Path

import hmbt_agents
from hmbt_baselines import Decoded, Stopping, parse_spec
from hmbt_cli.output.results import SWEEP_FILE
from hmbt_cli.sweep.plan import Cell
from hmbt_cli.sweep.sources import Files, files_under, project_files, user_files
from hmbt_gym import Policy
from hmbt_gym.envs import AnyScenario
from hmbt_gym.evaluation import versions
from hmbt_gym.utils import named_path


def _hash(file: Path) -> str:
    with file.open("rb") as handle:
        return hashlib.file_digest(handle, "sha256").hexdigest()


def _hash_of(data: object) -> str:
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()


class Keys:
    """Makes the keys of one sweep. Code counts as it was when first met, since Python loads it only once."""

    def __init__(self) -> None:
        self._code: dict[Path, str] = {}
        self._data: dict[tuple[Path, int, int], str] = {}
        self._modules: dict[str, str] = {}
        self._loaded = set(sys.modules)
        self._software = [self._code_digest(project_files()), versions() | {"commit": None}]  # the digest is exact

    def _code_digest(self, files: Files) -> str:
        self._code |= {file: _hash(file) for file in files.values() if file not in self._code}
        return _hash_of({name: self._code[file] for name, file in files.items()})

    def _data_digest(self, file: Path) -> str:
        status = file.stat()
        if (version := (file, status.st_mtime_ns, status.st_size)) not in self._data:
            self._data[version] = _hash(file)
        return self._data[version]

    def _option_content(self, value: object) -> object:
        """An option that names a file or a folder stands for what is in it, apart from sweeps' own results."""
        if (path := named_path(value)) is None:
            return value
        files = files_under(path) if path.is_dir() else {"": path}
        stores = {
            file.parent for file in files.values() if file.name == SWEEP_FILE and (file.parent / "cells").is_dir()
        }
        kept = {name: file for name, file in files.items() if file == path or stores.isdisjoint(file.parents)}
        return [value, {name: self._data_digest(file) for name, file in kept.items()}]

    def of(self, cell: Cell, scenario: AnyScenario, policy: Policy) -> str:
        """Changes with the scenario, the channel data, the policy's code or weights, the seed, and the software."""
        name, options = parse_spec(cell.spec)
        module, code = name.rpartition(".")[0], []
        while isinstance(policy, Decoded | Stopping):
            policy = policy.policy
        if isinstance(policy, hmbt_agents.Agent):
            code = [self._data_digest(policy.folder(scenario) / file) for file in ("agent.json", "weights.safetensors")]
            options.pop("path", None)
        if module:
            if module not in self._modules:
                self._modules[module] = self._code_digest(user_files(module))
            code.append(self._modules[module])
        options = {key: self._option_content(v) if module or key == "path" else v for key, v in options.items()}
        determinants = {
            "scenario": scenario.to_dict() | {"channels": None, "site": None} | scenario.digests,
            "policy": [name, options, code],
            "episodes": cell.episodes,
            "seed": cell.seed,
            "software": self._software,
        }
        return _hash_of(determinants)[:32]

    def loaded_other_code(self) -> bool:
        """Whether a module that was imported since the last call had been edited after the keys counted it."""
        new = sys.modules.keys() - self._loaded
        files = {Path(getattr(sys.modules[name], "__dict__", {}).get("__file__") or "") for name in new}
        if any(_hash(file) != self._code[file] for file in files & self._code.keys()):
            return True
        self._loaded |= new
        return False
