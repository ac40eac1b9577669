"""What the paths change in the belief's summary of each link: how good its beam will be, and what is left to find."""

import math
from typing import Any

import numpy as np

from hmbt_gym._jit import helper, stage, users_of
from hmbt_gym.belief.posterior import write_features
from hmbt_gym.belief.state import State
from hmbt_gym.paths.model import PathModel
from hmbt_gym.paths.state import Links

_FULL_STAKE = 3.0  # bit/s/Hz: a further path that would add this much is sought as hard as a first one
_WORD_SHARE = 0.55  # of the matched power: about what the best word holds off the grid
_WORD_LOSS = 0.4  # of a free beam's loss: what the same errors cost when only a word is to be chosen


@helper
def kept_share(model: PathModel, link: Any) -> float:
    """What the errors of a link's paths are expected to leave of the matched power, or of the best word's."""
    return 1 / (1 + link.loss * (1.0 if model.free else _WORD_LOSS))


@helper
def _before_any_is_found(model: PathModel, link: Any, summary: Any) -> None:
    summary.searched, summary.found_mass = link.chance, 0.0
    link.stake = (1 - min(link.chance + summary.blocked, 1.0)) * math.log2(1 + 10 ** (summary.snr_db / 10) / 2)
    if model.free:
        kept = kept_share(model, link) if link.count > 0 else _WORD_SHARE / 2
        summary.expected_gain = link.chance * kept * model.direct


@helper
def _beyond_the_found(model: PathModel, link: Any, found: Any, levels: Any, summary: Any) -> None:
    """`levels` holds the next path's mass at each level, those levels in dB, and the mass of the whole table."""
    (masses, level_db, whole), exists, stake, kept = levels, 1e-12, 0.0, 0.0
    snr, count = found.snr, found.count  # each path that is found leaves less to those that are too weak to find
    for level in range(len(masses)):
        chance, ratio = masses[level] / whole, 10 ** (level_db[level] / 10) / snr
        gain = 1 + ratio if model.free else max(ratio, 1.0)
        exists, stake, kept = exists + chance, stake + chance * math.log2(gain), kept + chance * (1 / gain - 1)
    link.stake = stake / exists * (1 - link.chance)
    summary.searched, summary.blocked = 1 - min(link.stake / _FULL_STAKE, 1.0), 0.0
    summary.expected_gain = (1 + kept) * kept_share(model, link) * (model.direct ** (1 / count) if model.free else 1.0)
    summary.found_mass = max(1 - exists, 0.0)


@stage
def summarise(e: int, slot: int, model: PathModel, links: Links, state: State, level_db: np.ndarray) -> None:
    """Follows the belief's `refresh`."""
    for user in users_of(e, state.n_users):
        for k in range(links.link.shape[1]):
            link, found, summary = links.link[user, k], links.found.links[user, k], state.summary[user, k]
            if found.count == 0:
                _before_any_is_found(model, link, summary)
            else:
                levels = state.gain[user, k], level_db, state.total[user, k]
                _beyond_the_found(model, link, found, levels, summary)
                summary.found_word = link.word
            write_features(summary, state.features[user, k])
