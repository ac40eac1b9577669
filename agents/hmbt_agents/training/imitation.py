"""Start a network from a hand-made rule, by cloning its choices."""

import math
from dataclasses import astuple
from typing import Any

import numpy as np
import torch

from hmbt_agents.config import Teacher
from hmbt_agents.sb3.network import SharedAPPolicy
from hmbt_agents.sb3.track_policy import TrackPolicy
from hmbt_agents.sb3.vec_env import HMBVecEnv
from hmbt_baselines import Greedy, Infomax, Tracker
from hmbt_gym import GLOBAL_FEATURES, Entry, Informed, InputError, menu_of
from hmbt_gym.envs import Simulator

# It leaves every action likely enough for PPO to try it. Informed entries are all sound, so they get more, and for a
# user who moves a wrong action loses a slot of data.
_SMOOTHING = {Greedy: 0.25, Infomax: 0.7, Tracker: 0.002}
_EPOCHS, _BATCH = 4, 512


def _nearest(entry: Entry | Informed, menu: tuple[Entry | Informed, ...]) -> int:
    def distance(other: Any) -> float:
        size = abs(math.log(other.arms / entry.arms)) + abs(other.temperature - entry.temperature)
        if isinstance(entry, Entry):
            return size + abs(math.log(other.width / entry.width)) + 100 * (other.kind != entry.kind)
        size += 100 * (other.angle != entry.angle)
        return size + sum(
            abs(ours - theirs) for ours, theirs in zip(astuple(entry)[3:], astuple(other)[3:], strict=True)
        )

    alike = [other for other in menu if type(other) is type(entry)]
    if not alike:
        raise InputError(
            "This scenario's menu has nothing like the teacher's probes. Try the other: greedy or infomax."
        )
    return menu.index(min(alike, key=distance))


def _teach(teacher: Greedy | Infomax, simulator: Simulator, n_aps: int) -> np.ndarray:
    """(E, n_aps) the entries of the menu nearest to what the rule sends; padding is silent."""
    if simulator.scenario.n_users > 1 and not teacher.serves_many_users:
        raise InputError("greedy serves one user. Set teacher='infomax'.")
    probe, menu = (
        teacher.probe(simulator.scenario, simulator.aps.tracking.observer.features()),
        menu_of(simulator.scenario),
    )
    entries = np.array([_nearest(entry, menu) for entry in probe.menu])[np.asarray(probe.entries)]
    return np.pad(entries, ((0, 0), (0, n_aps - entries.shape[1])))


def _choices(teacher: Teacher, env: HMBVecEnv, observation: np.ndarray) -> np.ndarray:
    n_aps = env.scenario.n_aps
    if isinstance(teacher, Tracker):
        return teacher.actions(observation[:, len(GLOBAL_FEATURES) :].reshape(env.num_envs, n_aps, -1))
    return np.concatenate([_teach(teacher, simulator, n_aps) for simulator in env.batches])


def _logits(policy: SharedAPPolicy | TrackPolicy, observations: torch.Tensor) -> torch.Tensor:
    """A row for each choice."""
    if isinstance(policy, TrackPolicy):
        return policy.network.logits(observations)
    return policy.network(observations)[0].flatten(0, 1)


def imitate(policy: SharedAPPolicy | TrackPolicy, env: HMBVecEnv, teacher: Teacher, steps: int) -> None:
    """Fit `policy` to about `steps` decisions of `teacher`. One that admits only some APs is copied without that."""
    observations, labels = [], []
    observation = env.reset()
    for _ in range(-(-steps // env.num_envs)):
        observations.append(observation)
        labels.append(_choices(teacher, env, np.asarray(observation)))
        observation = np.asarray(env.step(labels[-1])[0])
    inputs, targets = (torch.as_tensor(np.concatenate(one), device=policy.device) for one in (observations, labels))
    optimizer = torch.optim.Adam(policy.parameters(), lr=2e-3)
    for _ in range(_EPOCHS):
        for rows in torch.randperm(len(inputs)).split(_BATCH):
            logits = _logits(policy, inputs[rows])
            loss = torch.nn.functional.cross_entropy(
                logits, targets[rows].flatten(), label_smoothing=_SMOOTHING[type(teacher)]
            )
            optimizer.zero_grad()
            loss.backward()
            optimizer.step()
