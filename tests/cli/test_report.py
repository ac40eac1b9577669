import csv
import json
import re

import numpy as np
import pytest

from hmbt_baselines import Greedy
from hmbt_cli.output.differences import is_identical
from hmbt_cli.output.pooling import pooled
from hmbt_gym import evaluate, make_scenario
from hmbt_gym.utils.stats import share_interval

ODD = r"=1+1 <script>alert(1)</script> $\frac$ 50% a_b | [x](y)"


def test_users_text_stays_text(hmbt, root, tmp_path):
    data = json.loads((root / "tests/data/formats/bench-1.json").read_text())
    data["results"][0]["policy"] = data["config"]["env"] = ODD
    (tmp_path / "r.json").write_text(json.dumps(data))
    hmbt("report", "r.json")
    page = (tmp_path / "r.html").read_text()
    assert "<script" not in page
    assert "&lt;script&gt;alert(1)" in page
    assert all(source.startswith("data:") for source in re.findall(r'(?:src|href)="([^"]*)', page))
    first = next(csv.DictReader((tmp_path / "r.csv").read_text().splitlines()))
    assert (first["policy"], float(first["accuracy"])) == ("'" + ODD, data["results"][0]["accuracy"])
    assert r"&lt;/script&gt; \$\\frac\$ 50% a\_b \| [x]\(y)" in (tmp_path / "r.md").read_text()
    assert r"\$\textbackslash{}frac\$ 50\% a\_b \textbar{} {[}x{]}(y)" in (tmp_path / "r.tex").read_text()


@pytest.mark.parametrize(("users", "budget"), [(1, 10), (3, 24)])
def test_pooling_seeds_equals_one_long_run(users, budget):
    scenario = make_scenario("HMBTrainingSmall-v0", n_users=users, budget=budget)
    results = [evaluate(Greedy(), scenario, count, seed) for seed, count in enumerate((30, 80))]
    (row,) = pooled([result.summary() | {"policy": "greedy", "seed": result.seed} for result in results])
    assert (row["accuracy"], *row["accuracy_ci"]) == pytest.approx(
        share_interval(np.concatenate([r.values("accuracy") for r in results]), users)
    )


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ([], "no 'format'"),
        ({"format": 2}, "Upgrade"),
        ({"format": 1, "config": {}, "results": []}, "no results"),
        ({"format": 1, "config": {}, "results": [{"policy": "a"}]}, "result 1: slots"),
    ],
)
def test_other_files_are_refused(hmbt, tmp_path, data, message):
    (tmp_path / "r.json").write_text(json.dumps(data))
    assert message in hmbt("report", "r.json", code=2)


def reports(hmbt, tmp_path, results):
    hmbt("report", results, "--out", "page")
    return [(tmp_path / f"page/report.{kind}").read_text().replace("\\_", "_") for kind in ("html", "md", "tex")]


def test_every_report_names_its_scenario_reference_and_unscored_episodes(hmbt, root, tmp_path):
    channels = np.load(root / "examples/street.npz")["H"][:20:5, :1, :1, :16] * 6
    channels[1:] = 0
    np.savez(tmp_path / "h.npz", H=channels)
    arguments = ("--set", "channels=h.npz", "budget=4", "--policies", "exhaustive,eimb", "--against", "eimb")
    printed = hmbt("bench", *arguments, "--episodes", 20, "--json", "r.json")
    scored = json.loads((tmp_path / "r.json").read_text())["results"][0]["scored_episodes"]
    assert 0 < scored < 20
    for text in [printed, *reports(hmbt, tmp_path, "r.json")]:
        assert "HMBTraining-v0 channels=h.npz budget=4" in text
        assert "minus that of eimb" in text
        assert f"{scored} of 20 episodes are scored" in text
    first = next(csv.DictReader((tmp_path / "page/report.csv").read_text().splitlines()))
    assert (first["scenario"], first["against"]) == ("HMBTraining-v0 channels=h.npz budget=4", "eimb")
    assert (int(first["scored_episodes"]), float(first["outage"])) == (scored, pytest.approx(1 - scored / 20))


def test_a_sweeps_report_spells_its_scenarios_out(hmbt, root, tmp_path):
    for text in reports(hmbt, tmp_path, root / "tests/data/formats/sweep-1.results"):
        assert "short is HMBTrainingSmall-v0 budget=6, over a grid of snr_db" in text


def test_joined_rows_are_neither_dropped_nor_counted_twice(root):
    row = json.loads((root / "tests/data/formats/bench-1.json").read_text())["results"][0]
    row |= {"policy": "a", "seed": 0, "episodes": 10, "scored_episodes": 10, "outage": 0, "accuracy": 0.2, "rate": 1}
    other_seed = row | {"seed": 1, "episodes": 30, "scored_episodes": 10, "outage": 2 / 3, "accuracy": 0.4, "rate": 5}
    both, repeat = pooled([row, row | {"accuracy": 0.9}, other_seed | {"notes": ["only here"]}])
    assert [both[key] for key in ("episodes", "scored_episodes", "outage", "accuracy", "rate")] == pytest.approx(
        [40, 20, 0.5, 0.3, 4]
    )
    assert "only here" in both["notes"]
    assert (repeat["policy"], repeat["accuracy"]) == ("a (2)", 0.9)


def test_one_episode_claims_no_certainty(hmbt, tmp_path):
    policies = ("--policies", "greedy,random", "--against", "random")
    assert "[-1.000, +1.000]" in hmbt(
        "bench", "--env", "HMBTrainingSmall-v0", *policies, "--episodes", 1, "--json", "r"
    )
    assert json.loads((tmp_path / "r").read_text())["results"][0]["rate_ci"] == [None, None]
    hmbt("report", "r")
    assert next(csv.DictReader((tmp_path / "r.csv").read_text().splitlines()))["rate_high"] == ""


def test_equal_beams_are_called_identical(hmbt, tmp_path):
    policies = ("--policies", "hmb-bayes,hmb-bayes:hash_seed=0,hmb-bayes:hash_seed=1", "--against", "hmb-bayes")
    printed = hmbt("bench", "--env", "HMBTrainingSmall-v0", *policies, "--episodes", 32, "--json", "r.json")
    for text in [printed, *reports(hmbt, tmp_path, "r.json")]:
        assert len(re.findall(r"(?<!&#34;)\bidentical", text)) == 1
        assert "chose the same beams" in text
    rows = csv.DictReader((tmp_path / "page/report.csv").read_text().splitlines())
    assert [row["identical"] for row in rows] == ["", "True", "False"]
    hmbt("report", "r.json", "--out", "page")  # the CSV file is still known as the command's own


@pytest.mark.parametrize(("high", "same"), [(0.10888, True), (0.0915, False)])
def test_a_stored_difference_of_zero_is_identical_only_if_no_episode_differed(high, same):
    """Of 32 episodes; the second interval is that of one win and one loss."""
    assert is_identical(dict.fromkeys(("accuracy", "gain_ratio"), (0.0, -high, high)), 32) == same


def test_the_angles_error_is_shown_and_pooled_where_it_is_scored(hmbt, tmp_path):
    printed = hmbt("bench", "--env", "HMBTrainingAngle-v0", "--policies", "exhaustive", "--episodes", 4, "--json", "r")
    (row,) = json.loads((tmp_path / "r").read_text())["results"]
    for text in [printed, *reports(hmbt, tmp_path, "r")]:
        assert "angle MSE" in text
        assert f"{row['angle_mse']:.2e}" in text
    first = next(csv.DictReader((tmp_path / "page/report.csv").read_text().splitlines()))
    assert [float(first[f"angle_mse{end}"]) for end in ("", "_low", "_high")] == [
        row["angle_mse"],
        *row["angle_mse_ci"],
    ]
    (both,) = pooled([row | {"angle_mse": 1.0}, row | {"seed": 1, "episodes": 12, "angle_mse": 5.0}])
    assert both["angle_mse"] == pytest.approx(4)
