"""Joins the stages' tasks into passes, each of which takes every episode through them without returning to Python."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from hmbt_gym._jit import Pipeline, Task
from hmbt_gym.belief.tracker import Belief, Beside
from hmbt_gym.paths.tracker import Paths
from hmbt_gym.probing.prober import Prober
from hmbt_gym.radio.sent import Sent
from hmbt_gym.radio.transmitter import Radio
from hmbt_gym.reports.uplink import Uplink


class Passes:
    """The passes over one slot of probes or lobes. Each is built when it is first needed.

    A medium that is compiled too can join them, by setting these two before the first pass.

    Attributes:
        hearing: gives the tasks that write the powers of a record into an array.
        after_reading: tasks that follow each renewal of the observation.
    """

    def __init__(
        self, prober: Prober, radio: Radio, uplink: Uplink, belief: Belief, paths: Paths | None, threads: int
    ) -> None:
        self._paths = paths
        self._prober, self._radio, self._uplink, self._belief, self._threads = prober, radio, uplink, belief, threads
        self.hearing: Callable[[Sent, np.ndarray], list[Task]] | None = None
        self.after_reading: list[Task] = []

    def forget(self) -> None:
        """Build each pass anew, because the menu or an array has been replaced."""
        for name in [name for name in vars(self) if isinstance(getattr(Passes, name, None), cached_property)]:
            delattr(self, name)

    @cached_property
    def probes(self) -> Sent:
        """The record of the probes, as the radio sends them."""
        return self._radio.sent_probes(self._prober.sent)

    def _sending(self) -> list[Task]:
        hearing = [] if self.hearing is None else self.hearing(self.probes, self._uplink.heard)
        data = self._paths.sending(self._prober.sent) if self._paths else []
        return [*self._prober.select(), *data, *self._radio.probe_tasks(self._prober.sent), *hearing]

    def _learning(self) -> list[Task]:
        told = self._uplink.told
        beside = self._paths.beside(self._prober.sent, self.probes, told) if self._paths else Beside()
        return self._belief.learning(self.probes, told, beside)

    def _reading(self) -> list[Task]:
        summary = [self._belief.refresh, *(self._paths.summarising() if self._paths else ())]
        return [*summary, self._prober.observe(self._uplink.told.powers), *self.after_reading]

    def _join(self, *tasks: Task) -> Pipeline:
        return Pipeline(tasks, len(self._belief.posterior.learned), self._threads)

    @cached_property
    def send(self) -> Pipeline:
        """Choose the arms, and put them through the radio."""
        return self._join(*self._sending())

    @cached_property
    def note(self) -> Pipeline:
        """Steer later probes away from a slot that is not reported yet."""
        return self._join(*self._prober.note_unreported())

    @cached_property
    def learn(self) -> Pipeline:
        """Update the belief with what was reported."""
        return self._join(*self._learning())

    @cached_property
    def read(self) -> Pipeline:
        """Renew the belief's summary and the observation."""
        return self._join(*self._reading())

    @cached_property
    def send_and_wait(self) -> Pipeline:
        """All that a slot needs whose report comes later."""
        return self._join(*self._sending(), *self._prober.note_unreported(), *self._reading())

    @cached_property
    def send_and_learn(self) -> Pipeline:
        """The fast path, with `hearing`: each episode learns while its tables are still in the processor's cache."""
        return self._join(*self._sending(), *self._learning(), *self._reading())
