"""A command replaces its own earlier output, and nothing else."""

import json
import os
import shutil

import pytest
from matplotlib.figure import Figure
from PIL import Image

from hmbt_cli.output import plots
from hmbt_cli.output.ownership import writer
from hmbt_gym.utils.files import write_text

BENCH = "bench --env HMBTrainingSmall-v0 --policies greedy --episodes 2"
WATCH = "watch --env HMBTrainingSmall-v0 --policy greedy --frames 1"
TUNE = "tune eimb --env HMBTrainingSmall-v0 --episodes 1"


@pytest.fixture
def released(root, tmp_path):
    """A folder of what release 0.1 wrote, and a sweep's file."""
    shutil.copytree(root / "tests/data/formats/outputs-0.1", tmp_path, dirs_exist_ok=True)
    (tmp_path / "s.toml").write_text('env = "HMBTrainingSmall-v0"\npolicies = "greedy"')
    return tmp_path


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def write_as_a_user(path):
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix in (".png", ".pdf", ".svg"):
        Figure(figsize=(7.5, 4)).savefig(path)
    elif path.suffix == ".gif":
        Image.new("P", (480, 320)).save(path, loop=0, duration=100)
    elif path.suffix == ".json":
        path.write_text(json.dumps({"format": 1, "config": {}, "results": []}))
    else:
        path.write_text("# Results\n\n| policy | slots |\n")


@pytest.mark.parametrize(
    ("command", "name"),
    [
        (f"{BENCH} --json mine.json", "mine.json"),
        *((f"{BENCH} --plot mine.{kind}", f"mine.{kind}") for kind in ("png", "pdf", "svg")),
        *(("report r.json", f"r.{kind}") for kind in ("html", "csv", "md", "tex")),
        ("sweep s.toml --out mine", "mine/results.json"),
        (f"{WATCH} --out mine.gif", "mine.gif"),
        (f"{TUNE} --json mine.json", "mine.json"),
        ("speed --json mine.json", "mine.json"),
        *(("train --out mine", f"mine/{name}") for name in ("agent.json", "weights.safetensors")),
        *(("figures --out mine", f"mine/{name}") for name in ("claims.md", "run.json", "accuracy_snr.pdf")),
        *(("study --out mine", f"mine/{name}") for name in ("results.md", "img/snr.png", "data/snr.json")),
    ],
)
def test_a_users_file_stops_the_command(hmbt, released, command, name):
    write_as_a_user(released / name)
    before = contents(released)
    assert f"{name} would be lost" in hmbt(*command.split(), code=2)
    assert contents(released) == before


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (f"{BENCH} --json tune.json", "it is output of hmbt tune"),
        (f"{TUNE} --json r.json", "it is output of hmbt bench"),
        (f"{BENCH} --json new.png --plot new.png", "two outputs"),
        ("report copy.csv", "also an input"),
        (f"{BENCH} --policies reader.Reader:table=r.json --json r.json", "also an input"),
    ],
)
def test_inputs_and_other_commands_outputs_stay(hmbt, released, command, message):
    shutil.copy(released / "r.json", released / "copy.csv")
    (released / "reader.py").write_text("class Reader:\n    def __init__(self, table): ...\n    def act(self): ...")
    before = contents(released)
    assert message in hmbt(*command.split(), code=2)
    assert contents(released).items() >= before.items()


@pytest.mark.parametrize(
    ("command", "names"),
    [
        (f"{BENCH} --json r.json", "r.json r.png r.pdf"),
        ("report r.json", "r.html r.csv r.md r.tex"),
        (WATCH, "watch.gif"),
        (f"{TUNE} --json tune.json", "tune.json"),
    ],
)
def test_own_output_is_replaced_that_of_the_release_too(hmbt, released, command, names):
    before = contents(released)
    hmbt(*command.split())
    changed = [path for path, content in contents(released).items() if content != before[path]]
    assert {path.name: writer(path) for path in changed} == dict.fromkeys(names.split(), command.split()[0])


@pytest.mark.parametrize("kind", ["pdf", "svg"])
def test_vector_plots_are_known_again(released, kind):
    assert writer(released / f"r.{kind}") == "bench"
    plots.save(Figure(), released / f"new.{kind}", "figures")
    assert writer(released / f"new.{kind}") == "figures"


def test_the_study_knows_the_pages_that_it_ships(root):
    docs = root / "docs"
    assert {writer(path) for path in [docs / "results.md", docs / "img/snr.png", *docs.glob("data/*")]} == {"study"}


@pytest.mark.parametrize("fresh", [False, True])
@pytest.mark.parametrize("name", ["r.md", "r.tex"])
def test_an_edited_table_is_the_users(hmbt, released, name, fresh):
    if fresh:
        hmbt("report", "r.json")
    text = (released / name).read_text()
    (released / name).write_bytes(text.replace("\n", "\r\n").encode())
    assert writer(released / name) == "report"
    (released / name).write_text(text + "\nAs the table shows, greedy leads.\n")
    assert "or it was edited" in hmbt("report", "r.json", code=2)


@pytest.mark.parametrize(("mine", "other"), [("a.png", "a.pdf"), ("a.pdf", "a.png")])
def test_a_picture_beside_the_results_costs_only_the_plot(hmbt, tmp_path, mine, other):
    write_as_a_user(tmp_path / mine)
    (tmp_path / "a.json").touch()  # as mktemp leaves it
    before = (tmp_path / mine).read_bytes()
    assert f"{mine} is no output of hmbt bench" in hmbt(*BENCH.split(), "--json", "a.json")
    assert (tmp_path / mine).read_bytes() == before
    assert writer(tmp_path / "a.json") == writer(tmp_path / other) == "bench"


@pytest.mark.skipif(os.name != "posix", reason="needs links and named pipes")
def test_links_permissions_and_pipes_stay(hmbt, tmp_path):
    (tmp_path / "target").touch(0o600)
    (tmp_path / "link").symlink_to("target")
    write_text(tmp_path / "link", "new")
    assert ((tmp_path / "target").read_text(), (tmp_path / "target").stat().st_mode & 0o777) == ("new", 0o600)
    os.mkfifo(tmp_path / "pipe")
    assert "no ordinary file" in hmbt(*BENCH.split(), "--json", "pipe", code=2)


def test_a_study_of_other_channels_is_not_passed_off(hmbt, root, tmp_path):
    shutil.copytree(root / "docs/data", tmp_path / "s/data")
    other = root / "tests/data/formats/channels-1.npz"
    assert "other channels" in hmbt("study", "--out", "s", "--channels", other, code=2)
