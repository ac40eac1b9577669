"""A Stable-Baselines3 `VecEnv` on the batched core."""

import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import VecEnv

from hmbt_agents.config import REWARDS, selection_metric
from hmbt_agents.sb3.padding import Padding
from hmbt_gym import InputError, Scenario, make_scenario
from hmbt_gym.envs import Simulator, check_running, each_info, reseed, step_limit, with_own_arrays
from hmbt_gym.utils import checks

_FIXED = ("scenario", "scenarios", "reward")  # the batches are built for these


def _listed(scenarios: Any) -> list[Scenario]:
    given = scenarios if isinstance(scenarios, Iterable) and not isinstance(scenarios, str) else [scenarios]
    listed = [make_scenario(one) if isinstance(one, str) else one for one in given]
    if not listed or not all(isinstance(one, Scenario) for one in listed):
        raise InputError(
            f"HMBVecEnv takes an env id, a Scenario or a list of those, not {scenarios!r}. See hmbt_gym.make_scenario."
        )
    return listed


class HMBVecEnv(VecEnv):
    """`n_envs` envs with SB3's same-step reset. After `seed(s)`, env i plays the single env's seed s + i.

    Several `scenarios` share the envs equally. If their AP counts differ, observations are padded with
    zeros to the largest, and the actions of missing APs are ignored. With lobes and the posterior, the arrays and the
    numbers of users may differ too.

    `reward` is the env's own ("shaped"), or "score": nothing until the last slot, and then the accuracy
    (off the grid, the gain ratio) times the number of APs. "prompt" is the env's own too, but where reports are rare
    or late it pays each slot at once what its report will bring.

    The last step's info has `episode`, as under SB3's `Monitor`, so SB3 logs the episodes' rewards.

    `max_episode_steps` cuts episodes short as `TimeLimit` would, without a score.

    Attributes:
        scenario: the one with the most APs, whose spaces all share. `get_attr("scenario")` gives each env's own.
        rngs: each env's generator.
        seconds: the time spent stepping so far.

    Examples:
        >>> envs = HMBVecEnv("HMBTrainingSmall-v0", n_envs=8)
        >>> envs.reset().shape
        (8, 45)
    """

    max_episode_steps: int | None = None

    def __init__(
        self,
        scenarios: Scenario | str | Sequence[Scenario | str] = "HMBTraining-v0",
        n_envs: int = 64,
        threads: int | None = None,
        reward: str = "shaped",
        max_episode_steps: int | None = None,
    ) -> None:
        self.scenarios = _listed(scenarios)
        self.padding = padding = Padding(self.scenarios)
        self.scenario = padding.widest
        self.render_mode = None
        self.reward = checks.one_of("reward", reward, REWARDS)
        count = len(self.scenarios)
        n_envs = checks.whole("n_envs", n_envs, count)
        self.max_episode_steps = limit = step_limit(max_episode_steps)
        if self.reward == "score" and self.scenario.moves:
            raise InputError("A user who moves pays its score slot by slot, as bits. Drop reward='score'.")
        if self.reward == "score" and limit and any(limit < scenario.n_steps for scenario in self.scenarios):
            raise InputError(f"reward='score' pays in the budget's last slot only. Set budget={limit} instead.")
        self._parts = [slice(n_envs * i // count, n_envs * (i + 1) // count) for i in range(count)]
        self.batches = [
            Simulator(s, p.stop - p.start, threads, rewards=self.reward != "score", prompt=self.reward == "prompt")
            for s, p in zip(self.scenarios, self._parts, strict=True)
        ]
        self.rngs = [np.random.default_rng() for _ in range(n_envs)]
        self.seconds = 0.0
        self._actions: np.ndarray = np.zeros(0)
        self._started = False
        self._returns, self._made_at = np.zeros(n_envs), time.perf_counter()
        super().__init__(n_envs, padding.observation_space, padding.action_space)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in _FIXED and name in vars(self):
            self.set_attr(name, value)
        super().__setattr__(name, value)

    def __setstate__(self, state: dict[str, Any]) -> None:
        batches = [with_own_arrays(batch) for batch in state["batches"]]
        vars(self).update(
            state, batches=batches, _returns=state["_returns"].copy(), padding=Padding(state["scenarios"])
        )

    def _observe(self, batch: Simulator) -> np.ndarray:
        return self.padding.pad(batch.scenario, batch.observation())

    def reset(self) -> np.ndarray:
        if any(self._options):
            raise InputError("HMBVecEnv takes no reset options. Give channels to the scenario instead.")
        reseed(self.rngs, self._seeds)
        self._reset_seeds()
        for batch, part in zip(self.batches, self._parts, strict=True):
            batch.reset(self.rngs[part])
            if self.reward == "score" and not batch.medium.knows_truth:
                raise InputError("reward='score' needs the truth. Give the medium channels().")
        self._started = True
        self._returns[:] = 0
        return np.concatenate([self._observe(batch) for batch in self.batches])

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = self.padding.checked(actions, self.num_envs)

    def step_wait(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[dict[str, Any]]]:
        start = time.perf_counter()
        observations = []
        rewards, dones = np.empty(self.num_envs, np.float32), np.empty(self.num_envs, bool)
        infos: list[dict[str, Any]] = []
        for batch, part in zip(self.batches, self._parts, strict=True):
            check_running(batch, self._started)
            batch.step(self.padding.own_actions(batch.scenario, self._actions[part]))
            rewards[part], clock = batch.reward(), batch.aps.clock
            infos += [info | {"TimeLimit.truncated": False} for info in each_info(batch, clock.finished)]
            dones[part] = ended = clock.finished or clock.slot == self.max_episode_steps
            if clock.finished and self.reward == "score":
                metric = selection_metric(batch.scenario)
                rewards[part] = [batch.scenario.n_aps * info[metric] for info in infos[part]]
            self._returns[part] += rewards[part]
            if ended:
                self._start_anew(batch, part, infos[part])
            observations.append(self._observe(batch))
        self.seconds += time.perf_counter() - start
        return np.concatenate(observations) if len(observations) > 1 else observations[0], rewards, dones, infos

    def _start_anew(self, batch: Simulator, part: slice, infos: list[dict[str, Any]]) -> None:
        """Reset a batch, and put what SB3 wants to know of its ended episodes into their `infos`."""
        age = round(time.perf_counter() - self._made_at, 6)
        for info, last, total in zip(infos, self._observe(batch), self._returns[part].tolist(), strict=True):
            info["episode"] = {"r": total, "l": batch.aps.clock.slot, "t": age}
            info["terminal_observation"], info["TimeLimit.truncated"] = (
                last,
                not batch.aps.clock.finished or batch.scenario.moves,
            )
        self._returns[part] = 0
        batch.reset(self.rngs[part])

    def close(self) -> None:
        """There is nothing to release."""

    def get_images(self) -> Sequence[np.ndarray | None]:
        raise NotImplementedError("HMBVecEnv does not draw. To record pictures, use make_vec_env.")

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        """`scenario`, `codebook` and `np_random` are each env's own. They all share the rest."""
        scenarios = [batch.scenario for batch in self.batches for _ in range(batch.n_episodes)]
        own: dict[str, Callable[[int], Any]] = {
            "scenario": lambda e: scenarios[e],
            "codebook": lambda e: scenarios[e].words,
            "np_random": lambda e: self.rngs[e],
        }
        return [own[attr_name](e) if attr_name in own else getattr(self, attr_name) for e in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        raise InputError(f"The envs are built already, so {attr_name} cannot be set. Make a new HMBVecEnv.")

    def env_method(self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any) -> list[Any]:
        raise InputError(f"HMBVecEnv has no separate envs on which to call {method_name}. Use make_vec_env.")

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]:
        """It does a `Monitor`'s work. Told so, `evaluate_policy` gives the env's own returns under any wrapper."""
        return [wrapper_class is Monitor for _ in self._get_indices(indices)]
