"""`hmbt tune`."""

import warnings
from pathlib import Path

from hmbt_agents import SPACES, selection_metric, tune_baseline, tune_training
from hmbt_baselines import format_spec, parse_spec
from hmbt_cli.commands.train import Request, bench_command, read_config
from hmbt_cli.output import ownership
from hmbt_cli.output.results import scenario_name
from hmbt_cli.output.terminal import progress_bar, say, show_table
from hmbt_gym import ChannelSet, InputError, ScenarioWarning
from hmbt_gym.evaluation import versions
from hmbt_gym.utils import checks, format_assignments, write_json


def run(policy: str, request: Request, trials: int, episodes: int, seed: int, json_file: Path | None) -> None:
    config = read_config(*request)
    name, scenario = checks.one_of("tunable policy", parse_spec(policy)[0], [*SPACES, "ppo"]), config.main_scenario()
    if name == "ppo" and parse_spec(policy)[1]:
        raise InputError("Tuning ppo takes no options after its name. Give training settings with --hyper.")
    ownership.claim("tune", [json_file], [request.file, *config.scenario.values()])
    if scenario.split == "all" and scenario.splittable:
        message = "With split=all, tuning meets every user of the file, so a later score on them is too good."
        warnings.warn(f"{message} Drop split, or benchmark another file.", ScenarioWarning, stacklevel=1)
    with progress_bar() as bar:
        task = bar.add_task(f"tuning {name}", total=trials if name in ("greedy", "ppo") else None)
        if name == "ppo":
            found = tune_training(config, trials, episodes, seed, lambda: bar.advance(task))
        else:
            found = tune_baseline(policy, scenario, trials, episodes, seed, lambda: bar.advance(task))
    if json_file:
        asked = {"policy": name, "trials": trials, "episodes": episodes, "seed": seed, "scenario": scenario.to_dict()}
        asked |= {"training": config.to_dict()} if name == "ppo" else {}
        write_json(json_file, {"format": 1, "config": asked, "versions": versions(), "trials": found})
    options = [trial["options"] for trial in found]
    shown = [" ".join(format_assignments(one)) or "its defaults" for one in options]
    rows = [[text, f"{trial['score']:.3f}"] for text, trial in zip(shown, found, strict=True)]
    title = f"{name} on the tuning episodes of {scenario_name(config.env, config.scenario)}"
    show_table([["settings, best first", selection_metric(scenario).replace("_", " ")], *rows], title)
    if name != "ppo" and isinstance(source := scenario.channel_source, ChannelSet):
        say(
            f"The best of these scores is optimistic: it was picked on {len(source.users(scenario)):,} users. "
            "Report the benchmark's."
        )
    if name == "ppo":
        say(f"Train with the best: {request.command(options[0])}")
    else:
        say(f"Benchmark the best: {bench_command(config, format_spec(name, options[0]))}")
    if json_file:
        say(f"Wrote {json_file}")
