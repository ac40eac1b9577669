"""The manual's code runs, its links lead somewhere, and it names every keyword and every public name."""

import ast
import doctest
import importlib
import re
import runpy
import shlex
import shutil
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest
from stable_baselines3 import PPO

from hmbt_agents import POLICIES, TrainConfig
from hmbt_cli.commands.app import app
from hmbt_gym import (
    AP_FEATURES,
    ENVS,
    GLOBAL_FEATURES,
    MEASURED_ENV,
    MULTI_USER_FEATURES,
    TABLE_FEATURES,
    MeasuredScenario,
    Scenario,
)
from hmbt_gym.channels.io.load import ReadOptions

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# The commands that take minutes, or need another program's output or a cluster. Their flags are still checked.
NOT_RUN = re.compile(
    r"hmbt (figures|speed|study|tune)|experiments/|near_field|--seed 2402|"
    r"munich|--scheduler|\bh\.mat|bs1|results_awv0|scenario1_"
)
SHORTENED = {
    "bench": ["--episodes", "4"],
    "design": ["--steps", "2"],
    "train": ["--steps", "1"],
    "watch": ["--frames", "2"],
}
PACKAGES = ["hmbt_gym", "hmbt_baselines", "hmbt_agents"]


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.S | re.M)


@pytest.mark.filterwarnings("ignore:You have specified a mini-batch size")
@pytest.mark.filterwarnings("ignore::hmbt_agents.OutsideTrainingWarning")
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_code_runs(page, hmbt, tmp_path, monkeypatch):
    """A block that starts with `# name.py` or `# name.toml` is saved as that file. Long runs are cut short."""
    from typer.main import get_command

    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.syspath_prepend(tmp_path)
    learn = PPO.learn
    monkeypatch.setattr(PPO, "learn", lambda model, steps, *rest, **options: learn(model, 1, *rest, **options))
    names = {"__name__": "manual"}
    for language, code in blocks(page):
        if saved := re.match(r"# (\w+\.(py|toml))\n", code):
            short = code.replace("seeds = [0, 1]", "seeds = [0]")
            (tmp_path / saved[1]).write_text(re.sub(r"episodes = \d+", "episodes = 2", short))
        elif language in ("python", "py"):
            short = re.sub(r"\b(episodes|n_steps)=\d{3,}", r"\1=16", code)
            exec(compile(short, page.name, "exec"), names)
        for line in re.findall(r"^(?:\.venv/bin/)?(hmbt .*)", code if language == "sh" else "", re.M):
            _, *words = shlex.split(line, comments=True)
            if NOT_RUN.search(line):
                command = get_command(app)
                while hasattr(command, "commands"):
                    command = command.commands[words.pop(0)]
                command.make_context("hmbt", words)
            else:
                hmbt(*words, *SHORTENED.get(words[0], []))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("environments", [*ENVS, *GLOBAL_FEATURES, *AP_FEATURES, *(field.name for field in fields(Scenario))]),
        ("tables", [MEASURED_ENV, *TABLE_FEATURES, *(field.name for field in fields(MeasuredScenario))]),
        ("many-users", [name for name in MULTI_USER_FEATURES if name not in AP_FEATURES]),
        ("baselines", [name for name in POLICIES if name != "ppo"]),
        ("agents", [field.name for field in fields(TrainConfig)]),
        ("channels", ["--" + field.name.replace("_", "-") for field in fields(ReadOptions)]),
    ],
)
def test_nothing_is_undocumented(page, names):
    text = (ROOT / f"docs/{page}.md").read_text()
    assert [name for name in names if f"`{name}`" not in text] == []


@pytest.mark.parametrize(
    "name",
    [
        *(f"hmbt_gym.{name}" for name in ("Scenario", "make_scenario", "evaluate", "paired_difference", "Policy")),
        *(f"hmbt_gym.{name}" for name in ("Session", "MeasuredScenario", "multi_arm_codeword")),
        *(f"hmbt_agents.{name}" for name in ("make_policy", "train", "HMBVecEnv", "SB3Policy", "design")),
    ],
)
def test_the_examples_in_docstrings(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    found = getattr(importlib.import_module(name.partition(".")[0]), name.partition(".")[2])
    example = doctest.DocTestParser().get_doctest(found.__doc__, {found.__name__: found, "np": np}, name, None, 0)
    failed, tried = doctest.DocTestRunner().run(example)
    assert failed == 0 < tried


def test_every_shipped_agent_is_described():
    text = (ROOT / "docs/agents.md").read_text()
    shipped = [folder.name for folder in (ROOT / "agents/hmbt_agents/shipped").iterdir()]
    assert [name for name in shipped if f"| `{name}` |" not in text] == []


@pytest.fixture(scope="module")
def hooks():
    pytest.importorskip("mkdocstrings")
    return runpy.run_path(str(ROOT / "docs/tools/hooks.py"))


@pytest.mark.parametrize("package", PACKAGES)
def test_the_reference_explains_every_public_name(package, hooks):
    """The strict build then fails on any entry that it cannot render."""
    public = importlib.import_module(package).__all__
    assert sorted(re.findall(rf"^::: {package}\.(\w+)$", hooks["reference"](package), re.M)) == sorted(public)
    source = hooks["source_of"](package)
    assert [name for name in public if not source[name].docstring] == []


def test_the_reference_has_every_keyword_with_its_default(hooks):
    shown = []
    for names, defaults in re.findall(r"^\| (`.*?) \| (.*?) \|", hooks["reference"]("hmbt_gym"), re.M):
        shown += zip(re.findall(r"\w+", names), ast.literal_eval(f"[{defaults.replace('`', '')}]"), strict=True)
    assert sorted(shown) == sorted((field.name, field.default) for field in fields(Scenario))


def test_the_slot_in_the_picture_goes_as_the_page_tells():
    slot, best = runpy.run_path(str(ROOT / "docs/tools/slot.py"))["play"]()
    arms = [words[words >= 0] for words in slot.arms]
    assert [len(words) for words in arms] == [4, 2]
    assert [best[ap] in arms[ap] for ap in range(2)] == [True, False]
    assert all((slot.after[ap, arms[ap]] > slot.before[ap, arms[ap]]).all() for ap in range(2))
