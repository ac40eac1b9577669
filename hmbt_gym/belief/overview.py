"""What the belief holds before the first slot, for users to look at and to build on."""

from dataclasses import dataclass

import numpy as np

from hmbt_gym.belief.memory import check_memory
from hmbt_gym.belief.model import Knowledge
from hmbt_gym.belief.site.smoothing import Smoothing
from hmbt_gym.belief.tracker import knowledge_of
from hmbt_gym.scenario import Scenario


@dataclass(frozen=True, eq=False)
class Prior:
    """A scenario's prior over H positions and L gain levels, for each of K APs.

    Attributes:
        table: (K, H, L) probabilities, which `blocked` (K,) makes up to one.
        u: (H,) with `v` and `range_m`, the positions, as in `Codebook`.
        best_word: (H,) the word with most gain at each.
        snr_db: (L,) the levels, strongest first: the SNR of a perfectly aimed beam.
        noise: what the belief takes the noise to be while all APs send, with their floors, over the true noise power.
        past: with a site, (users, K) the positions of its past users, or -1 in outage.
        smoothing: with a site, what cross-validation chose for each AP.
        tie_nats: with a site, what the other APs' directions tell of one AP's, for users who were left out.
        tied: whether that was enough for the belief to use it.
    """

    table: np.ndarray
    blocked: np.ndarray
    u: np.ndarray
    v: np.ndarray
    range_m: np.ndarray
    best_word: np.ndarray
    snr_db: np.ndarray
    noise: float
    past: np.ndarray | None
    smoothing: tuple[Smoothing, ...]
    tie_nats: float
    tied: bool


def _usual_floor(known: Knowledge) -> float:
    """The sum of the APs' floors, each a geometric mean."""
    levels = known.prior.sum(1, float)
    chances = levels @ known.floors.chances[:-1] / levels.sum(1, keepdims=True)
    return float(np.expm1(chances @ np.log1p(known.floors.power)).sum())


def prior_of(scenario: Scenario) -> Prior:
    """The prior that the scenario's belief starts from: flat, or learned from its `site`."""
    check_memory(scenario)
    known = knowledge_of(scenario)
    start, (u, v, range_m) = known.start, (np.array(values) for values in known.points)
    return Prior(
        table=start.table[:, : len(u)].copy(),
        blocked=start.absent.copy(),
        u=u,
        v=v,
        range_m=range_m,
        best_word=known.model.owner[: len(u)].astype(np.int64),
        snr_db=np.sort(known.model.level_db)[::-1].astype(float),
        noise=known.model.noise * (1 + _usual_floor(known)),
        past=None if start.past is None else np.where(start.past.gain > 0, start.past.hypothesis, -1),
        smoothing=start.smoothing,
        tie_nats=start.tie_nats,
        tied=start.ties is not None,
    )
