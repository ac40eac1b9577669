"""Learning with a journal: absorb a slot, then look again at the slots that are most in doubt.

The precise belief always learns this way. So does the fast one where a link may have several paths, since the search
for the next path goes through all earlier slots again.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from hmbt_gym._jit import by_reference, helper, record, users_of
from hmbt_gym._jit.simd import aligned
from hmbt_gym.belief.found import Found, NextPath, found_power, start_again
from hmbt_gym.belief.model import Model
from hmbt_gym.belief.propagation import FOR_ALL, FOR_NONE, Codewords, Slot, is_ambiguous, reported_row
from hmbt_gym.belief.scatter import Scatter, follow_floors, forget_floor
from hmbt_gym.belief.sizes import journal_size
from hmbt_gym.belief.state import State
from hmbt_gym.reports.told import Told
from hmbt_gym.scenario import Scenario

EFFORT = 0.5  # no further look starts once they have touched this share of all hypotheses
_FEW_HYPOTHESES = 512  # fewer cost no less than a step's other work
_LEAST_DOUBT = 0.05  # so that every slot's turn comes

Learning = tuple[Model, State, Scatter]


@record
class _Span:
    oldest: int  # entry
    next: int
    free: int  # the place in the ring where its footprints go


@by_reference
class Journal(NamedTuple):
    """The remembered slots. Entry n is in row n % S. An episode's users share the footprints.

    Axes: E episodes, R users of all episodes, S slots, K APs, C roughnesses, B power bins.
    """

    codes: np.ndarray  # (E, any) uint32: a ring of footprints
    edges: np.ndarray  # (E, S, K + 1) each AP's part of the ring
    span: np.ndarray  # (E,) of _Span
    reported: np.ndarray  # (R, S) as in Slot
    messages: np.ndarray  # (R, S, K, C B) as in Slot
    doubt: np.ndarray  # (R, S) float32: what its last look left open; zero for a slot that needs no other
    urge: np.ndarray  # (R, S) float32: the doubt, summed over the slots since
    found: Found
    keeps_all: bool  # and not only the ambiguous slots. Entry n is then slot n
    looks: int  # for each slot, at most
    effort: int  # hypotheses

    @classmethod
    def of(cls, scenario: Scenario, model: Model, state: State, found: Found, looks: int) -> "Journal":
        n_episodes, (n_rows, n_aps, n_hypotheses, _) = len(state.learned), state.table.shape
        slots, codes = journal_size(scenario, n_hypotheses)
        return cls(
            codes=np.zeros((n_episodes, codes), np.uint32),
            edges=np.zeros((n_episodes, slots, n_aps + 1), np.int64),
            span=np.zeros(n_episodes, _Span),
            reported=np.zeros((n_rows, slots), np.int64),
            messages=aligned((n_rows, slots, n_aps, model.likelihood.shape[2])),
            doubt=aligned((n_rows, slots)),
            urge=aligned((n_rows, slots)),
            found=found,
            keeps_all=scenario.seeks_paths,
            looks=looks,
            effort=int(EFFORT * n_aps * max(n_hypotheses, _FEW_HYPOTHESES)),
        )


@helper
def _make_room(journal: Journal, e: int, users: range, most: int) -> int:
    """Forget the oldest entries until a row and `most` codes are free. Returns the row."""
    span, edges = journal.span[e], journal.edges[e]
    wraps = span.free + most > journal.codes.shape[1]
    while span.oldest < span.next:
        row = span.oldest % len(edges)
        start = edges[row, 0]
        in_the_way = start >= span.free or start < most if wraps else span.free <= start < span.free + most
        if not in_the_way and span.next - span.oldest < len(edges):
            break
        for user in users:
            journal.doubt[user, row] = journal.urge[user, row] = 0
        span.oldest += 1
    edges[span.next % len(edges), 0] = span.free = 0 if wraps else span.free
    return span.next % len(edges)


@helper
def _entry(journal: Journal, e: int, user: int, row: int) -> Slot:
    found = found_power(journal.found, user, row)
    return Slot(
        journal.codes[e], journal.edges[e, row], journal.messages[user, row], journal.reported[user, row], found
    )


@helper
def _most_urgent(urge: np.ndarray) -> int:
    """The row to look at next, or -1 if none is in doubt."""
    best, most = -1, np.float32(0.0)
    for row in range(len(urge)):
        if urge[row] > most:
            best, most = row, urge[row]
    return best


def journaling(
    list_slot: Callable[..., None], absorb: Callable[..., float], tidy: Callable[..., None]
) -> tuple[Callable[..., None], Callable[..., None]]:
    """The helpers `learn` and `relearn`, for a belief whose `tidy(model, state, work, user)` follows its `absorb`."""

    @helper
    def learn_user(tables: Learning, journal: Journal, work: Any, user: int, new: int) -> bool:
        """Absorb the slot in the row `new`, and look again at others. Returns whether this one is ambiguous."""
        (model, state, scatter), doubt, urge, spent = tables, journal.doubt[user], journal.urge[user], 0
        e = user // state.n_users
        rows = min(journal.span[e].next, len(doubt))
        ambiguous = is_ambiguous(model, scatter, _entry(journal, e, user, new))
        for row in range(rows):
            urge[row] += doubt[row]
        for look in range(1 + journal.looks):
            row = _most_urgent(urge[:rows]) if look else new
            if look and (row < 0 or row == new or spent >= journal.effort):
                break
            slot = _entry(journal, e, user, row)
            spent += slot.edges[-1] - slot.edges[0] if look else 0
            left = absorb(model, state, scatter, work, user, slot, FOR_NONE if look else FOR_ALL)
            doubt[row], urge[row] = _LEAST_DOUBT + left if look or ambiguous else 0.0, 0
        tidy(model, state, work, user)
        follow_floors(model, state, scatter, user)
        return ambiguous

    @helper
    def learn(e: int, slot: int, tables: Learning, own: Any, sent: Codewords, told: Told) -> None:
        """Learn from all slots up to `slot` that are new. `own` is the journal, and the scratch of the helpers."""
        (model, state, _), (journal, listing, response, work) = tables, own
        users, span = users_of(e, state.n_users), journal.span[e]
        for user in users:
            state.claim[user] = 0
            if state.learned[e] == 0:
                journal.doubt[user] = journal.urge[user] = span.oldest = span.next = span.free = 0
        for new in range(state.learned[e], slot + 1):
            row, kept = _make_room(journal, e, users, state.marginal[0].size + 1), journal.keeps_all
            list_slot(model, listing, response, sent, e, new, (journal.codes[e], journal.edges[e, row]))
            for user in users:
                journal.reported[user, row] = reported_row(model, told, new, user)
                kept |= learn_user(tables, journal, work, user, row)
            if kept:
                span.next, span.free = span.next + 1, journal.edges[e, row, -1]
        state.learned[e] = slot + 1

    @helper
    def relearn(e: int, tables: Learning, journal: Journal, work: Any, expected: NextPath) -> None:
        """Start each table again whose found paths have changed, and take it through the remembered slots."""
        (model, state, scatter), found, span = tables, journal.found, journal.span[e]
        for user in users_of(e, state.n_users):
            for k in range(found.links.shape[1]):
                if not found.links[user, k].outdated:
                    continue
                start_again(model, state, found, expected, user, k)
                forget_floor(state, scatter, user, k)
                for entry in range(span.oldest, span.next):
                    slot = _entry(journal, e, user, entry % journal.edges.shape[1])
                    if slot.edges[k] < slot.edges[k + 1]:
                        absorb(model, state, scatter, work, user, slot, k)
                        follow_floors(model, state, scatter, user)
                tidy(model, state, work, user)

    return learn, relearn
