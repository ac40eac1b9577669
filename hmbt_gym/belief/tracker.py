"""The belief of a batch of episodes."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from hmbt_gym._jit import Pipeline, Task
from hmbt_gym._jit.simd import aligned, padded
from hmbt_gym.belief import features, learning, restart
from hmbt_gym.belief.directions import Directions
from hmbt_gym.belief.found import Found, NextPath
from hmbt_gym.belief.journal import Learning
from hmbt_gym.belief.model import Knowledge, kept, knowledge
from hmbt_gym.belief.posterior import BELIEF_FEATURES, Posterior, Summary
from hmbt_gym.belief.precise import learning as precise_learning
from hmbt_gym.belief.precise import model as precise_model
from hmbt_gym.belief.propagation import Codewords
from hmbt_gym.belief.responses import Transform, responder, transform_of
from hmbt_gym.belief.scatter import Scatter
from hmbt_gym.belief.site.passing import passer
from hmbt_gym.belief.sizes import journal_size
from hmbt_gym.belief.state import State
from hmbt_gym.radio.sent import Sent, SentArms, SentWeights
from hmbt_gym.reports.told import Told
from hmbt_gym.scenario import Scenario

_RESPONSES_AT_ONCE = 2**18  # of free weights, for each episode
_RESPONSES_KEPT = 2**24  # of a schedule that all episodes share, for the next batch
_Learners = Callable[[Scenario, Learning, Found], tuple[Task, Task | None]]


class Beside(NamedTuple):
    """Another stage's tasks, which go before and after the belief's in each slot."""

    before: Sequence[Task] = ()
    after: Sequence[Task] = ()


_ALONE = Beside()


def _fast(scenario: Scenario) -> tuple[Knowledge, _Learners]:
    return knowledge(scenario), learning.learners


def _precise(scenario: Scenario) -> tuple[Knowledge, _Learners]:
    known, neighbours = kept(scenario, precise_model.build)
    return known, partial(precise_learning.learners, neighbours)


_KINDS = {"fast": _fast, "precise": _precise}


def knowledge_of(scenario: Scenario) -> Knowledge:
    """What the scenario's own kind of belief knows beforehand."""
    return _KINDS[scenario.belief](scenario)[0]


def _transform(scenario: Scenario) -> Transform:
    return transform_of(knowledge_of(scenario))


def _dense(start: int, senders: np.ndarray, responses: np.ndarray) -> Codewords:
    shape = responses.shape[:3]
    no_arms = (np.zeros(shape, np.int64), np.zeros((*shape, 0), np.int32), np.zeros((*shape, 0), np.complex64))
    return Codewords(start, senders, *no_arms, responses)


class Belief:
    """A posterior over each AP's position and gain, for every user of `n_episodes` episodes.

    Attributes:
        posterior: all that other stages may read.
        prior: (K, N padded) the chance that each word is the best one, before the first slot.
        refresh: the task that brings its features up to date.
        found: the paths that it has handed on, where a link may have several.
    """

    def __init__(self, scenario: Scenario, n_episodes: int, threads: int) -> None:
        self.knowledge, learners = _KINDS[scenario.belief](scenario)
        self._scenario, self._batch = scenario, (n_episodes, threads)
        model, prior, n_users = self.knowledge.model, self.knowledge.prior, scenario.n_users
        n_aps, n_hypotheses, levels = prior.shape
        links, words = (n_episodes * n_users, n_aps), padded(scenario.n_words)
        marginal = aligned((*links, n_hypotheses))
        self.state = state = State(
            table=aligned((*links, n_hypotheses, levels)),
            marginal=marginal,
            mass=aligned((*links, words)) if model.fine else marginal,
            exact_mass=np.zeros((*links, words * (model.fine and scenario.belief == "fast"))),
            gain=aligned((*links, levels)),
            absent=np.zeros(links),
            total=np.zeros(links),
            stale=np.zeros(links, bool),
            summary=np.zeros(links, Summary),
            features=aligned((*links, len(BELIEF_FEATURES))),
            claim=np.zeros(links, np.float32),
            floor=np.zeros(links, np.float32),
            learned=np.zeros(n_episodes, np.int64),
            n_users=n_users,
        )
        self.posterior = Posterior._make(map((state._asdict() | {"noise": model.noise}).get, Posterior._fields))
        self.prior = np.array([np.bincount(model.owner, row, words) for row in prior.sum(2)])
        start = restart.FirstState(prior, prior.sum(2), self.prior, prior.sum(1, float), self.knowledge.start.absent)
        directions, self._beams = Directions.of(scenario), np.zeros(links, np.int64)
        self.refresh = features.refresh(directions, model, state, directions.windows())
        self.found = found = Found.of(scenario, links[0], journal_size(scenario, n_hypotheses)[0])
        scatter = Scatter.of(self.knowledge.floors, found, scenario.seeks_paths)
        self._learn, relearn = learners(scenario, (model, state, scatter), found)
        self._relearning = [relearn(NextPath.of(scenario, self.knowledge))] if relearn and scenario.seeks_paths else []
        ties = self.knowledge.start.ties
        self._passing = [] if ties is None else [passer(model, ties, state, found)]
        self._shared: tuple[np.ndarray, dict[tuple[int, int], np.ndarray]] = (np.zeros(0), {})
        self._restart = Pipeline([restart.restart(state, scatter, start), self.refresh], *self._batch)
        self._choose = Pipeline([features.choose(model, state, directions.sizes, self._beams)], *self._batch)

    def reset(self) -> None:
        """Return to the prior."""
        if self._relearning:
            self.found.links[:], self.found.covered[:] = 0, False
        self._restart.run()

    def _slot_tasks(self, codewords: Codewords, told: Told, beside: Beside) -> list[Task]:
        return [*beside.before, self._learn(codewords, told), *self._passing, *beside.after, *self._relearning]

    def learning(self, sent: Sent, told: Told, beside: Beside = _ALONE) -> list[Task]:
        """The tasks that learn from a record of probes. One task alone catches up on all new slots at once."""
        if isinstance(sent, SentArms):
            return self._slot_tasks(Codewords(*sent, np.zeros((*sent.counts.shape, 0), np.complex64)), told, beside)
        responses = np.zeros((len(sent.weights), 1, *self.knowledge.prior.shape[:2]), np.complex64)
        respond = responder(kept(self._scenario, _transform), responses)
        return [respond(sent), *self._slot_tasks(_dense(0, sent.senders[:1], responses), told, beside)]

    def catch_up(self, pipeline: Pipeline, stop: int) -> None:
        """Run a pipeline of `learning` until the slots before `stop` are learned."""
        first = stop - 1 if len(pipeline) == 1 else int(self.state.learned[0])
        pipeline.run(first, stop - first)

    def learn(self, sent: Sent, told: Told, stop: int, beside: Beside = _ALONE) -> None:
        """Learn from the slots of a schedule before `stop`."""
        if isinstance(sent, SentArms):
            self.catch_up(Pipeline(self.learning(sent, told, beside), *self._batch), stop)
            return
        step = max(_RESPONSES_AT_ONCE // (sent.senders.shape[1] * len(self.knowledge.points[0])), 1)
        for first in range(int(self.state.learned[0]), stop, step):
            rows = (first - sent.start, min(first + step, stop) - sent.start)
            codewords = _dense(first, sent.senders[slice(*rows)], self._responses(sent, rows))
            self.catch_up(Pipeline(self._slot_tasks(codewords, told, beside), *self._batch), sent.start + rows[1])

    def _responses(self, sent: SentWeights, rows: tuple[int, int]) -> np.ndarray:
        """(E or 1, rows, S, H) exact responses. Those of a fixed schedule are worked out once."""
        count, slots, senders, _ = sent.weights.shape
        fixed = count == 1 and 1 < slots <= _RESPONSES_KEPT // (senders * len(self.knowledge.points[0]))
        if fixed and self._shared[0] is not sent.weights:
            self._shared = sent.weights, self._shared[1] if np.array_equal(self._shared[0], sent.weights) else {}
        known = self._shared[1] if fixed else {}
        if rows not in known:
            known[rows] = self._respond(sent.weights[:, slice(*rows)])
        return known[rows]

    def _respond(self, weights: np.ndarray) -> np.ndarray:
        count, slots, senders, elements = weights.shape
        if not self.knowledge.large:
            return (weights.reshape(count, -1, elements) @ self.knowledge.steering).reshape(count, slots, senders, -1)
        responses = np.zeros((count, slots, senders, self.knowledge.prior.shape[1]), np.complex64)
        sent = SentWeights(0, np.zeros((slots, senders), np.int64), np.ascontiguousarray(weights))
        responder(kept(self._scenario, _transform), responses)(sent).run(count, min(count, self._batch[1]), 0, slots)
        return responses

    def _by_user(self, rows: np.ndarray) -> np.ndarray:
        return rows.reshape(-1, self._scenario.n_users, *rows.shape[1:])

    def probabilities(self) -> np.ndarray:
        """(E, U, K, N) the probability that each word is the best one."""
        chances, summary = (
            self.state.mass[..., : self._scenario.n_words] / self.state.total[..., None],
            self.state.summary,
        )
        chances[(*np.indices(summary.shape), summary["found_word"])] += summary["found_mass"]
        return self._by_user(chances)

    def expected_gain(self) -> np.ndarray:
        """(E, U) the gain ratio to expect of the likeliest words, as a mean over APs. A blocked AP counts as found."""
        return self._by_user((self.state.summary["expected_gain"] + self.state.summary["blocked"]).mean(1))

    def angles(self) -> np.ndarray:
        """(E, U, K) the posterior's mean of the azimuth in radians, for users in the array's horizontal plane."""
        azimuth = np.arcsin(self.knowledge.points[0])
        marginal = self.state.marginal[..., : len(azimuth)]
        return self._by_user((marginal * azimuth).sum(2) / marginal.sum(2, float))

    def choose(self) -> np.ndarray:
        """(E, U, K) the beams that the belief would settle on now."""
        self._choose.run()
        return self._by_user(self._beams.copy())
