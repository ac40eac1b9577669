"""The stage that fits the links that ask for it, and hands the paths that are found on to the belief.

All fitting is in this one stage, because each stage compiles all that it calls anew.
"""

from hmbt_gym._jit import helper, stage, users_of
from hmbt_gym.paths.algebra import copy
from hmbt_gym.paths.beams import best_word
from hmbt_gym.paths.fitting import Fitting, fit, gather, most_doubted, own_loss, start_path
from hmbt_gym.paths.state import FIT, NEW_PATH, NOTHING, WIDE_FIT, path_of, snr_of
from hmbt_gym.paths.waves import apart, place_of

_SURE = 0.9  # the chance from which a lead may count as found
_WELL_FITTED, _PATIENCE = 0.3, 6  # a lead is found at this loss of its own, or after so many loud slots
_PROVEN, _REFUTED = 10.0, 2.0  # nats of evidence
_RELEVELLED = 3.0  # the factor in the found paths' SNR after which the search for the next one starts again
_COVERS = (1.2, 0.8, 0.85)  # a found path drowns so many beams, plus this share of its defocus, and so many lines


@helper
def _hand_on(job: Fitting, user: int, k: int) -> None:
    """Tell the belief where a link's found paths lie, so that it looks for the next."""
    words, found = job.model.words, job.links.found
    link, (lines, length), covered = found.links[user, k], words.grid.shape[:2], found.covered[user, k]
    link.snr, link.outdated, covered[:] = 0.0, True, False
    for p in range(link.count):
        link.snr += snr_of(job.model, job.links.mean[user, k], p)
        place = place_of(words, path_of(job.model, job.links.mean[user, k], p))
        for line in range(lines):
            for at in range(length if apart(line - place.line, lines) < _COVERS[2] else 0):
                offset = apart(at - (length - 1) / 2 - place.along, length)
                covered[line * length + at] |= offset < _COVERS[0] + _COVERS[1] * abs(place.defocus)


@helper
def _is_found(job: Fitting, user: int, k: int) -> bool:
    """Whether a link's lead is sure, and well enough fitted to predict its power.

    A rule that probes words needs the belief's table to choose among them, so a first path also waits for that.
    """
    link = job.links.link[user, k]
    if job.model.most_paths == 1 or link.count == job.links.found.links[user, k].count or link.chance < _SURE:
        return False
    start = (link.count - 1) * len(job.model.metric)
    fitted = own_loss(job.model, job.links.covariance[user, k, start:, start:]) < _WELL_FITTED
    if link.decided or job.links.found.links[user, k].count > 0:
        return fitted or link.loud_slots >= _PATIENCE
    return link.loud_slots >= 2 * _PATIENCE


@helper
def _remove(job: Fitting, user: int, k: int, p: int) -> None:
    links, size = job.links, len(job.model.metric)
    for numbers in (links.mean[user, k], links.prior[user, k], links.precision[user, k]):
        copy(numbers[(p + 1) * size :], numbers[p * size :])
    links.link[user, k].count -= 1


@helper
def _review(job: Fitting, user: int, k: int) -> int:
    """After a fit, the number of found paths to hand on anew, or -1.

    A path that the powers no longer need is dropped, which opens the search again.
    """
    links, link, found, snr = job.links, job.links.link[user, k], job.links.found.links[user, k], 0.0
    for p in range(found.count):
        snr += snr_of(job.model, links.mean[user, k], p)
        if links.evidence[user, k, p] < _REFUTED:
            _remove(job, user, k, p)
            return found.count - 1
    if _is_found(job, user, k) and links.evidence[user, k, link.count - 1] > _PROVEN:
        link.chance, link.fits, link.favourite = 0.0, 0, link.seed if link.count == 1 else link.favourite
        return link.count
    return found.count if found.count > 0 and not 1 / _RELEVELLED < snr / found.snr < _RELEVELLED else -1


@stage
def revise(e: int, slot: int, job: Fitting) -> None:
    """Do what each link has `wanted`. A change of its found paths is followed by one more fit."""
    model, links = job.model, job.links
    for user in users_of(e, job.history.n_users):
        for k in range(links.link.shape[1]):
            link, found = links.link[user, k], links.found.links[user, k]
            if link.wanted == NOTHING and link.new_slots > 0 and _is_found(job, user, k):
                link.wanted = FIT
            for turn in range(2):
                if link.wanted == NOTHING:
                    break
                problem, doubted = gather(job, user, k), -1
                if link.wanted == NEW_PATH:
                    doubted = start_path(job, problem)
                elif link.wanted == WIDE_FIT:
                    doubted = most_doubted(model, links, user, k)
                fit(job, problem, doubted)
                count = -1 if turn else _review(job, user, k)
                link.wanted, found.count = (NOTHING, found.count) if count < 0 else (FIT, count)
                if turn:
                    _hand_on(job, user, k)
                if link.wanted == NOTHING and found.count > 0:
                    link.word = best_word(job, user, k, found.count)
