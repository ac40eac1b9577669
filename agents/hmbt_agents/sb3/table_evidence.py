"""Notice that a model on a table lacks a wrapper of its training, or has learned from the captures that score it."""

import copy
import warnings
from typing import Any

import numpy as np
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm

from hmbt_agents.sb3 import evidence
from hmbt_gym import InputError
from hmbt_gym.evaluation import Layers, has_met
from hmbt_gym.measured import is_observation, observation_size


def check_values(model: Any, layers: Layers, scenario: Any) -> None:
    """As `evidence.check_values`, by what ties together an observation on a table."""
    last, original = getattr(model, "_last_obs", None), getattr(model, "_last_original_obs", None)
    unseen = copy.copy(model)
    vars(unseen).update(_last_obs=None, _last_original_obs=None)
    evidence.check_values(unseen, layers, scenario, composes=False)  # what the spaces and the normaliser tell
    wrappers = (*layers.single, *layers.vector)
    normalizers = [layer for layer in wrappers if evidence.normalizes(layer)]
    if any(getattr(layer, "norm_obs", True) for layer in normalizers):
        return
    plain = all(isinstance(layer, evidence._KEEP_VALUES) or layer in normalizers for layer in wrappers)
    changed = False
    if plain and isinstance(seen := original if last is None else last, np.ndarray):
        newest = seen.reshape(len(seen), -1)[:, -observation_size(scenario) :]
        changed = not all(is_observation(scenario, one) for one in newest)
    # A model that was loaded with an env keeps only what lay beneath its normaliser.
    had_normalizer = isinstance(model, OnPolicyAlgorithm) and original is not None and not normalizers
    if changed or (had_normalizer and last is None):
        raise InputError(
            "The model was trained on changed observations, as from VecNormalize or NormalizeObservation, and that "
            f"wrapper is missing. {evidence.GIVE_ENV} If the observations need no such change, pass normalize=False."
        )


def warn_if_met(model: Any, scenario: Any) -> None:
    """An env on a table writes its captures into its spaces, and SB3 saves those with a model."""
    spaces = (getattr(model, name, None) for name in ("action_space", "observation_space"))
    met = any(has_met(scenario, getattr(space, "met_users", {})) for space in spaces)
    if met and scenario.split == "test" and getattr(model, "num_timesteps", 1):
        warnings.warn(
            "The model has met some of these captures in training, so this score is too good. Train it on an env with "
            "split='train', and keep the split_seed.",
            stacklevel=2,
        )
