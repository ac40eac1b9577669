"""An estimate of the memory that a scenario needs with its belief, made before anything is built."""

import math

import numpy as np

from hmbt_gym.belief import sizes
from hmbt_gym.belief.regions import count_cells, regions
from hmbt_gym.channels.strength import WIDEST_SPAN_DB, survey_db
from hmbt_gym.description import Description
from hmbt_gym.memory import PER_ARM, check_fits, paths_bytes, plain_gb
from hmbt_gym.physics.codebook import ring_scale_m

# Upper estimates, in bytes.
_PER_WORD_BELIEVED = 24  # for each episode and AP
# A large codebook's tables for each hypothesis while they are built, by log2 of the array's shorter side.
_PER_LARGE_HYPOTHESIS, _WHILE_TILING = ((0, 2, 4), (1300, 3000, 6000)), 100e6
_PER_WORD_LEAKAGE = 12_000
_PER_HYPOTHESIS = 80  # the belief's table and remembered slots, for each episode and AP
_PER_PENDING_PROBE = 600
_PER_WORD_OBSERVED = 48  # two maps, with their empty places, and the copies that a step hands out
_PER_PAIR = 36  # of a word and a hypothesis, while the precise belief's leakage is built
_PER_MESSAGE = 256  # a remembered slot's, for each AP and roughness
_LIKELIHOODS = 60e6  # while they are built
_OFF_GRID_HYPOTHESES = 8  # for each word


def _precise_bytes(scenario: Description, n_episodes: int, hypotheses: int, fine: bool) -> float:
    """What the precise belief needs beyond the fast one."""
    span_db = survey_db(scenario, None)[::2] if scenario.channels is None else (0.0, WIDEST_SPAN_DB)
    table = 4 * scenario.n_aps * hypotheses * sizes.precise_levels(scenario, *span_db)
    slots, codes = sizes.journal_size(scenario, hypotheses)
    user = table + slots * scenario.n_aps * _PER_MESSAGE * (4 if fine else 1)
    pairs = 0 if scenario.is_large else min(scenario.n_words * hypotheses, sizes.MOST_PAIRS_IN_FULL)
    return _LIKELIHOODS + pairs * _PER_PAIR + 6 * table + n_episodes * (4 * codes + scenario.n_users * user)


def _hypotheses(scenario: Description, words: int) -> tuple[int, float]:
    """The belief's hypotheses, and the bytes of the tables that all episodes share of them."""
    elements, fine = scenario.array.size, not scenario.on_grid or scenario.generic_prior
    if scenario.is_large:
        cells = sum(count_cells(scenario.array, scenario.sampling, region) for region in set(regions(scenario)))
        on_words = scenario.placement == "grid" or scenario.generic_prior
        count = words * on_words + cells * (scenario.placement != "grid" or scenario.generic_prior)
        each = np.interp(math.log2(min(scenario.rows, scenario.cols)), *_PER_LARGE_HYPOTHESIS)
        return count, _WHILE_TILING + count * (float(each) + scenario.n_aps * _PER_HYPOTHESIS)
    depth = 1.0  # users nearer than the codebook's rings need more hypotheses, over which each word spreads wider
    if scenario.placement == "continuous" and not (scenario.far_field or scenario.generic_prior):
        scale_m = ring_scale_m(scenario.array)
        depth = max((1 + scale_m / scenario.as_assumed().range_m[0]) / (1 + scale_m / scenario.nearest_ring_m), 1)
    count = int(words * depth * (_OFF_GRID_HYPOTHESES if fine else 1))
    dense = scenario.action == "weights" or scenario.phase_bits is not None or scenario.site is not None
    return count, count * (depth * _PER_WORD_LEAKAGE * scenario.oversampling + elements * (8 if dense else 4))


def _belief_bytes(scenario: Description, n_episodes: int, words: int) -> float:
    """The belief, and the probing and the observations that rest on it."""
    elements, (hypotheses, shared) = scenario.array.size, _hypotheses(scenario, words)
    as_weights = scenario.phase_bits is not None or scenario.is_large
    in_air = min(scenario.feedback_every + scenario.feedback_delay, scenario.budget)
    pending = (_PER_PENDING_PROBE + 8 * elements * as_weights) * in_air + 8 * hypotheses * as_weights
    pending += 4 * words * min(scenario.feedback_delay, scenario.budget)
    per_ap: float = hypotheses * _PER_HYPOTHESIS + words * _PER_WORD_BELIEVED + pending
    if scenario.observation == "history":
        each = {"probe": 16, "discrete": 72, "lobes": 32, "shapes": 80, "arms": words, "weights": 2 * elements}
        per_ap += scenario.budget * 8 * each[scenario.action]
    if scenario.observation in ("posterior", "paths"):
        per_ap += words * _PER_WORD_OBSERVED
    if scenario.action in ("lobes", "shapes") or scenario.is_large:
        per_ap += words * PER_ARM * in_air / scenario.n_users
    if scenario.belief == "precise":
        fine = hypotheses > words or not scenario.on_grid
        count = max(hypotheses, min(32 * words, sizes.SMALL_TABLE) * fine)
        shared += _precise_bytes(scenario, n_episodes, count + 64, fine)
    if scenario.follows_paths:
        shared += paths_bytes(scenario, n_episodes, spelled_out=scenario.is_large)
    if scenario.seeks_paths and scenario.belief == "fast":  # its journal, with which it looks for further paths
        slots, codes = sizes.journal_size(scenario, hypotheses)
        shared += n_episodes * (4 * codes + scenario.n_users * slots * scenario.n_aps * _PER_MESSAGE)
    return shared + (n_episodes * scenario.n_users + 1) * scenario.n_aps * per_ap


def estimate_gb(scenario: Description, n_episodes: int = 1, belief: bool = True) -> float:
    """Memory for `n_episodes` simulated side by side, without the interpreter and its libraries."""
    if not belief:
        return plain_gb(scenario, n_episodes)
    return plain_gb(scenario, n_episodes, fitting=False) + _belief_bytes(scenario, n_episodes, scenario.n_words) / 1e9


def check_memory(scenario: Description, n_episodes: int = 1, belief: bool = True) -> None:
    """Refuse what would not fit under the scenario's `memory_limit_gb`."""
    check_fits(scenario, n_episodes, estimate_gb(scenario, n_episodes, belief))
