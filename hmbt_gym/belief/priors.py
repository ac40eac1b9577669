"""The belief's prior: where a user may stand, and how strong each AP may be."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from hmbt_gym.belief.likelihood import BIN_DB
from hmbt_gym.belief.regions import (
    FINENESS,
    Region,
    cells_per_curvature,
    count_cells,
    regions,
    sample_in_depth,
    sample_region,
)
from hmbt_gym.channels.strength import FADE_DB, snr_at_db
from hmbt_gym.physics.codebook import Codebook, long_first
from hmbt_gym.scenario import Scenario

LEVELS = 8
_POINTS_PER_WORD = 200
_POINTS_PER_CELL, _FEW_POINTS = (8, 40), 2**20  # for a large codebook: the limits, and what costs little
_SPAN_DEVIATIONS, _FLAT = 2.5, 0.25  # from a survey's median to its ends; and the share of links that may be anywhere
_ON_POINTS, _MOST_ON_POINTS = 0.05, 0.9  # limits of the chance that a user from outside stands on a codebook point


class Samples(NamedTuple):
    """Points that stand for a region's users."""

    cell: np.ndarray
    distance_m: np.ndarray
    weight: np.ndarray


class Cells(NamedTuple):
    """Position hypotheses, and each region's sample points."""

    u: np.ndarray
    v: np.ndarray
    range_m: np.ndarray
    lattice: np.ndarray  # (3, hypotheses) the place across, in ring and along
    samples: dict[Region, Samples]
    n_cells: int  # the hypotheses that stand for a whole cell. Any further ones are the codebook's points


def _lattice(codebook: Codebook, u: np.ndarray, v: np.ndarray, curvature: np.ndarray, finer: int) -> np.ndarray:
    """(3, points) the cell of each point: across, in ring and along."""
    array, oversampling = codebook.array, codebook.sampling.oversampling
    along, across = long_first(array, u, v)
    shorter, longer = sorted((array.rows, array.cols))
    ring = cells_per_curvature(array, codebook.sampling) * (1 - along**2) * curvature
    line = (across + 1) / 2 * shorter * FINENESS[1] * oversampling if shorter > 1 else 0 * across
    place = (along + 1) / 2 * longer * FINENESS[0] * oversampling * finer
    return np.floor([line, ring, place]).astype(int)


def _with_points(cells: Cells, codebook: Codebook, finer: int) -> Cells:
    """Add the words' own points. They lie in the other words' nulls, where every cell's centroid expects sidelobes."""
    lattice = _lattice(codebook, codebook.u, codebook.v, 1 / codebook.range_m, finer)
    samples = {}
    for region, own in cells.samples.items():
        words = np.repeat(np.arange(len(codebook)), max(round(_ON_POINTS * len(own.cell) / len(codebook)), 1))
        more = cells.n_cells + words, codebook.range_m[words], np.ones(len(words), np.float32)
        samples[region] = Samples(*(np.r_[old, new] for old, new in zip(own, more, strict=True)))
    places = (np.r_[cells.u, codebook.u], np.r_[cells.v, codebook.v], np.r_[cells.range_m, codebook.range_m])
    return Cells(*places, np.c_[cells.lattice, lattice], samples, cells.n_cells)


def _points(codebook: Codebook, ordered: list[Region], large: bool) -> list[tuple[np.ndarray, ...]]:
    """Equally many points (u, v, distance, weight) of each region."""
    if not large:
        count = _POINTS_PER_WORD * max(len(codebook), 200)
        return [(*sample_region(region, count), np.ones(count)) for region in ordered]
    cells = max(count_cells(codebook.array, codebook.sampling, region) for region in ordered)
    count = int(np.clip(_FEW_POINTS, *np.multiply(_POINTS_PER_CELL, cells)))
    return [sample_in_depth(region, count) for region in ordered]


def fine_cells(codebook: Codebook, wanted: frozenset[Region], finer: int = 1, large: bool = False) -> Cells:
    """Cut the regions into cells finer than the codebook, with a hypothesis at each cell's centroid.

    The order is (across, ring, along), so that a word's leakage falls into few runs. `finer` multiplies the cuts along.
    """
    ordered = sorted(wanted, key=repr)
    u, v, distance, weight = map(np.concatenate, zip(*_points(codebook, ordered, large), strict=True))
    curvature = np.repeat([not region.far_field for region in ordered], len(u) // len(ordered)) / distance
    lattice = _lattice(codebook, u, v, curvature, finer)
    flat = np.ravel_multi_index(tuple(lattice), lattice.max(1) + 1)
    _, first, cell = np.unique(flat, return_index=True, return_inverse=True)
    u, v, curvature = (np.bincount(cell, value * weight) / np.bincount(cell, weight) for value in (u, v, curvature))
    columns = cell.astype(np.int32), distance, weight.astype(np.float32)
    parts = map(Samples, *(np.split(column, len(ordered)) for column in columns))
    with np.errstate(divide="ignore"):
        cells = Cells(u, v, 1 / curvature, lattice[:, first], dict(zip(ordered, parts, strict=True)), len(u))
    return _with_points(cells, codebook, finer) if ordered[0].sector_deg is None else cells


def gain_levels(low_db: float, high_db: float) -> tuple[np.ndarray, np.ndarray]:
    """(bins below the top level, beam SNR in dB) of LEVELS levels that cover the span."""
    step = max((high_db - low_db) / LEVELS / BIN_DB, 1.0)
    drop = np.rint(np.arange(LEVELS) * step).astype(np.int64)
    top_db = high_db - min(step * BIN_DB, high_db - low_db) / 2
    return drop, top_db - drop * BIN_DB


def typical_db(scenario: Scenario) -> float:
    """The middle of the span of beam SNRs, before fading."""
    return (sum(scenario.snr_span_db) - (sum(FADE_DB) if scenario.fading != "none" else 0)) / 2


def _edges_db(level_db: np.ndarray) -> np.ndarray:
    return (level_db[1:] + level_db[:-1]) / 2


def _rayleigh(mean_db: np.ndarray, level_db: np.ndarray) -> np.ndarray:
    """(means, levels) the chance of each level, for a power that is exponential about each mean."""
    above = np.exp(-(10 ** ((_edges_db(level_db) - mean_db[:, None]) / 10)))
    return np.diff(above, prepend=0, append=1)


def _steady(mean_db: np.ndarray, level_db: np.ndarray) -> np.ndarray:
    """The same for a power that is its mean."""
    return np.diff(mean_db[:, None] > _edges_db(level_db), prepend=0, append=1).astype(float)


def _surveyed(scenario: Scenario, level_db: np.ndarray) -> np.ndarray:
    """The chance of each level where only a survey is known: half the links lie on either side of its median."""
    (low_db, high_db), edges_db = scenario.snr_span_db, np.r_[np.inf, _edges_db(level_db), -np.inf]
    offset_db = edges_db - (median_db := scenario.typical_snr_db)
    reach_db = np.maximum(np.where(offset_db > 0, high_db - median_db, median_db - low_db), BIN_DB)
    within = level_db > low_db - BIN_DB / 2  # a narrow span leaves levels to spare
    return (1 - _FLAT) * -np.diff(ndtr(_SPAN_DEVIATIONS * offset_db / reach_db)) + _FLAT * within / within.sum()


def _unfaded(scenario: Scenario, ap: int, level_db: np.ndarray, cells: Cells | None) -> np.ndarray:
    levels = len(level_db)

    def level_of(distance_m: np.ndarray) -> np.ndarray:
        return np.searchsorted(-_edges_db(level_db), -snr_at_db(scenario, ap, distance_m))

    if not scenario.generic_prior:
        spread = np.linspace(*scenario.aps[ap].range_m, 200 * scenario.n_aps)
        gain = np.bincount(level_of(spread), minlength=levels) / len(spread)
    else:
        gain = _surveyed(scenario, level_db)
    gain = 0.999 * gain + 0.001 / levels
    if cells is None:
        usable = np.arange(scenario.n_words) < scenario.links.n_points[ap]
        return np.outer(usable / usable.sum(), gain)

    region = regions(scenario)[ap]
    cell, distance_m, weight = cells.samples[region]
    places = np.bincount(cell, weight, len(cells.u)) / (whole := weight.sum(dtype=float))
    if cells.n_cells < len(places) and scenario.scattering is not None:
        share = np.clip(scenario.scattering.on_points, _ON_POINTS, _MOST_ON_POINTS)
        places[: cells.n_cells] *= (1 - share) / places[: cells.n_cells].sum()
        places[cells.n_cells :] *= share / places[cells.n_cells :].sum()
    table = np.outer(places, gain)
    if region.sector_deg and scenario.ap_spacing_db is None:
        # Distance sets both the curvature and the gain, so each cell allows only a few levels.
        joint = np.bincount(cell * levels + level_of(distance_m), weight, table.size).reshape(table.shape)
        table = 0.1 * table + 0.9 * joint / whole
    return table


def prior_table(scenario: Scenario, ap: int, level_db: np.ndarray, cells: Cells | None) -> np.ndarray:
    """One AP's joint prior (hypotheses, levels), strongest level first. `cells` is None where hypotheses are words."""
    fade_db, doubt_db = FADE_DB if scenario.fading != "none" else (0.0, 0.0), scenario.snr_doubt_db
    if scenario.generic_prior or not (doubt_db or any(fade_db)):
        return _unfaded(scenario, ap, level_db, cells)
    low_db, high_db = np.subtract(scenario.snr_span_db, fade_db) + np.array([doubt_db, -doubt_db])
    mean_db = np.arange(high_db, min(low_db, high_db) - 1, -0.5)
    change = _rayleigh if any(fade_db) else _steady
    offsets_db = np.linspace(-doubt_db, doubt_db, 1 + 2 * round(doubt_db))
    chances = np.mean([change(mean_db + offset_db, level_db) for offset_db in offsets_db], axis=0)
    return _unfaded(scenario, ap, mean_db, cells) @ chances


def prior_tables(scenario: Scenario, level_db: np.ndarray, cells: Cells | None, size: int, absent: float) -> np.ndarray:
    """(K, size, levels) float32: all APs' priors, which leave the chance `absent` to blockage."""
    prior = np.zeros((scenario.n_aps, size, len(level_db)), np.float32)
    scenario = scenario.as_assumed()
    for k, ap in enumerate(scenario.aps):
        if k > 0 and ap == scenario.aps[k - 1]:
            prior[k] = prior[k - 1]
        else:
            table = prior_table(scenario, k, level_db, cells)
            prior[k, : len(table)] = table * (1 - absent)
    return prior
