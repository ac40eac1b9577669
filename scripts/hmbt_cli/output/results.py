"""The result file: `{"format": 1, "config": {...}, "versions": {...}, "results": [row, ...]}`."""

import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from hmbt_baselines import parse_spec
from hmbt_gym import ENVS, MEASURED_ENV, InputError, MeasuredScenario, Policy, Result, Scenario, evaluate
from hmbt_gym.envs import AnyScenario
from hmbt_gym.evaluation import TABLE_SCORES, versions
from hmbt_gym.utils import checks, format_assignments, read_json

FORMAT = 1
SWEEP_FILE = "results.json"
Row = dict[str, Any]
LINK_SCORES = (
    "throughput",
    "perfect_throughput",
    "outage_share",
    "recovery_s",
    "position_error_m",
)  # of a user who moves
# The scores that a result file of release 0.1 lacks.
FURTHER_SCORES = (
    *("top3", "within_1db", "effective_rate", "feedback_bits", "energy", "slots_mean", "slots_p95", "matched_share"),
    *("direction_error", "direction_bound", "range_error", "range_bound", "coverage", "stated_coverage", *TABLE_SCORES),
)
# The scores that are means of values within [0, 1], over the scored episodes.
SHARES = ("accuracy", "gain_ratio", "top3", "within_1db", "matched_share", *TABLE_SCORES)
_WITH_INTERVALS = (*SHARES, "rate", "effective_rate", "angle_mse", *LINK_SCORES)
_GAIN_BINS = 100
_OPTIONAL_KEYS: dict[str, Any] = {
    **dict.fromkeys(("seed", "episodes", "scored_episodes"), int),
    **dict.fromkeys(("outage", "success", "perfect_rate", "angle_mse", *FURTHER_SCORES, *LINK_SCORES), int | float),
    **dict.fromkeys((f"{score}_variance" for score in _WITH_INTERVALS), int | float),
    **dict.fromkeys(("scenario", "group", "algorithm"), str),
    **dict.fromkeys(("notes", "curve", "side_information", "gain_counts"), list),
    **dict.fromkeys(("varied", "difference"), dict),
}


@contextmanager
def blamed_on(spec: str) -> Iterator[None]:
    """Name the policy in its errors. A fault in a user's own class becomes one line that says where it is."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{spec}: {error}" if spec not in str(error) else str(error)) from error
    except Exception as error:
        if "." not in parse_spec(spec)[0]:
            raise
        frames = traceback.extract_tb(error.__traceback__)
        module = parse_spec(spec)[0].split(".")[-2]
        frame = next((f for f in reversed(frames) if module in Path(f.filename).with_suffix("").parts), frames[-1])
        raise InputError(
            f"{spec} failed at {frame.filename}, line {frame.lineno}: {type(error).__name__}: {error}. "
            "Set HMBT_DEBUG=1 for the traceback."
        ) from error


def gain_score(row: Row) -> str:
    """The score whose distribution a row holds. On the grid the best word is the matched beam, and a table has none."""
    return "matched_share" if "matched_share" in row else "gain_ratio"


def _spread(result: Result, summary: Row) -> Row:
    """What pooled intervals and the distribution of the gain need."""
    values = {score: result.values(score) for score in _WITH_INTERVALS if f"{score}_ci" in summary}
    counts = np.histogram(values[gain_score(summary)].clip(0, 1), _GAIN_BINS, (0, 1))[0]
    variances = {f"{score}_variance": float(each.var()) if len(each) else 0.0 for score, each in values.items()}
    return variances | {"gain_counts": counts.tolist()}


def measure(
    spec: str,
    policy: Policy,
    scenario: AnyScenario,
    episodes: int,
    seed: int,
    progress: Callable[[int], None] | None = None,
    threads: int | None = None,
) -> tuple[Row, Result]:
    """Evaluate one policy. What it warns of goes into the row's `notes`."""
    with warnings.catch_warnings(record=True) as caught, blamed_on(spec):
        warnings.simplefilter("always", UserWarning)
        result = evaluate(policy, scenario, episodes, seed, curve=True, progress=progress, threads=threads)
        summary = result.summary()
    notes = list(dict.fromkeys(str(warning.message) for warning in caught))
    algorithm = getattr(policy, "algorithm", "ppo") if parse_spec(spec)[0] == "ppo" else "ppo"
    named = {"policy": spec} if algorithm == "ppo" else {"policy": spec, "algorithm": algorithm}
    return {**named, **summary, **_spread(result, summary), "seed": seed, "notes": notes}, result


def scenario_config(env: str, settings: dict[str, Any], scenario: AnyScenario) -> dict[str, Any]:
    """What was asked for, and every keyword that followed from it."""
    return {"env": env, "set": settings, "scenario": scenario.to_dict(), **scenario.digests}


def scenario_name(env: str, settings: dict[str, Any]) -> str:
    """A scenario as it would be typed: the id, then the keywords."""
    return " ".join([env, *format_assignments(settings)])


def settings_of(stored: dict[str, Any]) -> dict[str, Any]:
    """The keywords in which a stored scenario differs from its id."""
    kind = MeasuredScenario if stored["env"] == MEASURED_ENV else Scenario
    usual = {field.name: field.default for field in fields(kind)} | ENVS.get(stored["env"], {})
    usual = {key: list(value) if isinstance(value, tuple) else value for key, value in usual.items()}
    return {key: value for key, value in stored["scenario"].items() if value != usual.get(key)}


def document(config: dict[str, Any], rows: list[Row]) -> dict[str, Any]:
    return {"format": FORMAT, "config": config, "versions": versions(), "results": rows}


def _fits(key: str, value: Any) -> bool:
    """Whether a row may hold this value. Keys that we do not know may hold any."""
    if key.endswith("_ci") and key.removesuffix("_ci") in _WITH_INTERVALS:
        return isinstance(value, list) and len(value) == 2 and all(isinstance(end, int | float | None) for end in value)
    if key == "gain_counts" and isinstance(value, list):
        return len(value) == _GAIN_BINS and all(isinstance(count, int) and count >= 0 for count in value)
    return isinstance(value, _OPTIONAL_KEYS.get(key, object))


def read_results(path: Path) -> dict[str, Any]:
    """Read a result file, or the one in a sweep's folder."""
    if path.is_dir():
        path = path / SWEEP_FILE
    data = read_json(path, "a result file of bench or sweep", FORMAT)
    rows = data.get("results")
    if not isinstance(rows, list) or not rows or not isinstance(data.get("config"), dict):
        raise InputError(f"{path} holds no results. Give the file of `hmbt bench --json`, or a sweep's folder.")
    for index, row in enumerate(rows):
        where = f"{path}, result {index + 1}:"
        if not isinstance(row, dict) or not isinstance(row.get("policy"), str):
            raise InputError(f"{where} it names no policy. Restore the file, or run the benchmark again.")
        for key in ("slots", "feedback_rounds"):
            row[key] = checks.whole(f"{where} {key}", row.get(key), 0)
        for key in ("accuracy", "gain_ratio", *["rate"] * ("rate" in row)):  # a table of powers has no rate
            row[key] = checks.number(f"{where} {key}", row.get(key), 0, 1e6)
        row["accuracy_ci"] = list(checks.interval(f"{where} accuracy_ci", row.get("accuracy_ci"), 0, 1))
        for key in row:
            if not _fits(key, row[key]):
                raise InputError(f"{where} {key} cannot be {row[key]!r}. Restore the file, or run the benchmark again.")
    return data
