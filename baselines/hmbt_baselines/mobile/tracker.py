"""The rule on the moving belief: probe only where that is expected to win more bits than the slot's data."""

from dataclasses import dataclass, fields

import numpy as np

from hmbt_baselines.mobile.tracks import Tracks
from hmbt_gym import AP_ACTIONS, Action, Policy, View
from hmbt_gym.utils import checks

_DATA, _PROBE = AP_ACTIONS.index("data"), AP_ACTIONS.index("probe")


@dataclass(frozen=True)
class Tracker(Policy):
    """Sends data from the AP that promises most, unless a probe is worth more than those bits.

    A probe is worth what its link could then deliver beyond today's best, over the slots for which that lasts.

    Attributes:
        sharpening: the slots for which a probe helps the link that serves.
        switching: the same for another link, if it proves better.
        searching: the same for one slot of a search, which finds a path only now and then.
        reach: the share of its perfect rate that a link has after a probe.
        standby: the slots' worth of bits that is paid for each beam of doubt, to keep another link at hand.
        scouting: the same for a link without a path, which counts as one beam of doubt.
    """

    sharpening: float = 44.8
    switching: float = 38.2
    searching: float = 12.5
    reach: float = 0.878
    standby: float = 0.285
    scouting: float = 0.425

    def __post_init__(self) -> None:
        for field in fields(self):
            checks.attribute(self, field.name, checks.number, 0, 1 if field.name == "reach" else 10_000)

    def act(self, view: View) -> Action:
        return Action(self.actions(view.tracks))

    def actions(self, tracks: np.ndarray) -> np.ndarray:
        """(E,) the env's actions for the APs' features (E, K, len(TRACK_FEATURES))."""
        links, n_aps = Tracks.of(tracks), tracks.shape[1]
        best = links.bits.max(1, keepdims=True)
        serving = links.followed & (links.bits == best)
        slots = np.where(serving, self.sharpening, np.where(links.followed, self.switching, self.searching))
        worth = links.clear * slots * np.maximum(self.reach * links.best_rate - best, 0)
        at_hand = np.where(links.followed, self.standby * links.doubt * ~serving, self.scouting)
        worth += links.clear * at_hand * links.best_rate
        actions = np.where(
            worth.max(1) > best[:, 0],
            len(AP_ACTIONS) * worth.argmax(1) + _PROBE,
            len(AP_ACTIONS) * links.bits.argmax(1) + _DATA,
        )
        return np.where(links.followed.any(1), actions, len(AP_ACTIONS) * n_aps)  # or else all search at once
