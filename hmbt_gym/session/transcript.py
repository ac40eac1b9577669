"""What a session has asked for, and what it has been told."""

from typing import NamedTuple

import numpy as np

from hmbt_gym.scenario import Scenario
from hmbt_gym.session.log import Log
from hmbt_gym.session.rounds import Round
from hmbt_gym.utils.versions import versions


class Rows(NamedTuple):
    """T transmissions whose powers have not been told."""

    numbers: np.ndarray  # (T,) counted over all that were asked for
    slots: np.ndarray  # as in Round
    listening: np.ndarray  # as in Round


class Transcript:
    def __init__(self, scenario: Scenario) -> None:
        self._keywords, self._n_users, self._count = scenario.to_dict(), scenario.n_users, 0
        self._weights = [np.zeros((0, scenario.n_aps, scenario.rows, scenario.cols), np.complex64)]
        self._untold: list[Rows] = []
        self._answers: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []

    def __len__(self) -> int:
        return self._count

    def add(self, asked: Round) -> None:
        first, self._count = self._count, self._count + len(asked.slots)
        self._weights.append(asked.weights)
        self._untold.append(Rows(np.arange(first, self._count), asked.slots, asked.listening))

    def awaits(self, stop: int) -> bool:
        """Whether a slot before `stop` has not been taken."""
        return any((rows.slots < stop).any() for rows in self._untold)

    def take(self, stop: int | None = None) -> Rows:
        """The rows that have not been taken yet: all, or those of the slots before `stop`."""
        if stop is None and len(self._untold) == 1:
            return self._untold.pop()
        rows = Rows(*map(np.concatenate, zip(*self._untold, strict=True)))
        due = rows.slots < (np.inf if stop is None else stop)
        self._untold = [Rows(*(part[~due] for part in rows))]
        return Rows(*(part[due] for part in rows))

    def answer(self, numbers: np.ndarray, powers: np.ndarray, known: np.ndarray) -> None:
        self._answers.append((numbers, powers, known))

    def log(self) -> Log:
        """Its weights are the transcript's own, and no copy."""
        if len(self._weights) > 1:
            self._weights = [np.concatenate(self._weights)]
        powers, known = np.zeros((self._count, self._n_users)), np.zeros((self._count, self._n_users), bool)
        for numbers, told, counted in self._answers:
            powers[numbers], known[numbers] = told * counted, counted
        return Log(self._weights[0], powers, known, dict(self._keywords), versions())
