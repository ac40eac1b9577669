"""The fast belief's stage: learn from a slot, then take a second look at one of the last few ambiguous ones."""

import sys
from typing import Any, NamedTuple

import numpy as np

from hmbt_gym._jit import Task, helper, record, scratch, stage, users_of
from hmbt_gym._jit.simd import ROW, WIDE, aligned, prefetch
from hmbt_gym.belief.footprint import fetch_leakage, list_touched
from hmbt_gym.belief.found import Found, NextPath
from hmbt_gym.belief.journal import Journal, Learning, journaling
from hmbt_gym.belief.model import Model
from hmbt_gym.belief.propagation import FOR_ALL, FOR_NONE, Codewords, Slot, is_ambiguous, lister, reported_row
from hmbt_gym.belief.scatter import Scatter, follow_floors
from hmbt_gym.belief.state import State
from hmbt_gym.belief.update import Work, absorb, fetch_rows
from hmbt_gym.radio.sent import locate
from hmbt_gym.reports.told import Told
from hmbt_gym.scenario import Scenario

REMEMBERED = 8  # slots; more would each wait longer for their look
_LASTS_IF_MOVING = 4  # slots; an older one speaks of where the user was
_LOOKS = 2  # for each slot, at most, where there is a journal

_list_slot = lister(list_touched)


@record
class _Counts:
    kept: int  # slots remembered so far
    looks: int  # second looks taken
    newest: int  # the slot that was remembered last


class Memory(NamedTuple):
    """The fields of a `Slot`, for the last REMEMBERED ambiguous slots of each of R users."""

    codes: np.ndarray
    edges: np.ndarray
    messages: np.ndarray
    reported: np.ndarray
    counts: np.ndarray  # (R,) of _Counts
    lasts: int  # slots after the newest


class Fresh(NamedTuple):
    """Scratch for the slot that is being learned."""

    codes: np.ndarray
    edges: np.ndarray
    messages: np.ndarray
    response: np.ndarray  # (2, H), zero between uses
    squares: np.ndarray  # (ROW,)


@helper
def _remember(memory: Memory, user: int, slot: Slot) -> None:
    row = memory.counts[user].kept % REMEMBERED
    codes, messages = memory.codes[user, row], memory.messages[user, row]
    for i in range(slot.edges[-1]):
        codes[i] = slot.codes[i]
    for k in range(len(slot.edges)):
        memory.edges[user, row, k] = slot.edges[k]
    for i in range(messages.size):
        messages.flat[i] = slot.messages.flat[i]
    memory.reported[user, row] = slot.reported
    memory.counts[user].kept += 1


@helper
def _due(memory: Memory, user: int) -> Slot:
    """The remembered slot to look at next. Every other look goes to the newest, and the rest go round."""
    kept, looks = max(memory.counts[user].kept, 1), memory.counts[user].looks
    age = 0 if looks % 2 == 0 else 1 + looks // 2 % (REMEMBERED - 1)
    at = user, (kept - 1 - age % kept) % REMEMBERED
    return Slot(memory.codes[at], memory.edges[at], memory.messages[at], memory.reported[at], 0.0)


@helper
def _fetch_ahead(model: Model, state: State, memory: Memory, sent: Codewords, e: int, slot: int) -> None:
    """Start to bring what a slot will read first into the processor's cache."""
    (own, t), due = locate(sent, e, slot), _due(memory, e * state.n_users)
    for i in range(0, state.gain[0].size, WIDE):
        prefetch(state.gain[e * state.n_users], i)
    for i in range(0, due.edges[-1], WIDE):
        prefetch(due.codes, i)
    for i in range(0, due.messages.size, WIDE):
        prefetch(due.messages, i)
    for s in range(sent.senders.shape[1]):
        fetch_leakage(model, sent.arms[own, t, s, : sent.counts[own, t, s]])


@helper
def _learn_user(model: Model, state: State, scatter: Scatter, memory: Memory, work: Work, user: int, new: Slot) -> bool:
    """Returns whether the slot is ambiguous."""
    slots, n_slots = (new, _due(memory, user)), 1 + (memory.counts[user].kept > 0)
    for look in range(n_slots):
        codes, edges = slots[look].codes, slots[look].edges
        for k in range(len(new.messages)):
            fetch_rows(state.table[user, k], codes[edges[k] : edges[k + 1]])
    for look in range(n_slots):
        absorb(model, state, scatter, work, user, slots[look], FOR_NONE if look else FOR_ALL)
    memory.counts[user].looks += n_slots - 1
    follow_floors(model, state, scatter, user)
    return is_ambiguous(model, scatter, new)


@stage
def _learn(
    e: int,
    slot: int,
    tables: tuple[Model, State, Scatter],
    own: tuple[Memory, Fresh, Work],
    sent: Codewords,
    told: Told,
) -> None:
    """Learn from all slots up to `slot` that are new."""
    (model, state, scatter), (memory, fresh, work) = tables, own
    for user in users_of(e, state.n_users):
        state.claim[user] = 0
        if state.learned[e] == 0 or state.learned[e] > memory.counts[user].newest + memory.lasts:
            memory.counts[user].kept = memory.counts[user].looks = 0
    for new in range(state.learned[e], slot + 1):
        _fetch_ahead(model, state, memory, sent, e, new)
        _list_slot(model, fresh.squares, fresh.response, sent, e, new, (fresh.codes, fresh.edges))
        for user in users_of(e, state.n_users):
            heard = Slot(fresh.codes, fresh.edges, fresh.messages, reported_row(model, told, new, user), 0.0)
            if _learn_user(model, state, scatter, memory, work, user, heard):
                _remember(memory, user, heard)
                memory.counts[user].newest = new
    state.learned[e] = slot + 1


@helper
def _already_tidy(model: Model, state: State, work: Work, user: int) -> None:
    """These tables keep their sums as they go."""


_learn_slots, _relearn_links = journaling(_list_slot, absorb, _already_tidy)


@stage
def _learn_with_journal(e: int, slot: int, tables: Learning, own: Any, sent: Codewords, told: Told) -> None:
    _learn_slots(e, slot, tables, own, sent, told)


@stage
def _relearn(e: int, slot: int, tables: Learning, journal: Journal, work: Work, expected: NextPath) -> None:
    _relearn_links(e, tables, journal, work, expected)


def learners(scenario: Scenario, tables: Learning, found: Found) -> tuple[Task, Task | None]:
    """The task that learns from what was sent and reported, and any that starts tables again from a `NextPath`."""
    if not scenario.seeks_paths:
        return _with_short_memory(*tables, _LASTS_IF_MOVING if scenario.moves else sys.maxsize // 2), None
    model, state, _ = tables
    journal, work = Journal.of(scenario, model, state, found, _LOOKS), Work.of(model, scenario.n_aps)
    own = journal, scratch(ROW), scratch(2, state.marginal.shape[2]), work
    return _learn_with_journal(tables, own), _relearn(tables, journal, work)


def _with_short_memory(model: Model, state: State, scatter: Scatter, lasts: int) -> Task:
    (n_rows, n_aps, n_hypotheses, _), n_bins = state.table.shape, model.likelihood.shape[2]
    slots, n_codes = (n_rows, REMEMBERED), n_aps * n_hypotheses
    memory = Memory(
        codes=np.zeros((*slots, n_codes), np.uint32),
        edges=np.zeros((*slots, n_aps + 1), np.int64),
        messages=aligned((*slots, n_aps, n_bins)),
        reported=np.zeros(slots, np.int64),
        counts=np.zeros(n_rows, _Counts),
        lasts=lasts,
    )
    fresh = Fresh(
        codes=scratch(n_codes, dtype=np.uint32),
        edges=scratch(n_aps + 1, dtype=np.int64),
        messages=scratch(n_aps, n_bins),
        response=scratch(2, n_hypotheses),
        squares=scratch(ROW),
    )
    return _learn((model, state, scatter), (memory, fresh, Work.of(model, n_aps)))
