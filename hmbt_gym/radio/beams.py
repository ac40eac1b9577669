"""The weights that a record of what was sent stands for. The built-in air never needs them, but other media do."""

import numpy as np

from hmbt_gym._jit import Pipeline, Task, helper, scratch, stage
from hmbt_gym._jit.simd import add_scaled
from hmbt_gym.physics.analog import analog_beam
from hmbt_gym.physics.codebook import Codebook
from hmbt_gym.radio.analog import Shifters
from hmbt_gym.radio.sent import Sent, SentArms, SentWeights, locate, room_for
from hmbt_gym.scenario import Scenario


@helper
def _write_slot(parts: np.ndarray, beam: np.ndarray, sent: SentArms, own: int, t: int, out: np.ndarray) -> None:
    """Write the sums of one slot's arms into `out` (S, M). `beam` (2, M padded) is scratch."""
    for s in range(sent.senders.shape[1]):
        beam[:] = 0
        for a in range(sent.counts[own, t, s]):
            if sent.arms[own, t, s, a] >= 0:
                add_scaled(beam, complex(sent.weights[own, t, s, a]), parts[sent.arms[own, t, s, a]])
        for m in range(out.shape[1]):
            out[s, m] = complex(beam[0, m], beam[1, m])


@stage
def _add_up(
    _: int, slot: int, parts: np.ndarray, beam: np.ndarray, episode: np.ndarray, sent: SentArms, out: np.ndarray
) -> None:
    """Write one slot of `episode[0]` into its row of `out` (T, S, M)."""
    own, t = locate(sent, episode[0], slot)
    _write_slot(parts, beam, sent, own, t, out[t])


@stage
def _spell_out(e: int, slot: int, parts: np.ndarray, beam: np.ndarray, asked: SentArms, sent: SentWeights) -> None:
    own, t = locate(asked, e, slot)
    _write_slot(parts, beam, asked, own, t, sent.weights[own, t])


def speller(codebook: Codebook) -> Task:
    """The task that fills a slot of the `SentWeights` that it is given with the sums of some `SentArms`."""
    return _spell_out(codebook.parts, scratch(*codebook.parts.shape[1:]))


def _nearest_sendable(scenario: Scenario, weights: np.ndarray) -> np.ndarray:
    """What the radio makes of free beams of unit norm, before any calibration's correction."""
    if scenario.phase_bits is None:
        return analog_beam(weights) if scenario.phases_only else weights
    flat = np.ascontiguousarray(weights.reshape(-1, 1, scenario.n_aps, scenario.array.size), np.complex64)
    asked, shifters = SentWeights(0, np.arange(scenario.n_aps)[None], flat), Shifters(scenario, scenario.phase_bits)
    shifters.task(asked, sent := room_for(asked, scenario.array.size)).run(len(flat))
    return sent.weights.reshape(weights.shape)


def final_weights(scenario: Scenario, words: np.ndarray, free: np.ndarray | None = None) -> np.ndarray:
    """(..., K, rows, cols) the weights that the APs set for `free` beams, or else for their `words` (..., K).

    They are corrected, and then rounded. A radio that can set amplitudes weighs each element by the one that a
    calibration has found.
    """
    weights = scenario.words.weights_of(words) if free is None else _nearest_sendable(scenario, free)
    if (calibration := scenario.calibration_source) is not None:
        even = scenario.phases_only or scenario.phase_bits is not None
        weights = weights * calibration.correction * (1 if even else calibration.taper)
        weights /= np.linalg.norm(weights, axis=(-2, -1), keepdims=True)
    return weights if scenario.phase_bits is None or free is not None else analog_beam(weights, scenario.phase_bits)


class Beams:
    """Turns arms into weights. It keeps its pass for as long as it is asked about the same record."""

    def __init__(self, codebook: Codebook) -> None:
        self._codebook, self._episode = codebook, np.zeros(1, np.int64)
        self._last: tuple[Sent, np.ndarray, Pipeline] | None = None

    def _rows(self, sent: Sent, e: int, first: int, count: int) -> np.ndarray:
        if not isinstance(sent, SentArms):
            return sent.weights[e % len(sent.weights)]
        if self._last is None or self._last[0] is not sent:
            parts, out = self._codebook.parts, np.empty((*sent.senders.shape, self._codebook.array.size), np.complex64)
            task = _add_up(parts, scratch(*parts.shape[1:]), self._episode, sent, out)
            self._last = sent, out, Pipeline([task], 1, 1)
        self._episode[0] = e
        self._last[2].run(first, count)
        return self._last[1]

    def write(self, sent: Sent, e: int, first: int, out: np.ndarray) -> None:
        """Put the weights of episode `e` from slot `first` on into `out` (T, K, M), which is zero."""
        rows, whole = self._rows(sent, e, first, len(out)), sent.senders.shape[1] == out.shape[1]
        for at in range(len(out)):
            t = (first + at - sent.start) % len(rows)
            out[at, slice(None) if whole else sent.senders[t]] = rows[t]
