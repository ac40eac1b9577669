"""The way back from the users to the APs: when reports leave and arrive, which are lost, and their size."""

from collections.abc import Iterator

import numpy as np

from hmbt_gym._jit import Pipeline, Task, stage, users_of
from hmbt_gym._jit.draws import LOSS, stream, uniform
from hmbt_gym.reports import rsrp
from hmbt_gym.reports.told import EXACT, LOST, Told
from hmbt_gym.reports.turns import Turns
from hmbt_gym.scenario import Scenario

EXACT_BITS = 32  # what an exact power is counted as


@stage
def _copy(e: int, slot: int, n_users: int, first: np.ndarray, heard: np.ndarray, told: Told) -> None:
    for user in users_of(e, n_users):
        for one in range(first[0], slot + 1):
            told.powers[one, user], told.steps[one, user] = heard[one, user], EXACT


@stage
def _lose(e: int, slot: int, chance: float, keys: np.ndarray, n_users: int, first: np.ndarray, told: Told) -> None:
    for user in users_of(e, n_users):
        if uniform(stream(keys[user], LOSS, slot), 0) < chance:
            told.powers[first[0] : slot + 1, user] = 0
            told.steps[first[0] : slot + 1, user] = LOST


def intervals_of(scenario: Scenario) -> np.ndarray:
    """(C, 2) the intervals that `Told.steps` stand for."""
    if scenario.report == "rsrp":
        return rsrp.steps_of(scenario).intervals
    return np.array([(0, np.inf)])


class Uplink:
    """The powers that the users of `n_episodes` have heard, and what the APs have been told of them.

    Attributes:
        heard: (room, R) |y|^2 over the noise power, written by a medium. Only a score or a picture may read it.
            Slot s is in row s % room, and for a user who moves the room stays small.
        told: all that the belief and a policy may read, for the first `delivered` slots.
        exact: a report holds the true powers, and arrives at once.
        instant: and `told` is `heard`.
        turns: the account of the reports' airtime, where they take any.
    """

    def __init__(self, scenario: Scenario, n_episodes: int) -> None:
        self._scenario, self._n_episodes = scenario, n_episodes
        self._every, self._budget = scenario.feedback_every, scenario.budget
        self._steps = rsrp.steps_of(scenario) if scenario.report == "rsrp" else None
        self._whole = self._steps is None and scenario.feedback_loss == 0
        self._faithful = self._whole and not scenario.report_slots  # only then is every user sure to be asked
        self._keys, self._first = np.zeros(n_episodes * scenario.n_users, np.uint64), np.zeros(1, np.int64)
        self._allocate(scenario.kept_slots)
        self.reset(self._keys)

    def _allocate(self, slots: int) -> None:
        self.heard = np.zeros((slots, len(self._keys)))
        powers = self.heard if self._faithful else np.zeros_like(self.heard)
        self.told = Told(powers, np.full(self.heard.shape, EXACT, np.int32))
        self._pipelines: dict[bool, Pipeline] = {}

    def reset(self, keys: np.ndarray) -> None:
        """`keys` (R,) seed the losses."""
        self._keys[:] = keys
        self.delivered = self._bits = 0
        self._lost: list[tuple[np.ndarray, np.ndarray]] = []
        self.told.steps[:] = EXACT
        self.decode_at_user(False)

    def decode_at_user(self, at_user: bool = True) -> None:
        """Before the first slot, let the belief be the user's own, which needs no reports."""
        self._at_user, self._delay = at_user, 0 if at_user else self._scenario.feedback_delay
        self.exact = self._whole and self._delay == 0
        self.instant = self._faithful and self.exact
        timed = self._scenario.report_slots and not at_user
        self.turns = Turns(self._scenario, self._n_episodes, self._size) if timed else None

    @property
    def end(self) -> int:
        """The slots that can be sent before the last report. Uneven episodes run on, and count up to their own ends."""
        return self._budget if self.turns is None or self.turns.uneven else min(int(self.turns.ends[0]), self._budget)

    def step(self, slots: int) -> None:
        """Charge the regular report, if one is due once `slots` are sent."""
        if self.turns is not None and (slots % self._every == 0 or slots >= self.end):
            self.turns.take(slots)

    def make_room(self, slots: int) -> bool:
        """Let `heard` and `told` hold `slots`. Returns whether they are new arrays."""
        if slots <= len(self.heard) or self._scenario.moves:
            return False
        old = (self.heard, *self.told)
        self._allocate(max(slots, 2 * len(self.heard)))
        for new, values in zip((self.heard, *self.told), old, strict=True):
            new[: len(values)] = values
        return True

    def arriving(self, slots: int) -> int:
        """The slots that are known once `slots` are sent, if a report arrives just then; otherwise 0."""
        if slots >= self.end:
            return slots
        made = slots - self._delay
        return made if made > self.delivered and made % self._every == 0 else 0

    def next_arrival(self, slots: int) -> int:
        """When the first regular report arrives that covers `slots`."""
        return -(-slots // self._every) * self._every + self._delay

    def _windows(self, first: int, stop: int) -> Iterator[tuple[int, int]]:
        while first < stop:
            yield first, (first := min((first // self._every + 1) * self._every, stop))

    def _size(self, first: int, stop: int) -> int:
        if self._steps is None:
            return EXACT_BITS * max(stop - first, 0)
        return sum(rsrp.report_bits(last - start, self._steps.beams) for start, last in self._windows(first, stop))

    def _tasks(self) -> list[Task]:
        scenario, window = self._scenario, (self._scenario.n_users, self._first)
        make = _copy if self._steps is None or self._at_user else rsrp.encode(self._steps)
        losing = [_lose(scenario.feedback_loss, self._keys, *window, self.told)] if scenario.feedback_loss else []
        return [make(*window, self.heard, self.told), *([] if self._at_user else losing)]

    def _encode(self, stop: int) -> None:
        if self._at_user not in self._pipelines:
            self._pipelines[self._at_user] = Pipeline(self._tasks(), self._n_episodes, 1)
        for first, last in self._windows(self.delivered, stop):
            self._first[0] = first
            self._pipelines[self._at_user].run(last - 1)

    def deliver(self, stop: int, counted: bool = True) -> None:
        """Tell the APs of the slots before `stop`. Slots in which they only waited are not `counted`."""
        self._bits += self._size(self.delivered, stop) * counted
        if self.turns is not None and self.turns.uneven:
            new, (past, unreported) = slice(self.delivered, stop), self.turns.missing(self.delivered, stop)
            self.heard[new][past] = 0  # never sent, so they must not rank among a report's strongest
            self._encode(stop)
            self.told.powers[new][unreported], self.told.steps[new][unreported] = 0, LOST
        elif not self._faithful:
            self._encode(stop)
        if self._scenario.moves:  # an earlier slot in this row may have been lost
            self.told.steps[(stop - 1) % len(self.heard)] = EXACT
        if self._lost:
            for slots, rows in self._lost:
                self.told.powers[slots % len(self.heard), rows], self.told.steps[slots % len(self.heard), rows] = (
                    0,
                    LOST,
                )
            self._lost = [(slots, rows) for slots, rows in self._lost if slots.max() >= stop]
        self.delivered = stop

    def lose(self, slots: np.ndarray, rows: np.ndarray) -> None:
        """Let the powers `heard[slots, rows]` go missing, beside those that `feedback_loss` takes."""
        self._lost += [(slots, rows)] * bool(len(slots))

    def powers(self) -> np.ndarray:
        """(E, U, slots delivered) the powers as they were reported, as far as they are kept. This may be no copy."""
        powers = self.latest(self.told.powers, self.delivered)
        return powers.T.reshape(self._n_episodes, self._scenario.n_users, len(powers))

    @staticmethod
    def latest(rows: np.ndarray, stop: int) -> np.ndarray:
        """Those of the slots before `stop` that `heard` or a part of `told` still holds, in their order."""
        return rows[:stop] if stop <= len(rows) else np.roll(rows, -stop, 0)

    def bits(self, slots: int) -> int:
        """What each user has sent once `slots` are, whether or not it has arrived."""
        return self._bits + self._size(self.delivered, slots // self._every * self._every)
