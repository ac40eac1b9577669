"""Paths that the belief has handed on, and the search for the next one.

Once a path is found, the stage of paths predicts its power in every slot. That power is then known interference, and
the link's table starts again, as a table of the next path. Its entry "absent" now says that there is no other.
"""

import math
from typing import NamedTuple

import numpy as np

from hmbt_gym._jit import by_reference, helper, record, scratch
from hmbt_gym.belief.model import Knowledge, Model
from hmbt_gym.belief.settling import settle
from hmbt_gym.belief.state import State
from hmbt_gym.scenario import Scenario

_REFLECTION = 0.3  # the chance of finding a reflection first, given that a stronger path exists
_FURTHER = 0.7  # the chance of one more path, for each that is found
_NEXT_UNDER_DB, _LEAST_DEVIATION_DB = 3.0, 4.0  # the next path holds about half of all that is scattered
_MOST_LIKELY = 0.9  # so that "no other path" can always win
_WORTH = {"word": (-2.0, 0.03), "free": (-5.0, 0.0)}  # the level that counts half, in dB, and the least that any counts


@record
class FoundLink:
    """What is found of one link."""

    count: int  # paths
    snr: float  # of their sum
    restarts: int  # how often the table has started again
    outdated: bool  # the paths have changed since it last did


@by_reference
class Found(NamedTuple):
    """The stage of paths writes this. Axes: R users of all episodes, S remembered slots, K APs, D directions."""

    links: np.ndarray  # (R, K) of FoundLink
    power: np.ndarray  # (R, S, K) float32: what the link's found paths delivered in slot s, which is in row s % S
    covered: np.ndarray  # (R, K, D) bool: the directions of `Codebook.cell` in which they drown any other path

    @classmethod
    def of(cls, scenario: Scenario, n_rows: int, slots: int) -> "Found":
        return cls(
            links=np.zeros((n_rows, scenario.n_aps), FoundLink),
            power=np.zeros((n_rows, slots, scenario.n_aps), np.float32),
            covered=np.zeros((n_rows, scenario.n_aps, scenario.words.grid[..., 0].size), bool),
        )


@by_reference
class NextPath(NamedTuple):
    """What is expected of a link's paths. Axes: H hypotheses, L gain levels."""

    first: np.ndarray  # (K, H, L) float32: the prior of the strongest
    blocked: np.ndarray  # (K,) the chance that there is none
    levels: np.ndarray  # (K, L) that prior's marginal
    places: np.ndarray  # (K, H) float32: where any other path may come from
    direction: np.ndarray  # (H,) each hypothesis's, as in `Found.covered`
    mean_db: float  # of the next path's power, over that of the found ones
    deviation_db: float
    half_worth_db: float
    least_worth: float
    chances: np.ndarray  # (L,) scratch

    @classmethod
    def of(cls, scenario: Scenario, known: Knowledge) -> "NextPath":
        places = np.sqrt(known.prior.sum(2))  # flatter than the strongest path's, which a site ties to its past users
        mean_db, deviation_db, _ = scenario.scattering or (0.0, 0.0, 0.0)
        return cls(
            known.prior,
            known.start.absent,
            known.prior.sum(1, float),
            places / places.sum(1, keepdims=True),
            scenario.words.cell[known.model.owner],
            mean_db - _NEXT_UNDER_DB,
            math.hypot(deviation_db, _LEAST_DEVIATION_DB),
            *_WORTH[scenario.final_beam],
            scratch(known.prior.shape[2], dtype=float),
        )


@helper
def found_power(found: Found, user: int, slot: int) -> float:
    """What all found paths delivered to a user in a slot."""
    power = 0.0
    for each in found.power[user, slot % found.power.shape[1]]:
        power += each
    return power


@helper
def _weigh_levels(model: Model, expected: NextPath, k: int, count: int, snr: float) -> None:
    """Fill `expected.chances`. A path that would add little counts less, so that strong ones are looked for first."""
    level_db, chances, whole = model.level_db, expected.chances, 0.0
    step_db = abs(level_db[0] - level_db[-1]) / (len(level_db) - 1)
    for level in range(len(chances)):
        over_db = level_db[level] - 10 * math.log10(snr)
        density = math.exp(-(((over_db - expected.mean_db) / expected.deviation_db) ** 2) / 2)
        weaker = _FURTHER**count * density * step_db / (expected.deviation_db * math.sqrt(2 * math.pi))
        stronger = _REFLECTION * expected.levels[k, level] * min(max(0.5 + over_db / step_db, 0.0), 1.0)
        worth = expected.least_worth + 1 / (1 + 10 ** ((expected.half_worth_db - over_db) / 5))
        chances[level] = weaker * worth + stronger
        whole += chances[level]
    for level in range(len(chances)):
        chances[level] *= min(_MOST_LIKELY / whole, 1.0)


@helper
def start_again(model: Model, state: State, found: Found, expected: NextPath, user: int, k: int) -> None:
    """Set a link's table to the prior of its next path."""
    link, table, whole = found.links[user, k], state.table[user, k], 0.0
    if link.count > 0:
        _weigh_levels(model, expected, k, link.count, link.snr)
    for h in range(len(table)):
        place = 0.0 if found.covered[user, k, expected.direction[h]] else expected.places[k, h]
        for level in range(table.shape[1]):
            table[h, level] = place * expected.chances[level] if link.count > 0 else expected.first[k, h, level]
            whole += table[h, level]
    state.absent[user, k] = 1 - whole if link.count > 0 else expected.blocked[k]
    state.total[user, k], link.outdated, link.restarts = 1, False, link.restarts + 1
    settle(model, state, user, k)
