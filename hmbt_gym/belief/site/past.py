"""Where a site's past users stood, among the belief's hypotheses."""

from typing import NamedTuple

import numpy as np

from hmbt_gym.belief.leakage import Leakage
from hmbt_gym.belief.priors import Cells
from hmbt_gym.channels.site import Site
from hmbt_gym.physics.codebook import Codebook

MOST_USERS = 20_000  # a sample of so many stands for a larger site
_GAINS_AT_ONCE = 2**23
_NEAR = 0.1  # the power ratio down to which a hypothesis may be better than the best word's own point


class Located(NamedTuple):
    """Axes: n past users, K APs."""

    hypothesis: np.ndarray  # (n, K) the one whose beam collects most
    gain: np.ndarray  # (n, K) the power that it collects; zero in outage
    lattice: np.ndarray  # (3, H) each hypothesis's place across, in ring and along


def _near(leakage: Leakage, word: int, count: int) -> np.ndarray:
    blocks = slice(leakage.leak_start[word], leakage.leak_start[word + 1])
    power = np.square(leakage.leak[blocks]).sum(1)
    found = (leakage.leak_place[blocks, None] + np.arange(8))[power >= _NEAR * power.max(initial=0)]
    return found[found < count] if found.size else np.arange(count)


def _locate(links: np.ndarray, codebook: Codebook, cells: Cells | None, leakage: Leakage) -> tuple[np.ndarray, ...]:
    """The best hypothesis and its gain for `links` (n, M): first the best word, then the cells around it."""
    best, gain = np.zeros(len(links), np.int64), np.zeros(len(links))
    step = max(_GAINS_AT_ONCE // len(codebook), 1)
    for first in range(0, len(links), step):
        part = slice(first, first + step)
        gains = codebook.gains(links[part, None])
        best[part], gain[part] = gains.argmax(1), gains.max(1)
    if cells is not None:
        words = best.copy()
        beams: dict[int, np.ndarray] = {}
        for word in np.unique(words):
            mine, near = np.flatnonzero(words == word), _near(leakage, word, len(cells.u))
            new = [h for h in near.tolist() if h not in beams]
            beams.update(zip(new, codebook.array.beams(cells.u[new], cells.v[new], cells.range_m[new]), strict=True))
            amplitudes = np.abs(links[mine] @ np.reshape([beams[h] for h in near.tolist()], (len(near), -1)).T)
            best[mine], gain[mine] = near[amplitudes.argmax(1)], amplitudes.max(1).astype(float) ** 2
    return best, gain


def locate(site: Site, codebook: Codebook, cells: Cells | None, leakage: Leakage) -> Located:
    """`cells` is None where hypotheses are words."""
    users = site.users
    if len(users) > MOST_USERS:
        users = np.sort(np.random.default_rng(0).choice(users, MOST_USERS, replace=False))
    users = site.distinct(users)
    links = site.channels.H[users].reshape(-1, codebook.array.size)
    hypothesis, gain = (part.reshape(len(users), -1) for part in _locate(links, codebook, cells, leakage))
    line, place = np.divmod(codebook.cell, codebook.grid.shape[1])
    return Located(hypothesis, gain, np.array([line, codebook.ring, place]) if cells is None else cells.lattice)
