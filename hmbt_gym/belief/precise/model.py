"""What the precise belief knows before an episode starts."""

from functools import lru_cache

import numpy as np

from hmbt_gym._jit.simd import aligned_copy, padded
from hmbt_gym.belief import priors
from hmbt_gym.belief.leakage import Leakage, ideal_leakage, true_leakage
from hmbt_gym.belief.likelihood import BIN_DB, BINS_PER_OCTAVE, likelihood_table
from hmbt_gym.belief.model import Design, Knowledge, assembled, geometry_of, is_fine, unresolved_noise
from hmbt_gym.belief.regions import Region, regions
from hmbt_gym.belief.site.prior import start_of
from hmbt_gym.belief.sizes import MOST_PAIRS_IN_FULL, SMALL_TABLE, precise_levels
from hmbt_gym.channels.drawn import direct_share
from hmbt_gym.physics.codebook import Codebook
from hmbt_gym.scenario import Scenario

# The share of a predicted power that a hypothesis leaves open, by roughness. Rounding to bins makes the first.
DIFFUSE = (0.015, 0.06, 0.25, 0.8)
_UNKNOWN_DIFFUSE = 0.08  # the least of that share in outside channels, whose paths no hypothesis matches
_OUTLIERS = {"grid": 1e-4, "fine": 1e-3, "unknown": 1e-2}  # the chance that a slot obeys no hypothesis
_LEAKAGE_UNDER_NOISE_DB = 12.0  # weaker leakage would change a power by less than a bin of what is heard
_COARSE_UNDER_DB, _COARSE_NOISE = 42.0, 0.03  # the second is a share of the fast belief's allowance
_QUIETEST = (0.004, 0.25)  # limits of the weakest signal that counts, over the noise
_QUIETEST_SHARE = 1 / 200  # of a typical AP's best beam
_MOST_BINS = 64  # with the levels, they must fit into the bits of a footprint's code
_DISTRUST = ((5, 9), (0.11, 0.0))  # at these log2 of the words; fitted so that hashed sweeps are calibrated
_WORTH_REVISING = 0.02


@lru_cache(maxsize=4)
def _cells(codebook: Codebook, wanted: frozenset[Region]) -> priors.Cells:
    """Where hypotheses are few, they are cut finer along the array."""
    cells = priors.fine_cells(codebook, wanted)
    finer = min(SMALL_TABLE // cells.n_cells, 4)
    return cells if finer < 2 else priors.fine_cells(codebook, wanted, finer)


@lru_cache(maxsize=4)
def _leakage(codebook: Codebook, wanted: frozenset[Region] | None, weakest: float | None) -> Leakage:
    places = codebook if wanted is None else _cells(codebook, wanted)
    return true_leakage(codebook, places.u, places.v, places.range_m, wanted is not None, weakest)


def _neighbours(cells: priors.Cells | None, size: int) -> np.ndarray:
    """A cell at an edge has its one neighbour on both sides, and one without any has itself."""
    if cells is None:
        return np.zeros((size, 0), np.uint32)
    own, lattice = np.arange(cells.n_cells), cells.lattice[:, : cells.n_cells]
    numbers = np.full(lattice.max(1) + 2, -1)  # the spare layer is reached from both ends
    numbers[tuple(lattice)] = own
    sides = []
    for step in np.eye(3, dtype=int)[np.ptp(lattice, axis=1) > 0, :, None]:
        low, high = numbers[tuple(lattice - step)], numbers[tuple(lattice + step)]
        sides += [np.select([one >= 0, other >= 0], [one, other], own) for one, other in ((low, high), (high, low))]
    table = np.repeat(np.arange(size, dtype=np.uint32)[:, None], len(sides), 1)
    table[own] = np.reshape(sides, (-1, len(own))).T
    return table


def _trust(n_words: int) -> float:
    """The fewer the words, the more of them any two slots share, and the more often evidence is counted twice."""
    return 1 - float(np.interp(np.log2(n_words), *_DISTRUST))


def build(scenario: Scenario) -> tuple[Knowledge, np.ndarray]:
    """What it knows, and each cell's neighbours (H, 2 for each dimension).

    Gain levels are one power bin apart, weakest first. The likelihood's last axis is (roughness, own signal).
    """
    fine, codebook = is_fine(scenario), scenario.words
    wanted = frozenset(regions(scenario)) if fine else None
    cells, near = geometry_of(scenario, fine) if scenario.is_large else (None, None)
    cells = cells or (None if wanted is None else _cells(codebook, wanted))
    places = cells or codebook
    low_db, high_db = scenario.snr_span_db
    drop = np.arange(precise_levels(scenario, low_db, high_db))
    level_db = high_db - min(BIN_DB, high_db - low_db) / 2 - drop * BIN_DB
    top = 10 ** (level_db[0] / 10)

    noise = 1.0
    if not scenario.leakage:
        leakage = ideal_leakage(len(codebook))
    elif near is not None or scenario.generic_prior or len(codebook) * len(places.u) > MOST_PAIRS_IN_FULL:
        leakage, noise = near or _leakage(codebook, wanted, None), noise + unresolved_noise(low_db, high_db)
    else:
        under_db = max(3 * np.ceil((10 * np.log10(top / noise) + _LEAKAGE_UNDER_NOISE_DB) / 3), 30.0)
        if fine and len(places.u) > SMALL_TABLE:
            # Such cells are too coarse to tell a far sidelobe's level.
            under_db = min(under_db, _COARSE_UNDER_DB)
            noise += unresolved_noise(low_db, high_db) * _COARSE_NOISE
        leakage = _leakage(codebook, wanted, float(10 ** (-under_db / 10)))

    typical = 10 ** (priors.typical_db(scenario) / 10) / noise
    quietest = float(2 ** np.floor(np.log2(np.clip(typical * _QUIETEST_SHARE, *_QUIETEST))))
    noise = max(noise, top / quietest / 2 ** ((_MOST_BINS - 4) / BINS_PER_OCTAVE))
    response_scale = top / noise / quietest
    # The table of a weak scenario must still reach the powers that noise alone makes.
    n_bins = padded(int(BINS_PER_OCTAVE * np.log2(max(response_scale, 4 / quietest))) + 3, 8)

    kind = "unknown" if scenario.generic_prior else "fine" if fine else "grid"
    outliers = _OUTLIERS[kind] if scenario.generic_prior else max(_OUTLIERS[kind], (1 - direct_share(scenario)) / 5)
    shares = np.maximum(DIFFUSE if fine else DIFFUSE[:1], _UNKNOWN_DIFFUSE * scenario.generic_prior)
    others = 2 if scenario.scatters else scenario.n_aps - 1
    tables = [likelihood_table(n_bins, share, outliers, quietest, others) for share in shares.tolist()]
    likelihood = aligned_copy(np.concatenate(tables, axis=2))

    start = start_of(scenario, level_db, cells, leakage)
    design = Design(
        cells=cells,
        leakage=leakage,
        start=start,
        prior=np.ascontiguousarray(start.table[..., ::-1]),
        drop=drop[::-1].copy(),
        level_db=level_db[::-1].astype(np.float32),
        likelihood=likelihood,
        quietest=quietest,
        response_scale=response_scale,
        noise=noise,
        worth_revising=_WORTH_REVISING,
        trust=_trust(len(codebook)),
    )
    return assembled(scenario, design), _neighbours(cells, len(leakage.owner))
