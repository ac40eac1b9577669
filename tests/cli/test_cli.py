import json
import subprocess
import sys

import numpy as np
import pytest
from PIL import Image

from hmbt_agents import POLICIES
from hmbt_gym.utils.files import atomic
from hmbt_gym.utils.parsing import parse_assignments

SMALL = ("--env", "HMBTrainingSmall-v0")
MISTAKEN = {
    "file": "just text",
    "broken.py": "raise RuntimeError('first line\\nsecond line')",
    "deep.toml": "policies = " + "[" * 2000 + "]" * 2000,
    "dotted.toml": "policies" + ".a" * 1200 + " = 1",
    "deep.json": "[" * 100_000 + "]" * 100_000,
    "grid.toml": "policies = 'greedy'\n[grid]\n"
    + "".join(f"{key} = {list(range(1, 101))}\n" for key in ("snr_db", "budget", "n_aps", "cols")),
}


def test_bench_keeps_the_public_contract(hmbt, tmp_path):
    printed = hmbt(
        "bench",
        *SMALL,
        "--set",
        "snr_db=-5",
        "budget=16",
        "--policies",
        "Greedy,HMB:buckets=8:rounds=3",
        "--episodes",
        20,
        "--seed",
        3,
        "--json",
        "my résultats/a b.json",
        "--against",
        "greedy",
        "--wide",
        "--users",
        4,
    )
    data = json.loads((tmp_path / "my résultats/a b.json").read_text())
    assert (data["format"], data["config"]["seed"], data["config"]["scenario"]["snr_db"]) == (1, 3, -5)
    assert {"numpy", "torch", "hmbt-gym"} <= set(data["versions"])
    greedy, hmb = data["results"]
    assert (greedy["policy"], greedy["slots"], greedy["feedback_rounds"]) == ("greedy", 16, 16)
    assert (hmb["policy"], hmb["slots"], hmb["feedback_rounds"]) == ("hmb:buckets=8:rounds=3", 24, 1)
    assert hmb["accuracy_ci"][0] <= hmb["accuracy"] < hmb["accuracy_ci"][1]
    assert hmb["difference"]["accuracy"][0] == pytest.approx(hmb["accuracy"] - greedy["accuracy"])
    assert f"hmb:buckets=8:rounds=3* 24 1 {hmb['accuracy']:.3f}" in printed
    assert "is told the APs' order" in printed
    assert Image.open(tmp_path / "my résultats/a b.png").width > 800


def test_bench_runs_every_policy_on_ray_traced_channels(hmbt, root, tmp_path):
    street = f"channels={root}/examples/street.npz"
    printed = hmbt("bench", "--set", street, "--policies", "all", "--episodes", 4, "--json", "r.json")
    assert [row["policy"] for row in json.loads((tmp_path / "r.json").read_text())["results"]] == list(POLICIES)
    assert "was not trained on these channels" in printed


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("bench --set snr=3", "Did you mean 'snr_db'"),
        ("bench --set snr_db", "Write key=value"),
        ("bench --set snr_db=loud", "finite number"),
        ("bench --set snr_db=nan", "finite number"),
        ("bench --set channels=missing.npz", "Check the path"),
        ("bench --env HMBTrainig-v0", "Did you mean 'HMBTraining-v0'"),
        ("bench --policies ppo:path=nowhere", "holds no agent.json"),
        ("bench --policies ,", "No policy is named"),
        ("bench --policies hmb --against ppo", "Choose from: hmb"),
        ("bench --episodes 99999999 --json file/r.json", "Cannot write"),
        ("bench --episodes 99999999 --json .", "it is a folder"),
        ("bench --episodes 99999999 --plot p.doc", ".png"),
        ("bench --episodes 99999999 --policies greedy,hmb:buckets=9999", "more than the 952"),
        ("bench --policies hmb:buckets=900:rounds=100000", "90,000,000 slots, and the limit is 1,000,000"),
        ("bench --policies hmb-bayes:buckets=1:rounds=100000", "raise memory_limit_gb"),
        ("bench --policies hmb-hard --set budget=1000000", "raise memory_limit_gb"),
        pytest.param(f"bench --set budget={'9' * 5000}", "whole number", id="a number of 5000 digits"),
        ("bench --policies broken.Policy", "first line second line"),
        ("train --config deep.toml", "more than 32 deep"),
        ("sweep deep.toml", "more than 32 deep"),
        ("sweep dotted.toml", "more than 32 deep"),
        ("sweep grid.toml", "100,000,000 cells"),
        ("report deep.json", "more than 32 deep"),
        ("train --hyper gamma=0.9 entrpy=0", "Did you mean 'entropy'"),
        ("train --out file/run", "Cannot write"),
        ("train --algo sarsa", "Choose from: ppo, a2c"),
        ("train --hyper gama=0.9", "Did you mean 'gamma'"),
        ("train --config file", "not valid TOML"),
        ("tune random", "Choose from"),
        ("figures --out file", "Cannot write"),
        ("study --out file", "Cannot write"),
        ("speed --json file/s.json", "Cannot write"),
        ("watch --out film.mp4", ".gif"),
        ("report file", "not valid JSON"),
        ("sweep missing.toml", "Check the path"),
    ],
)
def test_mistakes_get_one_line_before_any_long_work(hmbt, tmp_path, arguments, message):
    for name, text in MISTAKEN.items():
        (tmp_path / name).write_text(text)
    (line,) = hmbt(*arguments.split(), code=2).splitlines()
    assert line.startswith("Error: ")
    assert message in line


def test_a_users_class_joins_bench_and_watch(hmbt, tmp_path):
    (tmp_path / "lab_of_mine").mkdir()
    (tmp_path / "lab_of_mine/schemes.py").write_text(
        "import numpy as np, hmbt_gym\n"
        "class Fixed:\n"
        "    def __init__(self, entry): self.entry = entry\n"
        "    def act(self, view): return hmbt_gym.Probe(np.full((view.n_episodes, 2), 36 // self.entry))\n"
    )
    name = "lab_of_mine.schemes.Fixed"
    assert f"{name}:entry=4 10 10" in hmbt("bench", *SMALL, "--policies", f"{name}:entry=4", "--episodes", 4, "--wide")
    assert "missing a required argument" in hmbt("bench", *SMALL, "--policies", name, code=2)
    assert "schemes.py, line 4: ZeroDivisionError" in hmbt("bench", *SMALL, "--policies", f"{name}:entry=0", code=2)
    hmbt("watch", *SMALL, "--policy", f"{name}:entry=4", "--policy", "exhaustive", "--frames", 4)
    with Image.open(tmp_path / "watch.gif") as film:
        assert (film.n_frames, film.width) == (4, 960)


def test_train_then_bench(hmbt, tmp_path):
    hmbt("train", *SMALL, "--steps", 512, "--hyper", "n_steps=4", "--algo", "RecurrentPPO", "--out", "my run")
    assert "ppo:path=my run 10 10" in hmbt("bench", *SMALL, "--policies", "PPO:path=my run", "--episodes", 4)
    hmbt("train", "--config", "my run/agent.json", "--out", "again")
    first, second = ((tmp_path / name / "weights.safetensors").read_bytes() for name in ("my run", "again"))
    assert first == second


def test_tune_prints_a_policy_that_bench_takes(hmbt, tmp_path):
    spec = next(
        word
        for word in hmbt("tune", "greedy", *SMALL, "--trials", 2, "--episodes", 4, "--json", "t.json").split()
        if word.startswith("greedy:")
    )
    assert spec in hmbt("bench", *SMALL, "--policies", spec, "--episodes", 2, "--wide")
    assert json.loads((tmp_path / "t.json").read_text())["format"] == 1


def test_help_loads_no_numerical_library():
    code = "import sys, hmbt_cli.main\ntry: hmbt_cli.main.main(['--help'])\n"
    code += "except SystemExit: print({'numpy', 'torch'} & set(sys.modules))"
    printed = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert "bench" in printed
    assert printed.strip().endswith("set()")


def test_settings_as_typed():
    typed = [
        "SNR-dB = \N{MINUS SIGN}5",
        "range_m=(4, 16.5)",
        "a=4,16",
        "leakage=False",
        "steps=1e6",
        "channels='2024'",
        "path=C:\\a=b",
    ]
    expected = {
        "snr_db": -5,
        "range_m": [4, 16.5],
        "a": [4, 16],
        "leakage": False,
        "steps": 10**6,
        "channels": "2024",
        "path": "C:\\a=b",
    }
    assert parse_assignments(typed) == expected


def test_a_failed_write_keeps_the_old_file(tmp_path):
    (tmp_path / "kept").write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic(tmp_path / "kept") as scratch:
        scratch.write_text("half")
        raise KeyboardInterrupt
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"kept": "old"}


def test_speed_reports_every_measure(hmbt, tmp_path):
    hmbt("speed", "--quick", "--json", "s.json")
    measures = json.loads((tmp_path / "s.json").read_text())["measures"]
    assert all(row["met"] is not None for row in measures if row["target"] and row["value"])
    assert any("a user who moves" in row["measure"] and row["target"] for row in measures)
    assert all(np.isfinite(row["value"]) and row["value"] > 0 for row in measures if row["value"] is not None)
