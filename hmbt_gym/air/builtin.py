"""The built-in air as a medium."""

import numpy as np

from hmbt_gym._jit import Pipeline
from hmbt_gym.air.batched import BatchedAir
from hmbt_gym.air.moving import MovingAir
from hmbt_gym.air.truth import TrueChannels
from hmbt_gym.paths.moving.state import Serving
from hmbt_gym.radio.sent import SentWeights
from hmbt_gym.scenario import Scenario
from hmbt_gym.utils.checks import InputError, finite_array, number


class Air:
    """The built-in air of one episode, as a `Medium`: to try a `Session` without hardware, or to build a medium on."""

    def __init__(self, scenario: Scenario, rng: np.random.Generator) -> None:
        self._scenario, self._true, self._slot = scenario, TrueChannels(scenario, 1, 1, corrected=False), 0
        self._air = (
            MovingAir(scenario, self._true, 1, Serving.of(scenario, 1))
            if scenario.moves
            else BatchedAir(scenario, self._true, 1)
        )
        self._air.reset([rng])
        self._hearing: tuple[SentWeights, np.ndarray, Pipeline] | None = None

    def _hear(self, weights: np.ndarray) -> np.ndarray:
        """(T, U) the powers. Rounds of the same length share their arrays and their pipeline."""
        scenario, count = self._scenario, len(weights)
        if self._hearing is None or len(self._hearing[1]) != count:
            senders, heard = np.tile(np.arange(scenario.n_aps), (count, 1)), np.zeros((count, scenario.n_users))
            sent = SentWeights(0, senders, np.zeros((1, count, scenario.n_aps, scenario.array.size), np.complex64))
            self._hearing = sent, heard, Pipeline(self._air.hear(sent, heard), 1, 1)
        sent, heard, pipeline = self._hearing
        rows = (self._slot + np.arange(count)) % count  # a record holds slot s in this row
        sent.weights[0, rows] = weights.reshape(count, scenario.n_aps, -1)
        pipeline.run(self._slot, count)
        self._slot += count
        return heard[rows]

    def powers(self, weights: np.ndarray) -> np.ndarray:
        """(T,) or (T, U) the powers over the noise power, under the next T slots' `weights` (T, K, rows, cols)."""
        scenario, weights = self._scenario, finite_array("weights", weights, "iufc")
        if weights.shape[1:] != (shape := (scenario.n_aps, scenario.rows, scenario.cols)):
            raise InputError(
                f"weights must have the axes (slots, APs, rows, cols), ending in {shape}, not {weights.shape}."
            )
        heard = self._hear(weights) if len(weights) else np.zeros(0)
        return heard.reshape(len(weights), *scenario.users_axis)

    def carries(self, weights: np.ndarray, rate: float) -> bool:
        """Whether data at `rate` bit/s/Hz arrives in the next slot, whose `weights` (1, K, rows, cols) are one AP's."""
        self.powers(weights)
        fields = (self.channels() * weights).sum((-2, -1)) * self._true.truth.amplitude
        return bool(0 < number("rate", rate, 0, np.inf) <= np.log2(1 + abs(fields.sum()) ** 2))

    def channels(self) -> np.ndarray:
        """(K, rows, cols) or (U, K, rows, cols) the users' amplitude gains, with the elements' errors."""
        scenario = self._scenario
        return self._true.truth.channels.reshape(*scenario.users_axis, -1, scenario.rows, scenario.cols).copy()
