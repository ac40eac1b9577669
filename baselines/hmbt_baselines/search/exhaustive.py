"""Exhaustive search: the APs take turns, one word a slot."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from hmbt_gym import Arms, Policy, TableView, View
from hmbt_gym.utils import checks


def sweep(sizes: tuple[int, ...]) -> Arms:
    """AP k sends its words 0 .. sizes[k] - 1."""
    words = np.concatenate([np.arange(size) for size in sizes])
    return Arms(words[:, None], ap=np.repeat(np.arange(len(sizes)), sizes))


@dataclass(frozen=True)
class Exhaustive(Policy):
    """Every word of every AP, K * N_C slots; the loudest wins.

    Attributes:
        refit: where the final beam is free, fit a path to the sweep. False ends on the word, as published searches do.
    """

    refit: bool = field(default=True, kw_only=True)
    own_length = open_loop = True
    needs_belief = False

    def __post_init__(self) -> None:
        checks.attribute(self, "refit", checks.flag)

    @property
    def final_weights(self) -> Callable[[View], np.ndarray] | None:
        return None if self.refit else lambda view: view.codebook.weights[self.choose(view)]

    @property
    def final_positions(self) -> Callable[[View], np.ndarray] | None:
        return None if self.refit else lambda view: view.codebook.points[self.choose(view)]

    def sizes(self, view: View) -> tuple[int, ...]:
        return view.scenario.codebook_sizes

    def act(self, view: View) -> Arms | None:
        return sweep(self.sizes(view)) if view.round == 0 else None

    def pick(self, view: TableView) -> int:
        """On a table, every probe. If those are not the candidate beams, the belief must still decode them."""
        return view.slot

    def choose(self, view: View) -> np.ndarray:
        turns = np.split(view.powers, np.cumsum(self.sizes(view))[:-1], axis=1)
        return np.stack([powers.argmax(1) for powers in turns], axis=1)


@dataclass(frozen=True)
class ExhaustiveDFT(Exhaustive):
    """The far-field words only."""

    pick = None  # type: ignore[assignment]

    def sizes(self, view: View) -> tuple[int, ...]:
        return (view.codebook.n_far,) * view.scenario.n_aps
