"""A batch of episodes as one policy plays them: its users share a schedule, or each gets a run of its own."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from hmbt_gym.air.delivery import LinkScores
from hmbt_gym.air.score import Outcome
from hmbt_gym.evaluation.positions import Positions
from hmbt_gym.scenario import Scenario
from hmbt_gym.session.costs import Costs
from hmbt_gym.session.loop import Training
from hmbt_gym.session.policy import Policy, needs_belief, runs_of
from hmbt_gym.session.streams import PolicyDraws, episode_rng
from hmbt_gym.simulator import Simulator


class Played(NamedTuple):
    """`open_loop` says that one sweep without feedback did it all. `turns` counts users served one by one."""

    outcome: Outcome  # with the axes (E, U, K)
    near_misses: np.ndarray  # as `Scorer.near_misses` gives them
    costs: Costs
    open_loop: bool
    turns: int
    angle_mse: np.ndarray | None
    perfect_rate: np.ndarray  # (E,) with perfect knowledge of the channels, as they were at the start
    free_beams: np.ndarray | None  # as in `Choice`
    matched_share: np.ndarray  # (E,)
    positions: Positions
    link: LinkScores | None

    @property
    def slots(self) -> int:
        """Of the longest episode."""
        return int(self.costs.slots.max())


class Episodes:
    """`count` episodes of `scenario`, with the same users and noise for every policy.

    A policy that does not serve many users sees each user as an episode of one. If it is open-loop, they have all
    heard the same sweep. Otherwise they have taken turns, and the slots and feedback rounds add up.

    Attributes:
        runs: how many of the episodes that the policy sees make one of these.
        listeners: the users who hear an open-loop sweep, and then report on it.
    """

    def __init__(
        self, policy: Policy, scenario: Scenario, count: int, threads: int | None = None, belief: bool = False
    ) -> None:
        self.policy, self.count, self.listeners, self.runs = policy, count, scenario.n_users, runs_of(policy, scenario)
        self.simulator = Simulator(scenario, count, threads, belief or needs_belief(policy), apart=self.runs > 1)

    def play(
        self,
        seed: int,
        stream: str = "test",
        first: int = 0,
        marks: Sequence[int] = (),
        on_mark: Callable[[], None] = lambda: None,
        channels: Sequence[np.ndarray] | None = None,
        rngs: Sequence[np.random.Generator] | None = None,
    ) -> Played:
        """Play the episodes from `first` on. `on_mark` is called once a user has heard each of `marks` slots.

        `channels` or `rngs` take the place of the episodes' own.
        """
        simulator, aps, scorer = self.simulator, self.simulator.aps, self.simulator.scorer
        indices = range(first, first + self.count)
        simulator.reset(rngs or [episode_rng(seed, stream, index) for index in indices], channels)
        perfect_rate = scorer.perfect_rate().reshape(self.count, -1).mean(1)
        order = scorer.ap_order().reshape(aps.n_episodes, -1, aps.scenario.n_aps)
        draws = PolicyDraws.of(seed, stream, np.repeat(indices, self.runs).tolist())
        training = Training(self.policy, aps, draws, self.listeners, order if simulator.medium.knows_truth else None)
        for _ in training.steps(marks, on_mark):
            simulator.medium.listen(aps, training.running)
        choice, turns = simulator.grouped(training.choice()), 1 if training.open_loop else self.runs
        beams, free, shape = choice.words, choice.free_beams, choice.positions.shape
        truths = simulator.true.positions().reshape(shape), simulator.position_bounds(training.reported).reshape(shape)
        return Played(
            outcome=simulator.score(beams, free),
            near_misses=scorer.near_misses(beams),
            costs=training.costs().of_groups(self.runs, turns > 1),
            open_loop=training.open_loop,
            turns=turns,
            angle_mse=scorer.angle_mse(simulator.by_episode(training.angles)),
            perfect_rate=perfect_rate,
            free_beams=free,
            matched_share=scorer.matched_share(beams, free),
            positions=Positions(choice.positions, choice.deviations, choice.confidence, *truths),
            link=simulator.link_scores(),
        )

    def elapsed(self) -> int | None:
        """The slots so far, with the reports' and a sweep's one message. None where episodes differ in them."""
        aps = self.simulator.aps
        if (turns := aps.uplink.turns) is None:
            return aps.clock.slot + self.listeners * aps.scenario.report_slots
        return None if turns.uneven else int(aps.clock.elapsed[0])
