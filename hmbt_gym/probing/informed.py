"""The stages of menus that follow the posterior's information, for any number of users.

The numbers in brackets are the equations of docs/many-users.md. Constants without another reason were chosen on tuning
episodes of the default system.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from hmbt_gym._jit import helper, record, stage, users_of
from hmbt_gym._jit.simd import add, load, mul, splat, store, sub
from hmbt_gym.belief.directions import Directions
from hmbt_gym.belief.posterior import Posterior
from hmbt_gym.probing.information import information
from hmbt_gym.probing.menu import BY_INFORMATION
from hmbt_gym.probing.packing import Packing, covered, heard_chance, pack
from hmbt_gym.probing.pieces import Pieces, masks_of, write_arms
from hmbt_gym.probing.selection import Codeword, phasor
from hmbt_gym.probing.shortlist import MOST_CANDIDATES, Ranking, shortlist
from hmbt_gym.probing.stages import (
    Choosing,
    Probes,
    close_codeword,
    codeword_of,
    count_unreported,
    follow_entry,
    is_waiting,
    shuffle_aps,
)

_LOWEST_DB, _HIGHEST_DB = -20.0, 60.0  # beyond these SNRs, no codeword is worth more or less
_SURE_SNR = np.float32(1e4)  # at which a power tells all that a codeword can
_WEAKEST_ARM = 1.5  # the SNR of the unsure users below which more arms are not tried

# A user's weight is a product, and each of these keeps one factor above zero.
_LEAST_TOP = 0.02  # its likeliest word's probability
_LEAST_LOSS = 0.003  # the gain that this word is expected to lose
_LEAST_WORTH = 0.02  # the share that the other APs' codewords leave audible
_LEAST_BITS = 1 / 70  # its entropy
_MEMORY = 0.7  # of a user's rate of learning, from slot to slot

# While a probe is not reported, later ones keep away from it.
_LOUD_DISCOUNT = 0.9  # of the mass for which it is loud
_FAINT_SHARE = 0.4  # of that discount, where it is faint
_SLACK = 0.49  # a user's weight halves once this many nats are unreported for each bit of its entropy
_UNDERFLOW, _LIFT = 1e-3, np.float32(16.0)  # in a long wait, untried mass below this share is raised by that factor


@record
class _Account:
    """What one user has been promised."""

    heard: np.float32  # in this slot so far: the chance that it hears something,
    value: np.float32  # and the weighted nats
    rate: np.float32  # the weighted nats a slot that it has lately been sent


@record
class _Promise:
    """What one codeword is expected to tell one user."""

    nats: np.float32
    sureness: np.float32  # their share of what it would tell without noise


class Ledger(NamedTuple):
    """Axes as in `Probes`, and H hypotheses. C is the most pieces of a codeword."""

    accounts: np.ndarray  # (R,) of _Account
    told: np.ndarray  # (R, D, K) of _Promise
    pending: np.ndarray  # (R, K) float32: the nats that are not reported yet
    untried: np.ndarray  # (R, K, H) `Probes.untried` for each hypothesis; on the grid, the same array
    untried_total: np.ndarray  # (R, K) float32: its sum
    pieces: np.ndarray  # (E, D, K, C) a recent codeword's
    n_pieces: np.ndarray  # (E, D, K)


class Packer(NamedTuple):
    """What these stages need beyond a `Choosing`. It is built only once a menu needs it."""

    pieces: Pieces
    ledger: Ledger
    ranking: Ranking
    packing: Packing

    @classmethod
    def of(cls, pieces: Pieces, directions: Directions, probes: Probes, n_users: int) -> "Packer":
        (n_rows, n_aps, n_words), recent = probes.untried.shape, probes.recent.shape
        ledger = Ledger(
            accounts=np.zeros(n_rows, _Account),
            told=np.zeros((n_rows, *recent[1:]), _Promise),
            pending=np.zeros((n_rows, n_aps), np.float32),
            untried=np.zeros((n_rows, n_aps, len(pieces.owner)), np.float32) if pieces.fine else probes.untried,
            untried_total=np.ones((n_rows, n_aps), np.float32),
            pieces=np.zeros((*recent, max(n_words, MOST_CANDIDATES)), np.int32),
            n_pieces=np.zeros(recent, np.int64),
        )
        return cls(
            pieces, ledger, Ranking.of(pieces, directions, n_words), Packing.of(pieces, n_users, len(directions.cell))
        )

    def reset(self) -> None:
        self.ledger.accounts["rate"] = self.ledger.pending[:] = 0


@helper
def _others_floors(probes: Probes, posterior: Posterior, user: int, k: int) -> float:
    """What the APs other than k will scatter to a user, if those send whose latest choice was to send."""
    power, last = 0.0, probes.last[user // posterior.n_users]
    for other in range(len(last)):
        if other != k and last[other].arms > 0:
            power += posterior.floor[user, other]
    return power


@helper
def _weight(rule: Any, link: Any, pending: float) -> float:
    """(5) How much a nat counts for a link with the `Summary` and the `pending` nats."""
    weight = (link.top_probability + _LEAST_TOP) ** rule.focus
    weight *= (1 + _LEAST_LOSS - min(link.searched if rule.polish else link.expected_gain, 1.0)) ** rule.doubt
    return weight / (1 + (pending / (_SLACK * (link.entropy_bits + _LEAST_BITS))) ** 2)


@helper
def _describe(job: Choosing, ledger: Ledger, rule: Any, user: int, k: int, waiting: bool, out: Any) -> float:
    """Fill the `Listener` that AP k sees in a user. Returns its SNR in dB."""
    posterior, account = job.posterior, ledger.accounts[user]
    link, own_floor = posterior.summary[user, k], 1 + posterior.floor[user, k]
    others = _others_floors(job.probes, posterior, user, k)
    snr_db = (
        min(max(link.findable_db, _LOWEST_DB), _HIGHEST_DB) + rule.boldness_db - 10 * math.log10(1 + others / own_floor)
    )
    out.snr = min(10 ** (snr_db / 10) / posterior.noise, 10 ** (_HIGHEST_DB / 10))
    out.worth = _weight(rule, link, ledger.pending[user, k] * waiting) * max(
        1 - rule.price * account.heard, _LEAST_WORTH
    )
    out.cost = rule.price * max(account.value, rule.patience * account.rate)
    out.toll = account.value * (own_floor - 1) / (own_floor + others)
    return snr_db


@helper
def _untried_scale(ledger: Ledger, posterior: Posterior, user: int, k: int, waiting: bool) -> np.float32:
    return np.float32(1 / (ledger.untried_total[user, k] if waiting else posterior.total[user, k]))


@helper
def _weigh_users(job: Choosing, packer: Packer, e: int, k: int, rule: Any) -> float:
    """Fill `packing.users` and `ranking.pooled` for AP k. Returns the most arms that could pay."""
    posterior, pooled, waiting = job.posterior, packer.ranking.pooled, is_waiting(job.probes, job.posterior, e)
    pooled[:] = 0
    loudness = all_bits = words = 0.0
    for u, user in enumerate(users_of(e, posterior.n_users)):
        snr_db = _describe(job, packer.ledger, rule, user, k, waiting, packer.packing.users[u])
        bits = posterior.summary[user, k].entropy_bits + 1e-3
        loudness, all_bits, words = loudness + bits * snr_db, all_bits + bits, words + 2.0**bits
        mass, worth = (job.probes.untried if waiting else posterior.mass)[user, k], packer.packing.users[u].worth
        scale = _untried_scale(packer.ledger, posterior, user, k, waiting)
        for word in range(len(pooled)):
            p = mass[word] * scale
            pooled[word] += worth * p * max(np.float32(1) - p, np.float32(1e-3))
    return min(10 ** (loudness / all_bits / 10) / posterior.noise / _WEAKEST_ARM, 2 * words)


@helper
def _measure_candidates(job: Choosing, packer: Packer, e: int, k: int, count: int) -> None:
    """The untried mass of each user for which each candidate is loud, and faint."""
    (pieces, ledger, _, packing), posterior = packer, job.posterior
    waiting = is_waiting(job.probes, posterior, e)
    for u, user in enumerate(users_of(e, posterior.n_users)):
        mass = (ledger.untried if waiting else posterior.marginal)[user, k]
        scale = _untried_scale(ledger, posterior, user, k, waiting)
        for c in range(count):
            loud, faint = covered(pieces, packing.candidates[c], mass)
            packing.loud[u, c], packing.faint[u, c] = loud * scale, faint * scale


@helper
def _pack_codeword(
    job: Choosing, packer: Packer, e: int, k: int, most: int, out: Codeword, chosen: np.ndarray
) -> tuple[int, int]:
    """Write the codeword of at most `most` arms that is worth most, and its pieces. Returns (arms, pieces)."""
    (pieces, _, ranking, packing), tables, rule = packer, job.tables, job.rules[job.probes.entries[e, k]]
    limits = len(packing.users), tables.directions.sizes[k], most
    n_candidates = shortlist(tables, pieces, ranking, rule, limits, out.key, packing.candidates)
    _measure_candidates(job, packer, e, k, n_candidates)
    count, n_pieces = 0, pack(pieces, packing, n_candidates, most)
    for index in range(n_pieces):
        chosen[index], turn = packing.candidates[packing.best[index]], phasor(tables.phasors, out.key, index)
        count += write_arms(tables.directions.grid, pieces, chosen[index], turn, out.arms[count:], out.weights[count:])
    return count, n_pieces


@helper
def _plain_codeword(job: Choosing, pooled: np.ndarray, e: int, k: int, out: Codeword, chosen: np.ndarray) -> int:
    """The same for a plain `Entry`, each of whose arms is a piece. With several users it follows the `pooled` mass."""
    own = (job.probes.untried if is_waiting(job.probes, job.posterior, e) else job.posterior.mass)[e, k]
    mass, whole = pooled if job.posterior.n_users > 1 else own, 0.0
    for word in range(job.tables.directions.sizes[k]):
        whole += mass[word]
    count = follow_entry(job, e, k, mass, whole, out)[0]
    for index in range(count):
        chosen[index] = out.arms[index]
    return count


@helper
def _book(packer: Packer, posterior: Posterior, e: int, row: int, k: int, count: int) -> float:
    """Note what AP k's codeword of `count` arms promises each user. Returns the mean mass that it covers."""
    (pieces, ledger, _, packing), contrast, held = packer, np.float32(packer.packing.contrast), 0.0
    for u, user in enumerate(users_of(e, posterior.n_users)):
        account, told, loud, faint = ledger.accounts[user], ledger.told[user, row, k], np.float32(0.0), np.float32(0.0)
        for piece in ledger.pieces[e, row, k, : ledger.n_pieces[e, row, k]]:
            more_loud, more_faint = covered(pieces, piece, posterior.marginal[user, k])
            loud, faint = loud + more_loud, faint + more_faint
        scale, snr = np.float32(1 / posterior.total[user, k]), packing.users[u].snr / np.float32(max(count, 1))
        loud, faint = min(loud * scale, np.float32(1.0)), faint * scale
        nats = information(loud, faint, snr, contrast)
        told.nats, told.sureness = (
            nats * max(1 - account.heard, 0.0),
            nats / information(loud, faint, _SURE_SNR, contrast),
        )
        account.heard = min(account.heard + heard_chance(loud, faint, snr), 1.0)
        account.value += nats * packing.users[u].worth
        held += loud / posterior.n_users  # type: ignore[assignment]
    return held


@stage
def select(e: int, slot: int, job: Choosing, packer: Packer) -> None:
    """The APs choose in random order, each knowing what those before it have promised to every user."""
    probes, ledger, row, load = job.probes, packer.ledger, slot % job.probes.recent.shape[1], 0.0
    accounts = ledger.accounts[e * job.posterior.n_users : (e + 1) * job.posterior.n_users]
    for account in accounts:
        account.heard = account.value = 0
    shuffle_aps(probes, e, slot)
    for k in probes.order:
        rule, out, chosen = (
            job.rules[probes.entries[e, k]],
            codeword_of(probes, job.sent, e, slot, k),
            ledger.pieces[e, row, k],
        )
        most = max(min(rule.arms, job.tables.most_arms, int(_weigh_users(job, packer, e, k, rule))), 1)
        count = n_pieces = 0
        if load < probes.load[e] and rule.kind == BY_INFORMATION:
            count, n_pieces = _pack_codeword(job, packer, e, k, most, out, chosen)
        elif load < probes.load[e]:
            count = n_pieces = _plain_codeword(job, packer.ranking.pooled, e, k, out, chosen)
        ledger.n_pieces[e, row, k] = n_pieces
        held = _book(packer, job.posterior, e, row, k, count)
        close_codeword(job, e, slot, k, count, held)
        load += held
    for account in accounts:
        account.rate = _MEMORY * account.rate + (1 - _MEMORY) * account.value


@helper
def _discount(pieces: Pieces, sent: np.ndarray, sureness: float, untried: np.ndarray) -> np.float32:
    """(6) Lower the `untried` mass under the pieces that were `sent`. Returns what is left."""
    loud = splat(_LOUD_DISCOUNT * sureness)
    faint, left = mul(loud, splat(_FAINT_SHARE)), np.float32(0.0)
    for piece in sent:
        for block in range(pieces.block_start[piece], pieces.block_start[piece + 1]):
            at, (is_loud, is_faint) = pieces.block_place[block], masks_of(pieces, block)
            gone = add(mul(loud, is_loud), mul(faint, is_faint))
            store(untried, at, mul(load(untried, at), sub(splat(1.0), gone)))
    for h in range(len(untried)):
        left += untried[h]
    return left


@stage
def note_unreported(e: int, slot: int, job: Choosing, packer: Packer) -> None:
    """After a slot that is not reported yet, discount the words that it covered, and count its nats."""
    probes, posterior, pieces, ledger = job.probes, job.posterior, packer.pieces, packer.ledger
    first, row = (
        count_unreported(probes, posterior, e, slot, posterior.marginal, ledger.untried),
        slot % probes.recent.shape[1],
    )
    for k in range(len(probes.order)):
        for user in users_of(e, posterior.n_users):
            untried, told, by_word = ledger.untried[user, k], ledger.told[user, row, k], probes.untried[user, k]
            ledger.pending[user, k] = told.nats + (0 if first else ledger.pending[user, k])
            left = _discount(pieces, ledger.pieces[e, row, k, : ledger.n_pieces[e, row, k]], told.sureness, untried)
            if left < _UNDERFLOW * posterior.total[user, k]:
                for h in range(len(untried)):
                    untried[h] *= _LIFT
                left *= _LIFT
            ledger.untried_total[user, k] = left + 1e-20
            if pieces.fine:
                by_word[:] = 0
                for h in range(len(untried)):
                    by_word[pieces.owner[h]] += untried[h]
