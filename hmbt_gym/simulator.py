"""The APs' side joined to a medium and a scorer. The envs and `evaluate` all run on this."""

from collections.abc import Sequence

import numpy as np

from hmbt_gym._jit import default_threads
from hmbt_gym.air.batched import BatchedAir
from hmbt_gym.air.bound import position_bound
from hmbt_gym.air.delivery import LinkScores
from hmbt_gym.air.medium import OwnMedia
from hmbt_gym.air.moving import MovingAir
from hmbt_gym.air.potential import Reward
from hmbt_gym.air.prompt import PromptReward
from hmbt_gym.air.score import Outcome, Scorer, unscored
from hmbt_gym.air.truth import TrueChannels
from hmbt_gym.belief.memory import check_memory
from hmbt_gym.scenario import Scenario
from hmbt_gym.session.aps import APs
from hmbt_gym.session.choice import Choice
from hmbt_gym.utils.checks import whole

_USERS_A_THREAD = 8  # fewer are not worth waking a thread for


def _medium(scenario: Scenario, aps: APs, true: TrueChannels, threads: int) -> BatchedAir | OwnMedia:
    if scenario.moves:
        return MovingAir(scenario, true, threads, aps.moving.serving)
    return BatchedAir(scenario, true, threads) if scenario.medium is None else OwnMedia(scenario, true)


class Simulator:
    """`n_episodes` episodes that start and end together. Whatever a user has comes with the axes (E, U).

    Args:
        belief: keep a belief. A scheme with its own decoder need not pay for one.
        rewards: keep what `reward` needs.
        apart: serve each user apart from the others. The APs' side then has a run for each, as if it were alone.
        prompt: pay the `rewards` of a slot at once, even if it is reported later.
    """

    def __init__(
        self,
        scenario: Scenario,
        n_episodes: int,
        threads: int | None = None,
        belief: bool = True,
        rewards: bool = False,
        apart: bool = False,
        prompt: bool = False,
    ) -> None:
        self.scenario, self.n_episodes = scenario, n_episodes
        served, n_runs = (scenario.for_one_user(), n_episodes * scenario.n_users) if apart else (scenario, n_episodes)
        check_memory(served, n_runs, belief)
        usual = min(default_threads(), n_episodes * scenario.n_users // _USERS_A_THREAD)
        threads = max(min(usual if threads is None else whole("threads", threads), n_runs), 1)
        self.aps, self.true = APs(served, n_runs, threads, belief), TrueChannels(served, n_runs, threads)
        self.scorer = Scorer(scenario, self.true)
        self.medium = _medium(scenario, self.aps, self.true, threads)
        waits = scenario.feedback_every + scenario.feedback_delay > 1
        self._prompt = PromptReward(self.aps, self.true.truth, threads) if prompt and waits else None
        own = Reward.of(self.aps, self.true.truth) if rewards and not (self._prompt or scenario.moves) else None
        self._reward = self._prompt.reward if self._prompt else own
        if isinstance(self.medium, BatchedAir) and self.aps.has_belief:
            self.aps.tracking.passes.hearing = self.medium.hear
            self.aps.tracking.passes.after_reading = [own.task] if own else []

    def reset(self, rngs: Sequence[np.random.Generator], channels: Sequence[np.ndarray] | None = None) -> None:
        """Start new episodes, each from its own generator, on drawn `channels` or on one (K, rows, cols) a user."""
        self.aps.reset(keys := self.medium.reset(rngs, channels))
        if self._prompt is not None:
            self._prompt.reset(keys)
        self._follow_truth()

    def finish_slot(self) -> None:
        """Let the users hear what the APs have just sent, and report if it is time."""
        if self.aps.clock.unreported:  # the fast path has done both already
            self.medium.listen(self.aps)
            self.aps.receive()
        if self._prompt is not None:
            self._prompt.follow()
        if self.scenario.medium is not None:
            self._follow_truth()

    def _follow_truth(self) -> None:
        """A user's medium may have moved, so its reward cannot be measured within the APs' passes."""
        if self._reward is not None and self.scenario.medium is not None and self.medium.knows_truth:
            self.medium.update_truth()
            self._reward.forget_beams()
            self._reward.measure(self.aps.clock.slot - 1)

    def step(self, actions: np.ndarray) -> None:
        """One slot of checked `actions` (E, size)."""
        self.aps.act(actions)
        self.finish_slot()

    def observation(self) -> np.ndarray:
        """(E, size) the scenario's observation."""
        return self.aps.observation()

    def reward(self) -> np.ndarray:
        """(E,) the last slot's bits, or its shaped reward. That is zero without `rewards`, or without a truth."""
        if isinstance(self.medium, MovingAir):
            return self.medium.bits()
        return np.zeros(self.n_episodes) if self._reward is None else self._reward.change()

    def by_episode(self, values: np.ndarray) -> np.ndarray:
        """An array of the APs' side, (runs, users of each, ...), as (E, U, ...)."""
        return values.reshape(self.n_episodes, self.scenario.n_users, *values.shape[2:])

    def heard(self) -> np.ndarray:
        """(E, U, slots sent) the true powers, reported or not. This is no copy."""
        heard = self.aps.uplink.latest(self.aps.uplink.heard, self.aps.clock.slot)
        return heard.T.reshape(self.n_episodes, self.scenario.n_users, len(heard))

    def link_scores(self) -> LinkScores | None:
        """Those of a user who moves, so far."""
        return self.medium.scores(self.aps.clock.slot) if isinstance(self.medium, MovingAir) else None

    def grouped(self, choice: Choice) -> Choice:
        """A choice of the APs' side, with the axes (E, U, K)."""
        return Choice(*map(self.by_episode, choice))

    def choice(self) -> Choice:
        """What the belief and the paths would end with now."""
        return self.grouped(self.aps.conclude())

    def score(self, beams: np.ndarray | None = None, free: np.ndarray | None = None) -> Outcome:
        """How words (E, U, K) and any `free` beams do on the channels as they are now; by default, the `choice`."""
        if beams is None:
            beams, free = (choice := self.choice()).words, choice.free_beams
        self.medium.update_truth()
        return self.scorer.score(beams, free) if self.medium.knows_truth else unscored(beams)

    def position_bounds(self, slots: np.ndarray) -> np.ndarray:
        """(R, K, 3) the Cramér-Rao bounds on each run's first `slots`. NaN without paths or true positions."""
        positions, truth = self.true.positions(), self.true.truth
        bounds = np.full(positions.shape, np.nan)
        for user, known in enumerate(~np.isnan(positions[..., 0])):
            if self.aps.paths is not None and known.any():
                links = np.where(known[:, None], positions[user], 1), truth.channels[user] * truth.amplitude[:, None]
                sent = slots[user // truth.n_users]
                bounds[user, known] = position_bound(self.scenario, self.aps.paths.history, user, sent, *links)[known]
        return bounds
