"""The shipped schedules and agents."""

import re
import warnings

import numpy as np
import pytest
import torch

from hmbt_agents import (
    DESIGN_STEPS,
    Agent,
    Designed,
    OutsideTrainingWarning,
    SB3Policy,
    TrainConfig,
    load_agent,
    load_schedule,
    pretrained,
    tune_baseline,
)
from hmbt_agents.designing.policy import SHIPPED
from hmbt_agents.sb3.models import build_policy
from hmbt_baselines import Constant, HMBBayes
from hmbt_cli.commands.train import read_config
from hmbt_gym import ENVS, InputError, Scenario, evaluate, make_scenario, paired_difference

FAMILIES = {"default": {}, "offgrid": {"placement": "continuous"}, "analog": {"rf_chains": 1, "phase_bits": 3}}
AGENTS = sorted(folder.name for folder in pretrained.SHIPPED.iterdir())
RADIO = {"rf_chains": 1, "phase_bits": 3, "report": "rsrp", "feedback_every": 8}


def test_the_makefile_makes_the_shipped_schedules(root):
    names = re.search(r"^SCHEDULES := (.*)", (root / "Makefile").read_text(), re.M)[1].split()
    assert sorted(names) == sorted(folder.name for folder in SHIPPED.iterdir())
    for name in names:
        family, slots = name.split("-")
        scenario, (weights, description) = (
            Scenario(budget=int(slots), **FAMILIES[family]),
            load_schedule(SHIPPED / name),
        )
        assert Scenario().to_dict() | description["scenario"] == scenario.to_dict()
        assert (description["steps"], Designed.ships_for(scenario)) == (DESIGN_STEPS, True)
        np.testing.assert_allclose(np.linalg.norm(weights, axis=(2, 3)), 1, atol=2e-3)


def test_a_shipped_schedule_beats_hashing():
    designed, hashed = (
        evaluate(policy, Scenario(budget=192), 150, stream="tuning") for policy in (Designed(), HMBBayes())
    )
    assert paired_difference(designed, hashed)[1] > 0


def test_another_budget_gets_a_prefix_or_a_command():
    with pytest.warns(OutsideTrainingWarning, match="first slots of 96"):
        assert evaluate(Designed(), Scenario(budget=10), 1).slots == 10
    with pytest.raises(InputError, match="hmbt design"):
        evaluate(Designed(), Scenario(budget=1000), 1)
    with pytest.raises(InputError, match=r"5 APs of 4 x 128.*hmbt design"):
        evaluate(Designed(), make_scenario("HMBTrainingSmall-v0"), 1)


@pytest.mark.parametrize("name", AGENTS)
def test_a_shipped_agent_is_small_and_made_by_its_config(root, name):
    assert sum(file.stat().st_size for file in Agent(name=name).path.iterdir()) < 2e5
    config = TrainConfig.from_dict(load_agent(Agent(name=name).path)[1]["config"])
    assert config == read_config(root / f"experiments/{name}.toml", {}, {}, [])


@pytest.mark.filterwarnings("ignore::hmbt_agents.OutsideTrainingWarning")
@pytest.mark.parametrize("name", AGENTS)
def test_a_shipped_agent_beats_its_untrained_start_and_the_best_constant_action(name):
    """On its own scenario, with fewer slots and at most 3 users for speed."""
    description = load_agent(Agent(name=name).path)[1]
    config = TrainConfig.from_dict(description["config"])
    scenario = config.main_scenario()
    scenario = scenario.replace(budget=400 if scenario.moves else 80, n_users=min(scenario.n_users, 3))
    torch.manual_seed(config.seed)
    start = SB3Policy(build_policy(config, description["shape"]), deterministic=False)
    if scenario.moves:  # any one action either never sends data or never finds the user
        constant = Constant(0)
    else:
        constant = Constant(**tune_baseline("constant", scenario, trials=4, episodes=2)[0]["options"])
    policies = Agent(name=name), start, constant
    agent, *rivals = (
        evaluate(policy, scenario, 12 if scenario.moves else 36 // scenario.n_users) for policy in policies
    )
    score = "throughput" if scenario.moves else "gain_ratio"
    assert min(paired_difference(agent, rival, score)[1] for rival in rivals) > 0


@pytest.mark.parametrize(
    ("name", "keywords"),
    [
        ("codewords", {"channels": "drawn:1", "site": "train", "split": "test", "snr_db": 12, "budget": 16}),
        ("codewords", {"menu": "wide", "belief": "precise", "action": "weights", "budget": 20}),
        ("codewords-radio", RADIO),
        ("codewords-users", RADIO | {"n_users": 3}),
    ],
)
def test_ppo_picks_an_agent_that_beats_hashing_away_from_its_training(name, keywords):
    scenario = Scenario(**{"n_aps": 4, "rows": 8, "cols": 8, "budget": 40} | keywords)
    assert Agent().folder(scenario).name == name
    with warnings.catch_warnings(action="ignore", category=OutsideTrainingWarning):
        agent = evaluate(Agent(), scenario, 96, stream="tuning")
    assert paired_difference(agent, evaluate(HMBBayes(), scenario, 96, stream="tuning"), "gain_ratio")[1] > 0


def test_the_likeliest_action_goes_to_a_menu_agent_that_has_met_the_scenario():
    picked = [Agent(deterministic=True).folder(make_scenario(env)).name for env in list(ENVS)[:5]]
    assert picked == ["default", "codewords", "codewords", "offgrid", "igas"]
    with pytest.raises(InputError, match="Choose from: codewords"):
        Agent(name="wide")


def test_ppo_warns_where_users_hardly_report():
    scenario = make_scenario("HMBTrainingSmall-v0", feedback_every=5)
    assert Agent().folder(scenario).name == "default"
    with pytest.warns(OutsideTrainingWarning) as caught:
        evaluate(Agent(), scenario, 1)
    assert any("one or two reports" in str(warning.message) for warning in caught)


def test_the_constant_action_is_sent_as_it_is_given():
    scenario = make_scenario("HMBTrainingSmall-v0")
    assert evaluate(Constant([0, 2]), scenario, 4).values("energy").tolist() == [10] * 4
    assert evaluate(Constant(0), scenario.replace(action="lobes"), 4).values("energy").tolist() == [0] * 4
    assert tune_baseline("constant", scenario.replace(action="discrete"), episodes=64)[0]["score"] > 0.68
    with pytest.raises(InputError, match="Give 1 or 2"):
        evaluate(Constant([1, 2, 3]), scenario, 1)


def test_ppo_plays_a_user_who_moves_without_a_warning():
    with warnings.catch_warnings(action="error"):
        assert evaluate(Agent(), make_scenario("HMBTrainingMobile-v0", budget=200, speed_m_s=3), 4).throughput > 2
