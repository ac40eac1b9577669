"""Sites, stops and the further scores, on the command line."""

import csv
import json

import numpy as np
import pytest

from hmbt_baselines import make_policy
from hmbt_cli.output.pooling import pooled
from hmbt_cli.sweep.keys import Keys
from hmbt_cli.sweep.plan import read_plan
from hmbt_cli.toml_files import scenario_table
from hmbt_gym import draw_site, evaluate, make_scenario

SMALL = "HMBTrainingSmall-v0"


def test_tables_and_files_hold_the_further_scores(hmbt, tmp_path):
    settings = ["channels=drawn:1", "site=train", "split=test", "budget=24", "coherence_slots=100"]
    policies = "greedy:stop=0.9,hmb-site,exhaustive"
    printed = hmbt(
        "bench", "--env", SMALL, "--set", *settings, "--policies", policies, "--episodes", 20, "--json", "r.json"
    )
    data = json.loads((tmp_path / "r.json").read_text())
    row = data["results"][0]
    assert data["config"]["site_digest"]
    assert row["slots_mean"] < row["slots_p95"] <= 24
    assert "+ knows where" in printed
    hmbt("report", "r.json")
    table = (tmp_path / "r.md").read_text()
    assert f"| {row['slots_mean']:.1f} ({row['slots_p95']}) |" in table
    assert "hmb-site+" in table
    assert "exhaustive+" not in table
    first = next(csv.DictReader((tmp_path / "r.csv").read_text().splitlines()))
    for key in ("top3", "within_1db", "effective_rate", "feedback_bits", "energy", "slots_mean", "slots_p95"):
        assert float(first[key]) == row[key]


def test_pooled_seeds_weigh_their_episodes_and_old_rows_pool_too():
    scenario, policy = make_scenario(SMALL, budget=30, coherence_slots=100), make_policy("greedy:stop=0.9")
    results = [evaluate(policy, scenario, count, seed) for seed, count in enumerate((10, 40))]
    rows = [result.summary() | {"policy": "greedy", "seed": result.seed} for result in results]
    (row,) = pooled(rows)
    for metric in ("top3", "within_1db", "effective_rate", "feedback_bits", "energy", "slots"):
        values = np.concatenate([result.values(metric) for result in results])
        assert row["slots_mean" if metric == "slots" else metric] == pytest.approx(values.mean())
    assert row["slots_p95"] >= np.quantile(values, 0.95, method="inverted_cdf")
    del rows[1]["top3"]
    assert "top3" not in pooled(rows)[0]


def test_a_toml_files_site_is_a_path_only_if_it_names_a_file(tmp_path):
    assert scenario_table({"site": "past.npz"}, "set", tmp_path) == {"site": str(tmp_path / "past.npz")}
    for table in ({"site": "train", "channels": "drawn:2"}, {"site": "drawn:2"}):
        assert scenario_table(table, "set", tmp_path) == table


def test_a_sweeps_key_follows_the_sites_content(root, tmp_path):
    cell, keys, found = read_plan(root / "tests/data/formats/sweep-1.toml")[1][0], Keys(), []
    for name, seed in (("a", 0), ("b", 0), ("a", 1)):
        draw_site(seed, 20, 2, 1, 32).save(tmp_path / f"{name}.npz")
        found.append(keys.of(cell, make_scenario(SMALL, site=tmp_path / f"{name}.npz"), make_policy(cell.spec)))
    assert found[0] == found[1] != found[2]


def test_inspect_draws_the_prior(hmbt, tmp_path):
    draw_site(0, 30, 2, 8, 2).save(tmp_path / "past.npz")
    assert "words hold 90% of the prior" in hmbt("channels", "inspect", "past.npz", "--plot", "prior.png")
    assert (tmp_path / "prior.png").read_bytes().startswith(b"\x89PNG")
    (tmp_path / "mine.png").write_text("mine")
    hmbt("channels", "inspect", "past.npz", "--plot", "mine.png", code=2)
    assert (tmp_path / "mine.png").read_text() == "mine"


def test_design_names_the_command_that_scores_it(hmbt, tmp_path):
    printed = hmbt("design", "--env", SMALL, "--set", "channels=drawn:1", "--steps", 3, "--out", "mine")
    command = printed.partition("Benchmark it: hmbt")[2].split()
    scored = hmbt(*command, "--episodes", 4)
    assert "designed:path=mine+" in scored
    assert "scored users" not in scored
    assert "was not designed" not in scored
    assert "another steps" in hmbt("design", "--env", SMALL, "--set", "channels=drawn:1", "--out", "mine", code=2)
