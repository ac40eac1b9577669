"""What a user hears: the APs' fields and one noise sample, added up and squared."""

import math

import numpy as np

from hmbt_gym._jit import helper, stage, users_of
from hmbt_gym._jit.draws import DRIFT, NOISE, complex_normal, stream
from hmbt_gym.air.truth import Truth
from hmbt_gym.radio.sent import SentArms, SentWeights, locate


@helper
def _hear(truth: Truth, user: int, slot: int, fields: np.ndarray) -> float:
    """|y|^2 over the noise power, given each AP's sum(H * w)."""
    y = complex_normal(stream(truth.keys[user], NOISE, slot), 0)
    for k in range(len(truth.amplitude)):
        value = fields[k] * truth.amplitude[k]
        if truth.drift_rad > 0:
            value *= complex(math.cos(truth.phase[user, k]), math.sin(truth.phase[user, k]))
            step = complex_normal(stream(truth.keys[user], DRIFT, slot), k).real * math.sqrt(2.0)
            truth.phase[user, k] += truth.drift_rad * step
        y += value
    return y.real * y.real + y.imag * y.imag


@stage
def hear_arms(e: int, slot: int, truth: Truth, fields: np.ndarray, sent: SentArms, heard: np.ndarray) -> None:
    """Write each user's power into `heard` (slots, R). `fields` (K,) is scratch."""
    own, t = locate(sent, e, slot)
    for user in users_of(e, truth.n_users):
        fields[:] = 0
        for s in range(sent.senders.shape[1]):
            k, arms, weights = sent.senders[t, s], sent.arms[own, t, s], sent.weights[own, t, s]
            for a in range(sent.counts[own, t, s]):
                if arms[a] >= 0:
                    fields[k] += complex(weights[a]) * complex(truth.response[user, k, arms[a]])
        heard[slot % len(heard), user] = _hear(truth, user, slot, fields)


@stage
def hear_weights(e: int, slot: int, truth: Truth, fields: np.ndarray, sent: SentWeights, heard: np.ndarray) -> None:
    """`hear_arms` for free weights."""
    own, t = locate(sent, e, slot)
    for user in users_of(e, truth.n_users):
        fields[:] = 0
        for s in range(sent.senders.shape[1]):
            weights, channel = sent.weights[own, t, s], truth.channels[user, sent.senders[t, s]]
            real = imag = np.float32(0.0)
            for m in range(len(channel)):
                product = weights[m] * channel[m]
                real, imag = real + product.real, imag + product.imag
            fields[sent.senders[t, s]] = complex(real, imag)
        heard[slot % len(heard), user] = _hear(truth, user, slot, fields)
