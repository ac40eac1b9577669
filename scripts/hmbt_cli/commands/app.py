"""The commands and their flags. Nothing heavy is imported here, so that `hmbt --help` is quick."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from hmbt_cli.commands.channel_flags import channels_app
from hmbt_cli.commands.flags import ScenarioCommand

app = typer.Typer(
    help="Benchmark beam training with several access points: hashed, classical and learned schedules.",
    epilog="hmbt bench --help lists the policies, the environment ids and their keywords.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.add_typer(channels_app, name="channels")

DEFAULT_ENV = "HMBTraining-v0"
Env = Annotated[str, Option(help="Environment id.")]
Settings = Annotated[
    list[str] | None, Option("--set", metavar="KEY=VALUE", help="An env keyword; give as many as needed.")
]
Seed = Annotated[int, Option(min=0, help="Seed of the episodes.")]
JsonFile = Annotated[Path | None, Option("--json", help="Write the results to this file.")]
Wide = Annotated[bool, Option("--wide", help="Show every column, also where the terminal is too narrow.")]
ConfigFile = Annotated[Path | None, Option(help="A TOML training config, or an agent's agent.json.")]
Hyper = Annotated[list[str] | None, Option(metavar="KEY=VALUE", help="A training setting; give as many as needed.")]
USUAL_SCORE = "accuracy, or rate for free beams"
# A key=value that follows no flag of its own is an env keyword.
MANY_SETTINGS = {"allow_extra_args": True}


def _settings(context: typer.Context, settings: list[str] | None) -> dict[str, Any]:
    from hmbt_gym.utils import parse_assignments

    return parse_assignments([*(settings or []), *context.args])


def _given(**values: Any) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


def _version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"hmbt-gym {version('hmbt-gym')}")
        raise typer.Exit


@app.callback()
def options(
    version: Annotated[bool, Option("--version", callback=_version, is_eager=True, help="Show the version.")] = False,
) -> None:
    """Flags of `hmbt` itself."""


@app.command(cls=ScenarioCommand, context_settings=MANY_SETTINGS)
def bench(
    context: typer.Context,
    env: Env = DEFAULT_ENV,
    settings: Settings = None,
    policies: Annotated[
        list[str] | None,
        Option(
            metavar="POLICY",
            help="Such as ppo, hmb:buckets=32:rounds=6 or package.module.Class, with commas between them; or all.",
            show_default="a shortlist",
        ),
    ] = None,
    episodes: Annotated[
        int | None, Option(min=1, help="Episodes for each policy.", show_default="500 users' worth")
    ] = None,
    seed: Seed = 0,
    json_file: JsonFile = None,
    plot: Annotated[
        Path | None, Option(help="Draw a score against slots (.png, .pdf, .svg).", show_default="beside --json")
    ] = None,
    against: Annotated[str | None, Option(help="Add paired differences to this one of the policies.")] = None,
    users: Annotated[int, Option(min=1, help="Also show the slots that this many users need.")] = 1,
    wide: Wide = False,
    score: Annotated[str | None, Option(help="The score to draw.", show_default=USUAL_SCORE)] = None,
) -> None:
    """Compare policies on the same channels."""
    from hmbt_cli.commands.bench import run

    run(env, _settings(context, settings), policies, episodes, seed, json_file, plot, against, users, wide, score)


@app.command(cls=ScenarioCommand, context_settings=MANY_SETTINGS)
def train(
    context: typer.Context,
    out: Annotated[Path, Option(help="The run's folder. The same command resumes it.")] = Path("runs/agent"),
    config: ConfigFile = None,
    env: Annotated[str | None, Option(help="Environment id.", show_default=DEFAULT_ENV)] = None,
    settings: Settings = None,
    algorithm: Annotated[
        str | None, Option("--algo", "--algorithm", help="One of those listed below.", show_default="ppo")
    ] = None,
    steps: Annotated[int | None, Option(min=1, help="Environment steps in all.", show_default="1000000")] = None,
    seed: Annotated[int | None, Option(min=0, help="Seed of the training.", show_default="0")] = None,
    hyper: Hyper = None,
) -> None:
    """Train an agent, and keep its best weights as JSON and safetensors."""
    from hmbt_cli.commands.train import read_config, run

    flags = _given(env=env, algorithm=algorithm, steps=steps, seed=seed)
    run(read_config(config, flags, _settings(context, settings), hyper or []), out)


@app.command(cls=ScenarioCommand, context_settings=MANY_SETTINGS)
def design(
    context: typer.Context,
    out: Annotated[Path, Option(help="The schedule's folder. The same command resumes it.")] = Path("runs/design"),
    env: Env = DEFAULT_ENV,
    settings: Settings = None,
    steps: Annotated[int | None, Option(min=1, help="Steps of gradient descent.", show_default="300")] = None,
    seed: Annotated[int, Option(min=0, help="Seed of the first beams and of the descent.")] = 0,
    compact: Annotated[bool, Option("--compact", help="A small file, without a copy for MATLAB.")] = False,
) -> None:
    """Learn a schedule that needs no feedback, from drawn channels or a site's, for NumPy and MATLAB."""
    from hmbt_cli.commands.design import run

    run(env, _settings(context, settings), out, steps, seed, compact)


@app.command(cls=ScenarioCommand, context_settings=MANY_SETTINGS)
def tune(
    context: typer.Context,
    policy: Annotated[str, Argument(help="A baseline listed below, or ppo for its training settings.")],
    config: ConfigFile = None,
    env: Annotated[str | None, Option(help="Environment id.", show_default=DEFAULT_ENV)] = None,
    settings: Settings = None,
    trials: Annotated[int, Option(min=1, help="Trials, unless all choices can be tried.")] = 60,
    episodes: Annotated[int, Option(min=1, help="Tuning episodes for each trial.")] = 400,
    steps: Annotated[int | None, Option(min=1, help="For ppo: training steps for each trial.")] = None,
    seed: Seed = 0,
    json_file: JsonFile = None,
    hyper: Hyper = None,
) -> None:
    """Tune a baseline's constants or PPO's settings with Optuna, on episodes that no benchmark uses."""
    from hmbt_cli.commands.train import Request
    from hmbt_cli.commands.tune import run

    request = Request(config, _given(env=env, steps=steps), _settings(context, settings), hyper or [])
    run(policy, request, trials, episodes, seed, json_file)


@app.command(cls=ScenarioCommand)
def sweep(
    file: Annotated[Path, Argument(help="A TOML file of policies, scenarios and seeds.")],
    out: Annotated[Path | None, Option(help="The folder for the results.", show_default="FILE.results")] = None,
    workers: Annotated[int | None, Option(min=1, help="Local processes.", show_default="one for each core")] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Use the Dask cluster at this address.")] = None,
    wait: Annotated[
        float | None,
        Option(min=0, metavar="SECONDS", help="Give up on a cluster without workers.", show_default="keep waiting"),
    ] = None,
    wide: Wide = False,
    add: Annotated[
        list[str] | None, Option(metavar="POLICY", help="Run these beside the file's policies, with commas between.")
    ] = None,
) -> None:
    """Run policies x scenarios x seeds. A killed or extended sweep resumes."""
    from hmbt_cli.sweep.run import run

    run(file, out, workers, scheduler, wait, wide, add or [])


@app.command()
def report(
    results: Annotated[Path, Argument(help="A result file of bench, or a sweep's folder.")],
    out: Annotated[Path | None, Option(help="The page, or a folder for it.", show_default="beside RESULTS")] = None,
    score: Annotated[
        list[str] | None,
        Option(help="The scores to draw, such as rate or range_error, with commas between.", show_default=USUAL_SCORE),
    ] = None,
) -> None:
    """Write one self-contained HTML page, its figures, and CSV, Markdown and LaTeX tables."""
    from hmbt_cli.commands.report import run

    run(results, out, score or [])


@app.command(cls=ScenarioCommand, context_settings=MANY_SETTINGS)
def watch(
    context: typer.Context,
    policies: Annotated[
        list[str] | None,
        Option(
            "--policy",
            "--policies",
            metavar="POLICY",
            help="Give several to see them side by side.",
            show_default="ppo",
        ),
    ] = None,
    env: Env = DEFAULT_ENV,
    settings: Settings = None,
    seed: Seed = 0,
    out: Annotated[Path, Option(help="The GIF to write.")] = Path("watch.gif"),
    frames: Annotated[int, Option(min=1, max=1000, help="The most frames to draw.")] = 96,
) -> None:
    """Film one episode as a GIF."""
    from hmbt_cli.commands.watch import run

    run(policies or ["ppo"], env, _settings(context, settings), seed, out, frames)


@app.command()
def calibrate(
    logs: Annotated[list[Path], Argument(help="Logs of sessions, folders of them, or files with weights and powers.")],
    out: Annotated[Path, Option(help="The calibration to write.")] = Path("calibration.npz"),
    plot: Annotated[
        Path | None, Option(help="Draw what was found (.png, .pdf, .svg).", show_default="beside --out")
    ] = None,
    carrier_hz: Annotated[float | None, Option(min=1e8, help="The carrier.", show_default="the log's, or 28e9")] = None,
    seed: Annotated[int, Option(min=0, help="Seed of the split into two halves.")] = 0,
) -> None:
    """Learn the errors of the APs' elements from logged beams and powers."""
    from hmbt_cli.commands.calibrate import run

    run(logs, out, plot, carrier_hz, seed)


@app.command()
def figures(
    quick: Annotated[bool, Option("--quick", help="Few episodes and points: wide intervals.")] = False,
    out: Annotated[Path, Option(help="The folder for the PDF, PNG and CSV files.")] = Path("out/figures"),
    seed: Seed = 0,
) -> None:
    """Redraw the paper's nine result figures, and measure its claims."""
    from hmbt_cli.paper.run import run

    run(quick, out, seed)


@app.command()
def study(
    out: Annotated[Path, Option(help="The folder for results.md, its pictures and its data.")] = Path("out/study"),
    quick: Annotated[bool, Option("--quick", help="Few episodes and trials, to try it out.")] = False,
    channels: Annotated[Path | None, Option(help="Also compare on this channel file.")] = None,
    runs: Annotated[Path, Option(help="The folder of the training runs of `make agents`.")] = Path("runs"),
    measured: Annotated[Path | None, Option(help="The folder of the mmRAPID and DeepSense files.")] = None,
) -> None:
    """Compare learned with hand-made schedules in full, and write the results page. Stored data are reused."""
    from hmbt_cli.study.run import run

    run(out, quick, channels, runs, measured)


@app.command()
def speed(
    json_file: JsonFile = None,
    quick: Annotated[bool, Option("--quick", help="Short, noisy measurements of smaller jobs.")] = False,
) -> None:
    """Measure the simulator's speed, with CartPole in the same run."""
    from hmbt_cli.commands.speed import run

    run(json_file, quick)
