"""Rollout buffers for large observations. SB3's own copies each of them five times, which costs more than the env."""

from typing import Any

import numpy as np
import torch
from gymnasium.spaces import Box
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.type_aliases import RolloutBufferSamples

_MEMORY = 0.9  # of an env's mean squared advantage, from rollout to rollout


class LeanBuffer(RolloutBuffer):
    """Keeps the observations in one array that lasts, and gives SB3 their row numbers to shuffle."""

    def __init__(self, buffer_size: int, observation_space: Box, *args: Any, **kwargs: Any) -> None:
        super().__init__(buffer_size, Box(0, 2**62, (1,), np.int64), *args, **kwargs)
        self._kept = np.zeros((buffer_size * self.n_envs, *observation_space.shape), np.float32)

    def add(self, obs: np.ndarray, *args: Any, **kwargs: Any) -> None:
        first = self.pos * self.n_envs
        self._kept[first : first + self.n_envs] = obs
        super().add(np.arange(first, first + self.n_envs)[:, None], *args, **kwargs)

    def _get_samples(self, batch_inds: np.ndarray, env: Any = None) -> RolloutBufferSamples:
        samples = super()._get_samples(batch_inds, env)
        rows = samples.observations[:, 0].long().cpu().numpy()
        return samples._replace(observations=self.to_torch(self._kept[rows], copy=False))


class MixBuffer(LeanBuffer):
    """For envs that differ widely. It gives each env's advantages the same size."""

    _squares: np.ndarray | None = None

    def compute_returns_and_advantage(self, last_values: torch.Tensor, dones: np.ndarray) -> None:
        super().compute_returns_and_advantage(last_values, dones)
        squares = np.square(self.advantages).mean(0)
        self._squares = squares if self._squares is None else _MEMORY * self._squares + (1 - _MEMORY) * squares
        self.advantages /= np.sqrt(self._squares + self._squares.mean() / 16)  # an easy env's noise is not blown up
