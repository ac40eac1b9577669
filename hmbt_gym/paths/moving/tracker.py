"""The paths of a batch of episodes whose users move."""

import numpy as np

from hmbt_gym._jit import Task, scratch
from hmbt_gym.belief.drifting import Hypotheses
from hmbt_gym.belief.tracker import Belief, Beside
from hmbt_gym.paths.concluding import conclude
from hmbt_gym.paths.fitting import Work
from hmbt_gym.paths.history import History, keeping
from hmbt_gym.paths.moving import filtering, joining, leads, serving
from hmbt_gym.paths.moving.state import Motion, Plan, Serving
from hmbt_gym.paths.tracker import Estimate, Paths
from hmbt_gym.radio.sent import Sent, SentArms, SentWeights
from hmbt_gym.radio.transmitter import Radio
from hmbt_gym.reports.told import Told
from hmbt_gym.scenario import Scenario

_LONG_AGO = -1000  # a slot
_PROVEN = 1000.0  # nats of evidence, which any path that is followed has


class MovingPaths(Paths):
    """Follows each link's strongest path by Kalman's filter alone, so that its history holds a single slot.

    Attributes:
        serving: the data of the last slot, and the joint positions.
        features: (E, K, len(TRACK_FEATURES)).
    """

    def __init__(self, scenario: Scenario, n_episodes: int, threads: int, belief: Belief, radio: Radio) -> None:
        super().__init__(scenario, n_episodes, threads, belief)
        shape, size = (n_episodes, scenario.n_aps), len(self.model.metric) + 1
        self.links = self.links._replace(
            mean=np.zeros((*shape, size)),
            covariance=np.zeros((*shape, size, size)),
            power=np.zeros((n_episodes, 1, scenario.n_aps), np.float32),
        )
        self.history = History.of(scenario, n_episodes, 1, scenario.n_aps * scenario.n_words, scenario.n_aps)
        self._work, self._motion, self._plan = (
            Work.of(self.model, 1),
            Motion.of(scenario, n_episodes),
            Plan.of(scenario),
        )
        self._grid = leads.Grid(belief.knowledge.model, belief.state, Hypotheses.of(belief.knowledge))
        ideal = Serving.of(scenario, n_episodes)
        sent, self._shifting = radio.shifted(SentWeights(0, np.arange(scenario.n_aps)[None], ideal.asked))
        self.serving = ideal._replace(sent=sent.weights)
        self.features = np.zeros((*shape, len(serving.TRACK_FEATURES)), np.float32)

    def reset(self) -> None:
        super().reset()
        tracks, data = self._motion.tracks, self.serving.data
        tracks[:] = data[:] = self.serving.fixes[:] = self.links.mean[:] = self.links.covariance[:] = 0
        tracks["clear"], tracks["heard_in"], tracks["probed_in"] = 1 - self._scenario.blockage, _LONG_AGO, _LONG_AGO
        data["slot"] = -1

    def make_room(self, sent: Sent, first: int, stop: int) -> bool:
        """Only a codeword that repeats words can have more arms than the history holds."""
        arms = sent.arms[0, 0].size if isinstance(sent, SentArms) else 0
        if grows := arms > self.history.room[1]:
            self.history = History.of(self._scenario, len(self.features), 1, arms, self._scenario.n_aps)
        return grows

    def order(
        self, slot: int, aps: np.ndarray, rates: np.ndarray | float = -1.0, weights: np.ndarray | None = None
    ) -> None:
        """Let the `aps` (E,) send data in `slot`, where they are not -1. A negative rate is the link's own."""
        data = self.serving.data
        data["slot"], data["ap"], data["rate"], data["own_beam"] = slot, aps, rates, weights is not None
        if weights is not None:
            self.serving.sent[:] = 0
            self.serving.asked[:, 0] = weights[:, None] * (aps[:, None] == np.arange(self._scenario.n_aps))[..., None]

    def sent_data(self, e: int, slot: int) -> tuple[int, float] | None:
        """The AP and the rate of an episode's data in the last `slot`. None if it was one of probes."""
        data = self.serving.data[e]
        return (int(data["ap"]), float(data["rate"])) if data["slot"] == slot >= 0 and data["ap"] >= 0 else None

    def positions_m(self) -> np.ndarray:
        """(E, 2) the joint estimate of x and y, or NaN."""
        fixes = self.serving.fixes
        return np.where(fixes["exists"][:, None], np.c_[fixes["x_m"], fixes["y_m"]], np.nan)

    def sending(self, probes: SentArms) -> list[Task]:
        return [serving.aim_data(self.job, self._motion, self.serving, probes), *self._shifting]

    def beside(self, asked: Sent, sent: Sent, told: Told) -> Beside:
        job, motion, size = self.job, self._motion, self.links.mean.shape[2]
        absorbing = filtering.absorb(job, motion, self.serving, filtering.Parts.of(size))
        after = [
            leads.take_leads(job, self._grid, motion, self._plan, scratch(2, size, dtype=float)),
            joining.join(self.links, motion, self._plan, self.serving.fixes),
            leads.review(job, self._grid, motion),
        ]
        return Beside([*keeping(self.history, sent, sent, self._intervals, told)[:2], absorbing], after)

    def summarising(self) -> list[Task]:
        return [serving.summarise(self.job, self._motion, self._grid.state, self.features)]

    def conclude(self, words: np.ndarray, chosen: bool, wanted: np.ndarray | bool = True) -> Estimate:
        """What the paths say of the next slot."""
        out = self._conclusion
        out.wanted[:], out.words[:], self.history.used["slots"] = wanted, words.reshape(out.words.shape), 0
        self.links.evidence[:] = _PROVEN
        conclude(self.job, out, False).run(*self._batch)
        if chosen:
            out.words[:] = words.reshape(out.words.shape)
        return self._estimate(words, self.links.power, np.zeros(out.words.shape))
