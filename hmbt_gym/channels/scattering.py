"""How much of a channel's power lies outside its strongest path: further paths, and what an array's errors scatter."""

import numpy as np
from numpy.polynomial.legendre import legvander

from hmbt_gym.channels.model import ChannelModel, Scattering, draw_user
from hmbt_gym.description import Description
from hmbt_gym.physics.codebook import Codebook, long_first, make_codebook
from hmbt_gym.physics.errors import drawn_gains

_LINKS = 256  # that a survey looks at
_TERMS = (5, 3)  # of the polynomials along and across the array; they hold 99% of a path near a word's point
_ON_POINT = 0.98  # of that path's power; its best word gets as much only within a twelfth of a step
_SHARES = (0.02, 10.0)  # the belief's own sidelobes end at about the first, and above the second no path stands out


def _smooth(length: int, terms: int) -> np.ndarray:
    """(length, terms) orthonormal polynomials."""
    return np.linalg.qr(legvander(np.linspace(-1, 1, length), max(min(terms, length), 1) - 1))[0]


def scattering_of(channels: np.ndarray, codebook: Codebook) -> Scattering:
    """The survey of `channels` (n, rows, cols) that are not zero.

    Under the best word's phases, the strongest path varies only slowly over the array. The rest is spread evenly.
    """
    array, gains = codebook.array, codebook.gains(channels)
    turned = channels * codebook.weights_of(gains.argmax(1)) * array.size**0.5
    column_terms, row_terms = long_first(array, *np.minimum(_TERMS, max(array.rows, array.cols) - 1))
    by_row, by_column = _smooth(array.rows, int(row_terms)), _smooth(array.cols, int(column_terms))
    whole, slow = (np.square(np.abs(part), dtype=float).sum((1, 2)) for part in (turned, by_row.T @ turned @ by_column))
    rest = (whole - slow) * array.size / max(array.size - by_row.shape[1] * by_column.shape[1], 1)
    path = np.maximum(whole - rest, whole / _SHARES[1])
    share_db = 10 * np.log10(np.clip(rest / path, *_SHARES))
    return Scattering(float(share_db.mean()), float(share_db.std()), float(np.mean(gains.max(1) > _ON_POINT * path)))


def survey_scattering(scenario: Description, source: ChannelModel | None) -> Scattering | None:
    """From draws that no episode uses; with `split="test"`, of the training users. None if all of them are zero."""
    rng, survey = np.random.default_rng(0), scenario.replace(split="train") if scenario.split == "test" else scenario
    links = np.concatenate([draw_user(survey, source, rng).channels for _ in range(-(-_LINKS // scenario.n_aps))])
    if scenario.imperfect:  # errors of the same size, since the APs do not know their own
        links = links * drawn_gains(scenario.errors_left, links.shape, rng)
    peaks = np.abs(links).max((1, 2))
    heard = links[peaks > 0] / peaks[peaks > 0, None, None]
    return scattering_of(heard, make_codebook(scenario.array, scenario.sampling)) if len(heard) else None
