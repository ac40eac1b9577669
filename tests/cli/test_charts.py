"""The figures that a report draws, and the sweeps that they come from."""

import json

import numpy as np
import pytest

from hmbt_baselines import Greedy, make_policy
from hmbt_cli.output import plots, scores
from hmbt_cli.output.charts import charts
from hmbt_cli.output.pooling import pooled
from hmbt_cli.output.results import FURTHER_SCORES, measure
from hmbt_cli.sweep.plan import read_plan
from hmbt_gym import InputError, make_scenario
from hmbt_gym.evaluation import mean_interval, share_interval

FREE = {"placement": "continuous", "final_beam": "free", "snr_db": 12}
PLAN = """
env = "HMBTrainingSmall-v0"
policies = "exhaustive:refit=false"
episodes = 4
set = {placement = "continuous", final_beam = "free"}

[[scenarios]]
grid.snr_db = [10, 20]

[[scenarios]]
name = "../one point"
"""


def row(policy="greedy", group="g", slots=10, rate=3.0, **varied):
    scored = {"rate": rate, "rate_ci": [rate - 1, rate + 1], "perfect_rate": 9.0 + varied.get("snr_db", 0)}
    return {
        "policy": policy,
        "group": group,
        "scenario": f"{group} {varied}",
        "slots": slots,
        "varied": varied,
    } | scored


def lines_of(chart):
    """The points of each line that the legend names."""
    figure = chart.draw()
    names = [text.get_text() for text in figure.legends[0].get_texts()]
    return names, [line.get_xydata().tolist() for line in figure.axes[0].lines], figure.axes[0]


@pytest.fixture(scope="module")
def seeds():
    scenario = make_scenario("HMBTrainingSmall-v0", **FREE)
    return [measure("greedy", Greedy(), scenario, count, seed) for seed, count in enumerate((15, 40))]


def test_the_shipped_sweep_has_the_four_figures_and_tells_no_distance(root):
    cells = read_plan(root / "examples/near_field.toml", ["greedy"])[1]
    rows = [row(cell.label, cell.group, **cell.varied) | {"gain_counts": [1] * 100} for cell in cells]
    assert [chart.name for chart in charts(rows, ["rate"])] == ["rate-snr_db", "rate-range_m", "rate-budget", "gain"]
    assert {"exhaustive:refit=false", "greedy"} < {cell.label for cell in cells}
    assert all(make_policy(spec) for spec in {cell.spec for cell in cells})
    at_distances = {cell.name: cell for cell in cells if "range_m" in cell.varied}.values()
    assert {cell.scenario().without_channels().range_m for cell in at_distances} == {(5, 80)}


def test_a_trend_shows_each_policy_and_the_matched_beam():
    rows = [row(policy, rate=x / share, snr_db=x) for x in (20, 10) for policy, share in (("greedy", 2), ("hmb", 5))]
    rows[3]["side_information"] = ["distance"]
    (chart,) = charts(rows, ["rate"])
    names, lines, ax = lines_of(chart)
    assert names == ["matched beam", "greedy, 10 slots", "hmb, 10 slots°"]
    assert lines == [[[10, 19], [20, 29]], [[10, 5], [20, 10]], [[10, 2], [20, 4]]]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("SNR (dB)", "rate (bit/s/Hz)")


def test_over_budgets_each_policy_stands_at_the_slots_that_it_took():
    rows = [row("greedy", slots=x, rate=x / 10, budget=x) | {"slots_mean": x - 2} for x in (10, 20)]
    rows += [row("exhaustive", slots=1000, rate=8, budget=x) for x in (10, 20)]
    names, (matched, greedy, search, level), _ = lines_of(*charts(rows, ["rate"]))
    assert names == ["matched beam", "greedy", "exhaustive, 1,000 slots"]
    assert (greedy, search) == ([[8, 1], [18, 2]], [[1000, 8]])
    assert [line[0][1] for line in (matched, level)] == [9, 8]


def test_figures_of_one_kind_get_distinct_and_harmless_names():
    rows = [row(group=group, snr_db=x) for group in ("../A b", "../a/b", "x" * 300) for x in (1, 2)]
    names = [chart.name for chart in charts(rows, ["rate"])]
    assert names[:2] == ["rate-snr_db-_a_b", "rate-snr_db-_a_b+2"]
    assert len(names[2]) == 60


def test_pooled_seeds_have_the_intervals_of_one_long_run(seeds):
    (both,) = pooled([one for one, _ in seeds])
    for score, interval in {"rate": mean_interval, "matched_share": share_interval, "top3": share_interval}.items():
        values = np.concatenate([result.values(score) for _, result in seeds])
        assert scores.point(both, score) == pytest.approx(interval(values))
    assert both["perfect_rate"] == pytest.approx(np.concatenate([result.perfect_rate for _, result in seeds]).mean())


def test_seeds_without_variances_are_pooled_without_an_interval(seeds):
    (both,) = pooled([{key: value for key, value in one.items() if key != "rate_variance"} for one, _ in seeds])
    assert "rate_ci" not in both


def test_the_distribution_is_that_of_all_episodes(seeds):
    (chart,) = charts(pooled([one | {"scenario": "s"} for one, _ in seeds]), ["rate"])
    gains = np.concatenate([result.values("matched_share") for _, result in seeds])
    names, (_, line, _), _ = lines_of(chart)
    levels, shares = np.transpose(line)
    assert names == ["matched beam", "greedy, 10 slots"]
    assert shares == pytest.approx((gains < levels[:, None]).mean(1))


def test_every_score_of_a_row_can_be_drawn(seeds):
    one = seeds[0][0]
    numbers = {key for key, value in one.items() if type(value) in (int, float) and not key.endswith("_variance")}
    assert (numbers | set(FURTHER_SCORES)) - set(scores.AXES) == {"seed", "episodes", "scored_episodes", "perfect_rate"}
    ax = plots.against_slots([one], "", "direction_error").axes[0]
    assert (ax.get_yscale(), ax.lines[-1].get_xydata().tolist()) == ("log", [[10, one["direction_error"]]])


def test_from_a_sweeps_file_to_its_figures(hmbt, tmp_path):
    (tmp_path / "s.toml").write_text(PLAN)
    printed = hmbt("sweep", "s.toml", "--add", "dft-pattern", "--workers", 1)
    assert "dft-pattern" in printed
    assert "rate" not in printed.partition("--wide also shows")[2]
    assert "2 figures" in hmbt("report", "s.results")
    folder = tmp_path / "s.results/report-figures"
    assert {file.name for file in folder.iterdir()} == {
        f"{a}.{b}" for a in ("rate-snr_db", "gain") for b in ("png", "pdf")
    }
    assert "Did you mean 'rate'" in hmbt("report", "s.results", "--score", "rat", code=2)
    assert "no angle_mse. Choose from: accuracy" in hmbt("report", "s.results", "--score", "rate,angle-mse", code=2)
    (folder / "gain.pdf").write_text("mine")
    assert "gain.pdf would be lost" in hmbt("report", "s.results", code=2)


def test_a_scenarios_grid_is_laid_over_the_common_one(tmp_path):
    (file := tmp_path / "s.toml").write_text(
        'policies = "greedy"\n[grid]\nsnr_db = [1, 2]\nbudget = 5\n'
        "[scenarios.a]\n[scenarios.b.Grid]\nSNR_dB = 3\nrows = [1, 2]"
    )
    assert [cell.name for cell in read_plan(file)[1]] == [
        *(f"a snr_db={x} budget=5" for x in (1, 2)),
        *(f"b snr_db=3 budget=5 rows={x}" for x in (1, 2)),
    ]


def test_a_file_can_unset_what_an_id_sets(tmp_path):
    (file := tmp_path / "s.toml").write_text(
        'policies = "greedy"\nenv = "HMBTrainingULA-v0"\nset.fading = "none"\ngrid.ap_spacing_db = ["None", 0]'
    )
    spans_db = [np.ptp(cell.scenario().snr_span_db) for cell in read_plan(file)[1]]
    assert spans_db == pytest.approx([20 * np.log10(80 / 10), 0])


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("grid = [1, 2]", "grid must be a table"),
        ("grid.rows = []", "is empty"),
        ("rows = 1\ngrid.rows = 2", "Keep one"),
    ],
)
def test_bad_grids(tmp_path, lines, message):
    (file := tmp_path / "s.toml").write_text(f'policies = "greedy"\n[[scenarios]]\n{lines}')
    with pytest.raises(InputError, match=message):
        read_plan(file)


@pytest.mark.parametrize("damage", [{"rate_ci": [1]}, {"gain_counts": [1, "a"]}, {"perfect_rate": "7"}], ids=str)
def test_a_damaged_row_is_refused(hmbt, root, tmp_path, damage):
    data = json.loads((root / "tests/data/formats/bench-1.json").read_text())
    data["results"][0] |= damage
    (tmp_path / "r.json").write_text(json.dumps(data))
    assert f"{next(iter(damage))} cannot be" in hmbt("report", "r.json", code=2)


def test_bench_refuses_a_score_before_the_long_run(hmbt, tmp_path):
    bench = ["bench", "--env", "HMBTrainingSmall-v0", "--policies", "greedy", "--score", "range_error"]
    assert "Give --plot" in hmbt(*bench, code=2)
    assert "have no range_error" in hmbt(*bench, "--json", "r.json", code=2)
    assert not (tmp_path / "r.json").exists()
