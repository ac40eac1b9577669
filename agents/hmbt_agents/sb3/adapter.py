"""Put any Stable-Baselines3 model into the evaluation loop, under the wrappers that it was trained under."""

import copy
import warnings
from collections import Counter
from contextlib import suppress
from typing import Any

import numpy as np
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.vec_env import StackedObservations, VecFrameStack

from hmbt_agents.sb3 import evidence, table_evidence
from hmbt_agents.sb3.evidence import normalizes
from hmbt_agents.sb3.lobe_policy import LobePolicy, ShapePolicy
from hmbt_agents.sb3.network import SharedAPPolicy
from hmbt_agents.sb3.predicting import LobePredictor, Predictor
from hmbt_agents.sb3.track_policy import TrackPolicy
from hmbt_gym import (
    LOBE_FIELDS,
    SHAPE_FIELDS,
    Action,
    InputError,
    Lobes,
    MeasuredScenario,
    Policy,
    Probe,
    Shapes,
    TableView,
    View,
    menu_of,
)
from hmbt_gym.envs import spaces
from hmbt_gym.evaluation import (
    Layers,
    Replay,
    WrappedView,
    as_batch,
    layers_of,
    names,
    spaces_of,
    warn_left_out,
    wrapped,
)
from hmbt_gym.utils import checks


def _acting(vector: tuple[Any, ...]) -> list[Any]:
    return [layer for layer in vector if not normalizes(layer) or getattr(layer, "norm_obs", True)]


def _check_covers(given: Layers, trained: Layers) -> None:
    """Refuse `given` wrappers that would take the place of those of training, and lack some of them."""
    wanted = [*names(trained.single), *trained.hidden] if given.single else []
    wanted += names(_acting(trained.vector)) if _acting(given.vector) else []
    if missing := Counter(wanted) - Counter([*names(given.single), *given.hidden, *names(given.vector)]):
        raise InputError(
            f"The model was trained under {', '.join(missing)}, which this env's wrappers lack. Add that, or "
            "evaluate on the id, which applies the model's own wrappers."
        )


def _menu_name(keywords: dict[str, Any]) -> str:
    return "the menu for several users" if keywords["n_users"] > 1 else f"menu={keywords['menu']!r} for one user"


class SB3Policy(Policy):
    """`evaluate(SB3Policy(model), env)`. `model` is an SB3 algorithm or policy, recurrent or maskable or neither.

    It acts under the wrappers of the model's own env, unless the env given to `evaluate` has its own. It refuses a
    scenario whose menu is not that of training, which a saved model remembers.

    Args:
        deterministic: take the likeliest action rather than a sample.
        normalize: the `VecNormalize` that the model was trained under, if no env holds it. False says that
            the observations need no normalising, whatever the model suggests.
        env: an env with the wrappers of training, in place of the model's own: a loaded model has none.
        masks: False lets a maskable model act without masks.

    Attributes:
        menu: what a `SharedAPPolicy`'s actions stand for, if not the menu of the scenario that it plays.

    Examples:
        >>> from stable_baselines3 import PPO
        >>> from hmbt_agents import HMBVecEnv
        >>> from hmbt_gym import evaluate
        >>> model = PPO("MlpPolicy", HMBVecEnv("HMBTrainingSmall-v0", n_envs=8), n_steps=16).learn(128)
        >>> evaluate(SB3Policy(model), "HMBTrainingSmall-v0", episodes=10).slots
        10
    """

    menu: tuple[Any, ...] | None = None
    _rngs: object = None  # of the episodes that it is playing
    _table: object = None  # the last one that it was checked on
    _heeds_wrappers = True  # false for an `Agent`'s, which was trained under none

    def __init__(
        self, model: Any, deterministic: bool = True, normalize: Any = None, *, env: Any = None, masks: bool = True
    ) -> None:
        if not callable(getattr(model, "predict", None)):
            raise InputError(f"SB3Policy needs a model with predict(), not a {type(model).__name__}.")
        if not (normalize is None or normalize is False or normalizes(normalize)):
            raise InputError(f"normalize must be a VecNormalize or False, not {normalize!r}. See VecNormalize.load.")
        if env is not None and not hasattr(env, "observation_space"):
            raise InputError(f"env must be a Gymnasium or SB3 env with the wrappers of training, not {env!r}.")
        if normalize is None and env is None and hasattr(model, "get_vec_normalize_env"):
            normalize = model.get_vec_normalize_env()
        self.deterministic = checks.flag(
            "deterministic", deterministic == 1 if deterministic in (0, 1) else deterministic
        )
        self.model, self.normalize, self.env, self.masks = model, normalize, env, checks.flag("masks", masks)

    def __deepcopy__(self, memo: dict[int, Any]) -> "SB3Policy":
        """A copy shares the model and its envs, which playing leaves as they are."""
        for shared in (self.model, getattr(self.model, "policy", None), self.env, self.normalize):
            memo.setdefault(id(shared), shared)
        memo[id(self)] = twin = copy.copy(self)
        vars(twin).update(copy.deepcopy(vars(self), memo))
        return twin

    def _trained(self) -> Layers:
        sources = (self.env, getattr(self.model, "env", None), self.normalize)
        return layers_of(next((source for source in sources if source is not None), None))

    def _made_for(self) -> list[dict[str, Any]]:
        """What the actions mean, as far as that is known: in the model's env, and then where the model was made."""
        env = self.env if self.env is not None else getattr(self.model, "env", None)
        found = [getattr(getattr(self.model, "action_space", None), "made_for", None)]
        with suppress(AttributeError):
            scenario = env.get_attr("scenario", 0)[0] if hasattr(env, "get_attr") else env.unwrapped.scenario  # type: ignore[union-attr]
            found.insert(0, spaces.made_for(scenario))
        return [keywords for keywords in found if keywords]

    @property
    def serves_many_users(self) -> bool:  # type: ignore[override]
        """A model plays the env that it is given. If it was trained on one user, it takes several in turn."""
        return all(keywords["n_users"] > 1 for keywords in self._made_for()[:1])

    def under(self, layers: Layers) -> Policy:
        """This policy for an env with `layers`."""
        return wrapped(self, layers)

    def _layers(self, given: Layers) -> Layers:
        """The wrappers to apply. Those that cannot be applied are named in a warning."""
        trained = self._trained()
        _check_covers(given, trained)
        inner = given if given.single or given.hidden else trained
        vector = list(given.vector if _acting(given.vector) else trained.vector)
        found = [place for place, layer in enumerate(vector) if normalizes(layer)]
        if self.normalize is False:
            vector = [layer for layer in vector if not normalizes(layer)]
        elif self.normalize is not None and found:
            if not any(layer is self.normalize for layer in vector):
                vector[found[-1]] = self.normalize
        elif self.normalize is not None:
            takes = getattr(self.normalize, "observation_space", self.model.observation_space)
            vector.insert(len(vector) if takes.shape == self.model.observation_space.shape else 0, self.normalize)
        known = tuple(layer for layer in vector if normalizes(layer) or type(layer) is VecFrameStack)
        unknown = names(layer for layer in vector if layer not in known)
        warn_left_out(unknown, "of a vector env's wrappers, only VecNormalize and VecFrameStack can be applied.")
        warn_left_out(inner.hidden, "it is in another process or in the env's class. Give one wrapped env as env=.")
        return Layers(inner.single, known)

    def _check_menu(self, view: View) -> None:
        if self.menu is not None and self._bare:
            return
        if self.menu is not None and tuple(self.menu) != menu_of(view.scenario):
            raise InputError("Only a SharedAPPolicy without wrappers can bring its own menu. Set the scenario's menu.")
        here = _menu_name(spaces.made_for(view.scenario))
        menus = [_menu_name(one) for one in self._made_for() if one["action"] in spaces.BY_MENU]
        if menus and menus[0] != here:
            raise InputError(
                f"The model was trained on {menus[0]}, but this scenario has {here}, where its actions mean other "
                "probes. Set menu and n_users as in training. If it has learned on since, give that env as env=."
            )
        if menus and menus[-1] != here:
            message = f"The model was made for {menus[-1]}. Unless it has since learned {here}, this score is wrong."
            warnings.warn(message, stacklevel=2)

    def _start(self, view: View) -> None:
        given = view.take_layers() if self._heeds_wrappers and isinstance(view, WrappedView) else Layers()
        self._rngs = view.rngs
        self._applied = layers = self._layers(given)
        # The given env's own wrappers are in the view already.
        self._replay = Replay(layers.single, view, strict=False) if layers.single and not given.single else None
        self._stacks: dict[int, StackedObservations] = {}
        policy = getattr(self.model, "policy", self.model)
        self._masked = self.masks and isinstance(policy, MaskableActorCriticPolicy)
        # Bare, our own networks serve any number of APs, whatever the scenario's action and observation.
        plain = not layers.single and not _acting(layers.vector)
        self._bare = plain and isinstance(policy, SharedAPPolicy | LobePolicy)
        self._any_aps = plain and isinstance(policy, TrackPolicy) and getattr(view.scenario, "moves", False)
        self._composes, self._shapes = isinstance(policy, LobePolicy), isinstance(policy, ShapePolicy)
        self._predict: Predictor | LobePredictor = (
            LobePredictor(policy, self.deterministic, view.rngs, view.scenario if self._bare else None)
            if self._composes
            else Predictor(self.model, self.deterministic, view.rngs)
        )
        if not isinstance(view.scenario, MeasuredScenario):
            self._check_menu(view)

    def _check(self, view: View, observation: Any) -> None:
        if not (self._bare or self._any_aps):
            evidence.check_observation(self.model, observation)
            single = self._applied.single
            actions = single[-1].action_space if single else spaces_of(view.scenario)[1]
            evidence.check_actions(self.model, actions)
        if self.normalize is not False and isinstance(view.scenario, MeasuredScenario):
            table_evidence.check_values(self.model, self._applied, view.scenario)
        elif self.normalize is not False:
            evidence.check_values(self.model, self._applied, view.scenario, self._composes)

    def _observe(self, view: View) -> Any:
        if self._bare and self._shapes:
            return view.paths_observation
        if self._bare:
            return view.posterior_observation if self._composes else view.belief_observation
        if self._replay is None:
            observation = view.observation
        else:
            self._replay.catch_up(view)
            observation = self._replay.observation(view)
        for place, layer in enumerate(_acting(self._applied.vector)):
            takes = layer if normalizes(layer) else layer.venv
            if view.round == 0 and hasattr(takes, "observation_space"):
                evidence.check_observation(takes, observation)
            if normalizes(layer):
                observation = layer.normalize_obs(observation)
            elif place not in self._stacks:
                self._stacks[place] = _stack_like(layer.stacked_obs, view.n_episodes)
                observation = self._stacks[place].reset(observation)
            else:
                going_on = np.zeros(view.n_episodes, bool)
                observation = self._stacks[place].update(observation, going_on, [{}] * view.n_episodes)[0]
        return observation

    def _masks(self, view: View) -> np.ndarray | None:
        if not self._masked:
            return None
        masks = self._replay.masks() if self._replay else getattr(view, "action_masks", None)
        if masks is None:
            raise InputError(
                f"The model is maskable, but no wrapper gives action_masks(), as ActionMasker does. "
                f"{evidence.GIVE_ENV} If it was trained without masks, pass masks=False."
            )
        return masks

    def pick(self, view: TableView) -> Any:
        """On a table, the model's next action."""
        if view.slot == 0 or self._rngs != [view.rng]:  # another policy may have sent the first probes
            self._batch = as_batch(view)
            self._check_table(self._batch.scenario)
        return np.asarray(self.act(self._batch).actions)[0]  # type: ignore[union-attr]

    def _check_table(self, scenario: Any) -> None:
        if scenario is not self._table:
            if hasattr(getattr(self.model, "action_space", None), "made_for") or isinstance(
                getattr(self.model, "policy", self.model), SharedAPPolicy | LobePolicy
            ):
                raise InputError("The model was made for an array. Train one on this table.")
            table_evidence.warn_if_met(self.model, scenario)
            self._table = scenario

    def act(self, view: View) -> Action | Probe | Lobes | Shapes:
        # Another policy may have sent the first slots.
        new = view.round == 0 or view.rngs is not self._rngs
        if new:
            self._start(view)
        observation = self._observe(view)
        if new:
            self._check(view, observation)
        actions = self._predict(observation, self._masks(view))
        if self._bare and self._shapes:
            return Shapes(actions.reshape(len(actions), -1, len(SHAPE_FIELDS)))
        if self._bare and self._composes:
            return Lobes(actions.reshape(len(actions), -1, len(LOBE_FIELDS)))
        if self._bare:
            return Probe(actions, self.menu or menu_of(view.scenario))
        return Action(self._replay.lower(view, actions) if self._replay else actions)


def _stack_like(stack: StackedObservations, n_episodes: int) -> StackedObservations:
    def order(one: StackedObservations) -> str:
        return "first" if one.channels_first else "last"

    parts = getattr(stack, "sub_stacked_observations", None)
    orders = {key: order(part) for key, part in parts.items()} if parts else order(stack)
    return StackedObservations(n_episodes, stack.n_stack, stack.observation_space, orders)
