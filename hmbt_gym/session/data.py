"""A slot in which an AP may send data to a user who moves, and the actions of that task."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hmbt_gym.probing.lobes import Lobes
from hmbt_gym.probing.menu import Entry, Informed, Probe
from hmbt_gym.probing.shapes import Shapes
from hmbt_gym.scenario import Scenario
from hmbt_gym.utils.checks import InputError, finite_array

_SEARCH = {"focus": -0.2, "doubt": 1.5, "price": 2.2}
SERVE_MENU = (
    Entry(kind="silent"),
    Informed(polish=1.0, boldness_db=0.0, **_SEARCH),  # type: ignore[arg-type]
    Informed(boldness_db=3.0, **_SEARCH),  # type: ignore[arg-type]
    Entry(arms=1, temperature=0.1),
    Informed(boldness_db=0.0, **_SEARCH),  # type: ignore[arg-type]
    Entry(kind="hash"),
)
"""The probes behind `action="serve"`: one for each of the `AP_ACTIONS`, and then for each of the `JOINT_ACTIONS`."""
AP_ACTIONS = ("data", "probe", "wide_search", "word")
"""What one AP may do while the others are silent. The action of AP k and `AP_ACTIONS[i]` is 4 k + i."""
JOINT_ACTIONS = ("search", "hash")
"""What all APs may do at once. These are the last actions."""


@dataclass(frozen=True, eq=False)
class Data:
    """One slot for a user who moves. In each episode one AP sends data, or else the APs probe.

    Attributes:
        aps: (E,) the AP that sends, or -1 to probe.
        otherwise: what is sent in those episodes. Without it, the APs are silent there.
        rates: (E,) in bit/s/Hz. By default, each is the rate of which the belief expects most to arrive.
        weights: (E, rows, cols) beams of your own, which need `rates` too. By default it is the AP's free beam, and an
            AP that follows no path sends nothing.
    """

    aps: ArrayLike
    otherwise: Probe | Lobes | Shapes | None = None
    rates: ArrayLike | None = None
    weights: ArrayLike | None = None


def n_serve_actions(scenario: Scenario) -> int:
    return len(AP_ACTIONS) * scenario.n_aps + len(JOINT_ACTIONS)


def as_data(scenario: Scenario, actions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The APs (E,) that send data, and the entries (E, K) of `SERVE_MENU`, for checked `actions` (E,)."""
    (ap, what), n_aps = np.divmod(actions, len(AP_ACTIONS)), scenario.n_aps
    entries = np.where(
        ap[:, None] == n_aps, len(AP_ACTIONS) + what[:, None], what[:, None] * (ap[:, None] == np.arange(n_aps))
    )
    return np.where((what == 0) & (ap < n_aps), ap, -1), entries


def _checked_weights(value: Any, scenario: Scenario, sending: np.ndarray) -> np.ndarray:
    weights, shape = finite_array("Data.weights", value, "iufc"), (len(sending), scenario.rows, scenario.cols)
    if weights.shape != shape:
        raise InputError(f"Data.weights must have the axes (episodes, rows, cols) = {shape}, not {weights.shape}.")
    weights = weights.reshape(len(sending), -1).astype(complex)
    if not (largest := np.abs(weights).max(1, keepdims=True))[sending].all():
        raise InputError("Data.weights has a beam of zeros. Give -1 in Data.aps where no data is sent.")
    weights /= np.where(largest > 0, largest, 1)
    return np.asarray(weights / np.maximum(np.linalg.norm(weights, axis=1, keepdims=True), 1))


def checked_data(data: Data, scenario: Scenario, n_episodes: int) -> tuple[np.ndarray, Any, np.ndarray | None]:
    """Its APs, its rates and its weights (E, M), as `MovingPaths.order` takes them."""
    if not scenario.moves:
        raise InputError("Data is sent to a user who moves. Use HMBTrainingMobile-v0, or a policy that trains.")
    aps = finite_array("Data.aps", data.aps, "iu")
    if aps.shape != (n_episodes,) or aps.min() < -1 or aps.max() >= scenario.n_aps:
        raise InputError(
            f"Data.aps must hold an AP from 0 to {scenario.n_aps - 1}, or -1, for each of {n_episodes} episodes."
        )
    if data.rates is None and data.weights is not None:
        raise InputError("The belief cannot tell what a beam of your own carries. Give Data.rates with Data.weights.")
    rates = -1.0 if data.rates is None else finite_array("Data.rates", data.rates)
    if data.rates is not None and (np.shape(rates) != aps.shape or np.min(rates) < 0 or np.max(rates) > 100):
        raise InputError(f"Data.rates must hold 0 to 100 bit/s/Hz for each of {n_episodes} episodes.")
    return aps, rates, None if data.weights is None else _checked_weights(data.weights, scenario, aps >= 0)
