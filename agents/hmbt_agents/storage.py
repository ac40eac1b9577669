"""Agents and checkpoints on disk: JSON and safetensors, so loading runs no code."""

import json
from pathlib import Path
from typing import Any

import torch
from safetensors import SafetensorError, safe_open
from safetensors.torch import save
from stable_baselines3.common.policies import BasePolicy

from hmbt_agents.config import TrainConfig
from hmbt_agents.sb3.models import build_policy
from hmbt_agents.sb3.predicting import TORCH_STATE
from hmbt_gym import InputError
from hmbt_gym.utils import atomic, read_json, write_json

FORMAT = 1
"""The version of the files in an agent's folder."""
DESCRIPTION = "agent.json"
"""The file in an agent's folder that describes it."""
WEIGHTS = "weights.safetensors"
"""The file in an agent's folder that holds its best weights."""
CHECKPOINT = "checkpoint.safetensors"
"""The file in an agent's folder from which its training resumes."""


def _write_tensors(path: Path, tensors: dict[str, torch.Tensor], metadata: dict[str, str] | None = None) -> None:
    with atomic(path) as scratch:
        scratch.write_bytes(
            save({name: tensor.detach().clone().contiguous() for name, tensor in tensors.items()}, metadata)
        )


def _read_tensors(path: Path, mend: str) -> tuple[dict[str, torch.Tensor], dict[str, str]]:
    try:
        with safe_open(path, "pt") as file:
            names = file.keys()
            # Without copies the file stays mapped, and Windows would refuse to replace it with the next checkpoint.
            tensors = {name: file.get_tensor(name).clone() for name in names}
            metadata = file.metadata() or {}
    except (OSError, SafetensorError) as error:
        raise InputError(f"Cannot read {path} ({error}). {mend}") from None
    if not all(tensor.isfinite().all() for tensor in tensors.values()):
        raise InputError(f"{path} holds NaN or infinite weights. {mend}")
    return tensors, metadata


def save_weights(folder: Path, policy: BasePolicy) -> None:
    _write_tensors(folder / WEIGHTS, policy.state_dict())


def save_description(folder: Path, description: dict[str, Any]) -> None:
    write_json(folder / DESCRIPTION, {"format": FORMAT} | description)


def read_description(folder: Path) -> dict[str, Any]:
    """What the agent in `folder` says of itself: its settings, what it was trained on, and its scores."""
    return read_json(folder / DESCRIPTION, "an agent's description", FORMAT)


def load_agent(folder: str | Path) -> tuple[BasePolicy, dict[str, Any]]:
    """Rebuild the policy that `hmbt train` saved in `folder`. Returns it with its description."""
    folder = Path(folder).expanduser()
    if folder.suffix == ".zip":
        raise InputError(
            f"{folder} is an SB3 archive, and loading one runs the pickles in it. If you trust it, load it "
            "yourself and evaluate hmbt_agents.SB3Policy(model)."
        )
    if not (folder / DESCRIPTION).is_file():
        raise InputError(f"{folder} holds no {DESCRIPTION}. Give the folder that `hmbt train --out` wrote.")
    description = read_description(folder)
    weights, _ = _read_tensors(folder / WEIGHTS, "Copy the agent's folder again, or retrain it.")
    try:
        with TORCH_STATE, torch.random.fork_rng(devices=[]):
            policy = build_policy(TrainConfig.from_dict(description["config"]), description["shape"])
        policy.load_state_dict(weights)
    except (KeyError, TypeError, RuntimeError) as error:
        raise InputError(
            f"{DESCRIPTION} and {WEIGHTS} in {folder} do not fit together ({error}). Restore both from one run."
        ) from None
    policy.set_training_mode(False)
    return policy, description


def save_checkpoint(folder: Path, policy: BasePolicy, progress: dict[str, Any]) -> None:
    """Store the weights, the optimiser and `progress` in one file, so that they always belong together."""
    tensors = {f"weights/{name}": tensor for name, tensor in policy.state_dict().items()}
    for index, state in policy.optimizer.state_dict()["state"].items():
        tensors |= {f"optimizer/{index}/{name}": tensor for name, tensor in state.items()}
    _write_tensors(folder / CHECKPOINT, tensors, {"format": str(FORMAT), "progress": json.dumps(progress)})


def read_checkpoint(folder: Path) -> tuple[dict[str, torch.Tensor], dict[str, Any]]:
    """The tensors and the progress of the checkpoint in `folder`."""
    tensors, metadata = _read_tensors(folder / CHECKPOINT, "Train into another folder.")
    if metadata.get("format") != str(FORMAT):
        raise InputError(f"{folder / CHECKPOINT} is not a checkpoint of format {FORMAT}. Upgrade hmbt-gym.")
    return tensors, json.loads(metadata["progress"])


def restore(policy: BasePolicy, tensors: dict[str, torch.Tensor]) -> None:
    """Put a checkpoint's tensors into a policy and its optimiser."""
    weights, optimizer = {}, policy.optimizer.state_dict()
    for key, tensor in tensors.items():
        kind, *path = key.split("/")
        if kind == "weights":
            weights[path[0]] = tensor
        else:
            optimizer["state"].setdefault(int(path[0]), {})[path[1]] = tensor
    policy.load_state_dict(weights)
    policy.optimizer.load_state_dict(optimizer)
