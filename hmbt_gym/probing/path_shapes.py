"""What a policy that composes its codewords sees of the paths, and the shapes that it sends beside them."""

import math
from typing import Any, NamedTuple

import numpy as np

from hmbt_gym._jit import helper, stage, users_of
from hmbt_gym._jit.draws import ARMS, stream
from hmbt_gym.paths.fitting import Fitting
from hmbt_gym.paths.model import CURVATURE, LEVEL, MOST_PATHS, PATH_NUMBERS, U, V
from hmbt_gym.paths.state import coupling, expected_loss, path_of, snr_of
from hmbt_gym.probing.polishing import Polisher, promised_for, write_beside
from hmbt_gym.probing.selection import Codeword, phasor
from hmbt_gym.probing.shapes import PATH, SIDES, Composing
from hmbt_gym.radio.sent import SentArms, locate

_N_NUMBERS = len(PATH_NUMBERS)
_LEAST_LOSS = 1e-4  # 0.0001 bit/s/Hz; a smaller one matters to nobody


class Shown(NamedTuple):
    """The parts of that name in `PathParts`. The first axes are R users of all episodes, and K APs."""

    paths: np.ndarray
    places: np.ndarray
    costs: np.ndarray
    leans: np.ndarray


@helper
def _write_features(link: Any, n_found: int, loss: float, out: np.ndarray) -> None:
    """The `PATH_FEATURES`."""
    features = (
        link.count / MOST_PATHS,
        n_found / MOST_PATHS,
        1.0 * (link.count > n_found),
        link.chance,
        min(1 + math.log10(max(loss, _LEAST_LOSS)) / 4, 1.25) * (link.count > 0),
        min(math.log10(1 + link.snr) / 4, 4.0) * (link.count > 0),
        min(link.stake / 8, 4.0),
        math.log2(1 + link.polishes) / 5,
        1.0 * (link.polished_count != link.count),
    )
    for index in range(len(features)):
        out[index] = features[index]


@helper
def _lean(fitting: Fitting, promised: np.ndarray, user: int, k: int, i: int) -> float:
    """The correlation of a number's error with that of the link's whole level."""
    model, link, mean = fitting.model, fitting.links.link[user, k], fitting.links.mean[user, k]
    each, together, variance = len(model.metric), 0.0, 0.0
    for p in range(link.count):
        share = snr_of(model, mean, p) / link.snr
        together += share * promised[i, p * each + LEVEL]
        for q in range(link.count):
            variance += share * snr_of(model, mean, q) / link.snr * promised[p * each + LEVEL, q * each + LEVEL]
    return min(max(together / math.sqrt(max(variance * promised[i, i], 1e-30)), -1.0), 1.0)


@stage
def show_paths(e: int, slot: int, fitting: Fitting, polisher: Polisher, learned: np.ndarray, out: Shown) -> None:
    model, links = fitting.model, fitting.links
    for user in users_of(e, fitting.history.n_users):
        for k in range(links.link.shape[1]):
            link, mean = links.link[user, k], links.mean[user, k]
            promised = promised_for(fitting, polisher, user, k, learned[e])
            loss = expected_loss(model, mean, promised, link)
            _write_features(link, links.found.links[user, k].count, loss, out.paths[user, k])
            out.places[user, k] = out.costs[user, k] = out.leans[user, k] = 0
            for p in range(link.count):
                path, place = path_of(model, mean, p), out.places[user, k, p]
                place[0], place[1] = (path[U] + 1) % 2 - 1, (path[V] + 1) % 2 - 1
                place[2], place[3] = min(max(path[CURVATURE], 0.0), 10.0), snr_of(model, mean, p) / link.snr
                for number in range(len(path)):
                    i, at = p * len(path) + number, p * _N_NUMBERS + number
                    out.costs[user, k, at] = min(max(coupling(model, mean, link, i, i) * promised[i, i], 0.0), 10.0)
                    out.leans[user, k, at] = _lean(fitting, promised, user, k, i)


@helper
def _number_and_sign(fitting: Fitting, user: int, k: int, shape: Any) -> tuple[int, float]:
    """A number that the link lacks, or on which its beam does not depend, has no sides."""
    model, link, each = fitting.model, fitting.links.link[user, k], len(fitting.model.metric)
    number = shape.number // _N_NUMBERS * each + shape.number % _N_NUMBERS
    if shape.number % _N_NUMBERS >= each or number >= link.count * each:
        return 0, 0.0
    return number, SIDES[shape.side] * (coupling(model, fitting.links.mean[user, k], link, number, number) > 1e-6)


@stage
def add_paths(
    e: int, slot: int, job: Composing, fitting: Fitting, polisher: Polisher, learned: np.ndarray, sent: SentArms
) -> None:
    """Append the arms of the shapes that follow a path. Each has about the energy of one word."""
    t, key = locate(sent, e, slot)[1], stream(job.keys[e], ARMS, slot)
    for index, shape in enumerate(job.shapes[e]):
        k, user = shape.ap, e * job.n_users + shape.user
        if shape.kind != PATH or shape.width == 0 or k >= job.scattered.shape[1] or shape.user >= job.n_users:
            continue
        count = sent.counts[e, t, k]
        if fitting.links.link[user, k].count > 0 and count < job.tables.most_arms:
            out = Codeword(sent.arms[e, t, k, count:], sent.weights[e, t, k, count:], key)
            number, sign = _number_and_sign(fitting, user, k, shape)
            promised_for(fitting, polisher, user, k, learned[e])
            added = write_beside(fitting, polisher, (user, k, slot), number, sign, job.tables.most_arms - count, out)
            turn = phasor(job.tables.phasors, key, index) / math.sqrt(1 + sign**2)
            for arm in range(added):
                out.weights[arm] *= turn
            sent.counts[e, t, k] = count + added
