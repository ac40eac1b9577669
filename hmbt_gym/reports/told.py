"""What the APs have been told of each slot."""

from typing import NamedTuple

import numpy as np

EXACT, LOST = -1, 0


class Told(NamedTuple):
    """Axes: slots, R users of all episodes. Only the slots that have been reported count."""

    powers: np.ndarray  # |y|^2 over the noise power; the middle of a step, and 0 where no value was reported
    steps: np.ndarray  # int32: EXACT, or the index of the interval in which the power is known to lie
