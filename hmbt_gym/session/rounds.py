"""What a medium is handed, and how its powers come back. A `Session` and a user's medium share this."""

from typing import Any, NamedTuple

import numpy as np

from hmbt_gym.belief.memory import estimate_gb
from hmbt_gym.session.aps import APs
from hmbt_gym.utils.checks import InputError, finite_array

_QUIETEST = 1e-7  # noise alone is weaker than this in one slot of ten million
_AS_RATIOS = "Give each power over the noise power, as a plain ratio"
# A slot's weights are held by the radio, by the log, by the caller, and once more while the log is read or saved.
# Under phase shifters, the belief holds its responses to them too.
_COPIES, _BYTES_PER_WEIGHT = 4, 8
_MOST_BUFFERS_GB = 0.05  # NumPy's and zlib's, while a log is saved
_BYTES_PER_POWER = 48  # as told, as a ratio and in the log, with their flags


class Round(NamedTuple):
    """T transmissions to the U users of one episode."""

    weights: np.ndarray  # (T, K, rows, cols)
    slots: np.ndarray  # (T,) the slot of the APs' clock that each stands for
    listening: np.ndarray  # (T, U) bool: the users whose powers count


class Allowance:
    """The slots whose weights and powers fit under `memory_limit_gb`, beside the rest of one episode.

    The scenario of the `aps` has one user if the `n_users` take turns.
    """

    def __init__(self, aps: APs, n_users: int) -> None:
        self._scenario = scenario = aps.scenario
        self._taken_gb = estimate_gb(scenario, n_users // scenario.n_users, aps.has_belief)
        weights = (_COPIES + (scenario.phase_bits is not None)) * scenario.n_aps * scenario.array.size
        self._slot_gb = (weights * _BYTES_PER_WEIGHT + n_users * _BYTES_PER_POWER) / 1e9

    def check(self, slots: int) -> None:
        """Refuse so many `slots`, if they would not fit."""
        scenario, slots_gb = self._scenario, slots * self._slot_gb
        if (needed_gb := self._taken_gb + slots_gb + min(slots_gb, _MOST_BUFFERS_GB)) > scenario.memory_limit_gb:
            raise InputError(
                f"The weights of {slots:,} slots, for {scenario.n_aps} APs of {scenario.rows} x {scenario.cols} "
                f"antennas, need about {needed_gb:,.2f} GB of memory, over the limit of {scenario.memory_limit_gb:g} "
                "GB. Use a policy or a budget with fewer slots, use fewer APs or users, or raise memory_limit_gb."
            )


def next_round(aps: APs, runs: range, running: np.ndarray, room: Allowance, kept: int = 0) -> Round:
    """The slots that no medium has heard yet, for an episode that consists of these `runs` of the batch.

    Several runs are users who are served one by one. They take turns, unless all are sent the same. Runs that have
    ended are left out. The slots must fit into the `room`, beside those that the caller has `kept`.
    """
    first, stop, turns = aps.clock.heard, aps.clock.slot, aps.uplink.turns
    counts = {e: max((stop if turns is None else min(turns.ends[e], stop)) - first, 0) for e in runs if running[e]}
    room.check(kept + max(counts.values()))
    each, n_users = (aps.weights(e, first)[:count] for e, count in counts.items()), len(runs) * aps.scenario.n_users
    weights = next(each)
    if len(counts) == len(runs) and all(np.array_equal(weights, other) for other in each):
        return Round(weights, np.arange(first, first + len(weights)), np.ones((len(weights), n_users), bool))
    room.check(kept + sum(counts.values()))
    weights = np.concatenate([aps.weights(e, first)[:count] for e, count in counts.items()])
    users = np.repeat(list(counts), list(counts.values())) - runs.start
    slots = np.concatenate([np.arange(first, first + count) for count in counts.values()])
    return Round(weights, slots, users[:, None] == np.arange(n_users))


def shaped_powers(name: str, powers: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """`powers` with the axes (T, U) of a round. One user needs no axis."""
    if powers.shape not in (shape, wanted := shape if shape[1] > 1 else shape[:1]):
        axes = "one for each slot" + " and user" * (shape[1] > 1)
        raise InputError(f"{name} must have shape {wanted}, {axes}, not {powers.shape}.")
    return powers.reshape(shape)


def real_powers(name: str, value: Any) -> np.ndarray:
    """`value` as finite floats."""
    if (powers := finite_array(name, value, "iufc")).dtype.kind == "c":
        raise InputError(f"{name} must be real. {_AS_RATIOS}: abs(y) ** 2 / noise_power.")
    return powers.astype(float)


def checked_powers(name: str, value: Any, shape: tuple[int, int], other_mend: str = "") -> np.ndarray:
    """`value` as the powers (T, U) of a round over the noise power, or the reason why it is not."""
    powers = shaped_powers(name, real_powers(name, value), shape)
    values = powers.ravel().tolist() or [0]  # quicker than NumPy's reductions for a few slots
    if (low := min(values)) < 0:
        raise InputError(f"{name} goes down to {low:.3g}, as dB would. {_AS_RATIOS}: 10 ** (snr_db / 10).{other_mend}")
    if 0 < (high := max(values)) < _QUIETEST:
        raise InputError(
            f"{name} reaches only {high:.3g}, as watts would. {_AS_RATIOS}, so that noise is about 1.{other_mend}"
        )
    return powers


def write_powers(aps: APs, runs: range, slots: np.ndarray, listening: np.ndarray, powers: np.ndarray) -> None:
    """Put checked `powers` (T, U) where the users' reports are made from."""
    rows, users = listening.nonzero()
    aps.uplink.heard[slots[rows] % len(aps.uplink.heard), runs.start * aps.scenario.n_users + users] = powers[
        rows, users
    ]
