"""Pack the pieces that tell most about all users into one AP's codeword.

The numbers in brackets are the equations of docs/many-users.md.
"""

from typing import Any, NamedTuple

import numpy as np

from hmbt_gym._jit import helper, record, scratch
from hmbt_gym._jit.simd import add, load, mul, splat, total
from hmbt_gym.probing.information import audibility, information
from hmbt_gym.probing.pieces import FAINT_POWER, Pieces, ladder, masks_of
from hmbt_gym.probing.shortlist import MOST_CANDIDATES, overlap

_GIVE_UP = 0.85  # more arms are not tried once they yield less than this share of the best
# A user's gains are worked out again only once its share of the codeword has grown by this factor and this much.
_GROWN = (1.4, 0.002)
_CONTRAST = (0.4, 0.1)  # as in `information`: on the grid, and off it, where loud and faint lie side by side


@record
class Listener:
    """One user, as the AP that is choosing sees it."""

    snr: np.float32  # of a single word
    worth: np.float32  # of a nat for this user
    cost: np.float32  # of being heard by it
    toll: np.float32  # of sending at all, through the AP's floor
    loud: np.float32  # the mass for which the codeword so far is loud,
    faint: np.float32  # and faint
    counted: np.float32  # their sum when its `gains` were last worked out


class Packing(NamedTuple):
    """All but the last two are scratch. Axes: U users, C candidates."""

    users: np.ndarray  # (U,) of Listener
    candidates: np.ndarray  # (C,) pieces, from few arms to many
    loud: np.ndarray  # (U, C) the mass for which each is loud,
    faint: np.ndarray  # and faint
    gains: np.ndarray  # (U, C) the value that each would add
    summed: np.ndarray  # (C,) over users
    per_arm: np.ndarray  # (C,) 1 / its arms, or 0 once it overlaps what is taken
    attempt: np.ndarray  # (C,) the candidates of the codeword that is being filled,
    best: np.ndarray  # and of the best so far
    arm_counts: np.ndarray  # those that are tried
    contrast: float

    @classmethod
    def of(cls, pieces: Pieces, n_users: int, n_words: int) -> "Packing":
        by_user = [scratch(n_users, MOST_CANDIDATES) for _ in range(3)]
        summed, per_arm = (scratch(MOST_CANDIDATES) for _ in range(2))
        candidates, attempt, best = (scratch(MOST_CANDIDATES, dtype=np.int64) for _ in range(3))
        users, arm_counts = scratch(n_users, dtype=Listener), np.array(ladder(n_words))
        return cls(users, candidates, *by_user, summed, per_arm, attempt, best, arm_counts, _CONTRAST[pieces.fine])  # type: ignore[call-arg]


@helper
def covered(pieces: Pieces, piece: int, mass: np.ndarray) -> tuple[float, float]:
    """The `mass` for which a piece is loud, and faint."""
    loud = faint = splat(0.0)
    for block in range(pieces.block_start[piece], pieces.block_start[piece + 1]):
        here = load(mass, pieces.block_place[np.uint64(block)])
        is_loud, is_faint = masks_of(pieces, block)
        loud, faint = add(loud, mul(here, is_loud)), add(faint, mul(here, is_faint))
    return total(loud), total(faint)


@helper
def heard_chance(loud: float, faint: float, snr: float) -> float:
    """(3) The chance that a codeword drowns the other APs' for one user."""
    return loud * audibility(snr) + faint * audibility(snr * np.float32(FAINT_POWER))


@helper
def _value(worth: float, cost: float, loud: Any, faint: float, snr: float, contrast: float) -> float:
    """(4) What a codeword is worth to one user."""
    loud = min(loud, np.float32(1.0))
    return worth * information(loud, faint, snr, contrast) - cost * heard_chance(loud, faint, snr)


@helper
def _sum_gains(packing: Packing, lanes: int, arms: int) -> None:
    """What each of the first `lanes` candidates would add to a codeword of `arms` arms."""
    summed, contrast = packing.summed, np.float32(packing.contrast)
    summed[:lanes] = 0
    for u in range(len(packing.users)):
        user, gains = packing.users[u], packing.gains[u]
        worth, cost, loud, faint = user.worth, user.cost, user.loud, user.faint
        if loud + faint > _GROWN[0] * user.counted + _GROWN[1]:
            user.counted, snr = loud + faint, user.snr / np.float32(arms)
            now, louds, faints = _value(worth, cost, loud, faint, snr, contrast), packing.loud[u], packing.faint[u]
            for c in range(lanes):
                gains[c] = _value(worth, cost, loud + louds[c], faint + faints[c], snr, contrast) - now
        for c in range(lanes):
            summed[c] += gains[c]


@helper
def _most_for_each_arm(pieces: Pieces, packing: Packing, count: int, room: int) -> int:
    """The best candidate of at most `room` arms, or -1 if none adds anything."""
    best, most = -1, np.float32(0.0)
    for c in range(count):
        if packing.summed[c] * packing.per_arm[c] > most and pieces.size[packing.candidates[c]] <= room:
            best, most = c, packing.summed[c] * packing.per_arm[c]
    return best


@helper
def _fill(pieces: Pieces, packing: Packing, count: int, arms: int) -> tuple[int, int]:
    """Take the candidates that add most for each arm, at 1 / `arms` of the power. Returns (pieces, arms) taken."""
    users, candidates, n_taken, room = packing.users, packing.candidates, 0, arms
    while count > 0 and pieces.size[candidates[count - 1]] > arms:
        count -= 1
    lanes = -(-count // 8) * 8
    for c in range(lanes):
        packing.per_arm[c] = 1 / pieces.size[candidates[c]] if c < count else 0
    for u in range(len(users)):
        users[u].loud, users[u].faint, users[u].counted = 0, 0, -1
    while room > 0:
        _sum_gains(packing, lanes, arms)
        best = _most_for_each_arm(pieces, packing, count, room)
        if best < 0:
            break
        packing.attempt[n_taken] = best
        n_taken, room = n_taken + 1, room - pieces.size[candidates[best]]
        for u in range(len(users)):
            users[u].loud += packing.loud[u, best]
            users[u].faint += packing.faint[u, best]
        for c in range(count if room > 0 else 0):
            if overlap(pieces, candidates[c], candidates[best]):
                packing.per_arm[c] = 0
    return n_taken, arms - room


@helper
def _best_alone(pieces: Pieces, packing: Packing, count: int) -> tuple[int, float]:
    """The candidate that is worth most with all the power, and its value."""
    summed, share, lanes, contrast = packing.summed, packing.per_arm, -(-count // 8) * 8, np.float32(packing.contrast)
    for c in range(lanes):
        summed[c], share[c] = 0, 1 / pieces.size[packing.candidates[min(c, count - 1)]]
    for u in range(len(packing.users)):
        user, louds, faints = packing.users[u], packing.loud[u], packing.faint[u]
        worth, cost, snr = user.worth, user.cost, user.snr
        for c in range(lanes):
            summed[c] += _value(worth, cost, louds[c], faints[c], snr * share[c], contrast)
    best = 0
    for c in range(count):
        best = c if summed[c] > summed[best] else best
    return best, summed[best]


@helper
def pack(pieces: Pieces, packing: Packing, count: int, most: int) -> int:
    """Put the best codeword of up to `most` arms into `packing.best`. Returns its number of pieces."""
    users, contrast, toll = packing.users, np.float32(packing.contrast), 0.0
    packing.best[0], best = _best_alone(pieces, packing, count)
    for user in users:
        toll += user.toll
    n_best, best, peak = int(best > toll), max(best, toll), 0.0
    for arms in packing.arm_counts[1:]:
        (n_taken, used), value = _fill(pieces, packing, count, min(arms, most)), 0.0
        for user in users:
            value += _value(user.worth, user.cost, user.loud, user.faint, user.snr / np.float32(max(used, 1)), contrast)
        if value > best:
            n_best, best = n_taken, value
            for index in range(n_taken):
                packing.best[index] = packing.attempt[index]
        if arms >= most or value < _GIVE_UP * peak or 2 * used < arms:
            break
        peak = max(peak, value)
    return n_best
