import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg

from hmbt_agents import POLICIES
from hmbt_cli.output import plots
from hmbt_cli.output.looks import LOOKS
from hmbt_cli.output.tables import SIDE_INFORMATION
from hmbt_cli.paper.figures import FIGURES, Point
from hmbt_cli.paper.run import draw
from hmbt_cli.study.angle import angle_error
from hmbt_cli.study.pictures import learning
from hmbt_cli.study.run import stored


def row(policy, accuracy, **more):
    return {"policy": policy, "slots": 96, "accuracy": accuracy, "accuracy_ci": [accuracy - 0.01, accuracy]} | more


def footnote(figure):
    return " ".join(" ".join(text.get_text() for text in figure.texts).split())


def test_every_policy_has_a_colour_and_a_marker_of_its_own():
    assert set(LOOKS) == {*POLICIES, "fixed"}
    together = plots.styles([*POLICIES, "lab.Mine", "lab.Yours"])
    for key in ("color", "marker"):
        assert len({look[key] for look in together.values()}) == len(together)
    assert all(plots.styles([name])[name] == together[name] for name in POLICIES)


def test_options_keep_the_colour_and_change_line_and_fill():
    specs = ["hmb:buckets=32", "hmb", "hmb:buckets=64"]
    looks = plots.styles(specs)
    assert looks["hmb"] == plots.styles(["hmb"])["hmb"]
    assert {(look["color"], look["marker"]) for look in looks.values()} == {LOOKS["hmb"][:2]}
    for key in ("linestyle", "fillstyle"):
        assert len({look.get(key) for look in looks.values()}) == 3


@pytest.mark.parametrize("kind", SIDE_INFORMATION)
def test_side_information_is_explained_even_after_a_long_name(kind):
    mark, meaning = SIDE_INFORMATION[kind]
    figure = plots.against_slots([row("hmb" + ":rounds=6" * 9, 0.5, side_information=[kind])], "")
    assert figure.legends[0].get_texts()[0].get_text().endswith(mark)
    assert f"{mark} {meaning}" in footnote(figure)
    assert meaning not in footnote(plots.against_slots([row("greedy", 0.5)], ""))


def marks(ax):
    """(n, 2) the values at which a reader finds the markers."""
    FigureCanvasAgg(ax.figure).draw()
    lines = [line for line in ax.lines if line.get_marker() not in ("none", "None")]
    on_paper = np.concatenate([line.get_transform().transform(line.get_xydata()) for line in lines])
    assert all(ax.bbox.padded(0.01).contains(*spot) for spot in on_paper)
    return ax.transData.inverted().transform(on_paper)


@pytest.mark.parametrize("fewest", [0, 40.5])
def test_equal_results_keep_their_place_and_can_be_told_apart(fewest):
    rows = [*(row(name, 0.96) for name in ("ppo", "greedy", "infomax")), row("hiepm", 0.5, slots_mean=fewest)]
    figure = plots.against_slots(rows, "")
    ax, lined_up = figure.axes
    assert marks(ax) == pytest.approx(np.array([(96, 0.96)] * 3 + [(fewest, 0.5)]))
    assert marks(lined_up)[:, 1] == pytest.approx([0.96, 0.96, 0.96, 0.5])
    assert np.diff(lined_up.transData.transform(marks(lined_up))[:, 0]).min() > 6
    assert lined_up.get_window_extent().x1 < figure.legends[0].get_window_extent().x0


def test_the_angles_errors_are_drawn_at_their_values(root):
    data = stored(root / "docs")[0]
    data["angle"][0] |= {"angle_mse": 2e-5, "angle_mse_ci": [1e-5, 3e-5]}
    values = [(row["snr_db"], row["angle_mse"]) for row in data["angle"] + data["constant_modulus"]]
    assert marks(angle_error(data).axes[0]) == pytest.approx(np.array(values))


def test_lines_that_run_together_take_turns_to_show_a_marker():
    figure, (ax,) = plots.panels()
    heights = {"ppo": 1, "greedy": 1, "hmb": 0}
    look = plots.styles(list(heights))
    lines = {k: plots.band(ax, [(x, y, y - 0.1, y) for x in range(4)], **look[k]) for k, y in heights.items()}
    plots.legend(figure, lines)
    assert [line.get_markevery() for line in lines.values()] == [[0, 2], [1, 3], [0, 1, 2, 3]]
    assert np.array_equal(lines["ppo"].get_xdata(), range(4))
    assert "only one is drawn" in footnote(figure)
    assert "95% interval" in footnote(figure)


def test_the_papers_series_have_their_policys_colour():
    series = [("HMB, B=32", "hmb", "*"), ("HMB, B=64", "hmb", "*"), ("EIMB", "eimb", ""), ("perfect CSI", "", "")]
    points = [Point(name, x, 1, 0, 2, "", policy, marks) for name, policy, marks in series for x in (0, 1)]
    figure = draw(FIGURES["rate_snr"], {"one AP": points})
    first, second, eimb, limit = figure.axes[0].lines
    assert [line.get_color() for line in (first, second, eimb)] == [LOOKS[name][0] for name in ("hmb", "hmb", "eimb")]
    assert first.get_linestyle() != second.get_linestyle()
    assert limit.get_marker() == "None"
    assert SIDE_INFORMATION["ap_order"][1] in footnote(figure)


def test_the_learning_curves_zoom_in_on_all_but_their_start(root):
    whole, zoomed = learning(stored(root / "docs")[0]).axes
    low, high = zoomed.get_ylim()
    curves = [line.get_ydata() for line in zoomed.lines if line.get_color() != LOOKS["greedy"][0]]
    assert len(curves) == 6
    assert all(whole.get_ylim()[0] < curve[0] < low < curve[-1] <= max(curve) < high for curve in curves)
