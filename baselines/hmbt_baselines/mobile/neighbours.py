"""Beam management in the manner of 5G: sweep the words beside the beam at fixed times, and search after a failure."""

from dataclasses import dataclass

import numpy as np

from hmbt_baselines.mobile.tracks import Tracks
from hmbt_gym import LOBE_WIDTHS, Data, Lobes, Policy, View
from hmbt_gym.utils import checks

_CANDIDATE_BEAMS = 8.0  # the doubt up to which a link's words are swept, and beyond which its sectors are
_SPENT = 0.3  # the chance of being clear under which a link counts as failed


@dataclass
class Neighbours(Policy):
    """Sends one word or sector in a slot, from one AP. It looks at the belief only for where the beams are.

    Attributes:
        period: the slots between two sweeps of the AP that serves.
        others: the slots between two sweeps of each other AP that has a candidate beam.
        words: in a sweep. They lie side by side about the beam, and every other sweep takes the next nearest ring.
        failures: data that fails so often in a row is a beam failure. The candidates are then swept. While no link
            works, the APs take turns with a sweep of their sectors, as they do with their synchronisation blocks.
        width: of those sectors, in directions.
        background: while data flows, every so many slots go to that search too, for the APs without a candidate.
    """

    period: int = 8
    others: int = 727
    words: int = 1
    failures: int = 6
    width: int = 11
    background: int = 7

    def __post_init__(self) -> None:
        for name in ("period", "others", "words", "failures", "width", "background"):
            checks.attribute(self, name, checks.whole)

    def _start(self, view: View) -> None:
        # The sweep under way: its AP, its next direction, its ring and the words that are left.
        self._ap, self._direction, self._ring, self._left = np.zeros((4, view.n_episodes), int)
        self._sweeps, self._sectors = np.zeros((2, view.n_episodes, view.scenario.n_aps), int)
        self._failed_in = np.full(view.n_episodes, -np.inf)

    def _begin_sweeps(self, view: View, links: Tracks, due: np.ndarray) -> None:
        """Where no sweep is under way, start that of the `due` link (E, K) which promises most."""
        e = np.flatnonzero(due.any(1) & (self._left == 0))
        k, (_, length, _), words = (
            np.where(due, links.best_rate * links.clear, -1)[e].argmax(1),
            view.codebook.grid.shape,
            view.codebook,
        )
        count = np.maximum(self.words, np.ceil(2 * links.doubt[e, k])).clip(max=length).astype(int)
        line = words.cell[view.posterior[e, k].argmax(1)] // length if len(words.grid) > 1 and len(e) else 0
        place = np.rint((links.u[e, k] + 1) * length / 2 - count / 2).clip(0, length - count).astype(int)
        ring = words.ring_scale_m * (1 - links.u[e, k] ** 2) * links.curvature[e, k]
        ring = np.where(self._sweeps[e, k] % 2, np.floor(ring) + (ring % 1 < 0.5), np.rint(ring))
        self._ring[e] = (ring * words.copies).clip(0, words.grid.shape[2] - 1)
        self._ap[e], self._direction[e], self._left[e] = k, line * length + place, count
        self._sweeps[e, k] += 1

    def _next_sectors(self, view: View, searching: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """(E, 4) the next sector of the `wanted` AP (E, K) that has sent fewest. It counts where `searching`."""
        e, n_directions = np.arange(view.n_episodes), view.codebook.grid[..., 0].size
        width = np.abs(np.array(LOBE_WIDTHS[1:]) - min(self.width, n_directions / 3)).argmin() + 1
        k = np.where(wanted, self._sectors, np.inf).argmin(1)
        first = self._sectors[e, k] % -(-n_directions // LOBE_WIDTHS[width]) * LOBE_WIDTHS[width]
        self._sectors[e, k] += searching
        return np.c_[k, np.full_like(k, width), 0 * k, first]

    def act(self, view: View) -> Data:
        if view.round == 0:
            self._start(view)
        links, e = Tracks.of(view.tracks), np.arange(view.n_episodes)
        server = links.bits.argmax(1)
        self._failed_in[links.failures.max(1) >= self.failures] = view.slot
        candidate, serving = links.doubt <= _CANDIDATE_BEAMS, server[:, None] == np.arange(view.scenario.n_aps)
        waited = np.where(serving & links.followed, self.period, self.others)
        unchecked = links.unprobed >= (view.slot - self._failed_in)[:, None]
        new_lead = ~links.followed & (links.clear > 1 - _SPENT) & (links.unprobed < 1)
        self._begin_sweeps(view, links, candidate & ((links.unprobed >= waited) | unchecked | new_lead))

        sweeping, lost = self._left > 0, np.asarray(~(links.followed & (links.clear > _SPENT)).any(1))
        wanted = np.where(lost[:, None], ~links.followed, ~candidate)
        searching = ~sweeping & wanted.any(1) & (lost | (view.slot % self.background == 0))
        lobes = self._next_sectors(view, searching, wanted)
        lobes[sweeping] = np.c_[self._ap, np.ones_like(e), self._ring, self._direction][sweeping]
        self._direction, self._left = self._direction + sweeping, self._left - sweeping
        return Data(np.where(sweeping | searching, -1, server), Lobes(lobes[:, None]))
