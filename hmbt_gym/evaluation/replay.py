"""Run Gymnasium wrappers beside the batched loop: each episode has its own copy of them, around a stand-in env.

Actions go down through the `ActionWrapper`s before the slot is sent. Afterwards the whole stack takes its step,
and the stand-in answers with what the slot gave.
"""

import copy
import inspect
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector.utils import concatenate, create_empty_array, iterate

from hmbt_gym.envs.measured import power_info, table_spaces
from hmbt_gym.evaluation.layers import WrapperWarning, keeps, names
from hmbt_gym.measured.scenario import MeasuredScenario
from hmbt_gym.scenario import Scenario
from hmbt_gym.session import spaces
from hmbt_gym.session.policy import View
from hmbt_gym.utils.checks import InputError


class _Withheld(float):
    """A NaN in place of what no policy may know. Sums carry it into the observation; comparisons would hide it."""

    def _compared(self, other: object) -> bool:
        warnings.warn(
            "A wrapper compares the reward or an unreported power, which evaluation withholds. "
            "If the outcome reaches observations or masks, this score is wrong.",
            WrapperWarning,
            stacklevel=2,
        )
        return False

    __lt__ = __le__ = __gt__ = __ge__ = _compared


_WITHHELD = _Withheld("nan")
_CONSTANT = {"observation_space", "action_space", "scenario", "max_timesteps"}


class _StandIn(gym.Env):
    """The env that one episode's wrappers see. It has no channel and no reward."""

    def __init__(self, scenario: Scenario, rng: np.random.Generator, first: np.ndarray) -> None:
        self.scenario, self.np_random, self._first = scenario, rng, first
        self.on_table = isinstance(scenario, MeasuredScenario)
        self.codebook = None if self.on_table else scenario.words
        self.options: dict[str, Any] | None = None
        self.due: tuple[Any, tuple] | None = None  # the action that was sent, and the step's answer

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[np.ndarray, dict]:
        self.options = options
        return self._first, {}

    def step(self, action: Any) -> Any:
        if self.due is None:
            raise InputError("one steps the env more than once for an action. Repeat actions in the policy instead")
        (sent, answer), self.due = self.due, None
        if not np.array_equal(action, sent):
            raise InputError("one changes the action in step(). Make it a gymnasium.ActionWrapper, with action()")
        return answer


class _Episode:
    def __init__(self, wrappers: Sequence[gym.Wrapper], inner: _StandIn) -> None:
        self.inner = inner
        self.outer: gym.Env = inner
        self._maps: list[tuple[gym.ActionWrapper, Any]] = []
        inner.observation_space, inner.action_space = wrappers[0].env.observation_space, wrappers[0].env.action_space
        original = wrappers[0].unwrapped
        memo: dict[int, Any] = {id(original): inner}
        memo |= {id(getattr(original, name, None)): getattr(inner, name) for name in ("scenario", "codebook")}
        for wrapper in wrappers:
            memo[id(wrapper.env)] = self.outer
            # A copied generator would give every episode the same draws.
            memo |= {id(x): inner.np_random for x in vars(wrapper).values() if isinstance(x, np.random.Generator)}
            self.outer = own = copy.deepcopy(wrapper, memo)
            if isinstance(own, gym.wrappers.NormalizeObservation):
                own.update_running_mean = False
            if isinstance(own, gym.ActionWrapper) and keeps(own, gym.ActionWrapper, "step"):
                self._maps.insert(0, (own, own.action))
        self.observation = self.outer.reset()[0]

    def lower(self, action: Any) -> Any:
        self._asked = action
        for wrapper, mapping in self._maps:
            action = mapping(action)
            vars(wrapper)["action"] = lambda _, mapped=action: mapped  # a mapping may have state, so it runs once
        self._sent = copy.copy(action)
        return action

    def step(self, observation: np.ndarray, power: float, last: bool) -> None:
        info = power_info(power) if self.inner.on_table else {"power": power}
        self.inner.due = self._sent, (observation, _WITHHELD, False, False, info)
        self.observation, _, terminated, truncated, _ = self.outer.step(self._asked)
        if self.inner.due is not None or ((terminated or truncated) and not last):
            raise InputError("one skips a slot or ends the episode early. Set the scenario's budget instead")


class Replay:
    """`wrappers`, innermost first, on the new episodes of `view`. The originals are never touched.

    With `strict`, a wrapper may not choose the channels.
    """

    def __init__(self, wrappers: Sequence[gym.Wrapper], view: View, strict: bool = True) -> None:
        self._names, self._round = ", ".join(names(wrappers)), 0
        self.observation_space, self.action_space = wrappers[-1].observation_space, wrappers[-1].action_space
        with self._explained():
            _check(wrappers, view.scenario)
            self._episodes = [
                _Episode(wrappers, _StandIn(view.scenario, rng, first))
                for rng, first in zip(view.rngs, view.observation, strict=True)
            ]
            if strict and self._episodes[0].inner.options:
                raise InputError("one gives reset() options. Give the channels to the scenario instead")
        self._waiting = False

    @contextmanager
    def _explained(self) -> Iterator[None]:
        start = f"Cannot evaluate under the wrappers {self._names}"
        try:
            yield
        except InputError as error:
            raise InputError(f"{start}: {error}.") from None
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            raise InputError(
                f"{start} ({type(error).__name__}: {error}). Each episode gets a deep copy of them, around an env "
                "that has only its spaces, scenario, codebook and info['power']. Leave out those that just log or "
                "shape the reward; for a model, with SB3Policy(model, env=...)."
            ) from error

    def catch_up(self, view: View) -> None:
        """Show the wrappers the slot that was sent since `lower`."""
        if self._waiting:
            powers = view.powers
            heard = list(powers[..., -1]) if powers.shape[-1] == view.slot else [_WITHHELD] * view.n_episodes
            with self._explained():
                for episode, observation, power in zip(self._episodes, view.observation, heard, strict=True):
                    episode.step(observation, power, view.slot >= view.scenario.n_steps)
            self._waiting, self._round = False, self._round + 1

    def _check_in_step(self, view: View) -> None:
        if self._round != view.round:
            raise InputError(f"The wrappers {self._names} follow Actions only. Send nothing else, or use the bare env.")

    def observation(self, view: View) -> Any:
        """The episodes' wrapped observations, stacked as a vector env would."""
        self._check_in_step(view)
        each, space = [episode.observation for episode in self._episodes], self.observation_space
        with self._explained():
            if any(_has_nan(one) for one in each):
                raise InputError(
                    "one puts NaN, the reward or an unreported power into the observation. The reward comes from "
                    "the true channel, so no policy may see it"
                )
            if isinstance(space, gym.spaces.Box):  # many a wrapper changes the shape and not the space
                return np.stack(each)
            empty: Any = create_empty_array(space, len(each))
            return concatenate(space, each, empty)

    def masks(self) -> np.ndarray | None:
        """(E, choices) what `action_masks()` allows, if a wrapper has that method."""
        if not self._episodes[0].outer.has_wrapper_attr("action_masks"):
            return None
        with self._explained():
            return np.stack([episode.outer.get_wrapper_attr("action_masks")() for episode in self._episodes])

    def lower(self, view: View, actions: Any) -> np.ndarray:
        """The env's own actions for the wrapped env's `actions`, one for each episode."""
        self._check_in_step(view)
        nested = isinstance(self.action_space, gym.spaces.Dict | gym.spaces.Tuple)
        each = iterate(gym.vector.utils.batch_space(self.action_space, view.n_episodes), actions) if nested else actions
        with self._explained():
            lowered = np.array([episode.lower(one) for episode, one in zip(self._episodes, each, strict=True)])
        self._waiting = True
        return lowered


def _has_nan(observation: Any) -> bool:
    if isinstance(observation, dict | tuple):
        return any(map(_has_nan, observation.values() if isinstance(observation, dict) else observation))
    return bool(np.isnan(observation).any())


def spaces_of(scenario: Scenario | MeasuredScenario) -> tuple[gym.Space, gym.Space]:
    """Those of its env's observations and actions."""
    if isinstance(scenario, MeasuredScenario):
        return table_spaces(scenario)
    return spaces.observation_space(scenario), spaces.action_space(scenario)


def _check(wrappers: Sequence[gym.Wrapper], scenario: Scenario) -> None:
    made_for = getattr(wrappers[0].unwrapped, "scenario", scenario)
    if spaces_of(made_for) != spaces_of(scenario):
        raise InputError("one was made for other spaces. Keep the n_aps, action and observation of its env")
    for wrapper in wrappers:
        if isinstance(wrapper, gym.wrappers.NormalizeObservation) and wrapper.obs_rms.count < 2:
            raise InputError("one has no statistics yet. Give NormalizeObservation the obs_rms that training left")
        if any(_reads_original(value, wrapper.unwrapped) for value in vars(wrapper).values()):
            message = (
                f"A function of the wrapper {type(wrapper).__name__} refers to the original env, which stands still "
                "during evaluation. If it reads the episode's state there, this score is wrong: use self.env instead."
            )
            warnings.warn(message, WrapperWarning, stacklevel=2)


def _reads_original(function: object, original: gym.Env) -> bool:
    """Whether a function, which no copy follows, holds on to `original` and asks it for nothing constant."""
    if not inspect.isfunction(function):
        return False
    outside = inspect.getclosurevars(function)
    values = (*outside.globals.values(), *outside.nonlocals.values())
    holds = any(isinstance(value, gym.Env) and value.unwrapped is original for value in values)
    return holds and _CONSTANT.isdisjoint(function.__code__.co_names)
