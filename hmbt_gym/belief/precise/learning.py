"""The precise belief's stages."""

from typing import Any

import numpy as np

from hmbt_gym._jit import Task, helper, scratch, stage
from hmbt_gym.belief.found import Found, NextPath
from hmbt_gym.belief.journal import Journal, Learning, journaling
from hmbt_gym.belief.model import Model
from hmbt_gym.belief.precise.footprint import Surroundings, list_touched
from hmbt_gym.belief.precise.update import Work, absorb
from hmbt_gym.belief.propagation import Codewords, lister
from hmbt_gym.belief.settling import settle
from hmbt_gym.belief.state import State
from hmbt_gym.reports.told import Told
from hmbt_gym.scenario import Scenario

LOOKS = 5  # for each slot, at most


@helper
def _settle_all(model: Model, state: State, work: Work, user: int) -> None:
    for k in range(len(work.unsettled)):
        if work.unsettled[k]:
            settle(model, state, user, k)
            work.unsettled[k] = False


_learn_slots, _relearn_links = journaling(lister(list_touched), absorb, _settle_all)


@stage
def _learn(e: int, slot: int, tables: Learning, own: Any, sent: Codewords, told: Told) -> None:
    _learn_slots(e, slot, tables, own, sent, told)


@stage
def _relearn(e: int, slot: int, tables: Learning, journal: Journal, work: Work, expected: NextPath) -> None:
    _relearn_links(e, tables, journal, work, expected)


def learners(neighbours: np.ndarray, scenario: Scenario, tables: Learning, found: Found) -> tuple[Task, Task]:
    """The task that learns from what was sent and reported, and the one that starts tables again from a `NextPath`."""
    model, state, _ = tables
    journal, (n_aps, n_hypotheses) = Journal.of(scenario, model, state, found, LOOKS), state.marginal.shape[1:]
    cells, work = Surroundings(neighbours, scratch(n_hypotheses)), Work.of(model, n_aps)
    return _learn(tables, (journal, cells, scratch(2, n_hypotheses), work)), _relearn(tables, journal, work)
