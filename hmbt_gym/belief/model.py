"""Assemble everything that the belief knows before an episode starts."""

import weakref
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, TypeVar

import numpy as np

from hmbt_gym._jit import by_reference
from hmbt_gym._jit.simd import padded
from hmbt_gym.belief import priors
from hmbt_gym.belief.floors import Floors, floors_of
from hmbt_gym.belief.leakage import Leakage, ideal_leakage, true_leakage
from hmbt_gym.belief.likelihood import BINS_PER_OCTAVE, QUIETEST_SIGNAL, likelihood_table, with_intervals
from hmbt_gym.belief.near import near_leakage
from hmbt_gym.belief.regions import Region, regions
from hmbt_gym.belief.site.prior import Start, start_of
from hmbt_gym.belief.sizes import sought_db
from hmbt_gym.channels.drawn import direct_share
from hmbt_gym.physics.codebook import Codebook
from hmbt_gym.reports.encoding import intervals_of
from hmbt_gym.scenario import Scenario

# (diffuse share of the signal, chance of an outlier): users on codebook points, anywhere, in unknown channels
_MISMATCH = {"grid": (0.015, 1e-4), "fine": (0.06, 3e-3), "unknown": (0.1, 1e-2)}
_ROUNDING_SHARE = 0.004  # what gain levels one bin apart add to the first; it grows with the square of their step
# Dropped leakage acts as noise at high SNR: dB below the strongest AP, and below the weakest.
_RESOLUTION_DB = (36.0, 24.0)
_HEARD_POWER = 1.4  # over the noise, from which a user counts as having heard an AP
_WORTH_REVISING = 0.03
_USUAL_SPAN_DB = 16.0  # of the SNRs; distances of 4 to 16 m make 12 dB
_Built = TypeVar("_Built")
_by_leakage: dict[Hashable, Any] = {}


@by_reference
class Model(NamedTuple):
    """What the kernels know beforehand. Axes: N words, H hypotheses, B power bins, L gain levels."""

    leak_start: np.ndarray  # (N + 1,) each word's range of blocks
    leak_place: np.ndarray  # (blocks,) the first of a block's 8 hypotheses
    leak: np.ndarray  # (blocks, 2, 8) float32: the word's response at those hypotheses
    owner: np.ndarray  # (H,) the best word at each hypothesis
    inverse_best: np.ndarray  # (H,) 1 / that word's gain
    drop: np.ndarray  # (L,) power bins from the top gain level down to each level
    level_db: np.ndarray  # (L,) each level's beam SNR
    likelihood: np.ndarray  # (rows, B interference, B own signal) float32
    loud: np.ndarray  # (rows,) bool
    n_exact: int  # the first rows are bins of an exact power, and the others the intervals of a report
    response_scale: float  # makes a squared response 1 at the lower edge of power bin 1
    noise: float  # the noise that the likelihood assumes, over the true noise power
    fine: bool  # hypotheses are finer than the codebook
    wide: bool  # the gain levels span far more than distances alone would
    heard_bin: int  # the first power bin in which a user counts as having heard an AP
    worth_revising: float  # a second look changes a table only if it moves the AP's distribution by this much
    trust: float  # the power to which a second look raises the other APs' distributions


@dataclass(frozen=True, eq=False)
class Knowledge:
    """`model` for the kernels, the `prior` (K, H, L) in its order of levels, and all that is known at the `start`."""

    model: Model
    prior: np.ndarray
    start: Start
    floors: Floors
    codebook: Codebook
    points: tuple[np.ndarray, np.ndarray, np.ndarray]
    large: bool = False  # the model's leakage holds only each word's own surroundings

    @cached_property
    def steering(self) -> np.ndarray:
        """(elements, hypotheses) unit-norm channels; only free-form weights need this dense table."""
        return self.codebook.array.beams(*self.points).reshape(len(self.points[0]), -1).conj().T


@lru_cache(maxsize=4)
def _geometry(
    codebook: Codebook, wanted: frozenset[Region] | None, leaky: bool, large: bool
) -> tuple[priors.Cells | None, Leakage]:
    if not leaky:
        return None, ideal_leakage(len(codebook))
    cells = None if wanted is None else priors.fine_cells(codebook, wanted, large=large)
    places = cells or codebook
    if large:
        return cells, near_leakage(codebook, places.u, places.v, places.range_m)
    return cells, true_leakage(codebook, places.u, places.v, places.range_m, fine=cells is not None)


def geometry_of(scenario: Scenario, fine: bool) -> tuple[priors.Cells | None, Leakage]:
    """The cells if hypotheses are `fine`, or else None for the words' points; and the words' leakage there."""
    wanted = frozenset(regions(scenario)) if fine else None
    return _geometry(scenario.words, wanted, scenario.leakage, scenario.is_large)


def leakage_at_words(scenario: Scenario) -> Leakage:
    """Each word's response at every word's point, whatever the belief's own hypotheses.

    A large codebook has no such table, and gives that of ideal beams. `transform_at_words` serves in its place.
    """
    return ideal_leakage(scenario.n_words) if scenario.is_large else geometry_of(scenario, False)[1]


def unresolved_noise(low_db: float, high_db: float) -> float:
    """The noise that dropped leakage stands for, given the span of SNRs."""
    return 10 ** (min(high_db - _RESOLUTION_DB[0], low_db - _RESOLUTION_DB[1]) / 10)


def is_fine(scenario: Scenario) -> bool:
    """Whether hypotheses are finer than the codebook."""
    return scenario.placement != "grid" or scenario.generic_prior


class Design(NamedTuple):
    """What the two beliefs choose differently. Fields without a comment are those of `Model` and `Knowledge`."""

    cells: priors.Cells | None  # None for the words' own points
    leakage: Leakage
    start: Start
    prior: np.ndarray
    drop: np.ndarray
    level_db: np.ndarray
    likelihood: np.ndarray  # of exact powers
    quietest: float  # the weakest signal that counts, over the noise
    response_scale: float
    noise: float
    worth_revising: float
    trust: float


def assembled(scenario: Scenario, design: Design) -> Knowledge:
    """A belief's knowledge, with the likelihood of the scenario's reports."""
    likelihood, loud = with_intervals(design.likelihood, intervals_of(scenario) / design.noise)
    model = Model(
        **design.leakage._asdict(),
        drop=design.drop,
        level_db=design.level_db.astype(np.float32),
        likelihood=likelihood,
        loud=loud,
        n_exact=len(design.likelihood),
        response_scale=float(design.response_scale),
        noise=float(design.noise),
        fine=is_fine(scenario),
        wide=scenario.snr_span_db[1] - scenario.snr_span_db[0] > _USUAL_SPAN_DB,
        heard_bin=1 + round(BINS_PER_OCTAVE * np.log2(_HEARD_POWER / design.quietest)),
        worth_revising=design.worth_revising,
        trust=design.trust,
    )
    places = design.cells or scenario.words
    return Knowledge(
        model=model,
        prior=design.prior,
        start=design.start,
        floors=floors_of(scenario, design.level_db, design.noise, design.likelihood.shape[1], design.quietest),
        codebook=scenario.words,
        points=(places.u, places.v, places.range_m),
        large=scenario.is_large,
    )


def knowledge(scenario: Scenario) -> Knowledge:
    """The fast belief's model of a scenario. It is built once for each scenario object."""
    return kept(scenario, _build)


def kept(scenario: Scenario, build: Callable[[Scenario], _Built]) -> _Built:
    """`build(scenario)`, which the scenario object keeps."""
    if build not in scenario.built:
        scenario.built[build] = build(scenario)
    return scenario.built[build]


def kept_with_leakage(model: Model, purpose: Hashable, build: Callable[[], _Built]) -> _Built:
    """`build()`, which is kept for as long as the model's leakage table is. Scenarios of one geometry share that."""
    if (key := (id(model.leak), purpose)) not in _by_leakage:
        _by_leakage[key] = build()
        weakref.finalize(model.leak, _by_leakage.pop, key)
    return _by_leakage[key]


def _build(scenario: Scenario) -> Knowledge:
    fine = is_fine(scenario)
    cells, leakage = geometry_of(scenario, fine)
    low_db, high_db = scenario.snr_span_db
    drop, level_db = priors.gain_levels(sought_db(scenario, low_db), high_db)

    share = 1.0 if scenario.generic_prior else direct_share(scenario)
    noise = 1 + unresolved_noise(low_db, high_db)
    response_scale = 10 ** (level_db[0] / 10) / noise / QUIETEST_SIGNAL
    n_bins = padded(max(int(BINS_PER_OCTAVE * np.log2(response_scale)) + 3, 8), 8)

    diffuse, outliers = _MISMATCH["unknown" if scenario.generic_prior else "fine" if fine else "grid"]
    diffuse += _ROUNDING_SHARE * ((drop[-1] / (priors.LEVELS - 1)) ** 2 - 1)
    likelihood = likelihood_table(n_bins, round(diffuse, 3), max(outliers, (1 - share) / 5))

    start = start_of(scenario, level_db, cells, leakage)
    design = Design(
        cells=cells,
        leakage=leakage,
        start=start,
        prior=start.table,
        drop=drop,
        level_db=level_db,
        likelihood=likelihood,
        quietest=QUIETEST_SIGNAL,
        response_scale=response_scale,
        noise=noise,
        worth_revising=_WORTH_REVISING,
        trust=1.0,  # its evidence goes round too little to be counted twice
    )
    return assembled(scenario, design)
