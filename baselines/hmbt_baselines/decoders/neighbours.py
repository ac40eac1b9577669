"""The plainest decoder on a table of measured powers."""

from dataclasses import dataclass

import numpy as np

from hmbt_baselines.decoders.base import Decoder
from hmbt_gym import InputError, TableView, View
from hmbt_gym.utils import checks


@dataclass(frozen=True)
class NeighboursDecoder(Decoder):
    """The beam that is strongest among the `k` past captures nearest in dB. By default, `k` is chosen on the past."""

    k: int | None = None

    def __post_init__(self) -> None:
        if self.k is not None:
            checks.attribute(self, "k", checks.whole)

    def choose(self, view: View) -> np.ndarray:
        raise InputError("The decoder neighbours needs the past captures of a table. On an array, use decoder=belief.")

    def rank(self, view: TableView) -> np.ndarray:
        """(N,) each beam's mean relative power among the neighbours."""
        return view.neighbours(self.k)
