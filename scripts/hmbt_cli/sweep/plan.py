"""From a sweep's TOML file to its cells."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from hmbt_baselines import format_spec, parse_spec
from hmbt_cli.commands.bench import plain_spec
from hmbt_cli.toml_files import plain_keys, read_toml, relative_to, scenario_table
from hmbt_gym import DEFAULT_ENV, InputError, known_env, make_scenario
from hmbt_gym.envs import AnyScenario
from hmbt_gym.utils import checks

FORMAT = 1
MOST_CELLS = 100_000
_KEYS = ("format", "policies", "seeds", "episodes", "env", "set", "scenarios", "grid")


@dataclass(frozen=True)
class Cell:
    """One policy on one scenario and seed.

    `label` is the policy as the user wrote it, and `spec` the same with its path resolved. `varied` is
    the scenario's point of the grid. `folders` may hold users' policy classes.
    """

    label: str
    spec: str
    group: str
    env: str
    settings: dict[str, Any]
    varied: dict[str, Any]
    seed: int
    episodes: int
    folders: tuple[str, ...]

    @property
    def name(self) -> str:
        """The scenario's name in tables."""
        return " ".join([self.group, *(f"{key}={value}" for key, value in self.varied.items())]).strip() or self.env

    def scenario(self) -> AnyScenario:
        return make_scenario(self.env, **self.settings)


class _Group(NamedTuple):
    """One of the file's scenarios, with the values of each key of its grid."""

    name: str
    env: str
    keywords: dict[str, Any]
    grid: dict[str, list[Any]]

    def points(self) -> list[dict[str, Any]]:
        return [dict(zip(self.grid, values, strict=True)) for values in product(*self.grid.values())]


def _hashable(value: Any) -> Hashable:
    if isinstance(value, dict):
        return frozenset((key, _hashable(item)) for key, item in value.items())
    return tuple(map(_hashable, value)) if isinstance(value, list) else value


def _listed(name: str, value: Any) -> list[Any]:
    """A list without repeats, from a list or one value."""
    values = value if isinstance(value, list) else [value]
    if not values:
        raise InputError(f"{name} is empty. Give at least one value.")
    first: dict[Hashable, Any] = {}
    for item in values:
        first.setdefault(_hashable(item), item)
    return list(first.values())


def _policies(data: dict[str, Any], folder: Path) -> dict[str, str]:
    """Each policy's label, and its spec with a path resolved."""
    if "policies" not in data:
        raise InputError(
            'The sweep names no policies. Add a line such as policies = ["hmb-bayes", "ppo"], above any [table].'
        )
    specs = {}
    for given in _listed("policies", data["policies"]):
        if not isinstance(given, str):
            raise InputError(f'policies must be names in quotes, as in "hmb:buckets=32", not {given!r}.')
        name, options = parse_spec(given)
        resolved = "." not in name and "path" in options
        specs[plain_spec(given)] = (
            format_spec(name, options | {"path": relative_to(folder, options["path"])}) if resolved else given
        )
    return specs


def _grid(table: Any) -> dict[str, list[Any]]:
    return {key: _listed(key, values) for key, values in plain_keys(table, "grid").items()}


def _groups(data: dict[str, Any], folder: Path) -> list[_Group]:
    """A scenario's own keywords and grid are laid over the file's."""
    given, common = data.get("scenarios", [{}]), scenario_table(data.get("set", {}), "set", folder)
    if isinstance(given, dict):
        given = [{"name": name} | plain_keys(table, f"scenarios.{name}") for name, table in given.items()]
    groups = []
    for entry in _listed("scenarios", given):
        table = scenario_table(entry, "Each of scenarios", folder)
        own = _grid(table.pop("grid", {}))
        shown = " ".join(
            str(value) if key == "env" else f"{key}={value}"
            for key, value in plain_keys(entry, "").items()
            if key != "grid"
        )
        name = str(table.pop("name", shown or " and ".join(own)))
        env = known_env(table.pop("env", data.get("env", DEFAULT_ENV)))
        if both := [key for key in own if key in table]:
            raise InputError(f"The scenario {name!r} sets {both[0]}, and has it in its grid too. Keep one.")
        groups.append(_Group(name, env, common | table, _grid(data.get("grid", {})) | own))
    if len({group.name for group in groups}) < len(groups):
        raise InputError("Two scenarios have the same name. Give each its own.")
    return groups


def read_plan(path: Path, added: Sequence[str] = ()) -> tuple[dict[str, Any], list[Cell]]:
    """The file's content with any `added` policies, and its cells in order."""
    data, folder = read_toml(path), path.parent
    checks.known_keys(data, _KEYS, f"key in {path.name}")
    if checks.whole("format", data.get("format", FORMAT)) > FORMAT:
        raise InputError(
            f"{path} has format {data['format']}, and this release reads up to {FORMAT}. Upgrade hmbt-gym."
        )
    episodes = checks.whole("episodes", data.get("episodes", 500))
    seeds = [checks.whole("Each seed", seed, 0) for seed in _listed("seeds", data.get("seeds", 0))]
    if added:
        data["policies"] = [*(_listed("policies", data["policies"]) if "policies" in data else ()), *added]
    groups, policies = _groups(data, folder), _policies(data, folder)
    sizes = {"grid points in all scenarios": sum(math.prod(map(len, group.grid.values())) for group in groups)}
    sizes |= {"policies": len(policies), "seeds": len(seeds)}
    if (count := math.prod(sizes.values())) > MOST_CELLS:
        raise InputError(
            f"{path} asks for {count:,} cells ({' x '.join(f'{size:,} {name}' for name, size in sizes.items())}), "
            f"and the limit is {MOST_CELLS:,}. Thin the grid, or split the sweep."
        )
    folders, cells = (str(folder.resolve()), str(Path.cwd())), []
    for group in groups:
        for point, (label, spec), seed in product(group.points(), policies.items(), seeds):
            settings = group.keywords | scenario_table(point, "grid", folder)
            cells.append(Cell(label, spec, group.name, group.env, settings, point, seed, episodes, folders))
    return data, cells
