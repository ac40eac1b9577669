"""Schedules that a policy lays out itself, of arms or of free weights, and their checks."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from hmbt_gym.radio.sent import SentArms, SentWeights
from hmbt_gym.scenario import Scenario
from hmbt_gym.utils.checks import InputError, finite_array

_EVEN = 1e-3  # how far the moduli of one chain's weights may differ from their mean


@dataclass(frozen=True, eq=False)
class Arms:
    """T slots of multi-arm codewords. Each is normalised; one without arms is silence.

    Attributes:
        words: (T, K, V) indices into the codebook, padded with -1. Put an axis of E in front to send
            each episode its own schedule.
        phases_rad: each arm's phase, broadcast to `words`.
        ap: (T,) if the APs take turns, the one that sends in each slot. `words` then has no K axis.
    """

    words: ArrayLike
    phases_rad: ArrayLike = 0.0
    ap: ArrayLike | None = None

    def each_slot(self) -> list["Arms"]:
        """The same as schedules of one slot each."""
        parts = (_slots(part, 1, self.ap) for part in np.broadcast_arrays(self.words, self.phases_rad))
        return [Arms(words, phases, ap) for (words, ap), (phases, _) in zip(*parts, strict=True)]


@dataclass(frozen=True, eq=False)
class Weights:
    """T slots of complex weights (T, K, rows, cols), normalised unless zero. E and `ap` are as in `Arms`."""

    weights: ArrayLike
    ap: ArrayLike | None = None

    def each_slot(self) -> list["Weights"]:
        """The same as schedules of one slot each."""
        return [Weights(*slot) for slot in _slots(np.asarray(self.weights), 2, self.ap)]


def _slots(values: np.ndarray, tail: int, ap: ArrayLike | None) -> list[tuple[np.ndarray, np.ndarray | None]]:
    """Each slot's `values` and `ap`. The last `tail` axes are one codeword."""
    axis = values.ndim - tail - 1 - (ap is None)
    parts = np.split(values, values.shape[axis], axis)
    return [(part, None if ap is None else np.ravel(ap)[t : t + 1]) for t, part in enumerate(parts)]


def _arrange(
    name: str, values: np.ndarray, tail: int, ap: ArrayLike | None, n_aps: int, n_episodes: int
) -> tuple[np.ndarray, np.ndarray]:
    """Bring `values`, whose last `tail` axes are one codeword, into (E or 1, T, S, ...); add the senders."""
    given, lead = values.shape, values.shape[: max(values.ndim - tail, 0)]
    lead += () if ap is None else (1,)
    lead = (1, *lead) if len(lead) == 2 else lead
    width = n_aps if ap is None else 1
    if len(lead) != 3 or lead[0] not in (1, n_episodes) or lead[2] != width or values.size == 0:
        axes = "slots" + (f", {n_aps} APs" if ap is None else "") + (", arms" if tail == 1 else ", rows, cols")
        raise InputError(f"{name} must have the axes ({axes}), or {n_episodes} episodes before them, not {given}.")
    if ap is None:
        senders = np.tile(np.arange(n_aps), (lead[1], 1))
    else:
        senders = finite_array("ap", ap, "iu").astype(np.int64).reshape(-1, 1)
        if len(senders) != lead[1] or senders.min() < 0 or senders.max() >= n_aps:
            raise InputError(f"ap must name one AP from 0 to {n_aps - 1} for each of the {lead[1]} slots.")
    return values.reshape(*lead, -1), senders


def checked_arms(sent: Arms, scenario: Scenario, n_episodes: int, start: int) -> SentArms:
    """A schedule that starts in slot `start`, not yet normalised."""
    words = finite_array("Arms.words", sent.words, "iu")
    arms, senders = _arrange("Arms.words", words, 1, sent.ap, scenario.n_aps, n_episodes)
    if arms.min() < -1 or (arms >= np.array(scenario.codebook_sizes)[senders][..., None]).any():
        raise InputError(f"Arms.words must be -1 (no arm) or below each AP's codebook size, {scenario.codebook_sizes}.")
    if scenario.most_arms is not None and (most := (arms >= 0).sum(-1).max()) > scenario.most_arms:
        raise InputError(
            f"A codeword has {most} arms, but rf_chains={scenario.rf_chains}. Send fewer arms at once, or set "
            "phase_bits, so that the phase shifters make one beam of them."
        )
    phases = finite_array("Arms.phases_rad", sent.phases_rad)
    try:
        weights = np.broadcast_to(np.exp(1j * phases), words.shape).astype(np.complex64, order="C")
    except ValueError:
        raise InputError(f"Arms.phases_rad has shape {phases.shape}; it must fit words, {words.shape}.") from None
    counts = ((arms >= 0) * np.arange(1, arms.shape[-1] + 1)).max(-1)
    return SentArms(start, senders, counts.copy(), arms.astype(np.int32, order="C"), weights.reshape(arms.shape))


def checked_weights(sent: Weights, scenario: Scenario, n_episodes: int, start: int) -> SentWeights:
    """A schedule that starts in slot `start`, normalised."""
    given = finite_array("Weights.weights", sent.weights, "iufc")
    if given.shape[-2:] != (scenario.rows, scenario.cols):
        raise InputError(f"Weights.weights must end in ({scenario.rows}, {scenario.cols}), not {given.shape}.")
    weights, senders = _arrange("Weights.weights", given, 2, sent.ap, scenario.n_aps, n_episodes)
    norm = np.sqrt(np.square(np.abs(weights), dtype=float).sum(-1, keepdims=True))
    if scenario.most_arms == 1 and np.any(np.abs(np.abs(weights) * weights.shape[-1] ** 0.5 - norm) > _EVEN * norm):
        raise InputError(
            "Weights of uneven modulus are a sum of two constant-modulus beams, so they need rf_chains >= 2. For "
            "one chain, send hmbt_gym.analog_beam(weights), or set phase_bits."
        )
    return SentWeights(start, senders, (weights / np.where(norm > 0, norm, 1)).astype(np.complex64, order="C"))
