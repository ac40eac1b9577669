"""What a table's past captures say before any probe. It is worked out when first needed, and then kept."""

from typing import NamedTuple
from weakref import WeakValueDictionary

import numpy as np

from hmbt_gym.measured.captures import Captures
from hmbt_gym.measured.fitting import Examples, fit
from hmbt_gym.measured.likeness import Likeness, votes_of
from hmbt_gym.measured.neighbours import Blend, Neighbours, fit_blend

MOST_HYPOTHESES = 16_384  # more past captures are sampled, which bounds the time of a step
_DONORS = 1024  # captures from which gaps are filled
# Few probes must be told apart by their faintest differences, and many by the loud ones. So each range of counts
# has constants of its own, which are fitted at these counts.
_PROBE_COUNTS = ((2, 3, 4, 6), (7, 10, 14), (16, 24, 32))


class Model(NamedTuple):
    """A likeness, and the past as it sees it."""

    likeness: Likeness
    evened: np.ndarray  # (P, H)
    votes: np.ndarray  # (H, N)
    blend: Blend


def _filled(amplitudes: np.ndarray) -> np.ndarray:
    """A gap takes the value of the nearest capture that has one, or else 0."""
    known, given = ~np.isnan(amplitudes), np.nan_to_num(amplitudes)
    if known.all():
        return given
    donors, present = np.random.default_rng(0).permutation(len(given))[:_DONORS], known.astype(given.dtype)
    shared = present @ present[donors].T
    squares = given**2 @ present[donors].T + present @ given[donors].T ** 2 - 2 * given @ given[donors].T
    distance = np.where(shared > 0, squares / np.maximum(shared, 1), 1e30)
    for probe in np.flatnonzero(known[donors].any(0) & ~known.all(0)):
        gaps, has = ~known[:, probe], known[donors, probe]
        given[gaps, probe] = given[donors[has], probe][distance[np.ix_(gaps, has)].argmin(1)]
    return given


class Past:
    """The past captures as amplitudes, and the constants that decode them best."""

    def __init__(self, past: Captures, same_beams: bool) -> None:
        past = past.only(np.sort(np.random.default_rng(0).permutation(len(past.probes))[:MOST_HYPOTHESES]))
        self.unit = float(np.median(np.nanmax(past.probes, 1)))  # the power that has amplitude 1
        measured = np.sqrt(past.probes / self.unit).astype(np.float32)
        relative = np.nan_to_num(past.beams / np.nanmax(past.beams, 1, keepdims=True)).astype(np.float32)
        self.examples = Examples(np.ascontiguousarray(_filled(measured).T), measured, relative, past.groups, same_beams)
        self.best, self.neighbours = relative.argmax(1), Neighbours(self.examples)
        self.designs: dict[int, list[int]] = {}  # the best fixed probes, by their number
        self._models: dict[tuple[int, ...], Model] = {}

    def model(self, n_heard: int) -> Model:
        """The one that decodes so many probes best."""
        counts = next((counts for counts in _PROBE_COUNTS if n_heard <= counts[-1]), _PROBE_COUNTS[-1])
        if counts not in self._models:
            likeness = fit(past := self.examples, counts)
            evened, votes = likeness.evened(past.amplitudes), votes_of(past.relative, likeness.contrast)
            self._models[counts] = Model(likeness, evened, votes, fit_blend(past, counts, likeness))
        return self._models[counts]


_in_use: WeakValueDictionary[tuple[str, bool], Past] = WeakValueDictionary()


def shared_past(captures: Captures, same_beams: bool) -> Past:
    """Scenarios with the same past captures share it, so that the envs of a vector fit their belief only once."""
    key = captures.digest, same_beams
    past = _in_use[key] = _in_use.get(key) or Past(captures, same_beams)
    return past
