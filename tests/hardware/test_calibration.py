import numpy as np
import pytest
from scipy.io import savemat

from hmbt_baselines import HMBBayes, Infomax
from hmbt_gym import (
    Air,
    Calibration,
    CalibrationWarning,
    InputError,
    Scenario,
    Session,
    as_logs,
    calibrate,
    element_gains,
    evaluate,
    load_calibration,
    read_logs,
)

pytestmark = pytest.mark.filterwarnings("ignore:This log cannot show whether")


def plain_log(users=60, slots=48, amplitude=25, size=16, errors=(1.4, 45), dead=(), near=False):
    """Without the package: waves on a line of elements, under beams of three arms. Returns the gains too.

    The waves are plane, or come from users who are `near`: 100 to 400 wavelengths away.
    """
    rng, m = np.random.default_rng(0), np.arange(size)
    gains = 10 ** (rng.normal(0, errors[0], size) / 20) * np.exp(1j * np.radians(rng.normal(0, errors[1], size)))
    gains[list(dead)] = 0
    arms = np.exp(1j * np.pi * (rng.uniform(-1, 1, (slots, 3, 1)) * m + rng.uniform(0, 2, (slots, 3, 1)))).sum(1)
    weights, sines = arms / np.linalg.norm(arms, axis=1, keepdims=True), rng.uniform(-0.8, 0.8, (users, 1))
    waves = amplitude * np.exp(1j * np.pi * sines * m) / np.sqrt(size)
    noise = (rng.normal(size=(slots, users)) + 1j * rng.normal(size=(slots, users))) / np.sqrt(2)
    if near:
        ranges = rng.uniform(100, 400, (users, 1))
        distances = np.hypot(ranges * sines - m / 2, ranges * np.sqrt(1 - sines**2))
        waves = amplitude * 250 / distances * np.exp(-2j * np.pi * distances) / np.sqrt(size)
    return weights, abs(weights @ (waves * gains).T + noise) ** 2, gains


def in_lobe(found, true):
    """The share of the power in the best far-field lobe that the phases' remaining errors leave."""
    left = np.exp(1j * np.angle(true * found.conj()))
    return (abs(np.fft.fft2(left, (64, 1024))).max((-2, -1)) / np.prod(left.shape[-2:])) ** 2


def test_plain_arrays_in_any_unit_and_with_gaps(hmbt, tmp_path):
    weights, powers, gains = plain_log()
    powers[::7, ::3] = np.nan
    savemat(tmp_path / "log.mat", {"weights": weights, "powers": 1e-9 * powers.T})
    printed = hmbt("calibrate", "log.mat", "--out", "c.npz")
    found, true = load_calibration(tmp_path / "c.npz"), gains.reshape(1, 1, -1)
    assert in_lobe(np.ones_like(true), true) < 0.8 < 0.98 < in_lobe(found.gains, true)
    assert np.corrcoef(found.level_db.ravel(), np.log(abs(gains)))[0, 1] > 0.9
    assert found.about["held_out_nats"][1] > 0
    assert "100% done" in printed
    assert "held-out users" in printed
    assert (tmp_path / "c.png").exists()
    assert "log.mat" in hmbt("calibrate", "log.mat", "--out", "log.mat", code=2)


def test_a_sessions_log_of_planar_arrays_and_near_users(hmbt, tmp_path):
    system = {"n_aps": 2, "rows": 2, "cols": 24, "snr_db": 25, "range_m": (1.5, 6), "placement": "continuous"}
    scenario = Scenario(**system, element_errors=(1.4, 50), n_users=64, budget=64)
    session, air = Session(HMBBayes(), scenario), Air(scenario, np.random.default_rng(0))
    while (weights := session.ask()) is not None:
        session.tell(air.powers(weights))
    session.save(tmp_path / "log.npz")
    hmbt("calibrate", "log.npz", "--out", "c.npz")
    one = scenario.replace(n_users=1, budget=24)
    cases = one.replace(element_errors=None), one, one.replace(calibration=tmp_path / "c.npz")
    perfect, flawed, corrected = (evaluate(Infomax(), case, 100).rate for case in cases)
    assert flawed < perfect - 0.5
    assert corrected > perfect - 0.15


def test_aps_that_take_turns_need_no_common_phase():
    scenario = Scenario(n_aps=2, rows=1, cols=16, snr_db=25, element_errors=(1, 50), phase_drift_rad=3, n_users=48)
    sweep = plain_log()[0][:, None, None]
    weights = np.concatenate([sweep * turn[:, None, None] for turn in np.eye(2)])
    found = calibrate(as_logs(weights, Air(scenario, np.random.default_rng(0)).powers(weights)))
    assert in_lobe(found.gains, element_gains(scenario)).min() > 0.97


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            lambda weights, powers: (weights, np.random.default_rng(0).permuted(powers, axis=0)),
            "cannot tell the errors",
        ),
        (lambda weights, powers: (weights[:1].repeat(48, 0), powers[:1].repeat(48, 0)), "cannot tell the errors"),
        (lambda weights, powers: (weights, powers[:, :1].repeat(60, 1)), "1 different users"),
        (lambda weights, powers: (weights, 10 * np.log10(powers)), "If they are in dB"),
        (lambda weights, powers: (weights, powers[:5]), "48 slots"),
        (lambda weights, powers: (weights[:, None, None] * [[[1]], [[0]]], powers), "AP 1 never sends"),
    ],
    ids=["shuffled", "one beam", "one user", "dB", "shape", "silent"],
)
def test_a_log_that_cannot_tell_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        calibrate(as_logs(*changes(*plain_log()[:2])))


@pytest.mark.parametrize(("errors", "dead"), [((1.2, 12), [3]), ((1.4, 45), [0, 1, 2, 3, 9]), ((0, 0), [5, 6])])
def test_dead_elements_are_named_and_count_for_nothing(errors, dead, hmbt, tmp_path):
    weights, powers, gains = plain_log(errors=errors, dead=dead)
    np.savez(tmp_path / "log.npz", weights=weights, powers=powers)
    printed, found = hmbt("calibrate", "log.npz"), load_calibration(tmp_path / "calibration.npz")
    assert np.flatnonzero(found.dead).tolist() == dead
    assert ", ".join(f"(0, {m})" for m in dead) in " ".join(printed.split())
    assert found.uncertainty_deg < 3
    assert found.level_db[~found.dead].mean() == pytest.approx(0, abs=0.01)
    best = abs(np.fft.fft(gains * (found.correction * found.taper).ravel(), 1024)).max() ** 2 / 16
    assert best > 0.98 * (abs(gains) ** 2).sum()  # what the matched beam delivers


def test_a_folder_is_calibrated_again_beside_its_calibration(hmbt, tmp_path):
    weights, powers, _ = plain_log()
    np.savez(tmp_path / "monday.npz", weights=weights, powers=powers[:, :30])
    assert "of 30 users" in hmbt("calibrate", ".")
    np.savez(tmp_path / "tuesday.npz", weights=weights, powers_dbm=10 * np.log10(powers[:, 30:]) - 80)
    (tmp_path / "._monday.npz").write_bytes(b"what macOS leaves on a memory stick")
    assert "of 60 users" in hmbt("calibrate", "calibration.npz", "monday.npz", "tuesday.npz")
    assert "is a calibration" in hmbt("calibrate", "calibration.npz", code=2)
    np.savez(tmp_path / "places.npz", x=np.arange(60))
    with pytest.warns(CalibrationWarning, match=r"weights and powers: places\.npz\.$"):
        assert len(read_logs(tmp_path)) == 2
    (tmp_path / "monday.npz").write_bytes((tmp_path / "monday.npz").read_bytes()[:999])
    with pytest.raises(InputError, match="damaged"):
        read_logs(tmp_path)


def test_silent_slots_give_each_users_noise_in_dbm():
    weights, powers, _ = plain_log(users=2)
    weights, powers = np.r_[0 * weights, weights], np.r_[np.ones_like(powers), powers]
    (log,) = as_logs(weights, np.ma.masked_greater(10 * np.log10(powers), 20) - [90, 70], unit="dbm")
    np.testing.assert_array_equal(log.known, powers <= 100)
    np.testing.assert_allclose(log.powers, powers * log.known)


def test_an_ap_is_corrected_only_if_that_helps_the_other_users():
    weights, flawed, _ = plain_log()
    perfect = plain_log(errors=(0, 0))[1]
    with pytest.raises(InputError, match="No calibration helps"):
        calibrate(as_logs(weights, perfect))
    in_turn = np.concatenate([weights[:, None, None] * turn[:, None, None] for turn in np.eye(2)])
    found = calibrate(as_logs(in_turn, np.r_[perfect, flawed]))
    assert (found.gains[0] == 1).all()
    assert found.about["held_out_gain_db"][0] == 0 < 1 < found.about["held_out_gain_db"][1]


def test_near_users_show_conjugated_weights():
    weights, powers, gains = plain_log(users=100, near=True)
    found = calibrate(as_logs(weights, powers))
    assert found.about["not_conjugated"]
    assert in_lobe(found.gains, gains.reshape(1, 1, -1)) > 0.98
    with pytest.raises(InputError, match="look conjugated"):
        calibrate(as_logs(weights.conj(), powers))


def test_a_sessions_log_shows_what_far_users_cannot():
    weights, powers, gains = plain_log()
    with pytest.warns(CalibrationWarning, match="cannot show whether its weights are conjugated"):
        assert not calibrate(as_logs(weights.conj(), powers)).about["not_conjugated"]
    scenario = Scenario(n_aps=1, rows=1, cols=16, far_field=True, snr_db=25, budget=32, n_users=3)
    session = Session(HMBBayes(buckets=4), scenario)
    session.tell(Air(scenario, np.random.default_rng(0)).powers(session.ask() * gains))
    assert calibrate([*as_logs(weights, powers), session.log]).about["not_conjugated"]
    for wrong in (weights.conj(), weights[:, ::-1]):
        with pytest.raises(InputError, match="would harm"):
            calibrate([*as_logs(wrong, powers), session.log])


def test_beams_that_cannot_tell_the_errors_from_their_mirror_image():
    """The arms are in phase at the array's centre, so gains[::-1].conj() give every far user the same powers."""
    rng, m, gains = np.random.default_rng(0), np.arange(16) - 7.5, plain_log()[2]
    arms = np.exp(1j * np.pi * rng.uniform(-1, 1, (48, 3, 1)) * m).sum(1)
    weights = arms / np.linalg.norm(arms, axis=1, keepdims=True)
    waves = 8 * np.exp(1j * np.pi * rng.uniform(-0.8, 0.8, (60, 1)) * m)
    fields, twins = (weights @ (waves * one).T for one in (gains, gains[::-1].conj()))
    np.testing.assert_allclose(abs(fields), abs(twins))
    with pytest.raises(InputError, match="cannot tell the errors"):
        calibrate(as_logs(weights, abs(fields + rng.normal(size=(48, 60, 2)) @ [1, 1j] / 2**0.5) ** 2))


def test_the_errors_left_are_those_that_scatter_as_much():
    """An array of which a share d is dead scatters d / (1 - d) of its lobe's power."""
    levels = 10 ** (np.random.default_rng(0).normal(0, 1.4, (1, 64, 64)) / 20)
    assert Calibration(levels, [3]).errors_left == pytest.approx((1.4, 3), rel=0.03)
    for dead in (0, 1e-3):
        level_db, _ = Calibration(np.r_[[dead] * 2, np.ones(30)].reshape(1, 1, -1), [0]).errors_left
        assert np.expm1((level_db * np.log(10) / 20) ** 2) == pytest.approx(2 / 30, rel=0.01)
