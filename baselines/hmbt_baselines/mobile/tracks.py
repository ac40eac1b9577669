"""`View.tracks` by name, and in plain units."""

from typing import NamedTuple

import numpy as np

from hmbt_gym import TRACK_FEATURES


class Tracks(NamedTuple):
    """Each is (E, K)."""

    followed: np.ndarray  # bool
    clear: np.ndarray  # the chance
    bits: np.ndarray  # bit/s/Hz that data is expected to deliver,
    best_rate: np.ndarray  # and that a perfect beam would on a clear link
    doubt: np.ndarray  # beams
    unprobed: np.ndarray  # slots
    failures: np.ndarray  # of data, in a row
    u: np.ndarray
    curvature: np.ndarray

    @classmethod
    def of(cls, tracks: np.ndarray) -> "Tracks":
        seen = dict(zip(TRACK_FEATURES, np.moveaxis(tracks, 2, 0), strict=True))
        return cls(
            followed=seen["followed"] > 0,
            clear=seen["clear"],
            bits=8 * seen["bits"],
            best_rate=8 * seen["best_rate"],
            doubt=2 ** (4 * seen["doubt"]),
            unprobed=(2 ** (8 * seen["unprobed"]) - 1).round(),
            failures=4 * seen["failures"],
            u=seen["u"],
            curvature=seen["curvature"],
        )
