"""Evaluate a policy on a table of measured powers."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from hmbt_gym.air.score import Outcome
from hmbt_gym.evaluation.positions import POSITION_METRICS
from hmbt_gym.evaluation.result import METRICS, Result
from hmbt_gym.evaluation.sharing import exclusive
from hmbt_gym.measured.episode import Score, TableEpisode
from hmbt_gym.measured.scenario import MeasuredScenario
from hmbt_gym.session.costs import Costs
from hmbt_gym.session.streams import episode_rng
from hmbt_gym.utils import checks
from hmbt_gym.utils.checks import InputError

TABLE_SCORES = ("best_in_top2", "best_in_top3", "best_in_top5", "neighbours_accuracy", "neighbours_gain_ratio")
"""The scores that only a table has: 3GPP's Top-K/1, and what nearest neighbours make of the same probes."""
_TOP_K = (2, 3, 5)
_REPORTED = ("accuracy", "gain_ratio", "top3", "within_1db", *TABLE_SCORES)
# A table says nothing of the noise, the radio or where the user stands.
_UNKNOWN = ("rate", "effective_rate", "feedback_bits", "energy", "angle_mse", "matched_share", *POSITION_METRICS)
_ORDER, _POLICY = 2, 1  # purposes of the generators


@dataclass(frozen=True, eq=False)
class MeasuredResult(Result):
    """A `Result` on a table. It has no rate, and has the `TABLE_SCORES`."""

    captures: tuple[str, bytes] = ("", b"")  # the data's digest, and the rows that were played
    table_scores: dict[str, np.ndarray] = field(default_factory=dict)

    _own_shares = TABLE_SCORES

    def values(self, metric: str) -> np.ndarray:
        if (metric := checks.one_of("metric", metric, METRICS + TABLE_SCORES)) in _UNKNOWN:
            raise InputError(f"A table of powers has no {metric}. {checks.suggest('', _REPORTED)}")
        return self.table_scores[metric] if metric in self.table_scores else super().values(metric)

    def _reported(self) -> tuple[list[str], list[str]]:
        return list(_REPORTED), []

    def _episodes_met(self) -> Any:
        return self.captures


class _Played(NamedTuple):
    along: list[bool]  # whether the belief was right after each probe
    slots: int
    best: int
    own: Score
    neighbours: Score


def _play(policy: Any, episode: TableEpisode, curve: bool) -> _Played:
    view, along, rank = episode.view, [], getattr(policy, "rank", None)
    limit = view.n_probes if getattr(policy, "own_length", False) else view.budget
    while view.slot < limit and (probe := policy.pick(view)) is not None:
        episode.send(probe)
        if curve and rank is None and view.slot < view.budget:
            along.append(episode.score().stronger == 0)
    own = episode.score() if rank is None else episode.score(rank(view))
    return _Played(along, view.slot, episode.best, own, episode.score(view.neighbours()))


def _columns(scores: tuple[Score, ...]) -> Any:
    return Score(*map(np.array, zip(*scores, strict=True)))  # type: ignore[arg-type]


def evaluate_on_table(
    policy: Any,
    scenario: MeasuredScenario,
    episodes: int,
    seed: int,
    stream: str,
    curve: bool,
    progress: Callable[[int], None] | None,
) -> Result:
    """Each capture is played at most once. Only the stream "test" meets the scored ones."""
    if not callable(getattr(policy, "pick", None)):
        raise InputError(
            f"{type(policy).__name__} needs an array, and a table has none. Use fixed, random, exhaustive, designed, "
            "infomax or a trained agent, with the decoder belief or neighbours, or give the policy a method pick(view)."
        )
    scenario = scenario if stream == "test" or scenario.split == "train" else scenario.replace(split="train")
    rows = episode_rng(seed, stream, 0, _ORDER).permutation(len(scenario.tables.played.probes))[:episodes]
    if len(rows) < episodes and stream == "test":
        warnings.warn(f"The table has only {len(rows):,} captures to score, so each is played once.", stacklevel=3)
    played = []
    for row in rows.tolist():
        with exclusive(policy):
            played.append(_play(policy, TableEpisode(scenario, row, episode_rng(seed, stream, row, _POLICY)), curve))
        if progress is not None:
            progress(1)
    along, lengths, best, *scores = zip(*played, strict=True)
    (own, neighbours), slots, unknown = map(_columns, scores), np.array(lengths), np.full(len(rows), np.nan)
    outage, open_loop = np.zeros((len(rows), 1), bool), bool(getattr(policy, "open_loop", False))
    rounds, right = np.minimum(slots, 1) if open_loop else slots, own.stronger == 0
    further = *(own.guesses <= k for k in _TOP_K), neighbours.stronger == 0, neighbours.gain_ratio
    return MeasuredResult(
        scenario=scenario,  # type: ignore[arg-type]
        seed=seed,
        stream=stream,
        slots=int(slots.max()),
        feedback_rounds=int(rounds.max()),
        serves_all_users=open_loop,
        side_information=(),
        episodes=Outcome(own.beam[:, None], np.c_[list(best)], outage, 1.0 * right, own.gain_ratio, unknown, right),
        perfect_rate=unknown,
        curve={slot: np.array(hits, float) for slot, hits in enumerate(zip(*along, strict=False), 1)},
        costs=Costs(slots, rounds, unknown, unknown),
        near_misses=(np.c_[own.stronger < 3, own.gain_ratio >= 10**-0.1] & (own.gain_ratio > 0)[:, None])[:, None],
        captures=(scenario.tables.digest + scenario.split, rows.tobytes()),
        table_scores={name: 1.0 * values for name, values in zip(TABLE_SCORES, further, strict=True)},
    )
