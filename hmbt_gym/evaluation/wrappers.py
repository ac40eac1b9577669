"""Put a policy under the wrappers of the env that it is evaluated on."""

from typing import Any, cast

import numpy as np

from hmbt_gym.evaluation.layers import Layers, layers_of, names, warn_left_out
from hmbt_gym.evaluation.replay import Replay
from hmbt_gym.measured.episode import TableView
from hmbt_gym.session.policy import Policy, Transmission, View, uses_belief
from hmbt_gym.session.spaces import Action
from hmbt_gym.utils.checks import InputError

_TAKE_VIEWS = ("stops", "angles", "final_weights", "final_positions")


class WrappedView:
    """A `View` whose `observation` has passed the wrappers. They start only if the policy turns out to need them.

    It reaches a policy through whatever others surround that one, so it is what tells of the wrappers.
    """

    def __init__(self, view: View, layers: Layers) -> None:
        self._view, self._layers, self._taken = view, layers, False
        self._replay: Replay | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._view, name)

    def _started(self) -> Replay:
        self._replay = self._replay or Replay(self._layers.single, self._view)
        return self._replay

    def take_layers(self) -> Layers:
        """The env's layers. The single ones are applied already; the caller answers for the others."""
        self._taken = True
        return self._layers

    @property
    def observation(self) -> Any:
        return self._started().observation(self._view) if self._layers.single else self._view.observation

    @property
    def action_masks(self) -> np.ndarray | None:
        return self._started().masks() if self._layers.single else None


class _BatchOfOne:
    """An episode on a table, with as much of a `View` as wrappers and models need."""

    n_episodes = 1

    def __init__(self, view: TableView) -> None:
        self._view, self.scenario, self.rngs = view, view._scenario, [view.rng]

    slot = round = property(lambda self: self._view.slot)
    powers = property(lambda self: np.array([self._view._heard]))
    observation = property(lambda self: self._view.observation[None])


class _WrappedTableView:
    """A `TableView` whose `observation` has passed the wrappers."""

    def __init__(self, view: TableView, layers: Layers) -> None:
        self._view, self.batch = view, WrappedView(as_batch(view), layers)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._view, name)

    @property
    def observation(self) -> Any:
        return _first(self.batch.observation)

    @property
    def action_masks(self) -> np.ndarray | None:
        return _first(self.batch.action_masks)


def _first(batch: Any) -> Any:
    if isinstance(batch, dict):
        return {key: _first(part) for key, part in batch.items()}
    return tuple(map(_first, batch)) if isinstance(batch, tuple) else None if batch is None else batch[0]


def as_batch(view: TableView) -> View:
    """A table's view as a batch of one episode, under the wrappers that it has."""
    return cast(View, view.batch if isinstance(view, _WrappedTableView) else _BatchOfOne(view))


class _Wrapped:
    """`policy`, seeing and acting through `layers.single`."""

    def __init__(self, policy: Policy, layers: Layers) -> None:
        self._policy, self._layers = policy, layers

    def __getattr__(self, name: str) -> Any:
        found = getattr(self._policy, name)
        if name == "pick" and found is not None:
            return self._pick
        takes_view = name in _TAKE_VIEWS or (name == "choose" and not uses_belief(self._policy))
        return (lambda view: found(self._seen(view))) if takes_view and found is not None else found

    def _seen(self, view: View) -> View:
        if view.round == 0:
            self._shown = WrappedView(view, self._layers)
        elif self._shown._replay is not None:
            self._shown._replay.catch_up(view)
        return cast(View, self._shown)

    def _lowered(self, view: View, actions: Any, beneath: str) -> np.ndarray | None:
        """The env's own actions, if the policy has sent `actions` of the wrapped env. Else `beneath` says why not."""
        layers = self._layers
        if view.round == 0 and not self._shown._taken:
            reason = "only a gymnasium.Wrapper of a single env can be applied."
            warn_left_out([*names(layers.vector), *layers.hidden], reason)
        if actions is not None and layers.single:
            return self._shown._started().lower(view, actions)
        if view.round == 0:
            reason = f"{type(self._policy).__name__} {beneath}, so it works beneath wrappers. Give it the id."
            warn_left_out(names(layers.single), reason)
        return None

    def act(self, view: View) -> Transmission | None:
        sent = self._policy.act(self._seen(view))
        lowered = self._lowered(view, sent.actions if isinstance(sent, Action) else None, "sends no Action")
        return sent if lowered is None else Action(lowered)

    def _pick(self, view: TableView) -> Any:
        """A policy that has read the wrapped observation answers with an action of the wrapped env."""
        if view.slot == 0:
            self._on_table = _WrappedTableView(view, self._layers)
            self._shown = self._on_table.batch
        batch = self._shown._view
        if self._shown._replay is not None:
            self._shown._replay.catch_up(batch)
        if (probe := self._policy.pick(self._on_table)) is None:  # type: ignore[attr-defined]
            return None
        lowered = self._lowered(batch, None if self._shown._replay is None else [probe], "reads no observation")
        return probe if lowered is None else lowered[0]


def wrapped(policy: Policy, layers: Layers) -> Policy:
    """`policy`, with a `WrappedView` wherever it takes a view."""
    return cast(Policy, _Wrapped(policy, layers))


def under_wrappers(policy: Policy, env: object) -> Policy:
    """`policy` as it would act on `env`. A policy with a method `under(layers)` applies the wrappers itself."""
    layers = layers_of(env)
    if layers.time_limit is not None:
        raise InputError(
            f"A TimeLimit or max_episode_steps ends this env after {layers.time_limit} slots, before it is scored. "
            f"Make the env with budget={layers.time_limit} instead."
        )
    if layers == Layers():
        return policy
    # The class is asked, since a policy may hand on the attributes of one that it surrounds.
    return getattr(type(policy), "under", wrapped)(policy, layers)
