"""Evaluate policies on shared channels."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from hmbt_gym.air.delivery import LinkScores
from hmbt_gym.air.medium import Medium
from hmbt_gym.air.score import Outcome
from hmbt_gym.belief.memory import estimate_gb
from hmbt_gym.channels.model import checked_channels
from hmbt_gym.channels.site import overlap_doubt
from hmbt_gym.channels.strength import ScenarioWarning
from hmbt_gym.evaluation.episodes import Episodes, Played
from hmbt_gym.evaluation.fades import angle_interval, weighted_errors, why_no_angle
from hmbt_gym.evaluation.measured import evaluate_on_table
from hmbt_gym.evaluation.positions import Positions
from hmbt_gym.evaluation.result import Result
from hmbt_gym.evaluation.sharing import exclusive
from hmbt_gym.evaluation.wrappers import under_wrappers
from hmbt_gym.measured.scenario import MeasuredScenario
from hmbt_gym.registry import AnyScenario, make_scenario, on_arrays
from hmbt_gym.scenario import Scenario
from hmbt_gym.session.costs import Costs
from hmbt_gym.session.policy import Policy, check_policy, needs_belief, public, uses_belief
from hmbt_gym.session.streams import STREAMS
from hmbt_gym.utils import checks
from hmbt_gym.utils.checks import InputError

_BATCH, _FEWEST = 64, 16
_BATCH_GB = 0.25
_CURVE_POINTS = 12


def _as_scenario(scenario: AnyScenario | str) -> Scenario | MeasuredScenario:
    if isinstance(scenario, str):
        return make_scenario(scenario)
    env = getattr(scenario, "unwrapped", None)
    scenario = getattr(env, "scenario", scenario)
    if any(other != scenario for other in getattr(env, "scenarios", ())):
        raise InputError("This env mixes several scenarios, and a score is of one. Evaluate on each of env.scenarios.")
    if not isinstance(scenario, Scenario | MeasuredScenario):
        raise InputError(f"scenario must be a Scenario, an env or an env id, not a {type(scenario).__name__}.")
    return scenario


def _side_information(policy: Policy, scenario: Scenario, warn: bool) -> tuple[str, ...]:
    """What the policy declares, a single distance, the APs' places, and the site if it has the belief."""
    told = tuple(getattr(policy, "side_information", ())) + ("distance",) * scenario.tells_distance
    told += ("places",) * (scenario.moves and scenario.channels is None and scenario.places_known)
    if scenario.site is None or not needs_belief(policy):
        return told
    if warn and (doubt := overlap_doubt(scenario, scenario.channel_source, scenario.site_source)):
        warnings.warn(doubt, ScenarioWarning, stacklevel=3)
    return tuple(dict.fromkeys([*told, "site"]))


def _batch_size(scenario: Scenario, belief: bool) -> int:
    if scenario.medium is not None and not hasattr(getattr(scenario.medium, "func", scenario.medium), "channels"):
        return 1  # it may stand for hardware, which serves one episode at a time
    alone = estimate_gb(scenario, 1, belief)
    room_gb = min(_BATCH_GB, scenario.memory_limit_gb - alone)
    return int(
        np.clip(room_gb / (estimate_gb(scenario, 2, belief) - alone), 1, max(_BATCH // scenario.n_users, _FEWEST))
    )


def _joined(parts: Sequence[Any]) -> np.ndarray:
    return public(np.concatenate(parts))


def _joined_positions(parts: Sequence[Positions]) -> Positions:
    return Positions(*map(_joined, zip(*parts, strict=True)))


def evaluate(
    policy: Policy,
    scenario: AnyScenario | str = "HMBTraining-v0",
    episodes: int = 500,
    seed: int = 0,
    *,
    stream: str = "test",
    curve: bool = False,
    threads: int | None = None,
    progress: Callable[[int], None] | None = None,
    medium: Callable[[Scenario, np.random.Generator], Medium] | None = None,
) -> Result:
    """Play `episodes` episodes. Episode i has the same channel and noise for every policy.

    Threads may share a policy. Unless it is a frozen dataclass, they take turns with it.

    Args:
        scenario: a `Scenario`, an env or an env id. An env's wrappers are applied, or named if they cannot be.
        stream: use "tuning" to choose constants or checkpoints, and keep "test" for what you report.
        curve: also score the belief's choice along the way, if the policy leaves the choice to it.
        progress: called with the number of episodes just finished.
        medium: makes each episode's `Medium`, as the scenario's keyword of that name does.

    Examples:
        >>> from hmbt_baselines import Infomax
        >>> result = evaluate(Infomax(), "HMBTrainingSmall-v0", episodes=100)
        >>> result.slots, result.accuracy > 0.7
        (10, True)
    """
    check_policy(policy)
    policy = under_wrappers(policy, scenario)
    scenario, stream = _as_scenario(scenario), checks.one_of("stream", stream, STREAMS)
    scenario = scenario if medium is None else scenario.replace(medium=medium)
    episodes, seed = checks.whole("episodes", episodes), checks.whole("seed", seed, 0)
    if isinstance(scenario, MeasuredScenario):
        return evaluate_on_table(policy, scenario, episodes, seed, stream, curve, progress)
    told = _side_information(policy, scenario, warn=stream == "test")
    every = scenario.feedback_every
    step = every * -(-scenario.budget // (_CURVE_POINTS * every))
    marks = (
        range(step, scenario.budget, step)
        if curve and uses_belief(policy) and not getattr(policy, "stops", None) and not scenario.moves
        else ()
    )
    size = min(_batch_size(scenario, needs_belief(policy)), episodes)
    batch = Episodes(policy, scenario, size, threads)
    plays = []
    along: dict[int, list[np.ndarray]] = {}

    def on_mark() -> None:
        if (slots := batch.elapsed()) is not None:
            along.setdefault(slots, []).append(batch.simulator.score().accuracy)

    for first in range(0, episodes, size):
        if episodes - first < size:
            batch = Episodes(policy, scenario, episodes - first, threads)
        with exclusive(policy):
            plays.append(batch.play(seed, stream, first, marks, on_mark))
        if progress is not None:
            progress(batch.count)
    turns = max(played.turns for played in plays)
    costs = Costs(*map(np.concatenate, zip(*(played.costs for played in plays), strict=True)))
    return Result(
        scenario=scenario,
        seed=seed,
        stream=stream,
        slots=int(costs.slots.max()),
        feedback_rounds=int(costs.feedback_rounds.max()),
        serves_all_users=all(played.open_loop for played in plays),
        side_information=told,
        episodes=Outcome(*map(_joined, zip(*(played.outcome for played in plays), strict=True))),
        perfect_rate=_joined([played.perfect_rate for played in plays]),
        curve={slots * turns: np.concatenate(parts) for slots, parts in along.items() if len(parts) == len(plays)},
        turns=turns,
        angle_errors=None if plays[0].angle_mse is None else _joined([played.angle_mse for played in plays]),
        costs=costs,
        near_misses=_joined([played.near_misses for played in plays]),
        scored=batch.simulator.medium.knows_truth,
        matched_shares=_joined([played.matched_share for played in plays]),
        free_beams=None if plays[0].free_beams is None else _joined([played.free_beams for played in plays]),
        positions=_joined_positions([played.positions for played in plays]),
        link=LinkScores(*np.hstack([played.link for played in plays])) if scenario.moves else None,  # type: ignore[misc]
    )


def estimate_angle_mse(
    policy: Policy,
    scenario: Scenario | str = "HMBTrainingAngle-v0",
    episodes: int = 5000,
    seed: int = 0,
    *,
    stream: str = "test",
    threads: int | None = None,
) -> tuple[float, float, float]:
    """(mean, low, high) of `angle_mse` under fading, with the rare deep fades that decide it importance-sampled.

    The arguments are those of `evaluate`, which needs over 100 times the episodes at 25 dB on the angle benchmark.
    """
    check_policy(policy)
    policy = under_wrappers(policy, scenario)
    scenario, stream = on_arrays(_as_scenario(scenario), "estimate_angle_mse"), checks.one_of("stream", stream, STREAMS)
    episodes, seed = checks.whole("episodes", episodes), checks.whole("seed", seed, 0)
    if reason := why_no_angle(scenario):
        raise InputError(f"This scenario scores no angle. {reason}")
    if scenario.fading == "none":
        raise InputError('This scenario has no fades to sample. Set fading="rayleigh", or use evaluate.')
    size, parts = min(_batch_size(scenario, needs_belief(policy)), episodes), []
    batch = Episodes(policy, scenario, size, threads)
    for first in range(0, episodes, size):
        with exclusive(policy):
            parts.append(weighted_errors(batch, seed, stream, first))
    return angle_interval(np.concatenate(parts)[:episodes], scenario, weighted=True)


class Served(NamedTuple):
    """Each user's outcome, and the slots that it took to train them all."""

    outcome: Outcome
    slots: int


def _each_user(episodes: Episodes, played: Played) -> Outcome:
    alone = (
        part if part is None else part.reshape(-1, 1, *part.shape[2:])
        for part in (played.outcome.beams, played.free_beams)
    )
    return Outcome(*map(public, episodes.simulator.score(*alone)))


def serve(policy: Policy, scenario: Scenario | str, users: int | np.ndarray, seed: int = 0) -> Served:
    """Train several users: a number of them to draw, or their channels (U, K, rows, cols).

    All users listen to an open-loop sweep at once, each with its own noise. A policy that adapts to a
    user needs its slots again for each of them. To let them share an adaptive schedule, give a scenario of several
    users: `users` then takes the place of its `n_users`.
    """
    check_policy(policy)
    policy = under_wrappers(policy, scenario)
    scenario, seed = on_arrays(_as_scenario(scenario), "serve"), checks.whole("seed", seed, 0)
    channels = [checked_channels(scenario, one) for one in np.asarray(users)] if np.ndim(users) else None
    _side_information(policy, scenario, warn=channels is None)
    count = checks.whole("users", users if channels is None else len(channels))
    if scenario.n_users > 1 and getattr(policy, "serves_many_users", False):
        shared = Episodes(policy, scenario.replace(n_users=count), 1)
        with exclusive(policy):
            played = shared.play(seed, channels=channels)
        return Served(_each_user(shared, played), played.slots)
    alone = Episodes(policy, scenario.for_one_user(), count)
    alone.listeners = count
    with exclusive(policy):
        played = alone.play(seed, channels=channels)
    return Served(_each_user(alone, played), played.slots if played.open_loop else int(played.costs.slots.sum()))
