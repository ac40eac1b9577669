"""The belief, and the stages that need it."""

from typing import NamedTuple

import numpy as np

from hmbt_gym.belief.tracker import Belief, Beside
from hmbt_gym.paths.moving.tracker import MovingPaths
from hmbt_gym.paths.tracker import Paths
from hmbt_gym.probing.prober import Prober
from hmbt_gym.radio.transmitter import Radio
from hmbt_gym.reports.told import Told
from hmbt_gym.reports.uplink import Uplink
from hmbt_gym.scenario import Scenario
from hmbt_gym.session.clock import Clock, Flight
from hmbt_gym.session.observer import Observer
from hmbt_gym.session.passes import Passes


class Tracking(NamedTuple):
    belief: Belief
    prober: Prober
    passes: Passes
    observer: Observer
    paths: Paths | None  # where they are fitted slot by slot

    @classmethod
    def of(
        cls, scenario: Scenario, n_episodes: int, threads: int, radio: Radio, uplink: Uplink, clock: Clock
    ) -> "Tracking":
        belief = Belief(scenario, n_episodes, threads)
        paths: Paths | None = None
        if scenario.moves:
            paths = MovingPaths(scenario, n_episodes, threads, belief, radio)
        elif scenario.follows_paths:
            paths = Paths(scenario, n_episodes, threads, belief)
        prober = Prober(scenario, belief.posterior, belief.knowledge, paths)
        observer = Observer(scenario, clock, uplink, belief.posterior, prober, threads)
        return cls(belief, prober, Passes(prober, radio, uplink, belief, paths, threads), observer, paths)

    def restart(self, keys: np.ndarray) -> None:
        """`keys` (E,) seed the choices of arms."""
        self.belief.reset()
        self.prober.reset(keys)
        self.observer.reset()

    def learn(self, flight: Flight, told: Told, first: int, reported: int) -> None:
        """Learn from a flight's slots from `first` on, as far as they lie before the slot `reported`."""
        if flight.sent is self.passes.probes:
            self._learn_from_probes(first, reported, flight.stop)
        elif first < (stop := min(flight.stop, reported)):
            self._learn_from_schedule(flight, told, first, stop)

    def _learn_from_probes(self, first: int, reported: int, sent: int) -> None:
        if first < min(sent, reported):
            self.belief.catch_up(self.passes.learn, min(sent, reported))
        if sent > reported:  # the new posterior knows nothing of the probes that are still on their way
            self.passes.note.run(max(first, reported), sent - max(first, reported))

    def _learn_from_schedule(self, flight: Flight, told: Told, first: int, stop: int) -> None:
        if self.paths is not None and self.paths.make_room(flight.sent, first, stop):
            self.passes.forget()
        beside = Beside() if self.paths is None else self.paths.beside(flight.asked, flight.sent, told)
        self.belief.learn(flight.sent, told, stop, beside)
