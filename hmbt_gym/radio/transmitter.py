"""From what a policy asks for to what the APs send."""

from collections.abc import Callable

import numpy as np

from hmbt_gym._jit import Task
from hmbt_gym.radio.analog import Shifters
from hmbt_gym.radio.beams import Beams, speller
from hmbt_gym.radio.norm import normaliser
from hmbt_gym.radio.schedules import Arms, Weights, checked_arms, checked_weights
from hmbt_gym.radio.sent import Sent, SentArms, SentWeights, room_for
from hmbt_gym.scenario import Scenario
from hmbt_gym.utils.checks import InputError


class Radio:
    """Normalises codewords, and with `phase_bits` puts them through the phase shifters.

    Without phase shifters, the record of what was asked for is that of what was sent, unless arms are to be
    `spelled_out` as weights. A large codebook's belief needs that, having no table of each word's response.
    """

    def __init__(self, scenario: Scenario, n_episodes: int, spelled_out: bool = False) -> None:
        self._scenario, self._n_episodes, self._normalise = scenario, n_episodes, normaliser(scenario)
        self._to_weights: Callable[..., Task] | None = speller(scenario.words) if spelled_out else None
        if scenario.phase_bits:
            self._to_weights = Shifters(scenario, scenario.phase_bits).task
        self.beams = Beams(scenario.words)
        self._probes: SentWeights | None = None
        self._schedule: tuple[Sent, Sent] | None = None

    def sent_probes(self, asked: SentArms) -> Sent:
        """The record in which `probe_tasks` leave what is sent."""
        if not self._to_weights:
            return asked
        self._probes = self._probes or room_for(asked, self._scenario.array.size)
        return self._probes

    def probe_tasks(self, asked: SentArms) -> list[Task]:
        """The tasks that send one slot of the prober's record."""
        weighing = [self._to_weights(asked, self.sent_probes(asked))] if self._to_weights else []
        return [self._normalise(asked), *weighing]

    def shifted(self, asked: SentWeights) -> tuple[SentWeights, list[Task]]:
        """The record of what is sent of free weights, and the tasks that fill one slot of it."""
        if not self._to_weights or self._scenario.phase_bits is None:
            return asked, []
        sent = SentWeights(asked.start, asked.senders, np.zeros_like(asked.weights))
        return sent, [self._to_weights(asked, sent)]

    def prepare(self, schedule: Arms | Weights, start: int) -> Sent:
        """Check a schedule that starts in slot `start`, and normalise its codewords."""
        if isinstance(schedule, Weights):
            return checked_weights(schedule, self._scenario, self._n_episodes, start)
        asked = checked_arms(schedule, self._scenario, self._n_episodes, start)
        self._normalise(asked).run(len(asked.arms), slot=start, n_slots=len(asked.senders))
        return asked

    def sent_schedule(self, asked: Sent) -> Sent:
        """What is sent of a prepared schedule."""
        if not self._to_weights or not (self._scenario.phase_bits or isinstance(asked, SentArms)):
            return asked
        if self._schedule is None or self._schedule[0] is not asked:
            needed_gb = 8e-9 * len(asked.weights) * asked.senders.size * self._scenario.array.size
            if needed_gb > self._scenario.memory_limit_gb:
                raise InputError(
                    f"The beams of {len(asked.senders):,} slots need about {needed_gb:,.1f} GB of memory. "
                    "Send fewer slots at once, or raise memory_limit_gb."
                )
            sent = room_for(asked, self._scenario.array.size)
            self._to_weights(asked, sent).run(len(sent.weights), slot=sent.start, n_slots=len(sent.senders))
            self._schedule = asked, sent
        return self._schedule[1]
