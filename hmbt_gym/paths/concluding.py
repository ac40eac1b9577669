"""The stage that ends training: a last fit, and from it each link's word, free beam and position.

A word that was sent alone has been measured directly. That outweighs what the paths predict of it.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from hmbt_gym._jit import by_reference, helper, record, scratch, stage, users_of
from hmbt_gym.paths.beams import words_around, write_channel
from hmbt_gym.paths.fitting import Fitting
from hmbt_gym.paths.model import PathModel, U
from hmbt_gym.paths.outlook import kept_share
from hmbt_gym.paths.state import path_of, strongest
from hmbt_gym.paths.waves import norm, product

_SUPPORTED = 3.0  # nats of evidence, below which a path shapes no beam
_LIKELY = 0.5  # the chance from which a lead counts beside found paths, and may overrule the belief's word
_MODEL_ERROR = 0.15  # of the best word's amplitude: how far the paths may be off on any word
_MARGIN = 0.5  # times the root of the paths' loss: the share by which a word must beat the belief's
_NOT_NOISE = 5.0  # nats beyond the loudest of N noise samples, from which a direct measurement stands alone


@record
class _Direct:
    """What one word has delivered alone."""

    amplitudes: np.float32  # summed
    count: np.int32


@by_reference
class Conclusion(NamedTuple):
    """Axes: R users of all episodes, K APs, M elements, N words."""

    wanted: np.ndarray  # (E,) bool: the episodes to conclude
    words: np.ndarray  # (R, K) beforehand, the choice of the belief or of a policy
    weights: np.ndarray  # (R, K, M) complex64 of unit norm
    place: np.ndarray  # (R, K, 3) the strongest path's u, v and 1 / range
    deviation: np.ndarray  # (R, K, 3) of those, if it is a path at all
    confidence: np.ndarray  # (R, K) the chance that it is
    measured: np.ndarray  # (R, K) bool: the word has been sent alone
    direct: np.ndarray  # (N,) of _Direct, scratch

    @classmethod
    def of(cls, model: PathModel, n_episodes: int, shape: tuple[int, ...], size: int) -> "Conclusion":
        return cls(
            wanted=np.zeros(n_episodes, bool),
            words=np.zeros(shape, np.int64),
            weights=np.zeros((*shape, size), np.complex64),
            place=np.zeros((*shape, 3)),
            deviation=np.zeros((*shape, 3)),
            confidence=np.zeros(shape),
            measured=np.zeros(shape, bool),
            direct=scratch(len(model.words.along), dtype=_Direct),
        )


@helper
def _supported(job: Fitting, user: int, k: int) -> int:
    """How many of a link's paths may shape its beam: the found ones, and a lead that the powers bear out."""
    link, found = job.links.link[user, k], job.links.found.links[user, k].count
    if link.count == found or job.links.evidence[user, k, found] < _SUPPORTED:
        return found
    return link.count if found == 0 or link.chance >= _LIKELY else found


@helper
def _tally(job: Fitting, user: int, k: int, direct: np.ndarray) -> None:
    history = job.history
    for entry in direct:
        entry.amplitudes = entry.count = 0
    for slot in range(history.used[user // history.n_users].slots):
        alone, heard = history.alone[user // history.n_users, slot], history.heard[user, slot]
        if alone.ap == k and heard.low > 0:
            direct[alone.word].amplitudes += math.sqrt(max(heard.low**2 - 0.5, 0.0))
            direct[alone.word].count += 1


@helper
def _fused(predicted: float, variance: float, measured: Any) -> float:
    """A word's amplitude, from what the paths predict of it and what was `measured`. Noise has a variance of 1 / 2."""
    return (predicted / variance + 2 * measured.amplitudes) / (1 / variance + 2 * measured.count)


@helper
def _best_word(job: Fitting, user: int, k: int, count: int, word: int, direct: np.ndarray) -> tuple[int, float]:
    """The word with the largest amplitude, and that amplitude. Where the paths are unsure, `word` is the favourite."""
    parts, channel, link = job.model.words.parts, job.work.channel, job.links.link[user, k]
    variance = _MODEL_ERROR**2 * norm(channel) ** 2 + job.links.floor[user, k] * job.links.floor_unit + 0.1
    word = link.favourite if job.links.found.links[user, k].count > 0 else word
    best, most = word, _fused(abs(product(parts[word], channel)), variance, direct[word])
    margin = 1 + _MARGIN * math.sqrt(max(link.loss, 0.0))  # the belief has a prior that the paths lack
    for p in range(count if job.links.found.links[user, k].count > 0 or link.chance >= _LIKELY else 0):
        for other in words_around(job, user, k, p):
            amplitude = _fused(abs(product(parts[other], channel)), variance, direct[other])
            if amplitude > most * (margin if best == word else 1.0):
                best, most = other, amplitude
    for other in range(len(direct)):
        measured = direct[other]
        if measured.amplitudes**2 > measured.count * (math.log(len(direct)) + _NOT_NOISE):
            amplitude = (measured.amplitudes - 0.5 * math.sqrt(measured.count)) / measured.count
            if amplitude > most:
                best, most = other, amplitude
    return best, most


@helper
def _write_beam(source: np.ndarray, conjugate: bool, out: np.ndarray) -> None:
    scale = 1 / norm(source)
    for m in range(len(out)):
        out[m] = complex(source[0, m], -source[1, m] if conjugate else source[1, m]) * scale


@helper
def _write_place(job: Fitting, user: int, k: int, count: int, out: Conclusion) -> None:
    model, links, link = job.model, job.links, job.links.link[user, k]
    p = strongest(model, links.mean[user, k], max(count, 1))
    start = p * len(model.metric) + U
    for i in range(3):
        out.place[user, k, i] = path_of(model, links.mean[user, k], p)[U + i]
        out.deviation[user, k, i] = math.sqrt(links.covariance[user, k, start + i, start + i])
    out.confidence[user, k] = 1.0 if p < links.found.links[user, k].count else link.chance


@helper
def _conclude_link(job: Fitting, user: int, k: int, keep_word: bool, out: Conclusion) -> None:
    model, link, count, word = job.model, job.links.link[user, k], _supported(job, user, k), out.words[user, k]
    write_channel(job, user, k, count)
    _tally(job, user, k, out.direct)
    best, amplitude = _best_word(job, user, k, count, word, out.direct)
    out.words[user, k], out.measured[user, k] = word if keep_word else best, out.direct[best].count > 0
    # A beam is set only if it promises more than the best word has shown.
    promised = max(norm(job.work.channel), math.sqrt(link.snr * kept_share(model, link))) if count else 0.0
    if promised > amplitude:
        _write_beam(job.work.channel, True, out.weights[user, k])
    else:
        _write_beam(model.words.parts[out.words[user, k]], False, out.weights[user, k])
    _write_place(job, user, k, count, out)


@stage
def conclude(e: int, slot: int, job: Fitting, out: Conclusion, keep_words: bool) -> None:
    """Follows the last fit. If a policy has chosen the words, they are kept."""
    for user in users_of(e, job.history.n_users):
        for k in range(job.links.link.shape[1] if out.wanted[e] else 0):
            if keep_words:  # no belief has given a chance, and any of N words might have been loud by luck
                odds = min(job.links.evidence[user, k, 0] - math.log(len(out.direct)), 30.0)
                job.links.link[user, k].chance = 1 / (1 + math.exp(-odds))
            _conclude_link(job, user, k, keep_words, out)
