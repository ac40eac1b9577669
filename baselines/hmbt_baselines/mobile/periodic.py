"""Training at fixed times, and data in between."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hmbt_baselines.mobile.tracks import Tracks
from hmbt_gym import (
    LOBE_WIDTHS,
    SHAPE_FIELDS,
    SHAPE_KINDS,
    Action,
    Arms,
    Data,
    InputError,
    Policy,
    Shapes,
    Transmission,
    View,
    Weights,
)
from hmbt_gym.utils import checks


class _Training:
    """One training, as its policy sees it: an episode of `slots` slots for a user who stands still."""

    def __init__(self, view: View, slots: int) -> None:
        self._view, self._first, self.scenario = view, view.slot, view.scenario.standing(slots)
        self.round, self.powers = 0, np.zeros((view.n_episodes, 0))
        self.queue: list[Any] | None = []  # the slots of a schedule that are not sent yet; None once the policy ends

    def __getattr__(self, name: str) -> Any:
        return getattr(object.__getattribute__(self, "_view"), name)

    @property
    def slot(self) -> int:
        return self._view.slot - self._first

    @property
    def slots_left(self) -> int:
        return self.scenario.budget - self.slot

    def next_slot(self, policy: Any) -> Transmission | None:
        if self.slot > 0:
            self.powers = np.c_[self.powers, self._view.powers[:, -1]]
        if self.queue == []:
            sent, self.round = policy.act(self), self.round + 1
            self.queue = None if sent is None else _slots_of(sent)
        return self.queue.pop(0) if self.queue else None


def _slots_of(sent: Any) -> list[Any]:
    if isinstance(sent, Action):
        raise InputError("periodic cannot train with a policy that sends an env's actions. Use a rule, or ppo.")
    return sent.each_slot() if isinstance(sent, Arms | Weights) else [sent]


@dataclass
class Periodic(Policy):
    """Trains for a `share` of every `period` slots. In the rest, the AP that promises most sends data.

    Attributes:
        policy: trains, as if each time were a new episode, and the belief decodes. By default all APs hash with `arms`
            arms, and each training goes on with the buckets where the last one ended.
    """

    policy: Policy | None = None
    period: int = 2
    share: float = 0.292
    arms: int = 12
    _training: Any = field(default=None, init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        checks.attribute(self, "period", checks.whole, 2)
        checks.attribute(self, "share", checks.number, 0, 1)
        checks.attribute(self, "arms", checks.whole, 1, LOBE_WIDTHS[-1])
        if self.policy is not None and not callable(getattr(self.policy, "act", None)):
            raise InputError(f"periodic's policy must be one that trains, such as infomax, not {self.policy!r}.")

    @property
    def slots(self) -> int:
        """Of each training."""
        return min(max(round(self.share * self.period), 1), self.period - 1)

    def _hash(self, view: View, trains: bool) -> Shapes:
        widths = np.array([width for width in LOBE_WIDTHS if width <= max(view.codebook.grid[..., 0].size // 2, 1)])
        scatter = {
            "kind": SHAPE_KINDS.index("scatter"),
            "width": trains * (1 + np.abs(widths[1:] - self.arms).argmin()),
        }
        shapes = [[(scatter | {"ap": k}).get(name, 0) for name in SHAPE_FIELDS] for k in range(view.scenario.n_aps)]
        return Shapes(np.tile(shapes, (view.n_episodes, 1, 1)))

    def act(self, view: View) -> Transmission:
        senders, trains = Tracks.of(view.tracks).bits.argmax(1), view.slot % self.period < self.slots
        if self.policy is None:
            return Data(np.full_like(senders, -1) if trains else senders, self._hash(view, trains))
        if view.slot % self.period == 0:
            self._training = _Training(view, self.slots)
        return (trains and self._training.next_slot(self.policy)) or Data(senders)
