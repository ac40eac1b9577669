"""Measure the sections that are not stored yet, then write the page and its pictures from what is stored."""

from pathlib import Path

from hmbt_cli.output import ownership, plots
from hmbt_cli.output.terminal import progress_bar, say
from hmbt_cli.study.measured import check_folder
from hmbt_cli.study.page import render, render_tasks
from hmbt_cli.study.pictures import PICTURES
from hmbt_cli.study.sections import SECTIONS
from hmbt_cli.study.setup import SEED, Data, Setup
from hmbt_gym import InputError, Scenario
from hmbt_gym.evaluation import channel_digest, versions
from hmbt_gym.utils import check_writable, read_json, write_json, write_text

FORMAT = 1
_ON_CHANNELS = ("ray_traced", "sites")


def measure(name: str, setup: Setup, out: Path) -> None:
    """Store one section."""
    config = {"section": name, "quick": setup.quick, "seed": SEED}
    write_json(
        out / "data" / f"{name}.json",
        {"format": FORMAT, "config": config, "versions": versions(), "rows": SECTIONS[name](setup)},
    )


def _read(name: str, out: Path) -> dict:
    return read_json(out / "data" / f"{name}.json", "a section of the study", FORMAT)


def stored(out: Path) -> tuple[Data, dict[str, str]]:
    """Every section's rows, and the versions that measured the first."""
    files = {name: _read(name, out) for name in SECTIONS}
    return {name: file["rows"] for name, file in files.items()}, files["paired"]["versions"]


def run(out: Path, quick: bool, channels: Path | None, runs: Path, measured: Path | None = None) -> None:
    if measured:
        check_folder(measured)
    check_writable(out / "data", folder=True)
    outputs = [
        "results.md",
        "tasks.md",
        *(f"img/{name}.{kind}" for name in PICTURES for kind in ("png", "pdf")),
        *(f"data/{name}.json" for name in SECTIONS),
    ]
    ownership.claim("study", [out / name for name in outputs], [channels])
    digest = channel_digest(Scenario(channels=channels))
    found = {name: _read(name, out) for name in SECTIONS if (out / "data" / f"{name}.json").exists()}
    if any(file["config"]["quick"] != quick for file in found.values()):
        raise InputError(f"{out} holds a study {'without' if quick else 'with'} --quick. Choose another --out.")
    traced = [row for name in _ON_CHANNELS for row in found.get(name, {}).get("rows", [])]
    if channels and any(row.get("channel_digest", digest) != digest for row in traced):
        raise InputError(
            f"{out} holds a study of other channels than {channels}. "
            f"Choose another --out, or delete ray_traced.json and sites.json in {out / 'data'}."
        )
    supplied = dict.fromkeys(_ON_CHANNELS, channels) | {"measured": measured}
    missing = [name for name in SECTIONS if name not in found or (supplied.get(name) and not found[name]["rows"])]
    with progress_bar() as bar:
        for name in bar.track(missing, description="sections"):
            measure(name, Setup(quick, channels, runs, measured), out)
    data, measured_with = stored(out)
    for name, picture in PICTURES.items():
        figure = picture(data)
        for kind in ("png", "pdf"):
            plots.save(figure, out / "img" / f"{name}.{kind}", "study", dpi=120)
    for name, page in {"results.md": render(data, measured_with), "tasks.md": render_tasks(data)}.items():
        write_text(out / name, ownership.sealed(page, "study", ".md"))
    say(
        f"Wrote {out / 'results.md'} and tasks.md. "
        f"Sections reused from {out / 'data'}: {len(SECTIONS) - len(missing)}; delete one to measure it again."
    )
    if not measured:
        kept = "keeps its stored rows" if data["measured"] else "is left out"
        say(f"Without --measured, the section on measured powers {kept}. docs/tables.md says where the data are.")
