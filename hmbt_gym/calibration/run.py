"""Calibrate: learn from each half of the users, hold the halves against each other, and then learn from all."""

import copy
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import count
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from hmbt_gym.calibration.convention import check_convention, look_alikes, spreading_sigmas
from hmbt_gym.calibration.fitting import Likelihood, Paths, aligned_to, lobe_amplitude, wavefront_basis
from hmbt_gym.calibration.locating import belief_scenario, locate
from hmbt_gym.calibration.sweeps import Sweep, apart, count_users, sweeps_of
from hmbt_gym.physics.calibration import Calibration
from hmbt_gym.physics.elements import live_amplitudes, matched_amplitudes, spread_deg
from hmbt_gym.physics.errors import drawn_gains
from hmbt_gym.scenario import Scenario
from hmbt_gym.session.log import Log
from hmbt_gym.utils import checks
from hmbt_gym.utils.checks import InputError
from hmbt_gym.utils.stats import mean_interval
from hmbt_gym.utils.versions import versions

# Each round of locating the users and fitting finds users whom the errors had hidden. Rounds end once they gain less.
_MOST_ROUNDS, _LEAST_NATS = 12, 0.005
_MOST_STARTS = 4
_STAGES = 5  # the beliefs are built, the halves agree, each is tried on the other, and all users are fitted
_LOSS = attrgetter("loss")
_EXPECTED_DEG = (50.0, 20.0)  # the errors that the belief expects before the first fit, and after it
_USERS_STEPS, _JOINT_STEPS = 15, 60
_FEWEST_USERS = 8
_START_ERRORS = (1.0, 25.0)  # each half starts from other gains, so that they differ in whatever the log cannot tell
_HARMLESS_DEG, _HARMLESS_LOSS = 8.0, 0.02  # a phase error, and the share of a beam's power that it costs
_MOST_DEAD = 0.6  # of an array. Beyond, a few elements without a pattern may just be explaining noise.


class _Fit(NamedTuple):
    gains: np.ndarray  # (K, M)
    losses: np.ndarray  # (U,) for each slot
    spreading_sigmas: Callable[[], np.ndarray]  # works out the evidence that the weights are not conjugated

    @property
    def loss(self) -> float:
        return float(self.losses.mean())


class _Found(NamedTuple):
    gains: np.ndarray  # (K, rows, cols)
    uncertainty_deg: np.ndarray  # (K,)
    held_out: np.ndarray  # (U,) nats by which the other half's gains explain a power better than a perfect array
    gain_db: np.ndarray  # (K,) the power that the other half's correction adds to a beam; 0 where the AP is left alone
    spreading_sigmas: np.ndarray  # (K,)


def _halves(sweeps: Sequence[Sweep], rng: np.random.Generator) -> list[list[Sweep]]:
    counts = [sweep.powers.shape[1] for sweep in sweeps]
    sides = np.split(rng.permutation(sum(counts)) % 2, np.cumsum(counts)[:-1])
    return [
        [s.of_users(side == half) for s, side in zip(sweeps, sides, strict=True) if half in side] for half in (0, 1)
    ]


def _fit(sweeps: Sequence[Sweep], scenario: Scenario, known: np.ndarray, start: np.ndarray | None = None) -> _Fit:
    """Locate the users through the `known` gains and fit their paths. With a `start`, fit the gains from it too."""
    model = Likelihood(sweeps, scenario.array, 10 ** (scenario.beam_snr_db / 20))
    points = locate(sweeps, known.reshape(-1, scenario.rows, scenario.cols), scenario)

    def settled(model: Likelihood, gains: np.ndarray, paths: Paths) -> tuple[_Fit, Paths]:
        paths = model.fit(gains, paths, _USERS_STEPS * (1 + (start is None)), hold_gains=True)[1]
        if start is not None:
            gains, paths = model.fit(gains if model.coherent else start, paths, _JOINT_STEPS)
        losses = model.loss(gains, paths)[0] / model.n_heard
        return _Fit(gains, losses, partial(spreading_sigmas, model, gains, paths)), paths

    best, paths = settled(model, known, model.start(known, points))
    if scenario.n_aps > 1:
        joined = copy.copy(model)
        joined.coherent = True
        best = min(best, settled(joined, best.gains, joined.in_phase(best.gains, paths))[0], key=_LOSS)
    return best._replace(gains=aligned_to(best.gains, np.ones_like(known), model.basis))


def _from_new_start(sweeps: Sequence[Sweep], first: Scenario, later: Scenario, rng: np.random.Generator) -> _Fit:
    ideal = np.ones((first.n_aps, first.array.size), complex)
    best = _fit(sweeps, first, ideal, drawn_gains(_START_ERRORS, ideal.shape, rng))
    for _ in range(_MOST_ROUNDS):
        before, fit = best.loss, _fit(sweeps, later, best.gains, best.gains)
        if (best := min(best, fit, key=_LOSS)).loss > before - _LEAST_NATS:
            break
    return best


def _agreed(
    halves: list[list[Sweep]], first: Scenario, later: Scenario, rng: np.random.Generator, aps: Sequence[int]
) -> tuple[list[np.ndarray], np.ndarray]:
    """Each half's gains, and their uncertainty. A fit can get stuck, so halves that disagree start again."""
    basis, tried = wavefront_basis(first.array), [list[_Fit]() for _ in halves]
    for _ in range(_MOST_STARTS):
        for half, fits in zip(halves, tried, strict=True):
            fits.append(_from_new_start(half, first, later, rng))
        one, other = (min(fits, key=_LOSS).gains for fits in tried)
        other = aligned_to(other, one, basis)
        # Each half's error has twice the variance of the whole's, and their difference four times.
        amplitudes = live_amplitudes(np.abs(one) + np.abs(other))
        uncertainty_deg = spread_deg(one * other.conj(), amplitudes) / 2
        found_deg = spread_deg(one + other, amplitudes)
        unsure = np.flatnonzero(uncertainty_deg > np.maximum(found_deg / 3, _HARMLESS_DEG))
        dead = np.mean(amplitudes == 0, 1)
        if not unsure.size and dead.max() <= _MOST_DEAD:
            return [one, other], uncertainty_deg
    if not unsure.size:
        raise InputError(
            f"This log cannot tell the errors of AP {aps[dead.argmax()]}: its powers hardly follow the beams, as if "
            f"{dead.max():.0%} of the elements were dead. Check the array, and that each power belongs to its slot."
        )
    raise InputError(
        f"This log cannot tell the errors of AP {', '.join(str(aps[k]) for k in unsure.tolist())}: two halves of its "
        f"users give phases that differ by {2 * uncertainty_deg[unsure].max():.0f}°. Log more users or slots, with "
        "beams of several arms, and links well above the noise." + " Let one AP send at a time." * (len(aps) > 1)
    )


def _added_db(halves: Sequence[np.ndarray], uncertainty_deg: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """(K,) the power that a correction by one half's gains adds to the best beam through the other half's."""
    ratios = []
    for learned, held_out in (halves, halves[::-1]):
        factors = np.exp(-1j * np.angle(learned)) * matched_amplitudes(learned, 2**0.5 * uncertainty_deg)
        ratios.append(lobe_amplitude(held_out * factors, basis) / lobe_amplitude(held_out, basis))
    return np.asarray(20 * np.log10(ratios).mean(0))


def _twin(gains: np.ndarray) -> np.ndarray:
    """(K, M) conjugated and turned end for end. Under a symmetric beam, a far user hears the same power from it."""
    return gains[:, ::-1].conj()


def _check_twin(halves: Sequence[np.ndarray], nats: np.ndarray, basis: np.ndarray) -> None:
    """Refuse gains that explain held-out powers by no more `nats` (U,) than a twin with another correction."""
    one, other = halves
    own, twins = (lobe_amplitude(one * gains.conj(), basis) ** 2 for gains in (other, _twin(other)))
    if mean_interval(nats)[1] < _LEAST_NATS and (twins < (1 - _HARMLESS_LOSS) * own).any():
        raise InputError(
            "This log cannot tell the errors from their mirror image, so both halves of its users may have found the "
            "wrong one. Single words, and arms that are all in phase, do that. Log beams whose arms differ in phase."
        )


def _learn(
    sweeps: Sequence[Sweep], aps: Sequence[int], carrier_hz: float, rng: np.random.Generator, done: Callable[[], None]
) -> _Found:
    """The gains of those `aps` that the sweeps hold. `done` is called after each stage."""
    if (n_users := count_users(sweeps)) < _FEWEST_USERS:
        raise InputError(f"A log of {n_users} different users cannot tell errors from places. Log a hundred or more.")
    first, later = (belief_scenario(sweeps, carrier_hz, phase_deg) for phase_deg in _EXPECTED_DEG)
    ideal, basis = np.ones((first.n_aps, first.array.size), complex), wavefront_basis(first.array)
    halves, over_ideal, over_twin = _halves(sweeps, rng), [], []
    done()
    estimates, uncertainty_deg = _agreed(halves, first, later, rng, aps)
    done()
    for half, gains in zip(halves, estimates[::-1], strict=True):
        losses = _fit(half, later, gains).losses
        over_ideal.append(_fit(half, first, ideal).losses - losses)
        over_twin.append(_fit(half, later, _twin(gains)).losses - losses)
        done()
    _check_twin(estimates, np.concatenate(over_twin), basis)
    mean, nats = aligned_to(np.add(*estimates), ideal, basis), np.concatenate(over_ideal)
    whole, gain_db = _fit(sweeps, later, mean, mean), _added_db(estimates, uncertainty_deg, basis)
    helps, amplitudes = (gain_db > 0) & (mean_interval(nats)[1] > 0), live_amplitudes(np.abs(estimates).sum(0))
    gains = np.where(helps[:, None], whole.gains, amplitudes > 0).reshape(-1, first.rows, first.cols)
    left_deg = np.where(helps, uncertainty_deg, spread_deg(whole.gains, amplitudes))
    found = _Found(gains, left_deg, nats, gain_db * helps, whole.spreading_sigmas())
    done()
    return found


def _session_nats(logs: Sequence[Log], gains: np.ndarray, carrier_hz: float) -> float:
    """How much better `gains` explain the sessions' logs among these than the best of their look-alikes does."""
    if all(log.scenario for log in logs):
        return np.inf
    if not (sweeps := sweeps_of(log for log in logs if log.scenario)):
        return 0.0
    scenario = belief_scenario(sweeps, carrier_hz, _EXPECTED_DEG[1])
    heard = np.concatenate([sweep.known.sum(0) for sweep in sweeps])
    own, *others = (_fit(sweeps, scenario, one.reshape(len(one), -1)).losses for one in (gains, *look_alikes(gains)))
    return float(min((other - own) @ heard for other in others))


def calibrate(
    logs: Log | Iterable[Log],
    carrier_hz: float | None = None,
    seed: int = 0,
    progress: Callable[[float], None] = lambda done: None,
) -> Calibration:
    """Learn the gains of the APs' elements from beams and powers alone, or refuse a log that cannot tell them.

    An AP is corrected only if what one half of the users gives adds power for the other half. If none is, or the
    weights look conjugated, the log is refused too.

    Args:
        logs: of sessions, or from `as_logs`. Their users should stand in many places, each mostly in a line of sight.
        carrier_hz: by default the logs' own, or else 28 GHz. It only says how curved a wavefront can be.
        progress: called after each step, with the share of the work that is done.
    """
    logs = [logs] if isinstance(logs, Log) else list(logs)
    sweeps, rng = sweeps_of(logs), np.random.default_rng(checks.whole("seed", seed, 0))
    if not sweeps:
        raise InputError("This log holds no power. Save it after the session has been told some.")
    if (silent := np.flatnonzero(~np.any([sweep.weights.any((0, 2, 3)) for sweep in sweeps], 0))).size:
        raise InputError(f"AP {silent[0]} never sends in this log, so it cannot tell its errors. Let every AP send.")
    logged = next((log.scenario for log in logs if log.scenario), {})
    carrier_hz, groups, stages = carrier_hz or logged.get("carrier_hz", Scenario.carrier_hz), apart(sweeps), count(1)
    found = [
        _learn(own, aps, carrier_hz, rng, lambda: progress(next(stages) / (_STAGES * len(groups))))
        for aps, own in groups.items()
    ]
    gains, uncertainty_deg, held_out, gain_db, sigmas = map(np.concatenate, zip(*found, strict=True))
    about: dict[str, Any] = {"users": count_users(sweeps), "powers": int(sum(s.known.sum() for s in sweeps))}
    about |= {"seed": seed, "held_out_nats": mean_interval(held_out), "held_out_gain_db": gain_db.tolist()}
    calibration = Calibration(gains, uncertainty_deg, about | {"versions": versions()})
    if not gain_db.any():
        raise InputError(
            "No calibration helps here: what one half of the users gives adds no power for the other half. Use these "
            f"arrays as they are, or log more users or slots. {calibration.name_dead()}".strip()
        )
    session_nats = _session_nats(logs, gains, carrier_hz)
    calibration.about["not_conjugated"] = check_convention(float(sigmas.sum() / len(sigmas) ** 0.5), session_nats)
    return calibration
