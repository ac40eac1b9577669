"""Whether a slot's data arrives, and the account of an episode's link, whose size does not grow with the slots."""

import math
from typing import Any, NamedTuple

import numpy as np

from hmbt_gym._jit import helper, record, stage
from hmbt_gym.air.truth import Truth
from hmbt_gym.paths.moving.state import Serving, sends_data

OUTAGE_S = 0.01  # a 5G frame: a longer wait for any data is an outage


@record
class Tally:
    last: float  # the bit/s/Hz of the last slot,
    bits: float  # and summed over all
    perfect_bits: float
    waited: int  # slots since data last arrived
    outage_slots: int  # in outages that have ended
    first_outage_slots: int  # those before any data arrived
    located: int  # slots in which the APs had a position,
    error_m: float  # and its summed error
    outages: int  # that have ended, the first aside


class LinkScores(NamedTuple):
    """One value for each episode of a user who moves. NaN stands for a mean over nothing.

    Attributes:
        throughput: the bit/s/Hz that arrived, as a mean over all slots.
        perfect_throughput: the same if the best AP sent on its matched beam in every slot.
        outage_share: the share of slots in waits of over 10 ms for any data.
        recovery_s: the mean length of those waits, without the first search.
        position_error_m: the mean error of the APs' joint estimate, over the slots in which they had one.
    """

    throughput: np.ndarray
    perfect_throughput: np.ndarray
    outage_share: np.ndarray
    recovery_s: np.ndarray
    position_error_m: np.ndarray

    @classmethod
    def of(cls, tallies: np.ndarray, slots: int, slot_s: float) -> "LinkScores":
        """An outage that has not ended counts as far as it has come."""
        waiting = tallies["waited"] * (tallies["waited"] > OUTAGE_S / slot_s)
        again = waiting * (tallies["bits"] > 0)
        with np.errstate(invalid="ignore"):
            recovery = (tallies["outage_slots"] + again) / (tallies["outages"] + (again > 0))
            error_m = tallies["error_m"] / tallies["located"]
        lost = tallies["outage_slots"] + tallies["first_outage_slots"] + waiting
        return cls(tallies["bits"] / slots, tallies["perfect_bits"] / slots, lost / slots, recovery * slot_s, error_m)


@helper
def _snr(truth: Truth, e: int, k: int, weights: np.ndarray) -> float:
    channel, field = truth.channels[e, k], np.complex64(0)
    for m in range(len(channel)):
        field += channel[m] * weights[m]
    return (abs(complex(field)) * truth.amplitude[k]) ** 2


@helper
def _best_snr(truth: Truth, e: int) -> float:
    best = 0.0
    for k in range(len(truth.amplitude)):
        channel, scale, power = truth.channels[e, k], np.float32(truth.amplitude[k]), np.float32(0)
        for m in range(len(channel)):
            power += (channel[m].real * scale) ** 2 + (channel[m].imag * scale) ** 2
        best = max(best, float(power))
    return best


@helper
def _count_wait(tally: Any, longest: float) -> None:
    if tally.last > 0 and tally.waited > longest:
        if tally.bits > 0:
            tally.outage_slots, tally.outages = tally.outage_slots + tally.waited, tally.outages + 1
        else:
            tally.first_outage_slots = tally.waited
    tally.waited = 0 if tally.last > 0 else tally.waited + 1


@stage
def deliver(
    e: int, slot: int, truth: Truth, serving: Serving, slot_s: float, tallies: np.ndarray, heard: np.ndarray
) -> None:
    """Data arrives if the true SNR carries its rate. The user then reports no power."""
    data, tally = serving.data[e], tallies[e]
    tally.last = 0.0
    if sends_data(data, slot):
        data.arrived = 0 < data.rate <= math.log2(1 + _snr(truth, e, data.ap, serving.sent[e, 0, data.ap]))
        tally.last, heard[slot % len(heard), e] = data.rate * data.arrived, 0.0
    _count_wait(tally, OUTAGE_S / slot_s)
    tally.bits += tally.last
    tally.perfect_bits += math.log2(1 + _best_snr(truth, e))


@stage
def judge_position(e: int, slot: int, fixes: np.ndarray, walkers: np.ndarray, tallies: np.ndarray) -> None:
    if fixes[e].exists:
        tallies[e].located += 1
        tallies[e].error_m += math.hypot(fixes[e].x_m - walkers[e].x_m, fixes[e].y_m - walkers[e].y_m)
