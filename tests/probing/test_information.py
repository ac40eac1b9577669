"""Informed probes, against direct calculations."""

import gymnasium as gym
import numpy as np
import pytest
from reference import started
from scipy.stats import ncx2

from hmbt_baselines import Greedy, HMBBayes, Infomax, Random
from hmbt_gym import Informed, InputError, Scenario, evaluate, make_scenario, multi_arm_codeword, paired_difference
from hmbt_gym._jit import stage
from hmbt_gym.belief.model import knowledge
from hmbt_gym.probing.information import on_off
from hmbt_gym.probing.pieces import _FAINT_FROM, _LOUD_FROM, pieces_of


@stage
def tabulate(e, slot, cases, out):
    out[e] = on_off(cases[e, 0], cases[e, 1])


def test_the_closed_form_is_near_the_true_mutual_information():
    cases = np.array([(q, snr) for q in (0.003, 0.03, 0.2, 0.5, 0.9) for snr in (0.2, 1, 3, 10, 100)], np.float32)
    approximate = np.zeros(len(cases))
    tabulate(cases, approximate).run(len(cases))
    edges = np.r_[0, np.geomspace(1e-3, 400, 600)]
    for (q, snr), value in zip(cases.astype(float), approximate, strict=True):
        on, off = (np.diff(ncx2.cdf(2 * edges, 2, 2 * s)) + 1e-300 for s in (snr, 1e-9))
        mixed = q * on + (1 - q) * off
        assert value == pytest.approx(q * on @ np.log(on / mixed) + (1 - q) * off @ np.log(off / mixed), rel=0.25)


def words_of(codebook, pieces, piece):
    top, bottom, left, right = pieces.box[piece]
    words = codebook.grid[top:bottom, left:right, 0].ravel()
    return [piece] if piece < len(codebook) else words[words >= 0]


@pytest.mark.parametrize(("rows", "cols"), [(4, 128), (16, 16), (33, 1)])
def test_a_pieces_masks_are_its_beam_pattern(rows, cols):
    known = knowledge(Scenario(rows=rows, cols=cols))
    codebook, pieces = known.codebook, pieces_of(known)
    for piece in np.random.default_rng(0).choice(len(pieces.size), 40, replace=False):
        words = words_of(codebook, pieces, piece)
        power = len(words) * codebook.gains(multi_arm_codeword(codebook, words).conj())
        masks = np.zeros((2, len(codebook) + 8))
        for block in range(*pieces.block_start[piece : piece + 2]):
            masks[:, pieces.block_place[block] :][:, :8] = np.unpackbits(
                pieces.masks[block, :, None], 1, bitorder="little"
            )
        # The belief drops the weakest leakage, so a power next to a threshold may fall on either side.
        clear = (abs(power / _LOUD_FROM - 1) > 0.3) & (abs(power / _FAINT_FROM - 1) > 0.3)
        assert pieces.size[piece] == len(words)
        np.testing.assert_array_equal(
            (2 * masks[0] + masks[1])[:-8][clear], np.digitize(power, [_FAINT_FROM, _LOUD_FROM])[clear]
        )


@pytest.mark.parametrize(("rows", "cols"), [(1, 64), (16, 16)])
def test_sectors_are_flat_up_to_half_the_space(rows, cols):
    known, rng = knowledge(Scenario(rows=rows, cols=cols, codebook="dft")), np.random.default_rng(0)
    codebook, pieces = known.codebook, pieces_of(known)
    assert 0.5 <= pieces.size.max() / len(codebook) <= 0.55
    assert ((pieces.box["bottom"] - pieces.box["top"]).max() > 1) == (rows > 1)
    words = words_of(codebook, pieces, pieces.size.argmax())
    # Random directions between two words of the sector, not only the words' own.
    one, other = rng.choice(words, (2, 500))
    share = rng.random(500)
    u, v = (0.9 * (share * c[one] + (1 - share) * c[other]) + 0.1 * c[words].mean() for c in (codebook.u, codebook.v))
    beam = multi_arm_codeword(codebook, words)
    gain = np.abs((codebook.array.wavefront(u, v, np.inf) * beam).sum((1, 2))) ** 2 / codebook.array.size
    assert np.abs(10 * np.log10(gain * len(words))).max() < 2.5


def test_at_high_snr_the_first_probe_halves_the_space():
    batch = started(Scenario(n_aps=1, rows=1, cols=64, snr_db=45))
    batch.probe(np.zeros((1, 1), int), (Informed(),))
    assert 24 <= batch.last_sent.counts[0, 0, 0] <= 40


@pytest.mark.parametrize("keywords", [{"rf_chains": 3}, {"n_uavs": 1, "uav_power_dbm": 30, "rf_chains": 40}])
def test_probes_keep_to_the_hardware(keywords):
    scenario = Scenario(n_aps=2, n_users=4, **keywords)
    batch = started(scenario, 4)
    for slot in range(30):
        batch.probe(np.ones((4, 2), int))
        arms = batch.last_sent.only(slot).words(None)[:, 0]
        assert (arms >= 0).sum(2).max() <= scenario.rf_chains
        assert (arms.max((0, 2)) < scenario.codebook_sizes).all()


def test_between_reports_what_is_in_the_air_is_not_sent_again():
    def covered(every):
        """The APs hear nothing either way, but with a report in every slot they know it."""
        batch, words = started(Scenario(n_aps=1, n_users=2, feedback_every=every)), set()
        batch.reset([np.random.default_rng(0)], np.zeros((2, 1, 4, 128)))
        for slot in range(20):
            batch.probe(np.ones((1, 1), int))
            words |= set(batch.last_sent.only(slot).words(None).ravel().tolist())
        return len(words)

    assert covered(24) > 0.85 * covered(1) > 150


@pytest.mark.parametrize("every", [1, 8])
def test_infomax_beats_hashing_for_many_users(every):
    scenario = make_scenario("HMBTrainingMultiUser-v0", n_aps=3, rows=2, cols=64, budget=48, feedback_every=every)
    informed, hashed, chance = (evaluate(policy, scenario, 160) for policy in (Infomax(), HMBBayes(), Random()))
    assert informed.accuracy > hashed.accuracy + 0.05
    assert paired_difference(informed, chance)[1] > 0  # random probes beat hashing too


def test_bad_constants():
    with pytest.raises(InputError, match="price must be"):
        Infomax(price=-1)


def test_aiming_cuts_the_angles_variance_about_as_much_as_any_sector_could():
    """Against the exact expected variance, with true patterns and the true Rician law."""
    scenario = make_scenario("HMBTrainingAngle-v0", cols=16, snr_db=5)
    batch, edges = started(scenario, 6), np.r_[0, np.geomspace(0.1, 2000, 30), np.inf]
    belief = batch.belief
    known = belief.knowledge
    angle, snr = np.arcsin(known.points[0]), 10 ** (known.model.level_db / 10)

    def cut(table, beam):
        received = np.abs(beam.ravel() @ known.steering)[:, None] ** 2 * snr
        joint = (table[..., None] * np.diff(ncx2.cdf(2 * edges, 2, 2 * received[..., None] + 1e-9))).sum(1)
        return (((angle - table.sum(1) @ angle) @ joint) ** 2 / (joint.sum(0) + 1e-12)).sum()

    for _ in range(3):
        tables = belief.posterior.table[:, 0, : len(angle)].astype(float)
        batch.probe(np.zeros((6, 1), int), (Informed(angle=True),))
    sectors = [
        range(first, first + width) for width in (1, 2, 4, 8) for first in range(0, 17 - width, max(width // 2, 1))
    ]
    for e in range(3):
        table = tables[e] / tables[e].sum()
        best = max(cut(table, multi_arm_codeword(scenario.words, list(words))) for words in sectors)
        assert cut(table, batch.transmitted(e)) > 0.75 * best


def test_the_wide_menu_changes_the_actions_and_not_the_spaces():
    wide, narrow = (gym.make("HMBTraining-v0", n_aps=1, snr_db=45, menu=menu) for menu in ("wide", "narrow"))
    assert (wide.action_space, wide.observation_space) == (narrow.action_space, narrow.observation_space)
    wide.reset(seed=0)
    wide.step([1])
    loud = wide.unwrapped.codebook.gains(wide.unwrapped.transmitted[0].conj()) > 1e-3
    assert 0.25 < loud.mean() < 0.7


@pytest.mark.parametrize("keywords", [{}, {"feedback_every": 10}, {"snr_db": 35, "n_aps": 4, "budget": 16}])
def test_the_rules_defaults_beat_random_probes_away_from_the_default_system(keywords):
    scenario = make_scenario("HMBTrainingSmall-v0", **keywords)
    chance = evaluate(Random(), scenario, 400)
    for policy in (Infomax(), Greedy()):
        assert paired_difference(evaluate(policy, scenario, 400), chance)[1] > 0


def test_a_policy_may_change_to_an_informed_menu_between_reports():
    batch = started(make_scenario("HMBTrainingSmall-v0", n_aps=1, placement="continuous", feedback_every=5))
    batch.probe(np.full((1, 1), 2))
    batch.probe(np.zeros((1, 1), int), (Informed(),))
    assert batch.last_sent.counts[0, 1, 0] > 1
