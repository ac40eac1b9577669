"""Run the cells that a sweep's folder lacks, and gather all of them in one result file."""

import itertools
import time
from collections import defaultdict
from collections.abc import Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from hmbt_cli.commands.bench import build_policy, given_values, read_specs
from hmbt_cli.output import ownership, results, scores, tables
from hmbt_cli.output.pooling import pooled
from hmbt_cli.output.terminal import progress_bar, say, show_table
from hmbt_cli.sweep.cell import add_folders
from hmbt_cli.sweep.keys import Keys
from hmbt_cli.sweep.plan import Cell, read_plan
from hmbt_cli.sweep.workers import run_locally, run_on_dask
from hmbt_gym import InputError, default_threads
from hmbt_gym.utils import check_writable, write_json

_GATHER_SECONDS = 2.0
_MOST_NAMED = 3


class Store:
    """A sweep's folder: `cells/KEY.json` for each finished cell, and `results.json` for the current plan."""

    def __init__(self, folder: Path, plan: dict[str, Any], cells: list[tuple[str, Cell]]) -> None:
        self.folder, self.plan, self.cells = folder, plan, cells
        self.done: dict[str, dict[str, Any]] = {}
        self._gather_at = 0.0
        for key, _ in cells:
            with suppress(InputError):  # missing or damaged: run it
                self.done[key] = results.read_results(self._path(key))

    def _path(self, key: str) -> Path:
        return self.folder / "cells" / f"{key}.json"

    def set_aside(self) -> Path | None:
        """Copy the result file into `earlier/` if it has rows that the current plan or code would drop from it."""
        try:
            old = results.read_results(self.folder)
        except InputError:
            return None
        if {row.get("key") for row in old["results"]} <= self.done.keys():
            return None
        names = (self.folder / "earlier" / f"results-{number}.json" for number in itertools.count(1))
        write_json(path := next(name for name in names if not name.exists()), old)
        return path

    def add(self, key: str, result: dict[str, Any]) -> None:
        write_json(self._path(key), result)
        self.done[key] = result
        if time.monotonic() > self._gather_at:
            self.gather()

    def gather(self) -> dict[str, Any]:
        """Write the finished cells of the current plan to the result file, and return its content."""
        start = time.monotonic()
        finished = [(key, cell) for key, cell in self.cells if key in self.done]
        rows = [
            self.done[key]["results"][0]
            | {"policy": cell.label, "scenario": cell.name, "group": cell.group, "varied": cell.varied, "key": key}
            for key, cell in finished
        ]
        scenarios = {
            cell.name: {k: self.done[key]["config"][k] for k in ("env", "scenario", "channel_digest")}
            for key, cell in finished
        }
        config = {"sweep": self.plan, "scenarios": scenarios, "missing_cells": len(self.cells) - len(finished)}
        write_json(self.folder / results.SWEEP_FILE, data := results.document(config, rows))
        self._gather_at = time.monotonic() + max(_GATHER_SECONDS, 10 * (time.monotonic() - start))
        return data


def _keyed(cells: list[Cell]) -> list[tuple[str, Cell]]:
    """Each cell with its key. This builds every policy and scenario, so mistakes show before any work."""
    add_folders(cells[0])
    policies = {spec: build_policy(spec) for spec in dict.fromkeys(cell.spec for cell in cells)}
    scenarios = {name: cell.scenario() for name, cell in {cell.name: cell for cell in cells}.items()}
    keys = Keys()
    return [(keys.of(cell, scenarios[cell.name], policies[cell.spec]), cell) for cell in cells]


def _explained(failures: dict[str, list[Cell]]) -> str:
    """The first few causes, each with the first few cells that it stopped."""

    def few(items: list[str], separator: str) -> str:
        more = len(items) - _MOST_NAMED
        return separator.join(items[:_MOST_NAMED]) + f" (and {more:,} more)" * (more > 0)

    def blamed(cause: str, cells: list[Cell]) -> str:
        names = list(dict.fromkeys(f"{cell.label} on {cell.name}" for cell in cells))
        return f"{few(names, ', ')}: {cause.removeprefix(f'{cells[0].spec}: ')}"

    return few([blamed(*failure) for failure in failures.items()], " ")


def _open_store(file: Path, out: Path, added: Sequence[str]) -> Store:
    plan, cells = read_plan(file, read_specs(added) if added else ())
    keyed = _keyed(cells)
    inputs = given_values({}, {cell.spec for cell in cells})
    ownership.claim("sweep", [out / results.SWEEP_FILE], [file, *inputs])
    check_writable(out / "cells", folder=True)
    return Store(out, plan, keyed)


def run(
    file: Path,
    out: Path | None,
    workers: int | None,
    scheduler: str | None,
    wait: float | None = None,
    wide: bool = False,
    added: Sequence[str] = (),
) -> None:
    store = _open_store(file, out or file.parent / f"{file.stem}.results", added)
    todo = {key: cell for key, cell in store.cells if key not in store.done}
    say(f"{len(store.done) + len(todo)} cells: {len(store.done)} stored, {len(todo)} to run")
    if earlier := store.set_aside():
        say(f"Some earlier results do not belong to this plan and code. They are kept in {earlier}")
    store.gather()
    failures = defaultdict(list)
    try:
        if todo:
            workers = workers or default_threads()
            finished = run_on_dask(todo, scheduler, wait) if scheduler else run_locally(todo, workers)
            with closing(finished), progress_bar() as bar:
                for key, outcome in bar.track(finished, len(todo), description="cells"):
                    if isinstance(outcome, str):
                        failures[outcome].append(todo[key])
                    else:
                        store.add(key, outcome)
    except KeyboardInterrupt:
        say("Stopped. The same command resumes.")
        raise
    except InputError as error:
        kept = f" Finished cells are stored ({len(store.done)}), and the same command resumes." * bool(store.done)
        raise InputError(f"{error}{kept}") from error
    finally:
        data = store.gather()
    if rows := pooled(data["results"]):
        free = scores.usual_score(data["config"], rows) == "rate"
        table = tables.for_terminal(tables.result_table(rows, lead=["scenario"]))
        show_table(table, text_columns=2, optional=tables.optional_columns(free), wide=wide)
    for note in [*tables.scenario_notes(rows, data["config"]), *tables.notes(rows)]:
        say(note)
    if count := sum(map(len, failures.values())):
        raise InputError(
            f"{count} cell{'s' * (count > 1)} failed; the others are stored, and the same command retries. "
            + _explained(failures)
        )
    say(f"Wrote {store.folder / results.SWEEP_FILE}")
