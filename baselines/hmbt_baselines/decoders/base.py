"""What a decoder is, and the one that every policy has unless it says otherwise."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from hmbt_gym import Policy, View


class Decoder:
    """Chooses the beams once all is sent. It reads `view.powers` and `view.words_sent(ap)`, so any schedule suits it.

    Attributes:
        needs_belief: as on a `Policy`.
        side_information: as on a `Policy`.
    """

    needs_belief: ClassVar[bool] = False
    side_information: ClassVar[tuple[str, ...]] = ()

    def choose(self, view: View) -> np.ndarray:
        """(E, K) the final beams."""
        raise NotImplementedError(f"{type(self).__name__} needs a method choose(self, view).")


@dataclass(frozen=True)
class BeliefDecoder(Decoder):
    """The belief's choice."""

    needs_belief = True
    # By this very function the loop knows that the belief decodes, and can score its choice along the way.
    choose = Policy.choose
