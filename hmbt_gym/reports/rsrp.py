"""5G's L1-RSRP report (3GPP TS 38.214, 5.2.1.4.3): the strongest few slots, in steps of 1 and 2 dB."""

import math
from typing import NamedTuple

import numpy as np

from hmbt_gym._jit import stage, users_of
from hmbt_gym.channels.reportable import HIGHEST_DBM, LOWEST_DBM, noise_rsrp_dbm
from hmbt_gym.reports.told import Told
from hmbt_gym.scenario import Scenario

_STRONGEST_BITS, _OTHER_BITS = 7, 4
_OTHER_STEP_DB, _LAST_STEP = 2, 2**_OTHER_BITS - 1
_HEADROOM_DB = 3.0


class Steps(NamedTuple):
    """The values of a report. Axes: 98 values of the strongest; its own, then the 16 of another; C intervals."""

    intervals: np.ndarray  # (C, 2) powers over the noise; the first is LOST
    interval: np.ndarray  # (98, 17, 2) the interval of a slot with that value, and of a slot that is weaker than it
    shown: np.ndarray  # (C,)
    noise_dbm: float
    beams: int


def steps_of(scenario: Scenario) -> Steps:
    """Above the highest step, the APs take the strongest to lie within the span of SNRs that they expect."""
    noise_dbm, edges = noise_rsrp_dbm(scenario), np.arange(LOWEST_DBM, HIGHEST_DBM + 1.0)
    high_db = round(scenario.snr_span_db[1] - scenario.snr_doubt_db, 6)  # doubt must not change what a step stands for
    loudest = max(math.ceil(noise_dbm + high_db + _HEADROOM_DB), HIGHEST_DBM + 1)
    below = _OTHER_STEP_DB * np.arange(_LAST_STEP + 1.0)
    low = np.r_[-np.inf, edges][:, None] - np.r_[0, below[1:], np.inf]
    high = np.r_[edges, loudest][:, None] - np.r_[0, below]
    both = np.stack([np.stack([low, high], -1), np.stack([np.full_like(low, -np.inf), high], -1)], 2)
    distinct, index = np.unique(both.reshape(-1, 2), axis=0, return_inverse=True)
    intervals = 10 ** ((distinct - noise_dbm) / 10)
    shown = np.r_[0, np.sqrt(intervals.prod(1))]
    index = (1 + index.reshape(both.shape[:3])).astype(np.int32)
    return Steps(np.r_[[(0, np.inf)], intervals], index, shown, float(noise_dbm), scenario.report_beams)


def report_bits(slots: int, beams: int) -> int:
    """The size of one report on `slots`: each value, and the index of its slot."""
    count = min(beams, slots)
    return _STRONGEST_BITS + _OTHER_BITS * (count - 1) + count * (slots - 1).bit_length()


@stage
def encode(e: int, slot: int, steps: Steps, n_users: int, first: np.ndarray, heard: np.ndarray, told: Told) -> None:
    """Report the slots from `first[0]` to `slot`."""
    for user in users_of(e, n_users):
        told.steps[first[0] : slot + 1, user] = -1
        top_dbm, top, value = 0.0, 0, 0
        for rank in range(min(steps.beams, slot + 1 - first[0])):
            best = -1
            for other in range(first[0], slot + 1):
                if told.steps[other, user] < 0 and (best < 0 or heard[other, user] > heard[best, user]):
                    best = other
            dbm = steps.noise_dbm + 10 * math.log10(max(heard[best, user], 1e-300))
            if rank == 0:
                top_dbm, top = dbm, min(max(math.floor(dbm) - LOWEST_DBM + 1, 0), len(steps.interval) - 1)
            else:
                value = 1 + min(int((top_dbm - dbm) / _OTHER_STEP_DB), _LAST_STEP)
            told.steps[best, user] = steps.interval[top, value, 0]
        for other in range(first[0], slot + 1):
            if told.steps[other, user] < 0:
                told.steps[other, user] = steps.interval[top, value, 1]
            told.powers[other, user] = steps.shown[told.steps[other, user]]
