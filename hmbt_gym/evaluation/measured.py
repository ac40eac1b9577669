"""Evaluate a policy on a table of measured powers."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from hmbt_gym.air.score import Outcome
from hmbt_gym.evaluation.result import Result
from hmbt_gym.measured.episode import TableEpisode
from hmbt_gym.measured.scenario import MeasuredScenario
from hmbt_gym.session.costs import Costs
from hmbt_gym.session.streams import episode_rng
from hmbt_gym.utils.checks import InputError

# A table says nothing of the noise, the radio or where the user stands.
_UNKNOWN = ("rate", "effective_rate", "feedback_bits", "energy", "angle_mse")
_ORDER, _POLICY = 2, 1  # purposes of the generators


@dataclass(frozen=True, eq=False)
class MeasuredResult(Result):
    """A `Result` on a table. It has no rate."""

    captures: tuple[str, bytes] = ("", b"")  # the data's digest, and the rows that were played

    def values(self, metric: str) -> np.ndarray:
        if metric in _UNKNOWN:
            raise InputError(f"A table of powers has no {metric}. Use accuracy, gain_ratio, top3 or within_1db.")
        return super().values(metric)

    def _reported(self) -> tuple[list[str], list[str]]:
        return ["accuracy", "gain_ratio", "top3", "within_1db"], []

    def _episodes_met(self) -> Any:
        return self.captures


def _play(policy: Any, episode: TableEpisode, curve: bool) -> tuple[list[bool], int, int, int, float, int]:
    """Whether the belief was right after each probe; the slots, the best beam, and the final score."""
    view, along = episode.view, []
    limit = view.n_probes if getattr(policy, "own_length", False) else view.budget
    while view.slot < limit and (probe := policy.pick(view)) is not None:
        episode.send(probe)
        along += [episode.score()[2] == 0] if curve and view.slot < view.budget else []
    return along, view.slot, episode.best, *episode.score()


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
            "infomax or a trained agent, or give the policy a method pick(view)."
        )
    scenario = scenario if stream == "test" or scenario.split == "train" else scenario.replace(split="train")
    rows = episode_rng(seed, stream, 0, _ORDER).permutation(len(scenario.tables.played.probes))[:episodes]
    if len(rows) < episodes and stream == "test":
        warnings.warn(f"The table has only {len(rows):,} captures to score, so each is played once.", stacklevel=3)
    played = []
    for row in rows.tolist():
        played.append(_play(policy, TableEpisode(scenario, row, episode_rng(seed, stream, row, _POLICY)), curve))
        if progress is not None:
            progress(1)
    along, *columns = zip(*played, strict=True)
    (slots, best, beams, gain_ratio, stronger), unknown = map(np.array, columns), np.full(len(rows), np.nan)
    outage, open_loop = np.zeros((len(rows), 1), bool), bool(getattr(policy, "open_loop", False))
    rounds = np.minimum(slots, 1) if open_loop else slots
    return MeasuredResult(
        scenario=scenario,  # type: ignore[arg-type]
        seed=seed,
        stream=stream,
        slots=int(slots.max()),
        feedback_rounds=int(rounds.max()),
        serves_all_users=open_loop,
        side_information=(),
        episodes=Outcome(
            beams[:, None], np.c_[best], outage, 1.0 * (stronger == 0), gain_ratio, unknown, stronger == 0
        ),
        perfect_rate=unknown,
        curve={slot: np.array(right, float) for slot, right in enumerate(zip(*along, strict=False), 1)},
        costs=Costs(slots, rounds, unknown, unknown),
        near_misses=np.c_[stronger < 3, gain_ratio >= 10**-0.1][:, None] & (gain_ratio > 0)[:, None, None],
        captures=(scenario.tables.digest + scenario.split, rows.tobytes()),
    )
