"""Who may import whom. Imports inside functions and under TYPE_CHECKING count like any other."""

import ast
import graphlib
import importlib
import importlib.util
import subprocess
import sys
from pathlib import Path

import pytest

from hmbt_gym._moved import MOVED

ROOT = Path(__file__).parents[2]
FOLDERS = [ROOT / name for name in ("hmbt_gym", "baselines/hmbt_baselines", "agents/hmbt_agents", "scripts/hmbt_cli")]
LAYERS = [folder.name for folder in FOLDERS]
FLOORS = [
    *("_moved", "utils", "_jit", "physics", "keywords", "motion", "description", "channels", "memory", "scenario"),
    *("measured", "registry", "radio", "reports", "belief", "paths", "probing", "session", "air", "calibration"),
    *("simulator", "envs", "evaluation"),
]
FILES = {
    ".".join(file.relative_to(folder.parent).with_suffix("").parts).removesuffix(".__init__"): file
    for folder in FOLDERS
    for file in folder.rglob("*.py")
}
# Where the first release defined each name of its packages' __all__, and the classes that its env specs name.
RELEASED = {
    "hmbt_gym": """channels.diagnose.ChannelWarning channels.load.load_channels channels.model.ChannelModel
        channels.sets.ChannelSet checks.InputError codebook.Codebook codebook.dft_codebook codebook.polar_codebook
        env.HMBTrainingEnv evaluation.Result evaluation.evaluate evaluation.paired_difference evaluation.serve
        geometry.PlanarArray hashing.PolynomialHash kernels.layout.AP_FEATURES kernels.layout.GLOBAL_FEATURES
        menu.MENU menu.Entry multiarm.hybrid_form multiarm.multi_arm_codeword policy.Policy policy.View registry.ENVS
        registry.make_scenario scenario.Scenario transmissions.Action transmissions.Arms transmissions.Probe
        transmissions.Weights vector.HMBTrainingVectorEnv""",
    "hmbt_baselines": """eimb.EIMB exhaustive.Exhaustive exhaustive.ExhaustiveDFT greedy.Greedy
        hierarchical.Hierarchical hmb.HMB hmb_bayes.HMBBayes hmb_blind.HMBBlind hmb_hard.HMBHard random_probes.Random
        registry.BASELINES registry.make_policy two_phase.TwoPhase""",
    "hmbt_agents": """adapter.SB3Policy config.TrainConfig network.SharedAPPolicy pretrained.Agent
        pretrained.OutsideTrainingWarning storage.load_agent training.train vec_env.HMBVecEnv""",
}


def top(module):
    return module.partition(".")[0]


def within(module, package):
    return f"{module}.".startswith(f"{package}.")


def imports(module):
    """(source, name) for each `from source import name` of the project's; the name is None for `import source`."""
    package = module if FILES[module].name == "__init__.py" else module.rpartition(".")[0]
    found = []
    for node in ast.walk(ast.parse(FILES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            found += [(alias.name, None) for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            source = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            found += [(source, alias.name) for alias in node.names]
    return [(source, name) for source, name in found if top(source) in LAYERS]


def needs(module):
    """The modules that its imports run: those that they name, and the packages on the way that it is not part of."""
    named = {f"{source}.{name}" if f"{source}.{name}" in FILES else source for source, name in imports(module)}
    on_the_way = {package for package in FILES for other in named if within(other, package)}
    return named | {package for package in on_the_way if not within(module, package)}


@pytest.fixture(scope="module")
def graph():
    return {module: needs(module) for module in FILES}


def reached(graph, package):
    seen = {module for module in graph if within(module, package)}
    while new := set().union(*(graph[module] for module in seen)) - seen:
        seen |= new
    return seen


def test_imports_run_one_way(graph):
    for level, layer in enumerate(LAYERS):
        assert {top(module) for module in reached(graph, layer)} == set(LAYERS[: level + 1])


def test_no_import_circles(graph):
    assert set(graphlib.TopologicalSorter(graph).static_order()) == set(FILES)  # so none goes through an old path


@pytest.mark.parametrize("stage", ["hmbt_gym.belief", "hmbt_gym.paths", "hmbt_gym.probing", "hmbt_gym.session"])
def test_the_aps_side_cannot_import_the_truth(graph, stage):
    truth = {module for module in FILES if within(module, "hmbt_gym.air") or within(module, "hmbt_gym.simulator")}
    assert "hmbt_gym.air.truth" in truth & reached(graph, "hmbt_gym.envs")
    assert "hmbt_gym.scenario" in reached(graph, stage)
    assert not truth & reached(graph, stage)


@pytest.mark.parametrize("layer", LAYERS[1:])
def test_other_packages_take_only_public_names(layer):
    subpackages = [name for name, file in FILES.items() if top(name) == "hmbt_gym" and file.name == "__init__.py"]
    doors = [name for name in {*subpackages, *LAYERS[:-1]} if not within(name, "hmbt_gym._jit")]
    public = {(door, name) for door in doors for name in [None, *getattr(importlib.import_module(door), "__all__", ())]}
    own = [module for module in FILES if top(module) == layer]
    taken = [(module, found) for module in own for found in imports(module) if top(found[0]) != layer]
    assert len(taken) > 20
    assert [(module, found) for module, found in taken if found not in public] == []


def test_each_folder_imports_only_those_below_it(graph):
    def floor(module):
        return FLOORS.index(module.split(".")[1])

    own = [module for module in graph if module.startswith("hmbt_gym.")]
    assert {module.split(".")[1] for module in own} == set(FLOORS)
    pairs = [(module, other) for module in own for other in graph[module] if other in own]
    assert [(module, other) for module, other in pairs if floor(other) > floor(module)] == []


FRESH_START = """
import sys, hmbt_cli.main
print(*sys.modules)
import hmbt_agents, hmbt_baselines, hmbt_gym
print(*sys.modules)
hmbt_gym.codebook.Codebook, hmbt_gym.channels.load.load_channels, hmbt_baselines.hmb.HMB
"""


def test_a_fresh_import_loads_nothing_heavy_and_finds_the_old_modules():
    printed = subprocess.run([sys.executable, "-c", FRESH_START], stdout=subprocess.PIPE, text=True, check=True).stdout
    for_help, for_agents = (set(line.split()) for line in printed.splitlines())
    assert not for_help & {"hmbt_gym", "numpy"}
    assert for_agents & {"hmbt_gym", "torch", "matplotlib", "h5py"} == {"hmbt_gym"}


def test_old_paths_give_the_modules_that_took_over():
    for old, new in MOVED.items():
        assert old not in FILES
        assert importlib.import_module(old).__file__ == str(FILES[new])


@pytest.mark.parametrize("package", RELEASED)
def test_public_names_are_where_the_release_had_them(package):
    for path in RELEASED[package].split():
        module, _, name = f"{package}.{path}".rpartition(".")
        found = getattr(importlib.import_module(module), name)
        assert name.startswith("HMBTraining") or found is getattr(sys.modules[package], name)


def test_results_name_the_version_and_the_commit():
    found = importlib.import_module("hmbt_gym.evaluation").versions()
    assert found["hmbt-gym"] == sys.modules["hmbt_gym"].__version__ != "0.1.0"
    head = subprocess.run(["git", "-C", ROOT, "rev-parse", "HEAD"], capture_output=True, text=True).stdout
    assert found.get("commit", "")[:12] == head[:12] * (ROOT / ".git").exists()
