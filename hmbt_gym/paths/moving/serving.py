"""Sending data on a moving path: the rate to risk, the beam, and what a policy is shown of each link."""

import math
from typing import Any

import numpy as np

from hmbt_gym._jit import helper, stage
from hmbt_gym.belief.directions import likeliest
from hmbt_gym.belief.state import State
from hmbt_gym.paths.beams import write_channel
from hmbt_gym.paths.fitting import Fitting
from hmbt_gym.paths.model import CURVATURE, LEVEL, PathModel, U
from hmbt_gym.paths.moving.filtering import BETWEEN, OFFSETS, RIPPLE, WEIGHTS, other_loss
from hmbt_gym.paths.moving.state import Motion, Serving, sends_data
from hmbt_gym.paths.waves import norm
from hmbt_gym.radio.sent import SentArms, locate

TRACK_FEATURES = (
    *("followed", "clear", "bits", "best_rate", "doubt", "loss", "speed"),
    *("unprobed", "failures", "direct", "pointed", "u", "curvature"),
)
"""What `observation="tracks"` says of each AP. docs/moving.md explains each."""
BITS = 8.0  # bit/s/Hz in one unit of these
_MARGINS = np.array([0.0, 0.7, 1.3, 1.7, 2.1, 2.6])  # that are tried, in deviations of the level on the beam
_LOGISTIC = 1.702  # with this slope, the logistic function is within 0.01 of the normal distribution's
_WIDEST_BEAMS = 64.0


@helper
def _arrives(model: PathModel, covariance: np.ndarray, margin: float, noise: float) -> float:
    """The chance that a beam's level is no more than `margin` under that of a perfect aim."""
    chance, middle, aim = 0.0, len(OFFSETS) // 2, model.metric[U] * covariance[U, U]
    for part in range(middle, len(OFFSETS)):
        deviation = math.sqrt(noise + aim**2 * OFFSETS[part] ** 2 * (1 - BETWEEN))
        odds = _LOGISTIC * (margin - aim * OFFSETS[part] ** 2 / 2) / deviation
        chance += (1 + (part > middle)) * WEIGHTS[part] / (1 + math.exp(min(-odds, 50.0)))
    return chance


@helper
def _choose_rate(model: PathModel, motion: Motion, track: Any, mean: np.ndarray, covariance: np.ndarray) -> None:
    """Take the rate from which most is expected to arrive: one for a clear link, or one that passes a blocker."""
    other, aim = other_loss(model, covariance), model.metric[U] * covariance[U, U] / 2
    noise = covariance[LEVEL, LEVEL] + RIPPLE**2 + 2 * other**2
    for deviations in _MARGINS:
        margin = aim + deviations * math.sqrt(noise + 2 * aim**2)
        chance = _arrives(model, covariance, margin, noise)
        for blocked in range(2):
            rate = math.log2(1 + math.exp(2 * (mean[LEVEL] + blocked * motion.depth - other - margin)))
            bits = rate * (track.clear + (1 - track.clear) * chance if blocked else track.clear * chance)
            if bits > track.bits:
                track.rate, track.bits = rate, bits


@helper
def _of_table(model: PathModel, state: State, e: int, k: int) -> tuple[float, float, float, float]:
    """The SNR, the doubt in beams, u and the curvature of a link without a path."""
    summary, size = state.summary[e, k], model.words.sizes[k]
    point, directions = model.words.points[likeliest(state.mass[e, k, :size])], model.words.grid[..., 0].size
    present = max(1 - summary.blocked, 1e-3)
    words = 2 ** min(summary.entropy_bits / present, 30.0) * present
    return 10 ** (summary.snr_db / 10), min(max(words * directions / size / 4, 0.5), _WIDEST_BEAMS), point[0], point[2]


@stage
def summarise(e: int, slot: int, job: Fitting, motion: Motion, state: State, out: np.ndarray) -> None:
    """Choose each link's rate for the next slot, and write its `TRACK_FEATURES` into `out` (E, K, features)."""
    for k in range(out.shape[1]):
        link, track, mean, covariance = (
            job.links.link[e, k],
            motion.tracks[e, k],
            job.links.mean[e, k],
            job.links.covariance[e, k],
        )
        track.rate = track.bits = 0.0
        if link.count > 0:
            _choose_rate(job.model, motion, track, mean, covariance)
            snr, beams, u, curvature = link.snr, math.sqrt(covariance[U, U]) / motion.beam, mean[U], mean[CURVATURE]
        else:
            snr, beams, u, curvature = _of_table(job.model, state, e, k)
        features = (
            1.0 * link.count,
            track.clear,
            track.bits / BITS,
            math.log2(1 + snr) / BITS,
            math.log2(max(beams, 2.0**-6)) / 4,
            min(link.loss, 4.0),
            min(abs(mean[-1]) / motion.beam * 10, 10.0) * track.known,
            min(math.log2(1.0 + slot - track.probed_in) / 8, 2.0),
            min(track.failures / 4, 2.0),
            1.0 * track.direct,
            1.0 * track.pointed,
            u,
            min(max(curvature, 0.0), 10.0),
        )
        for index in range(len(features)):
            out[e, k, index] = features[index]


@stage
def aim_data(e: int, slot: int, job: Fitting, motion: Motion, serving: Serving, probes: SentArms) -> None:
    """Where data is sent, silence the probes, and set what the policy has left open of the rate and the beam."""
    data = serving.data[e]
    if not sends_data(data, slot):
        return
    probes.counts[e, locate(probes, e, slot)[1]] = 0
    followed = data.own_beam or job.links.link[e, data.ap].count > 0
    data.rate = followed * (motion.tracks[e, data.ap].rate if data.rate < 0 else data.rate)
    if data.own_beam:
        return
    serving.asked[e] = serving.sent[e] = 0
    if followed:
        write_channel(job, e, data.ap, 1)
        channel, beam, scale = job.work.channel, serving.asked[e, 0, data.ap], 1 / norm(job.work.channel)
        for m in range(len(beam)):
            beam[m] = complex(channel[0, m] * scale, -channel[1, m] * scale)
