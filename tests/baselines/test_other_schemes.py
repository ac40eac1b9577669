"""hiepm, agile-link, coded, sector-sweep and EIMB's sub-arrays: what all of them must do."""

import json

import numpy as np
import pytest

from hmbt_baselines import BASELINES, SHORTLIST, make_policy
from hmbt_gym import InputError, Scenario, evaluate

SCHEMES = ["hiepm", "agile-link", "coded", "sector-sweep", "eimb:subarrays=true"]
SMALL = {"rows": 2, "cols": 16, "n_aps": 2}


def run(spec, episodes=24, **keywords):
    return evaluate(make_policy(spec), Scenario(**keywords), episodes)


@pytest.mark.parametrize("spec", SCHEMES)
@pytest.mark.parametrize(
    "keywords",
    [
        {"rows": 1, "cols": 64, "n_aps": 1},
        {"rows": 8, "cols": 8, "n_aps": 12, "budget": 144},
        {"rows": 21, "cols": 3, "n_aps": 2},
        {"rows": 1, "cols": 2, "n_aps": 2},
        {"rows": 1, "cols": 1, "n_aps": 1},
        SMALL | {"feedback_every": 5},
    ],
    ids=str,
)
def test_far_users_are_found_without_noise(spec, keywords):
    assert run(spec, snr_db=90, codebook="dft", **keywords).accuracy >= 0.95


@pytest.mark.parametrize("spec", SCHEMES)
def test_near_users_and_far_aps(spec):
    keywords = {"rows": 1, "cols": 128, "n_aps": 2, "n_uavs": 1, "uav_power_dbm": 45, "snr_db": 45}
    assert run(spec, **keywords).accuracy >= 0.85


@pytest.mark.parametrize("spec", SCHEMES)
def test_off_the_grid_and_on_a_file(spec, tmp_path):
    assert run(spec, snr_db=40, placement="continuous", **SMALL).gain_ratio >= 0.8
    rng = np.random.default_rng(0)
    u, v = rng.uniform(-0.7, 0.7, (2, 40, 2, 1, 1))
    waves = np.exp(1j * np.pi * (u * np.arange(16) + v * np.arange(2)[:, None]))
    np.savez(tmp_path / "users.npz", H=1e-3 * rng.uniform(0.5, 2, u.shape) * waves, carrier_hz=28e9)
    assert run(spec, channels=tmp_path / "users.npz").gain_ratio >= 0.8


@pytest.mark.parametrize("spec", SCHEMES)
def test_an_episode_does_not_depend_on_its_batch(spec):
    few, many = (run(spec, episodes, snr_db=8, **SMALL).episodes for episodes in (3, 20))
    np.testing.assert_array_equal(few.beams, many.beams[:3])
    assert 0 < many.accuracy.mean() < 1


@pytest.mark.parametrize("spec", ["agile-link", "coded", "sector-sweep"])
def test_defaults_spend_more_slots_on_weaker_links(spec):
    weak, strong = (run(spec, 8, rows=16, cols=16, n_aps=1, snr_db=snr_db) for snr_db in (12, 40))
    assert weak.slots > strong.slots


@pytest.mark.parametrize(
    ("spec", "keywords", "message"),
    [
        ("hiepm", {"rf_chains": 1}, "two RF chains"),
        ("coded", {"rf_chains": 1}, "two RF chains"),
        ("sector-sweep:width=4", {"rf_chains": 2}, "width=4 takes as many RF chains"),
        ("sector-sweep:width=0", {}, "width must be"),
        ("agile-link:arms=3", {}, "power of two"),
        ("agile-link:arms=8", {}, "at most arms=2"),
        ("coded:repeats=0", {}, "repeats must be"),
        ("eimb:subarrays=true:arms=32", {}, "cannot hold arms=32"),
        ("eimb:subarrays=2", {}, "true or false"),
    ],
)
def test_refusals(spec, keywords, message):
    with pytest.raises(InputError, match=message):
        run(spec, 1, **SMALL, **keywords)


def test_the_shortlist_names_baselines():
    assert set(SHORTLIST) < set(BASELINES)


def test_bench_shows_the_shortlist_or_all_that_can_be_sent(hmbt, tmp_path):
    def shown(*flags):
        printed = hmbt("bench", "--env", "HMBTrainingSmall-v0", "--episodes", 2, "--json", "r.json", *flags)
        return {row["policy"] for row in json.loads((tmp_path / "r.json").read_text())["results"]}, printed

    assert shown()[0] & set(BASELINES) == set(SHORTLIST)
    assert shown("--policies", "all,coded:repeats=1")[0] >= {*BASELINES, "coded:repeats=1"}
    names, printed = shown("--policies", "all", "--set", "rf_chains=1")
    assert names >= {"sector-sweep", "hierarchical"}
    assert not names & {"coded", "hiepm"}
    assert "hiepm is left out" in printed


@pytest.mark.parametrize("spec", SCHEMES)
def test_only_the_open_loop_schemes_serve_many_users_in_one_sweep(spec):
    one, three = (run(spec, 4, snr_db=60, n_users=users, **SMALL) for users in (1, 3))
    assert three.slots == one.slots * (1 if spec.startswith(("agile", "eimb")) else 3)
    assert three.accuracy >= 0.95
