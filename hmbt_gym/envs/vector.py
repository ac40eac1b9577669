"""The native Gymnasium vector environment, behind `gym.make_vec`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from hmbt_gym.channels.model import checked_users
from hmbt_gym.envs.infos import batched_info
from hmbt_gym.envs.single import OnSimulator, check_running
from hmbt_gym.scenario import Scenario
from hmbt_gym.session import spaces
from hmbt_gym.simulator import Simulator
from hmbt_gym.utils import checks
from hmbt_gym.utils.checks import InputError

_UNKNOWN_SEED = -1  # Gymnasium's `np_random_seed` where no one seed gives the episodes


def reseed(rngs: list[np.random.Generator], seeds: Sequence[int | None]) -> None:
    """Give each env with a seed the generator that a single env would make of it."""
    for e, seed in enumerate(seeds):
        if seed is not None:
            rngs[e] = seeding.np_random(checks.whole("seed", seed, 0))[0]


def step_limit(max_episode_steps: int | None) -> int | None:
    """The checked limit on an episode's steps. As for `gym.make`, -1 stands for none."""
    return None if max_episode_steps in (None, -1) else checks.whole("max_episode_steps", max_episode_steps)


class HMBTrainingVectorEnv(OnSimulator, VectorEnv):
    """`num_envs` copies of `HMBTrainingEnv` on one core, with next-step autoreset.

    Env i gives the single env's episodes for the seed `seed + i`, on any number of `threads`. All
    episodes have the same length, so they reset together. `max_episode_steps` truncates them as `TimeLimit` would.
    """

    metadata = {"render_modes": [], "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012
    max_episode_steps: int | None = None

    def __init__(
        self,
        num_envs: int = 1,
        threads: int | None = None,
        render_mode: str | None = None,
        max_episode_steps: int | None = None,
        **keywords: Any,
    ) -> None:
        if render_mode is not None:
            raise InputError("The native vector env does not draw. Pass vectorization_mode='sync' to render.")
        self.num_envs = checks.whole("num_envs", num_envs)
        self.max_episode_steps = step_limit(max_episode_steps)
        self._simulator = Simulator(Scenario(**keywords), self.num_envs, threads, rewards=True)
        self.codebook = self.scenario.words
        self.single_action_space = spaces.action_space(self.scenario)
        self.single_observation_space = spaces.observation_space(self.scenario)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self._np_random, self._np_random_seed = seeding.np_random()
        self._rngs = [seeding.np_random(self._np_random_seed + e)[0] for e in range(self.num_envs)]
        self._started = False

    @property
    def np_random(self) -> np.random.Generator:
        """Each env has a generator of its own. Assigning to this one seeds them all from its next draws."""
        return super().np_random

    @np_random.setter
    def np_random(self, value: np.random.Generator) -> None:
        if not isinstance(value, np.random.Generator):
            raise InputError(f"np_random must be a numpy.random.Generator, not {value!r}. Or call reset(seed=).")
        self._np_random, self._np_random_seed = value, _UNKNOWN_SEED
        reseed(self._rngs, value.integers(2**63, size=self.num_envs).tolist())

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """`options["channels"]` is as for a single env, for all envs; or it has a first axis of `num_envs`."""
        checks.known_keys(options or {}, ["channels", "reset_mask"], "reset option")
        mask = checks.finite_array("reset_mask", (options or {}).get("reset_mask", [True] * self.num_envs), "b")
        if mask.shape != (self.num_envs,) or not mask.all():
            raise InputError(
                f"These envs run in lockstep, so reset_mask must name all {self.num_envs}. "
                "To reset some alone, pass vectorization_mode='sync' to gym.make_vec."
            )
        channels = None
        if options and "channels" in options:
            given = checks.finite_array("channels", options["channels"], "iufc")
            by_env = given.ndim == 4 + (self.scenario.n_users > 1) and len(given) == self.num_envs
            each = given if by_env else [given] * self.num_envs
            channels = [user for one in each for user in checked_users(self.scenario, one)]
        seed = checks.plain(seed)
        if isinstance(seed, list | tuple):
            if len(seed) != self.num_envs:
                raise InputError(f"{len(seed)} seeds were given for {self.num_envs} envs. Give one each.")
            reseed(self._rngs, seed)
            if any(one is not None for one in seed):
                self._np_random_seed = _UNKNOWN_SEED
        elif seed is not None:
            first = checks.whole("seed", seed, 0)
            super().reset(seed=first)
            reseed(self._rngs, range(first, first + self.num_envs))
        self._simulator.reset(self._rngs, channels)
        self._started = True
        return self._simulator.observation(), {}

    def step(self, actions: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        simulator, clock, count = self._simulator, self._simulator.aps.clock, self.num_envs
        if clock.finished or clock.slot == self.max_episode_steps:
            return self.reset()[0], np.zeros(count), np.zeros(count, bool), np.zeros(count, bool), {}
        check_running(simulator, self._started)
        simulator.step(spaces.checked_actions(self.scenario, actions, (count,)))
        info = batched_info(simulator, clock.finished)
        info |= {f"_{key}": np.ones(count, bool) for key in info}
        terminated = clock.finished and not self.scenario.moves
        truncated = np.full(count, clock.slot == self.max_episode_steps or (clock.finished and not terminated))
        return simulator.observation(), simulator.reward(), np.full(count, terminated), truncated, info
