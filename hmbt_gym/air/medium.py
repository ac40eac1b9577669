"""A medium of the user's own, in the place of the built-in air."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from hmbt_gym.air.hardware import element_gains
from hmbt_gym.air.truth import TrueChannels
from hmbt_gym.channels.drawn import Draw
from hmbt_gym.channels.model import checked_users, keys_of
from hmbt_gym.scenario import Scenario
from hmbt_gym.session.aps import APs
from hmbt_gym.session.rounds import Allowance, checked_powers, next_round, write_powers
from hmbt_gym.utils.checks import InputError


class Medium(Protocol):
    """What turns one episode's beams into powers. The keyword `medium` takes its class, or a function that makes one.

    Either is called as `medium(scenario, rng)` at the start of each episode, and all randomness should come from `rng`.

    A medium that knows the truth adds `channels()`, which gives the amplitude gains (K, rows, cols) or
    (U, K, rows, cols) as they are now. Only then are there scores and rewards.
    """

    def powers(self, weights: np.ndarray) -> np.ndarray:
        """(T,) or (T, U) the powers over the noise power, under the next T slots' `weights` (T, K, rows, cols)."""
        ...


class OwnMedia:
    """One `Medium` for each episode of a batch, with the methods of `BatchedAir`."""

    def __init__(self, scenario: Scenario, true: TrueChannels) -> None:
        self._scenario, self._true = scenario.on_perfect_arrays(), true
        self._gains = element_gains(scenario).astype(np.complex64) if scenario.element_errors else None
        self._media: list[Medium] = []
        self._room: Allowance | None = None
        self.knows_truth = self._moved = False

    def _make(self, rng: np.random.Generator) -> Medium:
        before, medium = rng.bit_generator.state, self._scenario.medium(self._scenario, rng)
        if not callable(getattr(medium, "powers", None)):
            raise InputError(f"medium(scenario, rng) gave a {type(medium).__name__}, which has no powers(weights).")
        if rng.bit_generator.state == before:  # the next episode would repeat this one's keys
            rng.bit_generator.random_raw(2 * self._scenario.n_users)
        return medium

    def reset(self, rngs: Sequence[np.random.Generator], channels: Sequence[np.ndarray] | None = None) -> np.ndarray:
        """Make each episode's medium. Returns the users' keys."""
        if channels is not None:
            raise InputError("A medium has channels of its own, so it takes none from outside. Drop one of the two.")
        keys = np.concatenate([keys_of(self._scenario, rng) for rng in rngs])
        self._media = [self._make(rng) for rng in rngs]
        if len(set(map(id, self._media))) < len(rngs):
            raise InputError(
                "Episodes that run side by side each need their own medium. Make new ones, or use one env."
            )
        self.knows_truth = all(hasattr(medium, "channels") for medium in self._media)
        self._moved = True
        self.update_truth(check_levels=True)
        return keys

    def listen(self, aps: APs, running: np.ndarray | None = None) -> None:
        """Hand the slots that were just sent to the media of the episodes that are `running`."""
        running, each = (
            np.ones(aps.n_episodes, bool) if running is None else running,
            aps.n_episodes // len(self._media),
        )
        self._room = self._room or Allowance(aps, self._scenario.n_users)
        for episode, medium in enumerate(self._media if aps.clock.heard < aps.clock.slot else ()):
            runs = range(episode * each, (episode + 1) * each)
            if running[runs].any() and len((sent := next_round(aps, runs, running, self._room)).slots):
                weights = sent.weights if self._gains is None else sent.weights * self._gains
                name = f"{type(medium).__name__}.powers()"
                powers = checked_powers(name, medium.powers(weights), sent.listening.shape)
                write_powers(aps, runs, sent.slots, sent.listening, powers)
        aps.clock.heard, self._moved = aps.clock.slot, True

    def update_truth(self, check_levels: bool = False) -> None:
        """Ask for the channels as they are now."""
        if self.knows_truth and self._moved:
            now = (checked_users(self._scenario, medium.channels(), check_levels) for medium in self._media)  # type: ignore[attr-defined]
            self._true.load([Draw(channels) for users in now for channels in users])
        self._moved = False
