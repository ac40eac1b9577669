"""Whether a log's weights are the conjugates of those that were sent.

Such a log is explained just as well by conjugate gains and mirrored users, and their correction doubles every phase
error. Within the log only the wavefronts tell: real ones spread out from a user, and mirrored ones close in. A
session's log tells too, since it holds the weights as every later session will give them.
"""

import copy
import warnings

import numpy as np

from hmbt_gym.calibration.fitting import Likelihood, Paths, wavefront_basis
from hmbt_gym.physics.calibration import CalibrationWarning
from hmbt_gym.utils.checks import InputError

_STEPS = 40
_NEAR_M = 1e-3  # a range at which every curvature of an array counts
_SURE_SIGMAS = 3.0  # far users, who tell nothing, pass this on one side once in 700 logs
_SURE_NATS = 20.0  # well above what two fits of the same powers differ by


def _ranks(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Along the first axis, about their mean under `weights`."""
    ranks = values.argsort(0).argsort(0)
    return np.asarray(ranks - np.average(ranks, 0, weights))


def _curvatures(model: Likelihood, gains: np.ndarray, paths: Paths) -> tuple[np.ndarray, np.ndarray]:
    """(U, K) twice: each wavefront's lag at the ends of the array's long side in rms radians, and its cosine there."""
    array, curved = model.array, copy.copy(model)
    curved.basis = wavefront_basis(array, _NEAR_M)
    start = paths._replace(shape=paths.shape @ model.basis.T @ curved.basis / array.size)
    phases = curved.fit(gains, start, _STEPS, hold_gains=True)[1].shape @ curved.basis.T
    place = np.indices((array.rows, array.cols))[int(array.cols >= array.rows)].ravel()
    place = place - place.mean()
    bow = place**2 - np.mean(place**2)
    return -phases @ bow / np.sqrt(array.size * bow @ bow), (phases @ place / (np.pi * place @ place) + 1) % 2 - 1


def spreading_sigmas(model: Likelihood, gains: np.ndarray, paths: Paths) -> np.ndarray:
    """(K,) the evidence that the wavefronts spread out, in standard deviations. It is negative if they close in.

    A wavefront's lag goes as (1 - cosine^2) / range, and its amplitude as 1 / range, so the lags must rise with
    (1 - cosine^2) times the amplitude. Their sign tells less, since the elements' errors add a bow of their own.
    A faint user counts for little: its lag stays near where the belief put it, which is always positive.
    """
    if max(model.array.rows, model.array.cols) < 3:
        return np.zeros(len(gains))
    lags, cosines = _curvatures(model, gains, paths)
    weights = np.abs(paths.gain) ** 2 * (model.n_heard / paths.diffuse)[:, None] + 1e-12
    votes = weights * _ranks(lags, weights) * _ranks((1 - cosines**2) * np.abs(paths.gain), weights)
    return np.asarray(votes.sum(0) / np.linalg.norm(votes, axis=0))


def look_alikes(gains: np.ndarray) -> list[np.ndarray]:
    """The other gains (K, rows, cols) that explain far users' powers as well: conjugated, mirrored or transposed."""
    forms = [gains, gains.conj()]
    for axis in (1, 2):
        forms += [np.flip(form, axis) for form in forms if gains.shape[axis] > 1]
    forms += [form.swapaxes(1, 2) for form in forms if gains.shape[1] == gains.shape[2]]
    return forms[1:]


def check_convention(sigmas: float, session_nats: float) -> bool:
    """Refuse a log that looks conjugated, and warn of one that cannot tell. Returns whether it is confirmed.

    `session_nats` say how much better the gains explain sessions' logs than any of their `look_alikes` does.
    """
    if sigmas < -_SURE_SIGMAS:
        raise InputError(
            f"The weights in this log look conjugated: by {-sigmas:.0f} standard deviations, the users' wavefronts "
            "close in on the array instead of spreading out. Its correction would double the phase errors. A user "
            "must hear sum(channel * weights), without a conjugate, so give weights.conj(), or mend what sends them."
        )
    if session_nats < -_SURE_NATS:
        raise InputError(
            "This calibration would harm the users in the sessions' logs. The other logs' weights are conjugated, or "
            "have their elements in another order. Give them as a Session would."
        )
    if not (confirmed := sigmas > _SURE_SIGMAS or session_nats > _SURE_NATS):
        message = (
            "This log cannot show whether its weights are conjugated, because its users' wavefronts are too flat. If "
            "they are, this calibration doubles the phase errors. To be sure, run a Session with beams of several "
            "arms for a few users, and calibrate with its log beside this one."
        )
        warnings.warn(message, CalibrationWarning, stacklevel=3)
    return confirmed
