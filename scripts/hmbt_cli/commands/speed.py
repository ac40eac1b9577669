"""`hmbt speed`: the simulator against CartPole, in one run. docs/performance.md has the method."""

import json
import math
import os
import platform
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

import gymnasium as gym

from hmbt_baselines import SHORTLIST, Greedy
from hmbt_cli.output import ownership
from hmbt_cli.output.terminal import progress_bar, show_table
from hmbt_gym import DEFAULT_ENV, MOBILE_ENV, Scenario, Session
from hmbt_gym.evaluation import Episodes, versions
from hmbt_gym.utils import write_json

_VECTOR = 64
_OFF_GRID = "HMBTrainingOffGrid-v0"
_REAL_RADIO: dict[str, Any] = {"phase_bits": 3, "rf_chains": 1, "report": "rsrp", "feedback_every": 8}
_SIZES: dict[str, dict[str, int]] = {
    "default": {},
    "50 APs": {"n_aps": 50},
    "4 x 320": {"cols": 320},
    "8 users": {"n_users": 8},
    "80 users": {"n_users": 80},
}

# One AP as the near-field literature has it. A free beam costs more than a word, and fitting it needs the words too.
_LONG_ARRAY = {
    "n_aps": 1,
    "carrier_hz": 30e9,
    "placement": "continuous",
    "range_m": (10, 100),
    "snr_db": 40,
    "budget": 64,
    "final_beam": "free",
}
_LONG_POLICIES = ("infomax", "hmb-bayes", "hmb", "ppo")
_LONG_LIMIT_MB = 2000

# These run in a new interpreter. VmHWM is that process's own peak; getrusage would inherit its parent's.
_PEAK = """
import json, pathlib, re, sys, time
def peak_mb():
    status = pathlib.Path("/proc/self/status")
    return int(re.search(r"VmHWM:\\s*(\\d+)", status.read_text())[1]) * 1024 / 1e6 if status.exists() else None
"""
_FRESH = """
import gymnasium as gym, hmbt_gym
env = gym.make("HMBTraining-v0", **json.loads(sys.argv[1]))
env.reset(seed=0)
env.step(env.action_space.sample())
times = []
for _ in range(int(sys.argv[2])):
    start = time.perf_counter()
    env.reset()
    while not env.step(env.action_space.sample())[2]:
        pass
    times.append((time.perf_counter() - start) / env.unwrapped.scenario.budget)
size = env.unwrapped.scenario.n_users * env.unwrapped.scenario.n_aps * len(env.unwrapped.codebook)
print(json.dumps({"step": sorted(times)[len(times) // 2] if times else None, "mb": peak_mb(), "size": size}))
"""
_PLAYS = """
import hmbt_agents, hmbt_gym
keywords, (first, *others), episodes = json.loads(sys.argv[1])
scenario, seconds = hmbt_gym.Scenario(**keywords), []
for count in (1, episodes):
    start = time.process_time()
    hmbt_gym.evaluate(hmbt_agents.make_policy(first), scenario, count, threads=1)
    seconds.append((time.process_time() - start) / count)
found = {"first": seconds[0], "episode": seconds[1], "mb": peak_mb(), "size": scenario.n_words * scenario.array.size}
for spec in others:
    hmbt_gym.evaluate(hmbt_agents.make_policy(spec), scenario, episodes)
print(json.dumps(found | {"all_mb": peak_mb()}))
"""


def _row(
    name: str, value: float | None, unit: str, low: float | None = None, high: float | None = None
) -> dict[str, Any]:
    """A measure, with the target that it must reach (`low`) or stay under (`high`)."""
    target = f">= {low:.3g}" if low is not None else f"<= {high:.3g}" if high is not None else ""
    met = None if value is None or not target else value >= low if low is not None else value <= (high or 0)
    return {"measure": name, "value": value, "unit": unit, "target": target, "met": met}


def _timer(env: Any, steps: int) -> Callable[[], float]:
    """A function that takes `steps` random steps, resets included, and returns env steps a second."""
    env.reset(seed=0)
    env.action_space.seed(0)
    count, single = getattr(env, "num_envs", 1), isinstance(env, gym.Env)

    def measure() -> float:
        actions = [env.action_space.sample() for _ in range(steps)]
        start = time.perf_counter()
        for action in actions:
            ended = env.step(action)[2]
            if single and ended:
                env.reset()
        return count * steps / (time.perf_counter() - start)

    measure()
    return measure


def _same_policy_timers(episodes: int) -> dict[str, Callable[[], float]]:
    """`greedy`, one episode at a time: on the built-in air, and in sessions that are told the same powers."""
    scenario = Scenario()
    alone, heard = Episodes(Greedy(), scenario, 1), []

    def on_the_air() -> float:
        start = time.perf_counter()
        for episode in range(episodes):
            alone.play(0, first=episode)
            heard.append(alone.simulator.heard()[0].T.copy())
        return episodes * scenario.budget / (time.perf_counter() - start)

    def in_sessions() -> float:
        sessions = [Session(Greedy(), scenario, episode=episode) for episode in range(episodes)]
        start = time.perf_counter()
        for session, powers in zip(sessions, heard, strict=False):
            for power in powers:
                session.ask()
                session.tell(power)
        return episodes * scenario.budget / (time.perf_counter() - start)

    timers = {"greedy, one episode at a time": on_the_air, "greedy, in a session": in_sessions}
    for timer in timers.values():
        timer()
    return timers


def _throughput(rounds: int, share: float) -> Iterator[dict[str, Any]]:
    """The envs take turns in short rounds, so that a busy machine slows all alike. A `share` shortens them."""

    def timer(env: Any, steps: int) -> Callable[[], float]:
        return _timer(env, math.ceil(share * steps))

    timers = {
        "CartPole": timer(gym.make("CartPole-v1"), 10_000),
        "single env": timer(gym.make(DEFAULT_ENV), 1920),
        "single off-grid env": timer(gym.make(_OFF_GRID), 1152),
        "single env, precise belief": timer(gym.make(DEFAULT_ENV, belief="precise"), 576),
        "single env, real radio": timer(gym.make(DEFAULT_ENV, **_REAL_RADIO), 576),
        "64 envs, one thread": timer(gym.make_vec(DEFAULT_ENV, _VECTOR, threads=1), 97),
        "64 envs, two threads": timer(gym.make_vec(DEFAULT_ENV, _VECTOR, threads=2), 97),
        "64 envs with lobes, one thread": timer(gym.make_vec("HMBTrainingCodewords-v0", _VECTOR, threads=1), 97),
        "64 off-grid envs": timer(gym.make_vec(_OFF_GRID, _VECTOR, threads=1), 193),
        "64 off-grid envs, free beam": timer(gym.make_vec(_OFF_GRID, _VECTOR, threads=1, final_beam="free"), 193),
        "64 envs with a user who moves": timer(gym.make_vec(MOBILE_ENV, _VECTOR, threads=1), 193),
        **_same_policy_timers(math.ceil(8 * share)),
    }
    rates = [{name: measure() for name, measure in timers.items()} for _ in range(rounds)]

    def ratio(top: str, bottom: str) -> float:
        return statistics.median(rate[top] / rate[bottom] for rate in rates)

    for name in timers:
        yield _row(name, statistics.median(rate[name] for rate in rates), "steps/s")
    yield _row("single env / CartPole", ratio("single env", "CartPole"), "", low=1 / 6)
    yield _row("64 envs, one thread / CartPole", ratio("64 envs, one thread", "CartPole"), "", low=0.4)
    yield _row("two threads / one thread", ratio("64 envs, two threads", "64 envs, one thread"), "", low=1.7)
    yield _row("lobes / the menu, 64 envs", ratio("64 envs with lobes, one thread", "64 envs, one thread"), "", low=0.5)
    yield _row("cost of an off-grid step / a default step", ratio("single env", "single off-grid env"), "", high=4)
    yield _row(
        "cost of an ask and a tell / a step", ratio("greedy, one episode at a time", "greedy, in a session"), "", high=3
    )
    free = ratio("64 off-grid envs", "64 off-grid envs, free beam")
    yield _row("cost of a step with a free beam / an off-grid step, 64 envs", free, "", high=2)
    moving = ratio("64 off-grid envs", "64 envs with a user who moves")
    yield _row("cost of a step with a user who moves / an off-grid step, 64 envs", moving, "", high=3)
    yield _row("cost of a precise step / a fast one", ratio("single env", "single env, precise belief"), "", high=5)
    yield _row(
        "cost of a real radio's step / a default step", ratio("single env", "single env, real radio"), "", high=4
    )


def _python(*arguments: str) -> tuple[str, float]:
    start = time.perf_counter()
    output = subprocess.run([sys.executable, *arguments], check=True, capture_output=True, text=True).stdout
    return output, time.perf_counter() - start


def _measured(program: str, *arguments: Any) -> dict[str, Any]:
    return json.loads(_python("-c", _PEAK + program, *map(json.dumps, arguments))[0])


def _start_up(rounds: int) -> Iterator[dict[str, Any]]:
    runs = [_python("-c", _PEAK + _FRESH, "{}", "0") for _ in range(rounds)]
    yield _row("import, make, reset, step", statistics.median(seconds for _, seconds in runs), "s", high=2)
    yield _row("its peak memory", json.loads(runs[0][0])["mb"], "MB", high=300)
    yield _row(
        "hmbt --help", statistics.median(_python("-m", "hmbt_cli", "--help")[1] for _ in range(rounds)), "s", high=0.5
    )


def _scaling(sizes: list[str], episodes: int) -> Iterator[dict[str, Any]]:
    usual, *others = (_measured(_FRESH, _SIZES[name], episodes) for name in sizes)
    for name, large in zip(sizes[1:], others, strict=True):
        growth = large["size"] / usual["size"]
        yield _row(f"{name}: time a step / {sizes[0]}", large["step"] / usual["step"], "", high=growth)
        yield _row(f"{name}: peak memory / {sizes[0]}", large["mb"] and large["mb"] / usual["mb"], "", high=growth)


def _long_arrays(columns: list[int], policies: Sequence[str], episodes: int) -> Iterator[dict[str, Any]]:
    """Each linear array against the one before it, and a square one of the last one's elements."""

    def play(rows: int, cols: int) -> dict[str, Any]:
        return _measured(_PLAYS, [_LONG_ARRAY | {"rows": rows, "cols": cols}, policies, episodes])

    side = math.isqrt(columns[-1])
    if len(columns) > 2:  # a large codebook has kernels of its own, which are not to be compiled on the clock
        play(1, columns[1])
    runs = {f"{rows} x {cols}": play(rows, cols) for rows, cols in [(side, side), *((1, cols) for cols in columns)]}
    for name, run in runs.items():
        yield _row(f"{name}: the first episode of {policies[0]}, with the tables", run["first"], "s")
        yield _row(f"{name}: a further episode", 1000 * run["episode"], "ms")
        yield _row(f"{name}: peak memory of {', '.join(policies)}", run["all_mb"], "MB", high=_LONG_LIMIT_MB)
    for (before, short), (name, long) in pairwise(list(runs.items())[1:]):
        for key, measure in {"first": "the first episode", "episode": "a further one", "mb": "peak memory"}.items():
            ratio = long[key] and long[key] / short[key]
            yield _row(f"{name}: {measure} / {before}", ratio, "", high=long["size"] / short["size"])


def _users() -> Iterator[dict[str, Any]]:
    yield from _scaling(["8 users", "80 users"], 7)
    command = ("-m", "hmbt_cli", "bench", "--env", "HMBTrainingMultiUser-v0")
    yield _row("hmbt bench on HMBTrainingMultiUser-v0", _python(*command)[1], "s", high=120)


def _training(steps: int) -> Iterator[dict[str, Any]]:
    with tempfile.TemporaryDirectory() as folder:
        _python(
            "-m",
            "hmbt_cli",
            "train",
            "--out",
            folder,
            "--steps",
            str(steps),
            "--hyper",
            "evaluations=1",
            "--hyper",
            "evaluation_episodes=1",
        )
        run = json.loads((Path(folder) / "agent.json").read_text())
    yield _row("hmbt train", run["steps"] / run["seconds"], "steps/s")
    yield _row("the env's share of its time", run["env_seconds"] / run["seconds"], "", high=0.5)


def _bench(episodes: int) -> Iterator[dict[str, Any]]:
    command = ("-m", "hmbt_cli", "bench", "--policies", ",".join(SHORTLIST), "--episodes")
    _python(*command, "1")
    name = f"hmbt bench, {episodes:,} episodes of {len(SHORTLIST)} classical policies"
    yield _row(name, _python(*command, str(episodes))[1], "s", high=60 if episodes == 1000 else None)


def run(json_file: Path | None, quick: bool) -> None:
    ownership.claim("speed", [json_file])
    parts = {
        "throughput": _throughput(*(1, 0.05) if quick else (21, 1)),
        "start-up": _start_up(1 if quick else 5),
        "scaling": _scaling(list(_SIZES)[: 2 if quick else 3], 1 if quick else 21),
        "long arrays": _long_arrays(*([32, 64], ["infomax"], 2) if quick else ([256, 512, 1024], _LONG_POLICIES, 20)),
        "users": iter(()) if quick else _users(),
        "training": _training(1 if quick else 200_000),
        "bench": _bench(2 if quick else 1000),
    }
    with progress_bar() as bar:
        rows = [row for part in bar.track(parts.values(), description="measuring") for row in part]
    if json_file:
        machine = {"platform": platform.platform(), "cores": os.cpu_count(), "quick": quick}
        write_json(json_file, {"format": 1, "config": machine, "versions": versions(), "measures": rows})

    def shown(row: dict[str, Any]) -> str:
        value = row["value"]
        return "unknown" if value is None else f"{value:{',.0f' if value >= 100 else '.3g'}} {row['unit']}".strip()

    verdicts = {None: "", True: "met", False: "MISSED"}
    show_table(
        [
            ["measure", "measured", "target", ""],
            *([r["measure"], shown(r), r["target"], verdicts[r["met"]]] for r in rows),
        ]
    )
