"""A large codebook's belief, held against dense products. Near rings make small arrays count as large here."""

import tracemalloc

import numpy as np
import pytest

from hmbt_agents import make_policy
from hmbt_gym import Air, InputError, Lobes, Policy, Scenario, Session, evaluate, multi_arm_codeword
from hmbt_gym.belief.memory import estimate_gb
from hmbt_gym.belief.regions import Region, sample_in_depth
from hmbt_gym.belief.responses import responder, transform_of
from hmbt_gym.belief.tracker import knowledge_of
from hmbt_gym.paths import groups
from hmbt_gym.physics import codebook
from hmbt_gym.probing.layout import Layout
from hmbt_gym.probing.pieces import _FAINT_FROM, _LOUD_FROM, pieces_of
from hmbt_gym.radio.sent import SentWeights

pytestmark = pytest.mark.filterwarnings("ignore::hmbt_gym.ScenarioWarning", "ignore:The agent")

LINE = {"n_aps": 1, "rows": 1, "cols": 128, "nearest_ring_m": 0.5, "range_m": (0.5, 4), "placement": "continuous"}
LINE |= {"ap_spacing_db": 0, "snr_db": 25, "budget": 40}
SYSTEMS = {
    "line": {},
    "grid": {"placement": "grid"},
    "generic": {"prior": "generic"},
    "oversampled": {"oversampling": 2, "range_m": (1, 2)},
    "tall": {"rows": 70, "cols": 3, "nearest_ring_m": 0.15, "range_m": (0.4, 1)},
    "uncovered": {"nearest_ring_m": 2, "range_m": (0.5, 0.7)},
}


def large(name):
    """Its knowledge, some of its hypotheses, and their unit-norm channels."""
    scenario = Scenario(**LINE | SYSTEMS[name])
    assert scenario.is_large
    known = knowledge_of(scenario)
    some = np.arange(0, len(known.points[0]), 7)
    return known, some, scenario.array.beams(*(at[some] for at in known.points)).conj()


@pytest.mark.parametrize("name", SYSTEMS)
def test_each_hypothesis_has_its_best_word_and_the_strong_responses(name):
    known, some, channels = large(name)
    model, exact = known.model, known.codebook.matrix @ channels.reshape(len(some), -1).T
    table = np.zeros((len(exact), len(model.owner)), complex)
    word = np.repeat(np.arange(len(exact)), np.diff(model.leak_start))
    table[word[:, None], model.leak_place[:, None] + np.arange(8)] = model.leak[:, 0] + 1j * model.leak[:, 1]
    kept, power = table[:, some] != 0, np.abs(exact) ** 2
    assert np.abs(table[:, some] - exact)[kept].max() < 1e-3
    assert power[~kept].max() < 0.21
    assert np.mean(power[model.owner[some], np.arange(len(some))] / power.max(0)) > 0.99


@pytest.mark.parametrize("name", SYSTEMS)
def test_responses_to_words_sectors_and_hashed_beams_are_the_dense_products(name):
    known, some, channels = large(name)
    words, rng = known.codebook, np.random.default_rng(0)
    beams = [multi_arm_codeword(words, arms) for arms in ([len(words) - 9], np.arange(20, 40))]
    beams.append(multi_arm_codeword(words, rng.choice(len(words), 60, replace=False), rng.uniform(0, 7, 60)))
    weights, responses = np.reshape(beams, (3, -1)), np.ones((1, 1, 3, len(known.model.owner)), np.complex64)
    sent = SentWeights(0, np.arange(3)[None], weights[None, None].astype(np.complex64))
    responder(transform_of(known), responses)(sent).run(1)
    exact = weights @ channels.reshape(len(some), -1).T
    assert (np.sum(abs(responses[0, 0][:, some] - exact) ** 2, 1) < 0.03 * np.sum(abs(exact) ** 2, 1)).all()


@pytest.mark.parametrize("name", ["line", "grid", "tall"])
def test_a_sectors_masks_are_its_pattern_on_every_ring(name):
    known, some, channels = large(name)
    words, pieces = known.codebook, pieces_of(known)
    for piece in range(len(words), len(pieces.size), 37):
        top, bottom, left, right = pieces.box[piece].tolist()
        arms = words.grid[top:bottom, left:right, 0]
        power = abs((channels * words.weights[arms[arms >= 0]].sum(0)).sum((1, 2))) ** 2
        blocks, kinds = slice(*pieces.block_start[piece : piece + 2]), np.zeros(len(known.model.owner))
        bits = np.unpackbits(pieces.masks[blocks, :, None], 2, bitorder="little")
        kinds[pieces.block_place[blocks, None] + np.arange(8)] = 2 * bits[:, 0] + bits[:, 1]
        clear = (abs(power - _FAINT_FROM) > 0.02) & (abs(power - _LOUD_FROM) > 0.05)
        np.testing.assert_array_equal(kinds[some][clear], np.digitize(power, [_FAINT_FROM, _LOUD_FROM])[clear])


@pytest.mark.parametrize(("sector_deg", "median_m"), [((60, 45), 51.5), (None, 300**0.5)])
def test_weighted_points_stand_for_the_users(sector_deg, median_m):
    _, _, distance_m, weight = sample_in_depth(Region(sector_deg, (3, 100), False), 20_001)
    assert np.average(distance_m < median_m, weights=weight) == pytest.approx(0.5, abs=0.005)
    assert np.mean(distance_m < 4) > 0.1


@pytest.mark.parametrize(
    ("spec", "keywords", "least"),
    [
        ("infomax", {}, 0.9),
        ("infomax", {"belief": "precise"}, 0.9),
        ("infomax", {"phase_bits": 3, "rf_chains": 4}, 0.85),
        ("ppo", {"feedback_every": 4}, 0.85),
        ("hmb-bayes", {"budget": 128, "snr_db": 30}, 0.8),
    ],
)
def test_policies_find_the_users(spec, keywords, least):
    assert evaluate(make_policy(spec), Scenario(**LINE | keywords), 24).gain_ratio > least


def test_a_free_beam_and_a_session_play_too():
    scenario = Scenario(**LINE, final_beam="free")
    assert evaluate(make_policy("infomax"), scenario, 12).matched_share > 0.9
    air = Air(scenario, np.random.default_rng(0))
    session = Session(make_policy("infomax"), scenario)
    while (weights := session.ask()) is not None:
        session.tell(air.powers(weights))
    assert abs((air.channels() * session.beams()).sum()) > 0.9 * np.linalg.norm(air.channels())


def test_an_unreported_sector_is_shown_on_the_near_rings():
    scenario, seen = Scenario(**LINE, feedback_every=4), []

    class OneSector(Policy):
        def act(self, view):
            seen.append(Layout.of(scenario).split(view.posterior_observation[0]).unreported[0])
            return Lobes([[[0, 10, 0, 48]]]) if view.slot == 0 else None

    evaluate(OneSector(), scenario, 1)
    assert seen[1][:12, 58:70].min() > 0.9 and seen[1][:12, :30].max() < 0.1


def test_a_fit_that_keeps_few_words_is_the_same(monkeypatch):
    scenario, policy = Scenario(**LINE | {"budget": 64, "snr_db": 35}, final_beam="free"), make_policy("hmb")
    roomy = evaluate(policy, scenario, 4).weights
    monkeypatch.setattr(groups, "_MOST_KEPT", 16 * 5)
    np.testing.assert_array_equal(evaluate(policy, scenario, 4).weights, roomy)


def test_gains_need_no_second_copy_of_the_words(monkeypatch):
    words, channels = Scenario(**LINE).words, large("line")[2][:6].reshape(2, 3, 1, -1)
    wanted = words.gains(channels)
    monkeypatch.setattr(codebook, "MOST_WEIGHTS_TWICE", 0)
    monkeypatch.setattr(codebook, "_WEIGHTS_AT_ONCE", 2**14)
    np.testing.assert_allclose(words.gains(channels), wanted, atol=1e-6)


def test_the_estimate_covers_it_and_the_words_are_held_once():
    scenario = Scenario(**LINE | {"cols": 256, "nearest_ring_m": 2, "range_m": (2, 9)}, final_beam="free")
    evaluate(make_policy("infomax"), Scenario(**LINE, final_beam="free"), 1)  # compiling takes memory too
    tracemalloc.start()
    for spec in ("infomax", "hmb"):
        evaluate(make_policy(spec), scenario, 4)
    peak_gb = tracemalloc.get_traced_memory()[1] / 1e9
    tracemalloc.stop()
    assert peak_gb < estimate_gb(scenario, 4) < 2 * peak_gb + 0.1
    assert "weights" not in vars(scenario.words)


def test_the_longest_array_is_accepted():
    scenario = Scenario(**LINE | {"cols": 1024, "carrier_hz": 30e9, "nearest_ring_m": 4, "range_m": (4, 100)})
    assert estimate_gb(scenario) < 2


def test_a_scheme_without_a_belief_is_not_refused_for_its_memory():
    scenario = Scenario(**LINE, memory_limit_gb=0.05)
    assert evaluate(make_policy("exhaustive"), scenario, 4).gain_ratio > 0.9
    assert Session(make_policy("hmb-blind"), scenario).ask() is not None
    with pytest.raises(InputError, match="A policy that needs no belief would fit"):
        evaluate(make_policy("infomax"), scenario, 1)
