"""The slot's clock: what has been sent, what of it has been heard, and what has been reported."""

from typing import NamedTuple

import numpy as np

from hmbt_gym.radio.sent import Sent
from hmbt_gym.reports.uplink import Uplink


class Flight(NamedTuple):
    """A record of slots."""

    asked: Sent  # as the policy asked for them
    sent: Sent  # as they left the phase shifters
    shown: Sent  # as observations show them: the first for probes and lobes, and the second for schedules
    stop: int  # the slot before which they end


class Clock:
    """Slots are numbered as they are sent. Reports that take time have no numbers, and only bring the end nearer.

    Attributes:
        slot: the slots sent so far.
        heard: those of them that have been handed to a medium.
        unreported: the records whose last slots the APs have not been told of.
        last: the record that holds the last slot.
    """

    def __init__(self, uplink: Uplink, n_episodes: int) -> None:
        self._uplink, self._n_episodes = uplink, n_episodes
        self.reset()

    def reset(self) -> None:
        self.slot = self.heard = 0
        self.unreported: list[Flight] = []
        self.last: Flight | None = None

    def advance(self, flight: Flight) -> None:
        """Count the slots up to the flight's `stop` as sent."""
        if self.unreported and self.unreported[-1].sent is flight.sent:
            self.unreported.pop()
        self.unreported.append(flight)
        self.slot, self.last = flight.stop, flight

    def pass_at_once(self, flight: Flight) -> None:
        """Count one slot as sent, heard and reported. It is the usual step, so it makes few calls."""
        self.slot = self.heard = flight.stop
        self.last = flight
        self._uplink.deliver_one()

    def deliver(self, stop: int, counted: bool = True) -> list[Flight]:
        """Let the reports on the slots before `stop` arrive. Returns the records that were waiting for any."""
        waiting, self.unreported = self.unreported, [flight for flight in self.unreported if flight.stop > stop]
        self._uplink.deliver(stop, counted)
        return waiting

    @property
    def reported(self) -> int:
        """The slots whose powers the APs have been told."""
        return self._uplink.delivered

    @property
    def due(self) -> int:
        """The slots that will have been reported, if a regular report arrives now; otherwise 0."""
        return arriving if (arriving := self._uplink.arriving(self.slot)) > self._uplink.delivered else 0

    @property
    def finished(self) -> bool:
        """Whether the budget is used up."""
        return self.slot >= self._uplink.end

    @property
    def elapsed(self) -> np.ndarray:
        """(E,) the slots that each episode has used, its reports' included."""
        if (turns := self._uplink.turns) is None:
            return np.full(self._n_episodes, self.slot)
        return np.asarray(np.minimum(turns.ends, self.slot) + turns.airtime)

    def next_report(self) -> int:
        """The number of slots after which the APs have a regular report on all that is sent; `slot` if that is now."""
        return self._uplink.next_arrival(self.slot)
