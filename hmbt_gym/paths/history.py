"""All that an episode has sent and been told, kept so that paths can be fitted to it again.

A codeword is a weighted sum of beams. Beams below N are the codebook's words, and the others are the episode's own.
"""

import math
from typing import NamedTuple

import numpy as np

from hmbt_gym._jit import Task, by_reference, helper, record, stage, users_of, view
from hmbt_gym._jit.simd import WIDE, padded
from hmbt_gym.radio.sent import Sent, SentArms, SentWeights, locate
from hmbt_gym.reports.told import EXACT, Told
from hmbt_gym.scenario import Scenario

_NARROW = 1.4  # an interval of amplitudes within this factor counts as its middle


@record
class Heard:
    """What is known of one slot's amplitude |y|, over that of the noise."""

    low: np.float32
    high: np.float32
    blur: np.float32  # the variance that rounding adds


@record
class Used:
    slots: int
    arms: int
    beams: int


@record
class Alone:
    """The one word that was sent in a slot. Otherwise the AP is -1."""

    ap: np.int32
    word: np.int32


@by_reference
class History(NamedTuple):
    """Axes: E episodes, R users of all episodes, T slots, K APs, A arms, B beams, M elements (padded)."""

    used: np.ndarray  # (E,) of Used
    edges: np.ndarray  # (E, T, K + 1) AP k's arms are those from edges[k] to before edges[k + 1]
    arms: np.ndarray  # (E, A) int32 beams
    weights: np.ndarray  # (E, A) complex64
    beams: np.ndarray  # (E, B, 2, M) float32
    alone: np.ndarray  # (E, T) of Alone
    heard: np.ndarray  # (R, T) of Heard
    n_words: int
    n_users: int

    @classmethod
    def of(cls, scenario: Scenario, n_episodes: int, slots: int = 0, arms: int = 0, beams: int = 0) -> "History":
        return cls(
            used=np.zeros(n_episodes, Used),
            edges=np.zeros((n_episodes, slots, scenario.n_aps + 1), np.int64),
            arms=np.zeros((n_episodes, arms), np.int32),
            weights=np.zeros((n_episodes, arms), np.complex64),
            beams=np.zeros((n_episodes, beams, 2, padded(scenario.array.size, WIDE)), np.float32),
            alone=np.zeros((n_episodes, slots), Alone),
            heard=np.zeros((n_episodes * scenario.n_users, slots), Heard),
            n_words=scenario.n_words,
            n_users=scenario.n_users,
        )

    @property
    def room(self) -> tuple[int, int, int]:
        """The (slots, arms, beams) that it can hold."""
        return self.edges.shape[1], self.arms.shape[1], self.beams.shape[1]

    def take_over(self, other: "History") -> None:
        """Copy what a smaller history holds."""
        self.used[:] = other.used
        slots, arms, beams = (other.used[name].max() for name in ("slots", "arms", "beams"))
        counts = {"edges": slots, "arms": arms, "weights": arms, "beams": beams, "alone": slots, "heard": slots}
        for name, count in counts.items():
            getattr(self, name)[:, :count] = getattr(other, name)[:, :count]


@helper
def has_sent(history: History, e: int, slot: int, k: int) -> bool:
    return history.edges[e, slot, k] < history.edges[e, slot, k + 1]


@helper
def _append(history: History, e: int, beam: int, weight: complex) -> None:
    used = history.used[e]
    history.arms[e, used.arms], history.weights[e, used.arms] = beam, weight
    used.arms += 1


@view
def _open(history: History, e: int, slot: int) -> np.ndarray:
    """A slot's edges. A history that is full starts again."""
    used, row = history.used[e], slot % history.edges.shape[1]
    used.arms, used.beams = used.arms * (row > 0), used.beams * (row > 0)
    history.edges[e, row, 0] = used.arms
    return history.edges[e, row]


@stage
def _keep_arms(e: int, slot: int, history: History, sent: SentArms) -> None:
    (own, t), edges = locate(sent, e, slot), _open(history, e, slot)
    for k in range(len(edges) - 1):
        for s in range(sent.senders.shape[1]):
            for a in range(sent.counts[own, t, s] if sent.senders[t, s] == k else 0):
                if sent.arms[own, t, s, a] >= 0 and sent.weights[own, t, s, a] != 0:
                    _append(history, e, sent.arms[own, t, s, a], sent.weights[own, t, s, a])
        edges[k + 1] = history.used[e].arms


@helper
def _append_beam(history: History, e: int, weights: np.ndarray) -> None:
    used, silent = history.used[e], True
    beam = history.beams[e, used.beams]
    for m in range(len(weights)):
        beam[0, m], beam[1, m], silent = weights[m].real, weights[m].imag, silent and weights[m] == 0
    if not silent:
        _append(history, e, history.n_words + used.beams, 1.0)
        used.beams += 1


@stage
def _keep_weights(e: int, slot: int, history: History, sent: SentWeights) -> None:
    (own, t), edges = locate(sent, e, slot), _open(history, e, slot)
    for k in range(len(edges) - 1):
        for s in range(sent.senders.shape[1]):
            if sent.senders[t, s] == k:
                _append_beam(history, e, sent.weights[own, t, s])
        edges[k + 1] = history.used[e].arms


@stage
def _keep_powers(e: int, slot: int, history: History, intervals: np.ndarray, told: Told) -> None:
    row, at = slot % history.edges.shape[1], slot % len(told.steps)
    history.used[e].slots, history.alone[e, row].ap = row + 1, -1
    for user in users_of(e, history.n_users):
        heard, step = history.heard[user, row], told.steps[at, user]
        low = math.sqrt(told.powers[at, user] if step == EXACT else intervals[step, 0])
        high = low if step == EXACT else math.sqrt(intervals[step, 1])
        heard.low, heard.high, heard.blur = low, high, 0
        if high <= _NARROW * low:
            heard.low = heard.high = (low + high) / 2
            heard.blur = (high - low) ** 2 / 12


@stage
def _note_alone(e: int, slot: int, history: History, asked: SentArms) -> None:
    (own, t), alone, count = locate(asked, e, slot), history.alone[e, slot], 0
    for s in range(asked.senders.shape[1]):
        for word in asked.arms[own, t, s, : asked.counts[own, t, s]]:
            if word >= 0:
                alone.ap, alone.word, count = asked.senders[t, s], word, count + 1
    if count != 1:
        alone.ap = -1


def keeping(history: History, asked: Sent, sent: Sent, intervals: np.ndarray, told: Told) -> list[Task]:
    """The tasks that add a slot: as it was `asked` for, as it was `sent`, and what was `told` of it."""
    keep = (_keep_arms if isinstance(sent, SentArms) else _keep_weights)(history, sent)
    alone = [_note_alone(history, asked)] if isinstance(asked, SentArms) else []
    return [keep, _keep_powers(history, intervals, told), *alone]
