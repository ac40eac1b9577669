import csv
import re
import shutil

import pytest

from hmbt_cli.output.ownership import sealed
from hmbt_cli.study.crossing import crossing, extended_crossing, need_of
from hmbt_cli.study.headline import headline_text
from hmbt_cli.study.open_loop import designed_need
from hmbt_cli.study.page import render, render_tasks
from hmbt_cli.study.run import stored


def test_quick_figures(hmbt, tmp_path):
    hmbt("figures", "--quick", "--out", "f")
    rows = csv.DictReader((tmp_path / "f/accuracy_snr.csv").read_text().splitlines())
    at_5_db = {(r["panel"], r["series"]): r for r in rows if r["SNR per antenna at 10 m (dB)"] == "5"}
    assert all(float(r["low"]) <= float(r["accuracy"]) <= float(r["high"]) for r in at_5_db.values())
    assert float(at_5_db["one AP at 10 m", "HMB, B=32"]["accuracy"]) > 0.95
    assert float(at_5_db["five APs at 4-16 m, true beams", "HMB, B=32"]["accuracy"]) < 0.3
    claims = (tmp_path / "f/claims.md").read_text()
    assert "true beam patterns" in claims
    # The tables lead with the paper's own SNR, at which one AP's 30 arms each arrive 10 dB below the noise.
    one_ap = dict(re.findall(r"^\| ([\d.]+) dB \| ([\d.]+) ", claims, re.M))
    assert list(one_ap) == ["5", "32.1"]
    assert float(one_ap["5"]) < 0.3 < 0.95 < float(one_ap["32.1"])


def test_quick_study(hmbt, tmp_path):
    hmbt("study", "--quick", "--out", "s")
    assert all(
        (tmp_path / "s" / name).exists()
        for name in re.findall(r"\((img/.*?)\)", (tmp_path / "s/results.md").read_text())
    )
    assert "| default | greedy | 96 | 8 |" in (tmp_path / "s/results.md").read_text()
    assert "Choose another --out" in hmbt("study", "--out", "s", code=2)


def test_the_results_page_is_what_its_data_give(root):
    assert sealed(render(*stored(root / "docs")), "study", ".md") == (root / "docs/results.md").read_text()
    assert sealed(render_tasks(stored(root / "docs")[0]), "study", ".md") == (root / "docs/tasks.md").read_text()


def test_the_readmes_headline_is_what_the_data_give(root):
    data, readme = stored(root / "docs")[0], " ".join((root / "README.md").read_text().split())
    assert " ".join(headline_text(data).split()) in readme
    target = 0.964 * next(row for row in data["slots"] if row["policy"] == "exhaustive")["accuracy"]
    ppo, hashing = (need_of([r for r in data["slots"] if r["policy"] == name], target) for name in ("ppo", "hmb-bayes"))
    slots = (round(need.slots) for need in (ppo, designed_need(data), hashing))
    needs = "PPO needs {} slots, a designed schedule {} and hashing {}".format(*slots)
    assert needs in readme


def test_the_releases_study_opens_beside_newer_sections(hmbt, root, tmp_path):
    shutil.copytree(root / "docs/data", tmp_path / "s/data")
    shutil.copytree(root / "tests/data/formats/study-1", tmp_path / "s/data", dirs_exist_ok=True)
    stored(tmp_path / "s")  # a missing section would be measured in full
    hmbt("study", "--out", "s")
    assert "| default | ppo | 96 | 20000 | 0.966 [0.965, 0.967] |" in (tmp_path / "s/results.md").read_text()


def test_crossing():
    assert extended_crossing([(10, 0.0), (20, 0.9)], 0.99) == pytest.approx(30)
    assert crossing([(10, 0.9), (30, 0.999)], 0.99) == pytest.approx(20)
    assert crossing([(10, 0.5), (30, 0.9)], 0.99) is None
