"""The built-in air for a user who moves."""

from collections.abc import Sequence

import numpy as np

from hmbt_gym._jit import Pipeline, Task, helper, stage
from hmbt_gym.air import delivery, walking
from hmbt_gym.air.batched import BatchedAir
from hmbt_gym.air.delivery import LinkScores, Tally
from hmbt_gym.air.truth import TrueChannels, Truth
from hmbt_gym.channels.room import Room
from hmbt_gym.motion import Blocking
from hmbt_gym.paths.moving.state import Serving
from hmbt_gym.radio.sent import Sent, SentArms, locate
from hmbt_gym.scenario import Scenario
from hmbt_gym.utils.checks import InputError


@helper
def _response(word: np.ndarray, channel: np.ndarray) -> complex:
    real = imag = np.float32(0.0)
    for m in range(len(channel)):
        real += word[0, m] * channel[m].real - word[1, m] * channel[m].imag
        imag += word[0, m] * channel[m].imag + word[1, m] * channel[m].real
    return complex(real, imag)


@stage
def _respond(e: int, slot: int, truth: Truth, parts: np.ndarray, sent: SentArms) -> None:
    """Renew the true responses of the words that are sent. All words' would take most of a step's time."""
    own, t = locate(sent, e, slot)
    for s, k in enumerate(sent.senders[t]):
        for word in sent.arms[own, t, s, : sent.counts[own, t, s]]:
            if word >= 0:
                truth.response[e, k, word] = _response(parts[word], truth.channels[e, k])


class MovingAir(BatchedAir):
    """In each slot the user takes a step, blockers come and go, and then it hears a probe or is sent the data.

    Attributes:
        walkers: (E,) of `Walker`.
        blockers: (E, K) as in `walking.block`.
    """

    def __init__(self, scenario: Scenario, true: TrueChannels, threads: int, serving: Serving) -> None:
        super().__init__(scenario, true, threads)
        truth, blocking, source, count = true.truth, Blocking.of(scenario), scenario.channel_source, len(serving.data)
        self.walkers, self.blockers = np.zeros(count, walking.Walker), np.zeros((count, scenario.n_aps))
        self._serving, self._tallies, moving = serving, np.zeros(count, Tally), (self.walkers, self.blockers)
        if isinstance(source, Room):
            stepping = walking.wander(truth, source.size_m, self.walkers)
            tracing = [walking.trace(truth, walking.Scene.of(source), blocking.depth, *moving)]
        else:
            route = np.ascontiguousarray(source.H.reshape(len(source.H), scenario.n_aps, -1), np.complex64)  # type: ignore[union-attr]
            self._length_m = (len(route) - 1) * (step_m := scenario.route_step_m or 0.0)
            stepping = walking.pace(self._length_m, self.walkers)
            tracing = [walking.replay(truth, route, (step_m, blocking.depth), *moving)]
        if true.gains is not None:
            tracing.append(walking.distort(truth, true.gains.reshape(scenario.n_aps, -1).astype(np.complex64)))
        self._moving = [stepping, walking.block(truth, blocking, self.blockers), *tracing]
        self._trace = Pipeline(tracing, count, threads)

    def _start(self, rng: np.random.Generator) -> tuple[float, ...]:
        """A `Walker`."""
        scenario, source = self._scenario, self._scenario.channel_source
        step_m = rng.uniform(*scenario.speed_m_s or ()) * scenario.slot_s
        if isinstance(source, Room):
            return *source.point(rng), *source.point(rng), step_m
        return rng.uniform(0, self._length_m), 0, self._length_m * rng.integers(2), 0, step_m

    def reset(self, rngs: Sequence[np.random.Generator], channels: Sequence[np.ndarray] | None = None) -> np.ndarray:
        if channels is not None:
            raise InputError("The channels of a user who moves follow from its way. Give a route as channels=.")
        keys, n_aps = np.array([rng.bit_generator.random_raw(2) for rng in rngs], np.uint64), self._scenario.n_aps
        for e, rng in enumerate(rngs):
            self.walkers[e] = self._start(rng)
            self.blockers[e] = (1 - rng.random(n_aps)) * (rng.random(n_aps) < self._scenario.blockage)
        self._true.truth.keys[:], self._true.truth.points[:], self._tallies[:] = keys[:, 0], -1, 0
        self._trace.run()
        self.update_truth()
        return keys

    def hear(self, sent: Sent, heard: np.ndarray) -> list[Task]:
        truth, serving = self._true.truth, self._serving
        responding = [_respond(truth, self._scenario.words.parts, sent)] if isinstance(sent, SentArms) else []
        return [
            *self._moving,
            *responding,
            *super().hear(sent, heard),
            delivery.deliver(truth, serving, self._scenario.slot_s, self._tallies, heard),
            delivery.judge_position(serving.fixes, self.walkers, self._tallies),
        ]

    def update_truth(self) -> None:
        """Rank the words for the channels as they are now."""
        self._true.measure()

    def bits(self) -> np.ndarray:
        """(E,) the bit/s/Hz that arrived in the last slot, which is its reward."""
        return self._tallies["last"].copy()

    def scores(self, slots: int) -> LinkScores:
        """Of the first `slots`, which are all so far."""
        return LinkScores.of(self._tallies, slots, self._scenario.slot_s)
