"""From a link's paths to the channel that they stand for, and to its best word."""

import math

import numpy as np

from hmbt_gym._jit import helper, view
from hmbt_gym.paths.fitting import Fitting
from hmbt_gym.paths.model import LEVEL, PHASE, TAPER, U
from hmbt_gym.paths.state import path_of
from hmbt_gym.paths.waves import add_wave, gain_of, list_around, place_of, product, write_wave

_LEAST_TAPER = 0.2  # keeps a division away from the zeros of a taper


@helper
def write_channel(job: Fitting, user: int, k: int, count: int) -> None:
    """Put the mean of the first `count` paths' sum into `work.channel`.

    An element whose phase is unsure counts less in that mean. So its matched beam is wider where the direction is
    unsure, and leaves out a path whose phase is.
    """
    model, links, wave, size = job.model, job.links, job.work.anchor.elements, len(job.model.metric)
    taper, shape = wave.shapes[LEVEL], wave.shapes[PHASE]
    job.work.channel[:] = 0
    for p in range(count):
        path, covariance = path_of(model, links.mean[user, k], p), links.covariance[user, k, p * size :, p * size :]
        write_wave(model.aperture, path, wave)
        shape[:] = 0
        for i in range(U, TAPER):
            for j in range(U, TAPER):
                one, other, factor = wave.shapes[i], wave.shapes[j], np.float32(covariance[i, j])
                for m in range(len(shape)):
                    shape[m] += factor * one[m] * other[m]
        for m in range(len(shape)):
            quarter = shape[m] / np.float32(4) / max(taper[m] * taper[m], np.float32(_LEAST_TAPER))
            shape[m] = taper[m] / (np.float32(1) + quarter) ** 2  # about exp(-variance / 2)
        add_wave(wave, gain_of(path) * math.exp(-covariance[PHASE, PHASE] / 2), shape, job.work.channel)


@view
def words_around(job: Fitting, user: int, k: int, p: int) -> np.ndarray:
    """The words among which the best one for path p lies."""
    words = job.model.words
    place = place_of(words, path_of(job.model, job.links.mean[user, k], p))
    return job.work.words[: list_around(words, place, k, 1.5, 1, job.work.words)]


@helper
def best_word(job: Fitting, user: int, k: int, count: int) -> int:
    """The word that delivers most through the first `count` paths. It leaves their sum in `work.channel`."""
    write_channel(job, user, k, count)
    best, most = job.links.link[user, k].seed, 0.0
    for p in range(count):
        for word in words_around(job, user, k, p):
            amplitude = abs(product(job.model.words.parts[word], job.work.channel))
            if amplitude > most:
                best, most = word, amplitude
    return best
