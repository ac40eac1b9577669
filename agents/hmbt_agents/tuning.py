"""Tune baselines and training settings with Optuna, on the tuning episodes only."""

import tempfile
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from hmbt_agents.config import TrainConfig, selection_metric
from hmbt_baselines import MOBILE_BASELINES, Greedy, Infomax, format_spec, make_policy, parse_spec
from hmbt_gym import ChannelSet, InputError, Policy, Scenario, ScenarioWarning, evaluate
from hmbt_gym.channels import Site, count_among, overlap_doubt
from hmbt_gym.envs import AnyScenario, on_arrays, spaces
from hmbt_gym.utils import checks

Trial = dict[str, Any]  # {"options": ..., "score": ...}
Space = dict[str, Any]  # a list of choices, or (low, high) or (low, high, "log")

_BUCKETS = [2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 160, 192, 240]
_BUCKETS += [count << doublings for doublings in range(8) for count in (320, 480)]
_MOST_ARMS = 512  # more are slow to try, and each would be 27 dB down
SPACES: dict[str, Space] = {
    "greedy": {
        "mass": (0.03, 0.7, "log"),
        "arms": (1, 24, "log"),
        "temperature": (0.05, 1.5),
        "width": (2, 24, "log"),
        "sectors": (1, 4),
        "sector_temperature": (0.02, 0.8, "log"),
        "focus": (0.005, 0.4, "log"),
        "done": (0.6, 0.995),
        "load": (0.08, 3.0, "log"),
    },
    "infomax": {
        "temperature": (0.02, 1.0, "log"),
        "price": (0.5, 3.0, "log"),
        "patience": (0.2, 2.0, "log"),
        "focus": (-0.6, 0.4),
        "doubt": (0.0, 2.0),
        "boldness_db": (-3.0, 5.0),
        "polish": (0.2, 5.0, "log"),
    },
    "hmb-bayes": {"buckets": _BUCKETS},
    "hmb-site": {"mass": [0.7, 0.8, 0.9, 0.95], "arms": [1, 2, 3, 5, 8]},
    "hmb": {"buckets": _BUCKETS},
    "eimb": {"threshold": [0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8]},
    "two-phase": {"candidates": [1, 3, 5], "threshold": [0.3, 0.5, 0.7]},
    "dft-pattern": {"threshold": [0.2, 0.35, 0.5], "smoothing": [0, 2, 4], "reach": [0, 1, 3]},
    "tracker": {
        "sharpening": (2.0, 60.0, "log"),
        "switching": (1.0, 60.0, "log"),
        "searching": (0.3, 20.0, "log"),
        "reach": (0.8, 1.0),
        "standby": (0.2, 5.0, "log"),
        "scouting": (0.3, 3.0, "log"),
    },
    "neighbours": {
        "period": (2, 100, "log"),
        "others": (20, 2000, "log"),
        "words": (1, 5),
        "failures": (1, 12),
        "width": (3, 32, "log"),
        "background": (4, 1000, "log"),
    },
    "periodic": {"period": (2, 200, "log"), "share": (0.05, 0.7, "log"), "arms": (2, 64, "log")},
    "constant": {},  # the scenario's action space
}
"""For each baseline that can be tuned, the choices or the range of each of its options."""
TRAINING_SPACE: Space = {
    "learning_rate": (3e-4, 3e-3, "log"),
    "gamma": [0.8, 0.9, 0.95, 0.97, 0.99, 1.0],
    "gae_lambda": (0.3, 0.9),
    "entropy": (1e-4, 1e-2, "log"),
    "context": ["pool", "attention"],
}
DQN_SPACE: Space = {
    "learning_rate": (3e-4, 3e-3, "log"),
    "gamma": [0.0, 0.3, 0.5, 0.8, 0.9, 0.97],
    "exploration": (0.01, 0.3, "log"),
    "target_every": (1024, 32768, "log"),
}
_RULES: dict[str, type[Greedy | Infomax]] = {"greedy": Greedy, "infomax": Infomax}
_FINALISTS, _FINAL_FACTOR = 4, 4
_SPLITS = 5


def _warn(message: str | None) -> None:
    if message:
        warnings.warn(message, ScenarioWarning, stacklevel=3)


def _splits(scenario: Scenario) -> list[Scenario]:
    """The scenarios on which a baseline is tuned: this one, unless all of its users are its site's past users too.

    Then they are split several times into a site and a fifth that is held out from it.
    """
    source, site = scenario.channel_source, scenario.site_source
    if not (isinstance(source, ChannelSet) and isinstance(site, Site)):
        return [scenario]
    heard = scenario.user_marks[scenario.user_marks != 0]
    if len(heard) < 2 or count_among(heard, site.marks) < len(heard):
        return [scenario]
    users = ChannelSet(source.H[source.users(scenario)], source.frequency_hz)
    held_out = {"channels": users, "site": "train", "split": "test", "test_share": 1 / _SPLITS}
    return [scenario.replace(**held_out, split_seed=seed) for seed in range(_SPLITS)]


def _score(policy: Policy, splits: list[Scenario], episodes: int, seed: int) -> float:
    """The mean over the splits, which share the episodes."""
    count, metric = len(splits), selection_metric(splits[0])
    each = -(-checks.whole("episodes", episodes) // count)
    results = (evaluate(policy, one, each, count * seed + k, stream="tuning") for k, one in enumerate(splits))
    return sum(getattr(result, metric) for result in results) / count


def _fitting(buckets: list[int], scenario: Scenario) -> list[int]:
    """The counts from the fewest buckets that the RF chains can send to one for each word, with both ends."""
    most = min(scenario.n_words, buckets[-1])
    fewest = min(max(-(-scenario.n_words // min(scenario.most_arms or _MOST_ARMS, _MOST_ARMS)), buckets[0]), most)
    return sorted({fewest, most, *(count for count in buckets if fewest < count < most)})


def _suggest(trial: Any, name: str, span: Any) -> Any:
    if isinstance(span, list):
        return trial.suggest_categorical(name, span)
    if isinstance(span[0], int):
        return trial.suggest_int(name, *span[:2], log="log" in span)
    return float(f"{trial.suggest_float(name, *span[:2], log='log' in span):.3g}")


def _search(
    space: Space, objective: Callable[[dict[str, Any]], float], trials: int, seed: int, start: dict[str, Any]
) -> list[Trial]:
    """Trials, best first. A space of choices only is tried in full."""
    try:
        import optuna
    except ImportError:
        raise InputError('Tuning needs Optuna. In the project\'s folder, run: pip install ".[tune]"') from None
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    grid = all(isinstance(span, list) for span in space.values())
    sampler = (
        optuna.samplers.GridSampler(space, seed=seed)
        if grid
        else optuna.samplers.TPESampler(seed=seed, n_startup_trials=min(10, max(trials // 3, 1)))
    )
    study = optuna.create_study(direction="maximize", sampler=sampler)
    if start:
        study.enqueue_trial(start)
    done: list[Trial] = []

    def attempt(trial: Any) -> float:
        options = {name: _suggest(trial, name, span) for name, span in space.items()}
        done.append({"options": options, "score": objective(options)})
        return done[-1]["score"]

    study.optimize(attempt, n_trials=None if grid else checks.whole("trials", trials))
    return sorted(done, key=lambda trial: -trial["score"])


def _search_actions(
    scenario: Scenario, objective: Callable[[dict[str, Any]], float], trials: int, seed: int
) -> list[Trial]:
    """Constant actions, best first: each entry of a menu for all APs, and then ever smaller changes to the best one."""
    space, rng = spaces.action_space(scenario), np.random.default_rng(seed)
    space.seed(seed)
    done: list[Trial] = [
        {"options": {"action": entry}, "score": objective({"action": entry})}
        for entry in range(spaces.n_discrete(scenario) or spaces.BY_MENU.get(scenario.action, 1))
    ]
    size = spaces.action_size(scenario)
    for share in np.geomspace(1, 1 / size, checks.whole("trials", trials) if size > 1 else 0):
        action = np.resize(max(done, key=lambda trial: trial["score"])["options"]["action"], size).astype(space.dtype)
        changed = rng.permutation(size)[: round(share * size)]
        action[changed] = space.sample()[changed] * (rng.random(len(changed)) < rng.random())  # zeros are silence
        done.append({"options": (options := {"action": action.tolist()}), "score": objective(options)})
    return sorted(done, key=lambda trial: -trial["score"])


def tune_baseline(
    name: str,
    scenario: AnyScenario,
    trials: int = 60,
    episodes: int = 300,
    seed: int = 0,
    progress: Callable[[], None] = lambda: None,
) -> list[Trial]:
    """Search a baseline's constants. The best few and the defaults meet again on more episodes, best first.

    Options in the `name`, as in `periodic:policy=infomax`, are held fixed. Users from whom the site's prior was learned
    are held out from it in turn.
    """
    name, fixed = parse_spec(name)
    name, scenario = checks.one_of("tunable baseline", name, SPACES), on_arrays(scenario, "Tuning a baseline")
    splits = _splits(scenario)
    if scenario.split == "test":
        _warn("Tuning meets the test users here, so a later score on them is too good. Tune with split=train.")
    _warn(overlap_doubt(splits[0], splits[0].channel_source, splits[0].site_source))
    space = {key: _fitting(span, scenario) if key == "buckets" else span for key, span in SPACES[name].items()}
    space = {key: span for key, span in space.items() if key not in fixed}
    if not scenario.follows_paths:
        space.pop("polish", None)

    def make(options: dict[str, Any]) -> Policy:
        return make_policy(format_spec(name, fixed | options))

    def objective(options: dict[str, Any]) -> float:
        progress()
        return _score(make(options), splits, episodes, seed)

    defaults = (
        _RULES[name]().constants(scenario) if name in _RULES else vars(make({})) if name in MOBILE_BASELINES else {}
    )
    start = {key: value for key, value in defaults.items() if key in space}
    # The search begins at the defaults, so its ranges must hold them.
    space |= {
        key: (min(span[0], start[key]), max(span[1], start[key]), *span[2:])
        for key, span in space.items()
        if start.get(key)
    }
    if name == "constant":
        found = _search_actions(scenario, objective, trials, seed)
    else:
        found = _search(space, objective, trials, seed, {k: v for k, v in start.items() if v})
    finalists = [trial["options"] for trial in found[:_FINALISTS]]
    finalists += [start] * (start not in finalists)
    final = [
        {"options": fixed | o, "score": _score(make(o), splits, _FINAL_FACTOR * episodes, seed + 1)} for o in finalists
    ]
    return sorted(final, key=lambda trial: -trial["score"])


def tune_training(
    config: TrainConfig,
    trials: int = 12,
    episodes: int = 1000,
    seed: int = 0,
    progress: Callable[[], None] = lambda: None,
) -> list[Trial]:
    """Search TRAINING_SPACE or DQN_SPACE, with one run of `config` a trial. Returns all trials, best first."""
    from hmbt_agents.sb3.adapter import SB3Policy
    from hmbt_agents.storage import load_agent
    from hmbt_agents.training.run import train

    if (scenario := config.main_scenario()).user_marks.size:
        _warn("Each agent is scored on users whom it has met in training, so these scores are too good.")

    def objective(options: dict[str, Any]) -> float:
        with tempfile.TemporaryDirectory() as folder:
            train(replace(config, evaluations=1, **options), folder)
            policy = SB3Policy(load_agent(folder)[0], config.deterministic)
        progress()
        return _score(policy, [scenario], episodes, seed + 1)

    return _search(DQN_SPACE if config.algorithm == "dqn" else TRAINING_SPACE, objective, trials, seed, {})
