"""What a report says of the powers that a user has heard, whether it is lost, and its size."""

from collections.abc import Iterator

import numpy as np

from hmbt_gym._jit import Pipeline, Task, stage, users_of
from hmbt_gym._jit.draws import LOSS, stream, uniform
from hmbt_gym.reports import rsrp
from hmbt_gym.reports.told import EXACT, LOST, Told
from hmbt_gym.scenario import Scenario

EXACT_BITS = 32  # what an exact power is counted as


@stage
def _copy(e: int, slot: int, n_users: int, first: np.ndarray, heard: np.ndarray, told: Told) -> None:
    for user in users_of(e, n_users):
        for one in range(first[0], slot + 1):
            told.powers[one, user], told.steps[one, user] = heard[one, user], EXACT


@stage
def _lose(e: int, slot: int, chance: float, keys: np.ndarray, n_users: int, first: np.ndarray, told: Told) -> None:
    for user in users_of(e, n_users):
        if uniform(stream(keys[user], LOSS, slot), 0) < chance:
            told.powers[first[0] : slot + 1, user] = 0
            told.steps[first[0] : slot + 1, user] = LOST


def intervals_of(scenario: Scenario) -> np.ndarray:
    """(C, 2) the intervals that `Told.steps` stand for."""
    if scenario.report == "rsrp":
        return rsrp.steps_of(scenario).intervals
    return np.array([(0, np.inf)])


class Encoder:
    """Turns the powers that are `heard` into what is `told`, one report at a time. `keys` (R,) seed the losses."""

    def __init__(self, scenario: Scenario, heard: np.ndarray, told: Told, keys: np.ndarray) -> None:
        self._scenario, self._heard, self._told, self._keys = scenario, heard, told, keys
        self._steps = rsrp.steps_of(scenario) if scenario.report == "rsrp" else None
        self._first = np.zeros(1, np.int64)  # the first slot of the report at hand
        self._pipelines: dict[bool, Pipeline] = {}

    def _reports(self, first: int, stop: int) -> Iterator[tuple[int, int]]:
        """The range of slots of each report between `first` and `stop`."""
        every = self._scenario.feedback_every
        while first < stop:
            end = min((first // every + 1) * every, stop)
            yield first, end
            first = end

    def size(self, first: int, stop: int) -> int:
        """The bits with which one user reports the slots from `first` to before `stop`."""
        if self._steps is None:
            return EXACT_BITS * max(stop - first, 0)
        return sum(rsrp.report_bits(end - start, self._steps.beams) for start, end in self._reports(first, stop))

    def _tasks(self, at_user: bool) -> list[Task]:
        window, chance = (self._scenario.n_users, self._first), self._scenario.feedback_loss
        make = _copy if self._steps is None or at_user else rsrp.encode(self._steps)
        losing = [_lose(chance, self._keys, *window, self._told)] if chance and not at_user else []
        return [make(*window, self._heard, self._told), *losing]

    def encode(self, first: int, stop: int, at_user: bool) -> None:
        """Write what is told of those slots. A belief `at_user` gets the powers as they were heard."""
        if at_user not in self._pipelines:
            self._pipelines[at_user] = Pipeline(self._tasks(at_user), len(self._keys) // self._scenario.n_users, 1)
        for start, end in self._reports(first, stop):
            self._first[0] = start
            self._pipelines[at_user].run(end - 1)
