"""What a policy answers besides its transmissions, checked: its beams, its angles, and which episodes it stops."""

from typing import Any

import numpy as np

from hmbt_gym.session.aps import APs
from hmbt_gym.session.choice import Choice
from hmbt_gym.session.policy import Policy, View, uses_belief
from hmbt_gym.utils.checks import InputError, finite_array


def _own_words(policy: Policy, view: View, aps: APs) -> np.ndarray:
    name, sizes = f"{type(policy).__name__}.choose()", np.array(aps.scenario.codebook_sizes)
    beams, shape = finite_array(name, policy.choose(view), "iu"), (aps.n_episodes, *aps.scenario.users_axis, len(sizes))
    if beams.shape != shape or (beams < 0).any() or (beams >= sizes).any():
        raise InputError(
            f"{name} must give one word of each AP's codebook for each episode: shape "
            f"{shape}, values from 0 to {sizes.max() - 1}. It gave shape {beams.shape}."
        )
    return beams.astype(np.int64).reshape(aps.n_episodes, -1, len(sizes))


def _own_weights(policy: Any, view: View, shape: tuple[int, ...]) -> np.ndarray:
    name, scenario = f"{type(policy).__name__}.final_weights()", view.scenario
    weights = finite_array(name, policy.final_weights(view), "iufc")
    wanted = (shape[0], *scenario.users_axis, scenario.n_aps, scenario.rows, scenario.cols)
    if weights.shape != wanted:
        raise InputError(f"{name} must give each AP's weights for each episode: shape {wanted}, not {weights.shape}.")
    if not (largest := np.abs(weights.astype(complex)).max((-2, -1), keepdims=True)).all():
        raise InputError(f"{name} gave a beam of zeros. Give every AP a beam, such as view.codebook.weights[word].")
    weights = weights / largest  # so that no square leaves the range of the numbers
    return (
        (weights / np.linalg.norm(weights, axis=(-2, -1), keepdims=True))
        .astype(np.complex64)
        .reshape(*shape, scenario.rows, scenario.cols)
    )


def _own_positions(policy: Any, view: View, shape: tuple[int, ...]) -> np.ndarray:
    name, wanted = f"{type(policy).__name__}.final_positions()", (shape[0], *view.scenario.users_axis, shape[2], 3)
    given = policy.final_positions(view)
    try:
        positions = np.asarray(given)
    except ValueError:
        raise InputError(f"{name} must give a rectangular array of shape {wanted}.") from None
    fits = positions.shape == wanted and positions.dtype.kind in "iuf"
    if not fits or not ((abs(positions[..., :2]) <= 1).all() and (positions[..., 2] > 0).all()):
        raise InputError(
            f"{name} must give each AP's u, v and range_m for each episode: shape {wanted}, cosines within ±1, and "
            f"ranges above 0 or inf. It gave {positions.dtype} of shape {positions.shape}."
        )
    return positions.astype(float).reshape(*shape, 3)


def choice_of(policy: Policy, view: View, aps: APs, wanted: np.ndarray) -> Choice:
    """What the `wanted` episodes (E,) end with. The belief and the paths give whatever the policy does not."""
    choice = aps.conclude(None if uses_belief(policy) else _own_words(policy, view, aps), wanted)
    if aps.scenario.final_beam == "free" and getattr(policy, "final_weights", None) is not None:
        choice = choice._replace(weights=_own_weights(policy, view, choice.words.shape))
    if getattr(policy, "final_positions", None) is not None:
        unsure = Choice.of_words(aps.scenario, choice.words)
        choice = unsure._replace(weights=choice.weights, positions=_own_positions(policy, view, choice.words.shape))
    return choice


def chosen_angles(policy: Policy, view: View, aps: APs, choice: Choice) -> np.ndarray:
    """(E, U, K) the policy's own angles; otherwise the belief's, or those of what the policy chose."""
    scenario, name = aps.scenario, f"{type(policy).__name__}.angles()"
    if (estimate := getattr(policy, "angles", None)) is not None:
        angles, shape = finite_array(name, estimate(view)), (aps.n_episodes, *scenario.users_axis, scenario.n_aps)
        if angles.shape != shape or np.abs(angles).max() > np.pi / 2 + 1e-6:
            raise InputError(
                f"{name} must give each AP's azimuth in radians for each episode: shape {shape}, "
                f"values within ±π/2. It gave shape {angles.shape}."
            )
        return angles.reshape(choice.words.shape)
    placed = getattr(policy, "final_positions", None) is not None
    if uses_belief(policy) and not placed:
        return aps.angles(choice)
    edge, fitted = np.deg2rad(scenario.azimuth_deg), placed or scenario.final_beam == "free"
    return np.clip(np.arcsin(choice.positions[..., 0] if fitted else scenario.words.u[choice.words]), -edge, edge)


def stopping(policy: Any, view: View) -> np.ndarray:
    """(E,) the episodes that the policy wants to end now."""
    asked = np.asarray(policy.stops(view))
    if asked.shape != (view.n_episodes,) or asked.dtype != bool:
        raise InputError(
            f"{type(policy).__name__}.stops() must give a boolean for each episode, shape {(view.n_episodes,)}. "
            f"It gave {asked.dtype} of shape {asked.shape}."
        )
    return asked
