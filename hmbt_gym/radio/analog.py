"""Analog beams: each RF chain drives phase shifters of a few bits, and nothing else."""

import math
from typing import NamedTuple

import numpy as np

from hmbt_gym._jit import Task, helper, scratch, stage
from hmbt_gym._jit.simd import add_scaled
from hmbt_gym.radio.sent import Sent, SentArms, SentWeights, locate
from hmbt_gym.scenario import Scenario

_MOST_CHAINS = 32  # that approximate one beam; each leaves about a quarter of the error
_HALF_PI, _PI, _TINY = np.float32(math.pi / 2), np.float32(math.pi), np.float32(1e-30)
# atan(t) / t in powers of t^2, for t up to 1 (Abramowitz and Stegun, 4.4.49), to within 2e-8
_A1, _A2, _A3, _A4 = map(np.float32, (-0.3333314528, 0.1999355085, -0.1420889944, 0.1065626393))
_A5, _A6, _A7, _A8 = map(np.float32, (-0.0752896400, 0.0429096138, -0.0161657367, 0.0028662257))


class _Shifters(NamedTuple):
    parts: np.ndarray  # Codebook.parts
    phasors: np.ndarray  # (2^bits,) complex64 of modulus 1 / sqrt(M)
    chains: int
    offsets: np.ndarray  # (K, M) float32: a calibration's turn of each element, in steps
    unturn: np.ndarray  # (K, M) complex64: takes that turn off again, since the record is of ideal elements
    steps: np.ndarray  # (M,) uint32 scratch: one chain's settings
    target: np.ndarray  # (2, M padded) scratch: the real and imaginary parts of the beam that is wanted,
    chain: np.ndarray  # of one chain's beam,
    sum: np.ndarray  # and of the chains' sum


@helper
def _set_phases(shifters: _Shifters, k: int, wanted: np.ndarray) -> None:
    """The step nearest to each of AP k's corrected phases. A library's arc tangent would not vectorise."""
    real, imag, steps, levels, offsets = (
        wanted[0],
        wanted[1],
        shifters.steps,
        len(shifters.phasors),
        shifters.offsets[k],
    )
    scale, shift, mask = np.float32(levels / (2 * math.pi)), np.float32(levels + 0.5), np.int32(levels - 1)
    for m in range(len(steps)):
        x, y = abs(real[m]), abs(imag[m])
        t = min(x, y) / max(x, y, _TINY)
        s = t * t
        angle = t + t * s * (_A1 + s * (_A2 + s * (_A3 + s * (_A4 + s * (_A5 + s * (_A6 + s * (_A7 + s * _A8)))))))
        angle = _HALF_PI - angle if y > x else angle
        angle = _PI - angle if real[m] < 0 else angle
        steps[m] = np.int32((-angle if imag[m] < 0 else angle) * scale + shift + offsets[m]) & mask


@helper
def _chain(shifters: _Shifters, k: int, wanted: np.ndarray) -> complex:
    """Set one chain to the phases of `wanted`. Returns how much of that chain's beam `wanted` holds."""
    steps, beam, held = shifters.steps, shifters.chain, 0j
    _set_phases(shifters, k, wanted)
    for m in range(len(steps)):
        phasor = shifters.phasors[steps[m]] * shifters.unturn[k, m]
        beam[0, m], beam[1, m] = phasor.real, phasor.imag
        held += complex(wanted[0, m], wanted[1, m]) * phasor.conjugate()
    return held


@helper
def _write_sum(beam: np.ndarray, out: np.ndarray) -> None:
    energy = 0.0
    for m in range(len(out)):
        energy += beam[0, m] ** 2 + beam[1, m] ** 2
    scale = 1 / math.sqrt(energy) if energy > 1e-6 else 0.0
    for m in range(len(out)):
        out[m] = complex(beam[0, m] * scale, beam[1, m] * scale)


@helper
def _approximate(shifters: _Shifters, k: int, out: np.ndarray) -> None:
    """Write the beam that comes nearest to the target. Each further chain takes the phases of what is still missing."""
    steps = shifters.steps
    if shifters.chains == 1:
        _set_phases(shifters, k, shifters.target)
        for m in range(len(out)):
            out[m] = shifters.phasors[steps[m]] * shifters.unturn[k, m]
        return
    shifters.sum[:] = 0
    for _ in range(min(shifters.chains, _MOST_CHAINS)):
        held = _chain(shifters, k, shifters.target)
        add_scaled(shifters.sum, held, shifters.chain)
        add_scaled(shifters.target, -held, shifters.chain)
    _write_sum(shifters.sum, out)


@stage
def _send_arms(e: int, slot: int, shifters: _Shifters, asked: SentArms, sent: SentWeights) -> None:
    """Each arm gets a chain of its own, if there are several chains and enough of them."""
    own, t = locate(asked, e, slot)
    for s in range(asked.senders.shape[1]):
        count, out = asked.counts[own, t, s], sent.weights[own, t, s]
        arms, weights, used = asked.arms[own, t, s, :count], asked.weights[own, t, s], 0
        for a in range(count):
            used += arms[a] >= 0 and weights[a] != 0
        apart = 1 < shifters.chains >= used
        shifters.target[:] = 0
        for a in range(count):
            if arms[a] >= 0:
                if apart:
                    _chain(shifters, asked.senders[t, s], shifters.parts[arms[a]])
                add_scaled(shifters.target, complex(weights[a]), shifters.chain if apart else shifters.parts[arms[a]])
        if apart or used == 0:
            _write_sum(shifters.target, out)
        else:
            _approximate(shifters, asked.senders[t, s], out)


@stage
def _send_weights(e: int, slot: int, shifters: _Shifters, asked: SentWeights, sent: SentWeights) -> None:
    (own, t), target = locate(asked, e, slot), shifters.target
    for s in range(asked.senders.shape[1]):
        weights, silent = asked.weights[own, t, s], True
        for m in range(len(weights)):
            target[0, m], target[1, m] = weights[m].real, weights[m].imag
            silent = silent and weights[m] == 0
        if not silent:
            _approximate(shifters, asked.senders[t, s], sent.weights[own, t, s])


class Shifters:
    """Turns a record of what was asked for into the weights that the phase shifters make of it."""

    def __init__(self, scenario: Scenario, bits: int) -> None:
        parts, self._size = scenario.words.parts, scenario.array.size
        phasors = (np.exp(2j * np.pi * np.arange(2**bits) / 2**bits) / self._size**0.5).astype(np.complex64)
        steps, beams = scratch(self._size, dtype=np.uint32), (scratch(*parts.shape[1:]) for _ in range(3))
        turns = np.ones((scenario.n_aps, self._size)) if scenario.correction is None else scenario.correction
        turns = turns.reshape(scenario.n_aps, -1)
        offsets, unturn = (
            (np.angle(turns) / (2 * np.pi) * 2**bits).astype(np.float32),
            turns.conj().astype(np.complex64),
        )
        self._shifters = _Shifters(parts, phasors, scenario.rf_chains or 1, offsets, unturn, steps, *beams)

    def task(self, asked: Sent, sent: SentWeights) -> Task:
        """The task that fills a slot of `sent`."""
        return (_send_arms if isinstance(asked, SentArms) else _send_weights)(self._shifters, asked, sent)
