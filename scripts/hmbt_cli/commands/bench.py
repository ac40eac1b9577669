"""`hmbt bench`: policies side by side on the same channels."""

import textwrap
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from hmbt_agents import POLICIES, Designed, make_policy
from hmbt_baselines import MOBILE_BASELINES, SHORTLIST, parse_spec, split_specs
from hmbt_cli.output import ownership, results, scores, tables
from hmbt_cli.output.differences import difference_of
from hmbt_cli.output.terminal import progress_bar, say, show_table
from hmbt_gym import ChannelSet, InputError, MeasuredScenario, Policy, Scenario, known_env, make_scenario
from hmbt_gym.envs import AnyScenario
from hmbt_gym.utils import checks, write_json

_USERS, _FEWEST_EPISODES, _CAPTURES = 500, 8, 2000  # of a run whose episodes are not given
_ON_TABLES = ("fixed", "random", "exhaustive", "designed", "infomax")
_WHILE_MOVING = ("random", *MOBILE_BASELINES, "ppo")
_MOVING_EPISODES = 100  # each has ten times the slots of a training


def plain_spec(spec: str) -> str:
    """A policy's spec with its name in the registry's spelling."""
    name = parse_spec(spec)[0]
    return name + spec.strip()[len(spec.strip().split(":")[0]) :]


def read_specs(texts: Iterable[str]) -> list[str]:
    """The policies that the values of a repeated flag name."""
    specs = [plain_spec(spec) for text in texts for spec in split_specs(text)]
    if not specs:
        raise InputError(f"No policy is named. {checks.suggest('', POLICIES)}")
    return specs


def given_values(settings: dict[str, Any], specs: Iterable[str]) -> list[Any]:
    """The values of all keywords and options. Any of them may name an input file."""
    return [*settings.values(), *(value for spec in specs for value in parse_spec(spec)[1].values())]


def build_policy(spec: str) -> Policy:
    with results.blamed_on(spec):
        return make_policy(spec)


def _sendable(names: Iterable[str], scenario: AnyScenario) -> list[str]:
    """The policies that play an episode of this scenario without refusing it. A warning names each of the others."""
    fitting, refusals = [], {}
    for name in names:
        try:
            results.measure(name, build_policy(name), scenario, 1, 0)
            fitting.append(name)
        except InputError as refusal:
            refusals[name] = refusal
    for name, error in refusals.items():
        if not fitting:  # the fault is the scenario's
            raise error
        warnings.warn(f"{name} is left out. {error}", stacklevel=1)
    return fitting


def _usual_specs(scenario: AnyScenario) -> list[str]:
    if not isinstance(scenario, Scenario) or scenario.moves:
        return list(_all_specs(scenario))
    names = [name for name in POLICIES if name in SHORTLIST or name == "ppo"]
    names += ["hmb-site"] * (scenario.site is not None) + ["designed"] * Designed.ships_for(scenario)
    return names if scenario.rf_chains is None else _sendable(names, scenario)


def _all_specs(scenario: AnyScenario) -> Iterable[str]:
    return _ON_TABLES if not isinstance(scenario, Scenario) else _WHILE_MOVING if scenario.moves else POLICIES


def _chosen_specs(policies: list[str] | None, scenario: AnyScenario) -> list[str]:
    """The short table's policies, or those named, where `all` stands for every one that the hardware can send."""
    if policies is None:
        return _usual_specs(scenario)
    named = read_specs(policies)
    if "all" not in named:
        return named
    return list(dict.fromkeys([*_sendable(_all_specs(scenario), scenario), *(spec for spec in named if spec != "all")]))


def _plots_beside(json_file: Path) -> list[Path]:
    """Nobody asked for these pictures by name, so a file in the way of one costs only that picture."""
    free = []
    for plot in map(json_file.with_suffix, (".png", ".pdf")):
        if not plot.is_dir() and ownership.is_free("bench", plot):
            free.append(plot)
        else:
            warnings.warn(
                f"{plot} is no output of hmbt bench, so it stays. To get the plot, give --plot.", stacklevel=1
            )
    return free


def _perfect(row: results.Row) -> list[str]:
    name, score = ("Throughputs", "perfect_throughput") if "throughput" in row else ("Rates", "perfect_rate")
    return [f"{name} are in bit/s/Hz; perfect channel knowledge gives {row[score]:.2f}."] if score in row else []


def _few_users(scenario: AnyScenario, episodes: int) -> list[str]:
    """A note, if the episodes meet a file's users again and again."""
    if not isinstance(scenario, Scenario) or not isinstance(source := scenario.channel_source, ChannelSet):
        return []
    if (count := len(source.users(scenario))) >= episodes * scenario.n_users:
        return []
    return [f"The episodes draw from {count:,} users, so the intervals speak of those. For new users they are wider."]


def run(
    env: str,
    settings: dict[str, Any],
    policies: list[str] | None,
    episodes: int | None,
    seed: int,
    json_file: Path | None,
    plot: Path | None,
    against: str | None,
    users: int,
    wide: bool = False,
    score: str | None = None,
) -> None:
    from hmbt_cli.output import plots  # a sweep's processes use this module, and need no Matplotlib

    env = known_env(env)
    scenario = make_scenario(env, **settings)
    if isinstance(scenario, MeasuredScenario):
        episodes = min(episodes or _CAPTURES, len(scenario.tables.played.probes))
    elif scenario.moves:
        episodes = episodes or _MOVING_EPISODES
    episodes = episodes or max(-(-_USERS // scenario.n_users), _FEWEST_EPISODES)
    specs = _chosen_specs(policies, scenario)
    against = against and checks.one_of("policy for --against", plain_spec(against), specs)
    built = [build_policy(spec) for spec in specs]
    inputs = given_values(settings, specs)
    ownership.claim("bench", [json_file], inputs)
    pictures = [plot] if plot else []
    if plot:
        plots.check_picture(plot)
    elif json_file and json_file.suffix.lower() not in (".png", ".pdf"):
        pictures = _plots_beside(json_file)
    ownership.claim("bench", [json_file, *pictures], inputs)
    score = score and scores.known_score(score)
    if score and not (plot or json_file):
        raise InputError("--score says what to draw. Give --plot or --json too.")

    measured = []
    with progress_bar() as bar:
        task = bar.add_task("checking the policies (the first run compiles the kernels)", total=len(specs) * episodes)
        # One episode each finds a policy that does not fit the scenario before the long run.
        tried = [results.measure(spec, build_policy(spec), scenario, 1, seed)[0] for spec in specs * (episodes > 100)]
        if score and tried and not any(row["outage"] for row in tried):
            scores.check_held(score, tried)
        for spec, policy in zip(specs, built, strict=True):
            bar.update(task, description=spec)
            measured.append(results.measure(spec, policy, scenario, episodes, seed, lambda n: bar.advance(task, n)))
    name = results.scenario_name(env, settings)
    rows = [row for row, _ in measured]
    for row, result in measured:
        row["scenario"] = name
        if against and row["policy"] != against:
            other = measured[specs.index(against)][1]
            row["difference"] = {"to": against} | difference_of(result, other)

    config = results.scenario_config(env, settings, scenario) | {"policies": specs, "episodes": episodes, "seed": seed}
    if json_file:
        write_json(json_file, results.document(config, rows))
    usual = scores.usual_score(config, rows)
    title = f"{name}: {episodes} episode{'s' * (episodes > 1)}, seed {seed}"
    table = tables.for_terminal(tables.result_table(rows, users))
    show_table(table, title, optional=tables.optional_columns(usual == "rate"), wide=wide)
    for note in [*_perfect(rows[0]), *_few_users(scenario, episodes), *tables.notes(rows)]:
        say(note)
    if pictures:
        scores.check_held(score := score or usual, rows)
        figure = plots.against_slots(rows, textwrap.fill(title, 70), score)
        for path in pictures:
            plots.save(figure, path, "bench", dpi=200)
    for path in filter(None, (json_file, *pictures)):
        say(f"Wrote {path}")
