"""How large the beliefs' tables and the journal are. The memory estimate reads this before anything is built."""

import math

from hmbt_gym._jit.simd import padded
from hmbt_gym.belief.likelihood import BIN_DB
from hmbt_gym.description import Description

SMALL_TABLE = 1024  # hypotheses up to which cells are cut finer
MOST_PAIRS_IN_FULL = 2**24  # words times hypotheses up to which leakage is followed down to the noise
MOST_LEVELS = 64
_DEEP_FADE_DB = 16.0  # below the span of SNRs, which leaves out the deepest fades
_INAUDIBLE_DB = -8.0
_FURTHER_PATHS_DB, _FINDABLE_DB = 8.0, 11.0  # how much weaker they may be; and a search for less would take too long
_SLOTS = (128, 512)  # limits of the slots that are remembered
_CODES = 2**19  # entries of footprints that an episode remembers
_ALL_SLOTS, _ALL_CODES = 8192, 2**20  # the same where tables start again, and so need the unambiguous slots too


def sought_db(scenario: Description, low_db: float) -> float:
    """The weakest path worth finding, if the weakest link has `low_db`. A free beam gains from further paths too."""
    if scenario.seeks_paths and scenario.final_beam == "free":
        return min(low_db, max(low_db - _FURTHER_PATHS_DB, _FINDABLE_DB))
    return low_db


def precise_levels(scenario: Description, low_db: float, high_db: float) -> int:
    """The gain levels, one power bin apart, for a span of SNRs."""
    low_db = sought_db(scenario, low_db)
    if scenario.fading != "none":
        low_db = max(low_db - _DEEP_FADE_DB, min(_INAUDIBLE_DB, high_db - 24))
    return min(padded(max(math.floor((high_db - low_db) / BIN_DB + 0.5), 1), 8), MOST_LEVELS)


def journal_size(scenario: Description, n_hypotheses: int) -> tuple[int, int]:
    """The (slots, entries of footprints) to remember. One AP with one path leaves nothing to look at again."""
    most_slots, most_codes = (_ALL_SLOTS, _ALL_CODES) if scenario.seeks_paths else (_SLOTS[1], _CODES)
    slots = min(max(scenario.kept_slots + 1, _SLOTS[0]), most_slots) if scenario.n_aps > 1 or scenario.scatters else 1
    largest = scenario.n_aps * n_hypotheses + 1
    return slots, min(slots * largest, max(most_codes, 32 * largest if scenario.seeks_paths else 8 * largest))
