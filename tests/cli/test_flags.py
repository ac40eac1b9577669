"""What is typed is read as meant, and what is printed can be typed."""

import json
import os
import re
import shlex
import subprocess
import sys
from dataclasses import fields

import pytest

import hmbt_agents
from hmbt_baselines.registry import format_spec, parse_spec, split_specs
from hmbt_cli.commands.flags import repeat_flags
from hmbt_cli.main import main
from hmbt_gym import ENVS, Scenario
from hmbt_gym.utils.parsing import format_assignments, parse_assignments

SMALL = ("--env", "HMBTrainingSmall-v0")


def printed_command(text):
    return shlex.split(next(line for line in text.splitlines() if ": hmbt " in line).partition(": hmbt ")[2])


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("--hyper gamma=1 width=8 --set a=1 b=2", "--hyper gamma=1 --hyper width=8 --set a=1 --set b=2"),
        ("--hyper=gamma=1 width=8", "--hyper=gamma=1 --hyper width=8"),
        ("--hyper gamma=1 snr_db=3", "--hyper gamma=1 snr_db=3"),
        ("--set a=1 b=2 greedy", "--set a=1 --set b=2 greedy"),
        ("--policies a hmb:rounds=2 snr_db=3", "--policies a --policies hmb:rounds=2 snr_db=3"),
        ("--set a=1 --out b=2", "--set a=1 --out b=2"),
    ],
)
def test_flags_take_several_values(typed, meant):
    assert repeat_flags(typed.split()) == meant.split()


def test_repeated_policies_add_up(hmbt, tmp_path):
    policies = ("--policies", "greedy,random", "--policies", "eimb", "hmb")
    hmbt("bench", *SMALL, *policies, "--episodes", 2, "--json", "r.json")
    assert json.loads((tmp_path / "r.json").read_text())["config"]["policies"] == ["greedy", "random", "eimb", "hmb"]


@pytest.mark.parametrize("path", ["a,b", "lr=3,x:y=2", "it's, here", 'say "a",b', " a ", "'a'", "C:\\runs\\1", "12"])
def test_any_path_survives_a_list_of_specs(path):
    options = {"path": path, "pair": [4, 16.5], "text": "12", "flag": True}
    first, second = split_specs(f"{format_spec('my.Policy', options)},greedy")
    assert (parse_spec(first), second) == (("my.Policy", options), "greedy")
    assert parse_assignments(format_assignments(options)) == options


def test_a_comma_needs_no_quotes_in_a_path_that_exists(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a,b,c").mkdir()
    specs = ["ppo:path=a,b,c:deterministic=no", "ppo:path=a,b,c", "ppo:path=a", "b"]
    assert split_specs(",".join(specs)) == specs


def test_printed_commands_run(hmbt, tmp_path):
    short = ("--steps", 8, "--hyper", "n_envs=4", "n_steps=2", "batch_size=8", "evaluation_episodes=1")
    tuned = hmbt("tune", "ppo", *SMALL, "--set", "range_m=5,9", *short, "--trials", 1, "--episodes", 1, "--json", "t")
    trained = hmbt(*printed_command(tuned), "--out", "it's a,b")
    config = json.loads((tmp_path / "it's a,b/agent.json").read_text())["config"]
    assert config.items() >= json.loads((tmp_path / "t").read_text())["trials"][0]["options"].items()
    assert (config["scenario"], config["n_envs"], config["steps"]) == ({"range_m": [5, 9]}, 4, 8)
    scored = hmbt(*printed_command(trained), "--episodes", 2)
    assert "HMBTrainingSmall-v0 range_m=5,9: 2 episodes" in scored
    assert "not trained on" not in scored


def test_the_command_that_tuning_prints_scores_other_users(hmbt, root):
    channels = f"channels={root / 'examples/street.npz'}"
    assert "split=test" in printed_command(hmbt("tune", "eimb", "--set", channels, "--episodes", 1))


@pytest.mark.parametrize("command", ["bench", "watch", "sweep"])
def test_help_lists_what_is_registered(hmbt, monkeypatch, command):
    monkeypatch.setitem(hmbt_agents.POLICIES, "newcomer", lambda depth=1: None)
    text = hmbt(command, "--help")
    names = [*hmbt_agents.POLICIES, "newcomer(depth)", *ENVS, *(f" {field.name}=" for field in fields(Scenario))]
    assert [name for name in names if name not in text] == []


@pytest.mark.parametrize("command", ["", "bench", "speed", "channels", "channels convert"])
def test_help_shows_no_value_beside_a_switch(hmbt, command):
    text = re.sub(r"\x1b\[[\d;]*m", "", hmbt(*command.split(), "--help"))  # on GitHub, Typer always colours
    assert re.search("--help +-h +Show", text)
    assert "bool" not in text.lower()


@pytest.mark.parametrize("command", ["report", "sweep", "tune", "calibrate", "channels inspect"])
def test_a_missing_argument_is_named(hmbt, command):
    assert "Missing argument" in hmbt(*command.split(), code=2)


def test_help_lists_the_training_settings(hmbt):
    assert {field.name for field in fields(hmbt_agents.TrainConfig)} <= set(hmbt("train", "--help").split())


@pytest.mark.skipif(sys.platform != "linux", reason="other systems have no ASCII locale")
def test_names_outside_an_ascii_locale(root, tmp_path):
    """One name comes from the command line, which the locale cannot decode, and one from a policy's warning."""
    (tmp_path / "café.npz").write_bytes((root / "tests/data/formats/channels-1.npz").read_bytes())
    (tmp_path / "mine.py").write_text(
        "import warnings\nclass Mute:\n    def act(self, view): warnings.warn('tr\\xe8s muet')"
    )
    arguments = [
        "bench",
        "--set",
        "channels=café.npz",
        "--policies",
        "mine.Mute",
        "--episodes",
        "1",
        "--json",
        "r.json",
    ]
    locale = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    printed = subprocess.check_output([sys.executable, "-m", "hmbt_cli", *arguments], cwd=tmp_path, env=locale).decode()
    assert "channels=café.npz" in printed
    assert "tr\\xe8s muet" in printed
    assert json.loads((tmp_path / "r.json").read_bytes())["config"]["set"] == {"channels": "café.npz"}


def test_tables_fit_80_columns_with_the_paired_difference_in_view(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    long = "infomax:temperature=0.641:price=2.04:patience=0.373:focus=-0.473:doubt=1.93"
    bench = ["bench", "--env", "HMBTrainingSmall-v0", "--episodes", "8", "--policies", f"random,{long}"]
    tables = []
    for more in ([], ["--wide"]):
        with pytest.raises(SystemExit):
            main([*bench, "--against", "random", *more])
        tables.append(capsys.readouterr().out.split("\n\n")[1])
    assert max(map(len, tables[0].splitlines())) <= 80
    assert ["paired difference" in table for table in tables] == [True, True]
    assert [long in table and "energy" in table for table in tables] == [False, True]


def test_a_run_goes_by_its_algorithm_and_by_its_old_name(hmbt):
    small = "--env", "HMBTrainingSmall-v0"
    assert "a2c:path=run" in hmbt("train", *small, "--algo", "a2c", "--steps", 1, "--out", "run")
    for name in ("a2c", "ppo"):
        printed = hmbt("bench", *small, "--policies", f"{name}:path=run", "--episodes", 2)
        assert ("a2c:path=run 10" in printed, "ppo" in printed) == (True, False)
    assert "trained by a2c" in hmbt("bench", *small, "--policies", "dqn:path=run", code=2)


def test_hmb_site_says_when_it_has_no_site(hmbt):
    assert "no site here" in hmbt("bench", "--env", "HMBTrainingSmall-v0", "--policies", "hmb-site", "--episodes", 2)
