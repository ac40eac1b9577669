"""The action and observation spaces, and what actions mean."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from hmbt_gym.paths.moving.serving import TRACK_FEATURES
from hmbt_gym.physics.analog import analog_beam
from hmbt_gym.probing.layout import Layout, PathLayout
from hmbt_gym.probing.lobes import LOBE_FIELDS, lobe_choices, most_lobes
from hmbt_gym.probing.menu import MENU
from hmbt_gym.probing.observation import N_FEATURES, N_GLOBAL
from hmbt_gym.probing.shapes import SHAPE_FIELDS, shape_choices
from hmbt_gym.radio.schedules import Arms, Weights
from hmbt_gym.radio.sent import listed
from hmbt_gym.scenario import Scenario
from hmbt_gym.session.data import n_serve_actions
from hmbt_gym.session.discrete import DISCRETE_ACTIONS
from hmbt_gym.utils.checks import InputError, finite_array

MOST_LOG_POWER = 100.0
BY_MENU = {"probe": len(MENU), "discrete": len(DISCRETE_ACTIONS)}  # the actions that follow the belief: their choices
LAYOUTS: dict[str, type[Layout]] = {"posterior": Layout, "paths": PathLayout}  # the observations that have one


class Listed(NamedTuple):
    """An action that is a list of items, and the observation that goes with it."""

    fields: tuple[str, ...]
    choices: Callable[[Scenario], tuple[int, ...]]
    observation: str


LISTS = {
    "lobes": Listed(LOBE_FIELDS, lobe_choices, "posterior"),
    "shapes": Listed(SHAPE_FIELDS, shape_choices, "paths"),
}


@dataclass(frozen=True, eq=False)
class Action:
    """One slot: for each episode, an action (E, ...) from the action space of the scenario's env."""

    actions: ArrayLike


def n_discrete(scenario: Scenario) -> int:
    """How many actions there are, if one is a single number; otherwise 0."""
    return {"discrete": len(DISCRETE_ACTIONS), "serve": n_serve_actions(scenario)}.get(scenario.action, 0)


def action_size(scenario: Scenario) -> int:
    """The length of one action."""
    if n_discrete(scenario):
        return 1
    if scenario.action in LISTS:
        return most_lobes(scenario) * len(LISTS[scenario.action].fields)
    return scenario.n_aps * {"probe": 1, "arms": scenario.n_words, "weights": 2 * scenario.array.size}[scenario.action]


def list_counts(scenario: Scenario) -> np.ndarray:
    """How many values each number of a flat list of lobes or shapes has."""
    return np.tile(LISTS[scenario.action].choices(scenario), most_lobes(scenario))


def history_width(scenario: Scenario) -> int:
    """Numbers kept for each past slot: its power, and its `encoded` action."""
    return 1 + action_size(scenario) * BY_MENU.get(scenario.action, 1)


def encoded(scenario: Scenario, actions: np.ndarray) -> np.ndarray:
    """Checked `actions` (E, size) as the history holds them: choices are one-hot, and lists shares."""
    if scenario.action in LISTS:
        return np.asarray(actions / list_counts(scenario))
    choices = BY_MENU.get(scenario.action)
    return actions if choices is None else np.eye(choices)[actions].reshape(len(actions), -1)


def action_space(scenario: Scenario) -> spaces.Space:
    """Its `made_for` holds the keywords that give the actions their meaning. SB3 saves the space with a model."""
    space = _plain_action_space(scenario)
    vars(space)["made_for"] = made_for(scenario)
    return space


def made_for(scenario: Scenario) -> dict[str, Any]:
    """The keywords that say what actions mean."""
    return {"action": scenario.action, "menu": scenario.menu, "n_users": scenario.n_users}


def _plain_action_space(scenario: Scenario) -> spaces.Space:
    if count := n_discrete(scenario):
        return spaces.Discrete(count)
    if scenario.action == "probe":
        return spaces.MultiDiscrete(np.full(scenario.n_aps, len(MENU)))
    if scenario.action in LISTS:
        return spaces.MultiDiscrete(list_counts(scenario))
    if scenario.action == "arms":
        return spaces.MultiBinary(action_size(scenario))
    return spaces.Box(-1.0, 1.0, (action_size(scenario),), np.float32)


def observation_space(scenario: Scenario) -> spaces.Box:
    if scenario.observation == "history":
        extra = scenario.budget * history_width(scenario)
    elif scenario.observation == "tracks":
        extra = scenario.n_aps * len(TRACK_FEATURES)
    elif scenario.observation in LAYOUTS:
        extra = LAYOUTS[scenario.observation].of(scenario).size - N_GLOBAL
    else:
        extra = scenario.n_aps * N_FEATURES if scenario.action in BY_MENU else 0
    return spaces.Box(-MOST_LOG_POWER, MOST_LOG_POWER, (N_GLOBAL + extra,), np.float32)


def checked_entries(value: Any, shape: tuple[int, ...], n_entries: int) -> np.ndarray:
    """`value` as an array of `shape` whose integers lie below `n_entries`."""
    given = finite_array("The action", value, "iu")
    if given.shape != shape:
        raise InputError(f"The action must have shape {shape}, not {given.shape}.")
    numbers = given.ravel().tolist()  # quicker than NumPy's reductions for a few APs
    if min(numbers) < 0 or max(numbers) >= n_entries:
        outside = given[(given < 0) | (given >= n_entries)][0]
        raise InputError(f"The action {outside} is outside the action space: entries run from 0 to {n_entries - 1}.")
    return given


def checked_list(kind: str, value: Any, choices: tuple[int, ...], n_episodes: int) -> np.ndarray:
    """`value` as (E, any, fields) of one of the `LISTS`, whose fields lie below `choices`."""
    items, fields = finite_array(kind.title(), value, "iu"), LISTS[kind].fields
    if items.ndim != 3 or items.shape[::2] != (n_episodes, len(fields)):
        raise InputError(
            f"{kind.title()} must have the axes ({n_episodes} episodes, {kind}, {len(fields)} fields), "
            f"not {items.shape}."
        )
    if (outside := (items < 0) | (items >= choices)).any():
        field = np.argwhere(outside)[0, 2]
        raise InputError(
            f"A {kind[:-1]}'s {fields[field]} runs from 0 to {choices[field] - 1} here, not to {items[outside][0]}. "
            f"The fields are {', '.join(fields[:-1])} and {fields[-1]}, and width is an index into "
            "hmbt_gym.LOBE_WIDTHS."
        )
    return items


def checked_list_actions(kind: str, value: Any, counts: np.ndarray, batch: tuple[int, ...]) -> np.ndarray:
    """`checked_actions` for flat lists, whose numbers lie below `counts`."""
    actions, shape, each = finite_array("The action", value, "iu"), (*batch, len(counts)), len(LISTS[kind].fields)
    if actions.shape != shape:
        raise InputError(f"With action={kind!r} the action must have shape {shape}, not {actions.shape}.")
    items = actions.reshape(-1, len(counts) // each, each)
    return checked_list(kind, items, tuple(counts[:each]), len(items)).reshape(len(items), -1)


def checked_actions(scenario: Scenario, value: Any, batch: tuple[int, ...]) -> np.ndarray:
    """Return actions of shape (*batch, size) as (E, size), or say why they are outside the space."""
    if scenario.action == "probe":
        return checked_entries(value, (*batch, scenario.n_aps), len(MENU)).reshape(-1, scenario.n_aps)
    if count := n_discrete(scenario):
        return checked_entries(value, batch, count).reshape(-1, 1)
    if scenario.action in LISTS:
        return checked_list_actions(scenario.action, value, list_counts(scenario), batch)
    actions, shape = finite_array("The action", value), (*batch, action_size(scenario))
    if actions.shape != shape:
        raise InputError(f"With action={scenario.action!r} the action must have shape {shape}, not {actions.shape}.")
    if scenario.action == "arms" and ((actions != 0) & (actions != 1)).any():
        raise InputError("The action is outside the action space: with action='arms' it holds 0 and 1 only.")
    if actions.min() < -1 or actions.max() > 1:
        raise InputError("The action is outside the action space: weights lie in [-1, 1]. Scale them down.")
    return actions.reshape(-1, shape[-1])


def as_schedule(scenario: Scenario, actions: np.ndarray) -> Arms | Weights:
    """The one-slot schedule that checked `arms` or `weights` actions (E, size) stand for."""
    if scenario.action == "weights":
        parts = actions.reshape(len(actions), 1, scenario.n_aps, scenario.rows, scenario.cols, 2)
        weights = parts[..., 0] + 1j * parts[..., 1]
        return Weights(analog_beam(weights) if scenario.most_arms == 1 else weights)
    chosen = actions.reshape(len(actions), 1, scenario.n_aps, -1) != 0
    chosen &= np.arange(scenario.n_words) < np.array(scenario.codebook_sizes)[:, None]
    most = max(min(chosen.sum(-1).max(), scenario.most_arms or scenario.n_words), 1)
    return Arms(listed(chosen, most))
