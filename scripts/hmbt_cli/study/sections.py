"""The study's measurements. Each section gives plain data, which is stored as one JSON file."""

from collections.abc import Callable
from typing import Any

import numpy as np

from hmbt_cli.study.angle import angle, constant_modulus
from hmbt_cli.study.controls import controls
from hmbt_cli.study.element_errors import element_errors
from hmbt_cli.study.free_beams import free_beams
from hmbt_cli.study.ladder import ladder
from hmbt_cli.study.matrix import matrix
from hmbt_cli.study.measured import measured
from hmbt_cli.study.moving import moving
from hmbt_cli.study.open_loop import open_loop
from hmbt_cli.study.setup import RULES, Rows, Setup
from hmbt_cli.study.sites import sites
from hmbt_cli.study.tasks import tasks
from hmbt_cli.study.training import training
from hmbt_cli.study.ula import ula
from hmbt_cli.study.users import users
from hmbt_gym import Scenario, make_scenario
from hmbt_gym.evaluation import accuracy_limit, channel_digest

# The result of a search of 150 trials of 960 episodes, as `hmbt tune greedy --trials 150 --episodes 960` makes one.
_LONG_TUNED_GREEDY = (
    "greedy:mass=0.0406:arms=3:temperature=0.783:width=11:sectors=1:sector_temperature=0.0742:focus=0.0465:done=0.868"
    ":load=0.231"
)


def _unless(tuned: bool) -> tuple[str, ...]:
    """Tuning `infomax` takes minutes, and its defaults are tuned already. So only some points tune it again."""
    return () if tuned else ("infomax",)


def paired(setup: Setup) -> Rows:
    rivals = ("greedy", "infomax", "hmb-bayes")
    tuned = _LONG_TUNED_GREEDY, setup.tuned("infomax", Scenario()), "hmb-bayes"
    rows = setup.compare(Scenario(), 20_000, tuned, effort=5, case="default")
    for case, env in setup.pick({"IGAS": "HMBTrainingIGAS-v0", "off the grid": "HMBTrainingOffGrid-v0"}, {}).items():
        rows += setup.compare(make_scenario(env), 2000, rivals, untuned=_unless(case != "IGAS"), case=case)
    return rows


def ray_traced(setup: Setup) -> Rows:
    """Baselines are tuned on drawn multipath channels under the same belief, where the agent was chosen too."""
    if setup.channels is None:
        return []
    scenario = Scenario(channels=setup.channels, budget=192)
    drawn = make_scenario(
        "HMBTrainingOffGrid-v0",
        prior="generic",
        n_paths=3,
        n_aps=scenario.n_aps,
        rows=scenario.rows,
        cols=scenario.cols,
    )
    tags: dict[str, Any] = {"case": setup.channels.stem, "channel_digest": channel_digest(scenario)}
    rows = setup.compare(scenario, 600, ("greedy", "infomax", "hmb-bayes"), drawn, untuned=_unless(False), **tags)
    return [*rows, setup.measure("exhaustive", scenario, 600, **tags)[0]]


def slots(setup: Setup) -> Rows:
    rows = [setup.measure("exhaustive", Scenario(), 2000)[0]]
    for budget in setup.pick((48, 64, 80, 90, 96, 104, 112, 128), (48, 160)):
        rows += setup.compare(Scenario(budget=budget), 2000, RULES, untuned=_unless(budget in (80, 90, 96)))
    for budget in setup.pick((48, 96, 192, 256, 288, 320, 384), (96,)):
        scenario = Scenario(budget=budget)
        rows.append(setup.measure(setup.tuned("hmb-bayes", scenario), scenario, 2000)[0])
    for spec in ("hierarchical", "hierarchical:repeats=4", "eimb", "two-phase", "hmb:buckets=32:rounds=6"):
        rows.append(setup.measure(setup.tuned(spec, Scenario()), Scenario(), 1000)[0])
    return rows


def snr(setup: Setup) -> Rows:
    rows = []
    for snr_db in setup.pick((10, 15, 20, 25, 30), (15, 25)):
        scenario = Scenario(snr_db=snr_db)
        rows += setup.compare(scenario, 1000, (*RULES, "hmb-bayes"), untuned=_unless(False), snr_db=snr_db)
        rows.append(setup.measure("exhaustive", scenario, 1000, snr_db=snr_db)[0])
    return rows


def feedback(setup: Setup) -> Rows:
    rows = []
    for every in setup.pick((1, 2, 4, 8, 16, 32, 96), (1, 16)):
        scenario, untuned = Scenario(feedback_every=every), _unless(every in (8, 16))
        rows += setup.compare(scenario, 1000, RULES, untuned=untuned, feedback_every=every)
    return rows


def precise(setup: Setup) -> Rows:
    """The default system with the precise belief, in few slots."""
    scenarios = (Scenario(belief="precise", budget=budget) for budget in setup.pick((80, 90), (16,)))
    return [row for one in scenarios for row in setup.compare(one, 2000, (*RULES, "hmb-bayes"), case="precise")]


def bound(setup: Setup) -> Rows:
    """The limit, and what the agent reaches with no other AP to disturb it."""
    counts = np.arange(1, 161)
    limit = {
        "policy": "limit",
        "slots": counts.tolist(),
        "accuracy": accuracy_limit(Scenario(), counts).round(5).tolist(),
    }
    return [limit, setup.measure("ppo", Scenario(n_aps=1, budget=80), 4000)[0]]


SECTIONS: dict[str, Callable[[Setup], Rows]] = {
    section.__name__: section
    for section in (
        *(paired, ray_traced, slots, snr, feedback, open_loop, bound, users, sites, ladder),
        *(controls, matrix, precise, angle, constant_modulus, ula),
        *(free_beams, moving, element_errors, measured, training, tasks),
    )
}
