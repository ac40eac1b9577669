"""The way back from the users to the APs: when reports leave and arrive, and what the APs then know."""

import numpy as np

from hmbt_gym.reports.encoding import EXACT_BITS, Encoder
from hmbt_gym.reports.told import EXACT, LOST, Told
from hmbt_gym.reports.turns import Turns
from hmbt_gym.scenario import Scenario


class Uplink:
    """The powers that the users of `n_episodes` have heard, and what the APs have been told of them.

    Attributes:
        heard: (room, R) |y|^2 over the noise power, written by a medium. Only a score or a picture may read it.
            Slot s is in row s % room, and for a user who moves the room stays small.
        told: all that the belief and a policy may read, for the first `delivered` slots.
        exact: a report holds the true powers, and arrives at once.
        instant: reports are `exact`, and `told` shares the powers of `heard`.
        slot_by_slot: they are `instant`, and each slot has its own.
        turns: the account of the reports' airtime, where they take any.
    """

    def __init__(self, scenario: Scenario, n_episodes: int) -> None:
        self._scenario, self._n_episodes = scenario, n_episodes
        self._every, self._budget = scenario.feedback_every, scenario.budget
        self._lossless = scenario.report == "exact" and scenario.feedback_loss == 0
        # Where reports take time, a user may be excused, and its powers are then heard but not told.
        self._told_is_heard = self._lossless and not scenario.report_slots
        self._keys = np.zeros(n_episodes * scenario.n_users, np.uint64)
        self._allocate(scenario.kept_slots)
        self.reset(self._keys)

    def _allocate(self, slots: int) -> None:
        self.heard = np.zeros((slots, len(self._keys)))
        powers = self.heard if self._told_is_heard else np.zeros_like(self.heard)
        self.told = Told(powers, np.full(self.heard.shape, EXACT, np.int32))
        self._encoder = Encoder(self._scenario, self.heard, self.told, self._keys)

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
        self.exact = self._lossless and self._delay == 0
        self.instant = self._told_is_heard and self.exact
        self.slot_by_slot = self.instant and self._every == 1
        timed = self._scenario.report_slots and not at_user
        self.turns = Turns(self._scenario, self._n_episodes, self._encoder.size) if timed else None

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

    def deliver(self, stop: int, counted: bool = True) -> None:
        """Tell the APs of the slots before `stop`. Slots in which they only waited are not `counted`."""
        self._bits += self._encoder.size(self.delivered, stop) * counted
        if self.turns is not None and self.turns.uneven:
            self._encode_unevenly(self.turns, stop)
        elif not self._told_is_heard:
            self._encoder.encode(self.delivered, stop, self._at_user)
        if self._scenario.moves:  # an earlier slot in this row may have been lost
            self.told.steps[(stop - 1) % len(self.heard)] = EXACT
        if self._lost:
            for slots, users in self._lost:
                self._blank((slots % len(self.heard), users))
            self._lost = [(slots, users) for slots, users in self._lost if slots.max() >= stop]
        self.delivered = stop

    def deliver_one(self) -> None:
        """The same for the next slot, where reports come `slot_by_slot` and none is lost."""
        self._bits += EXACT_BITS
        self.delivered += 1

    def _encode_unevenly(self, turns: Turns, stop: int) -> None:
        """Where some episodes have ended, and some users are no longer asked."""
        past, unreported = turns.missing(self.delivered, stop)
        self.heard[self.delivered : stop][past] = 0  # never sent, so they must not rank among a report's strongest
        self._encoder.encode(self.delivered, stop, self._at_user)
        slots, users = unreported.nonzero()
        self._blank((self.delivered + slots, users))

    def _blank(self, places: tuple[np.ndarray, np.ndarray]) -> None:
        self.told.powers[places], self.told.steps[places] = 0, LOST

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
        return self._bits + self._encoder.size(self.delivered, slots // self._every * self._every)
