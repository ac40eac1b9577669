"""How the study tunes and measures a policy."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hmbt_agents import SPACES, make_policy, tune_baseline
from hmbt_baselines import format_spec
from hmbt_cli.output.differences import IDENTICAL, difference_of, is_identical
from hmbt_cli.output.results import LINK_SCORES
from hmbt_cli.output.tables import with_interval
from hmbt_gym import Result, Scenario, evaluate

SEED = 2402  # used by nothing else in the project
Rows = list[dict[str, Any]]
Data = dict[str, Rows]  # by section
RULES = ("greedy", "infomax")
_SCORES = ("accuracy", "gain_ratio", "rate", "effective_rate", *LINK_SCORES)
_COSTS = ("slots", "slots_mean", "slots_p95", "feedback_rounds", "feedback_bits", "energy")
_KEYS = (*_SCORES, *(f"{score}_ci" for score in _SCORES), *_COSTS, "top3", "episodes")


def verdict(row: dict[str, Any], metric: str) -> str:
    """Where the leader of a comparison stands against this row's policy, by the paired interval."""
    _, low, high = row["lead"][metric]
    return "ahead" if low > 0 else "behind" if high < 0 else "level"


def better_rule(rows: Rows, metric: str = "accuracy") -> dict[str, Any]:
    return max((row for row in rows if row["policy"] in RULES), key=lambda row: row[metric])


def identical(row: dict[str, Any]) -> bool:
    """Whether the leader of a comparison chose the beams of this row's policy in every episode."""
    return "lead" in row and is_identical(row["lead"], row["episodes"])


def shown_lead(row: dict[str, Any], metric: str) -> str:
    """The leader's paired lead over this row's policy, for a table."""
    if "lead" not in row:
        return ""
    if identical(row):
        return IDENTICAL
    mean, *interval = row["lead"][metric]
    return f"{with_interval(mean, interval, signed=True)} {verdict(row, metric)}"


@contextmanager
def noted(spec: str, **tags: Any) -> Iterator[dict[str, Any]]:
    """A policy's row to fill. The warnings on the way become its `notes`."""
    row = {"policy": spec.split(":")[0], "spec": spec, **tags, "notes": []}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        yield row
    row["notes"] = sorted({str(warning.message) for warning in caught})


@dataclass(frozen=True)
class Setup:
    quick: bool
    channels: Path | None
    runs: Path
    measured: Path | None = None

    def pick(self, full: Any, quick: Any) -> Any:
        return quick if self.quick else full

    def tuned(self, name: str, scenario: Scenario, effort: int = 1, episodes: int | None = None) -> str:
        """A baseline's spec with the constants that do best on this scenario's tuning episodes."""
        if name not in SPACES:
            return name
        episodes = self.pick(episodes or effort * max(min(192, 20_000 // scenario.budget), 48), 1)
        return format_spec(name, tune_baseline(name, scenario, self.pick(effort * 30, 1), episodes)[0]["options"])

    def measure(self, spec: str, scenario: Scenario, episodes: int, **tags: Any) -> tuple[dict[str, Any], Result]:
        with noted(spec, **tags) as row:
            result = evaluate(make_policy(spec), scenario, self.pick(episodes, 8), SEED)
            row |= {key: value for key, value in result.summary().items() if key in _KEYS}
        return row, result

    def compare(
        self,
        scenario: Scenario,
        episodes: int,
        names: tuple[str, ...],
        tune_on: Scenario | None = None,
        effort: int = 1,
        leader: str = "ppo",
        untuned: tuple[str, ...] = (),
        **tags: Any,
    ) -> Rows:
        """`leader` and tuned baselines on the same episodes, each with the leader's paired lead over it.

        With no `effort` the baselines keep their defaults, as those that are `untuned` always do.
        """
        agent_row, agent = self.measure(leader, scenario, episodes, **tags)
        rows = [agent_row]
        for name in names:
            spec = self.tuned(name, tune_on or scenario, effort) if effort and name not in untuned else name
            row, result = self.measure(spec, scenario, episodes, **tags)
            rows.append(row | {"lead": difference_of(agent, result)})
        return rows
