"""The observations, from what the APs know."""

import math

import numpy as np

from hmbt_gym.belief.posterior import Posterior
from hmbt_gym.probing.large_maps import LargeMaps
from hmbt_gym.probing.maps import Maps
from hmbt_gym.probing.observation import N_FEATURES, N_GLOBAL
from hmbt_gym.probing.prober import Prober
from hmbt_gym.reports.uplink import Uplink
from hmbt_gym.scenario import Scenario
from hmbt_gym.session import spaces
from hmbt_gym.session.clock import Clock


class Observer:
    """Each method gives a new array."""

    def __init__(
        self, scenario: Scenario, clock: Clock, uplink: Uplink, posterior: Posterior, prober: Prober, threads: int
    ) -> None:
        self._scenario, self._clock, self._posterior, self._threads = scenario, clock, posterior, threads
        self._uplink, self._prober, self._default = uplink, prober, prober.observation
        self._maps: Maps | None = None
        self._kind_of_maps = LargeMaps if scenario.is_large else Maps
        slots = scenario.budget if scenario.observation == "history" else 0
        self._history = np.zeros((len(self._default), slots, spaces.history_width(scenario)), np.float32)

    def reset(self) -> None:
        if self._maps is not None:
            self._maps.reset()

    def take_history(self, other: "Observer") -> None:
        self._history = other._history

    def remember(self, actions: np.ndarray) -> None:
        """Keep the next slot's `actions` (E, size) for the history."""
        if not self._clock.finished:
            self._history[:, self._clock.slot, 1:] = spaces.encoded(self._scenario, actions)

    def belief(self) -> np.ndarray:
        """(E, size) the default observation, whatever the scenario's `action` and `observation`."""
        return self._default.copy()

    def features(self) -> np.ndarray:
        """(E, K, len(AP_FEATURES))"""
        return self.belief()[:, N_GLOBAL:].reshape(len(self._default), -1, N_FEATURES)

    def posterior(self, *further: np.ndarray) -> np.ndarray:
        """(E, size) the observation of `observation="posterior"`, whatever the scenario's."""
        self._maps = self._maps or self._kind_of_maps(self._scenario, self._posterior, self._threads)
        records = [(flight.shown, flight.stop) for flight in self._clock.unreported]
        return self._maps.observation(self._default[:, :N_GLOBAL], self._clock.reported, records, *further)

    def paths(self) -> np.ndarray:
        """The same for `observation="paths"`."""
        scenario, slot = self._scenario, self._clock.slot
        wait = max(min(self._uplink.next_arrival(slot + 1), self._uplink.end) - slot, 1)
        counts = (math.log2(count) / 8 for count in (wait, *scenario.words.grid.shape[1::-1]))
        task = (*counts, scenario.final_beam == "free" and scenario.follows_paths, scenario.seeks_paths)
        return self.posterior(np.full((len(self._default), len(task)), task), *self._prober.shown())

    def _past(self) -> np.ndarray:
        past, reported = self._history[:, : self._clock.slot], min(self._clock.reported, self._scenario.budget)
        past[..., 0] = 0
        past[:, :reported, 0] = np.log10(1 + self._uplink.powers()[..., :reported]).mean(1)
        out = np.zeros((len(past), N_GLOBAL + self._history[0].size), np.float32)
        out[:, :N_GLOBAL] = self._default[:, :N_GLOBAL]
        out[:, N_GLOBAL : N_GLOBAL + past[0].size] = past[:, ::-1].reshape(len(out), -1)
        return out

    def observation(self) -> np.ndarray:
        """(E, size) the scenario's observation."""
        if self._scenario.observation == "posterior":
            return self.posterior()
        if self._scenario.observation == "paths":
            return self.paths()
        if self._history.size:
            return self._past()
        return self.belief() if self._scenario.action in spaces.BY_MENU else self._default[:, :N_GLOBAL].copy()
