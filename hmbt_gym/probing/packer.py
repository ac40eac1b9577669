"""The arrays behind informed probes. They are built only once a menu needs them."""

import numpy as np

from hmbt_gym._jit.simd import ROW, padded
from hmbt_gym.belief.directions import Directions
from hmbt_gym.belief.model import Model
from hmbt_gym.probing import informed
from hmbt_gym.probing.informed import Ledger
from hmbt_gym.probing.packing import MOST_CANDIDATES, Bench
from hmbt_gym.probing.pieces import ladder, pieces_of
from hmbt_gym.probing.stages import Probes
from hmbt_gym.scenario import Scenario


class Packer:
    """Its tasks `select` and `note_in_air` take the place of those in `stages`."""

    def __init__(self, scenario: Scenario, model: Model, probes: Probes, chirp: float, threads: int) -> None:
        pieces, n_users = pieces_of(scenario.words, model, chirp), scenario.n_users
        links, words = probes.untried.shape[:2], probes.untried.shape[2]
        lines, length = scenario.words.grid.shape[:2]
        longest = padded(max([words, *np.diff(pieces.shape_start)]))
        self._ledger = Ledger(
            rate=np.zeros(links[0], np.float32),
            slot=np.zeros((links[0], 2), np.float32),
            last=np.zeros((links[0], *probes.recent.shape[1:3], 2), np.float32),
            pending=np.zeros(links, np.float32),
            untried=np.zeros((*links, len(model.owner)), np.float32) if model.fine else probes.untried,
            untried_total=np.ones(links, np.float32),
            pieces=np.zeros((*probes.recent.shape[:3], max(words, MOST_CANDIDATES)), np.int32),
            n_pieces=np.zeros(probes.recent.shape[:3], np.int64),
            arm_counts=np.array(ladder(scenario.n_words)),
        )
        bench = Bench(
            users=np.zeros((threads, n_users, 16), np.float32),
            pooled=np.zeros((threads, words), np.float32),
            prefix=np.zeros((threads, lines + 1, length + 1)),
            windows=Directions.of(scenario).windows(threads),
            sums=np.zeros((threads, longest), np.float32),
            keys=np.zeros((threads, longest + ROW), np.int32),
            candidates=np.zeros((threads, MOST_CANDIDATES), np.int64),
            cover=np.zeros((threads, n_users, 2, MOST_CANDIDATES), np.float32),
            gains=np.zeros((threads, n_users + 2, MOST_CANDIDATES), np.float32),
            taken=np.zeros((threads, 2, MOST_CANDIDATES), np.int64),
        )
        self.select = informed.select(pieces, self._ledger, bench)
        self.note_in_air = informed.note_in_air(pieces, self._ledger)

    def reset(self) -> None:
        self._ledger.rate[:] = self._ledger.pending[:] = 0
