"""A session's checks that the powers fit its scenario, which on real hardware is only what somebody believed."""

import numpy as np
from scipy.special import ndtr

from hmbt_gym.belief.tracker import Belief
from hmbt_gym.radio.sent import Sent
from hmbt_gym.session.aps import APs
from hmbt_gym.session.log import Log
from hmbt_gym.session.transcript import Transcript

_DOUBT_DB = 20.0
_SHIFTS_DB = (-18, -12, -6, 6, 12, 18)
_BLUR_DB, _ANYWHERE = 1.0, 1e-4  # how far the span's ends may be off, and the share of links that may have any level
_SUSPICIOUS = (0.5, 9.0)  # nats for a louder shift, and for a quieter one
_TOO_LOUD, _TOO_QUIET = 1.3, 0.6  # of the span's ends. Two APs in phase may deliver more than one
# A power that noise alone rarely passes, the share of slots below it, and the fewest slots to judge that by.
_FEW_QUIET = (2.0, 0.15, 24)
_MANY_FAINT = 0.4  # the share of slots above that power, but 6 dB under what the weakest link would deliver
_NOISY = (3.0, 0.1)  # floors count as noise above this power, and above what this scattered share would make
_LOUDEST_SLOTS = 8
_SLACK = (0.35, 3.0)  # an amplitude fits if it is within this share of what is predicted, and so many of the noise's
_ILL_FITTING = (0.3, 6)  # the share and the number of slots that must not fit


class LevelWatch:
    """Keeps a second belief, which allows for any level within 20 dB. If that is convinced, the APs adopt its doubt.

    A wrong level is wrong for all links alike. So each of some shifts of the span is held against the span itself.
    """

    def __init__(self, aps: APs, records: list[Sent], transcript: Transcript) -> None:
        self._records, self._transcript, self._adopted = records, transcript, False
        self._warnings: list[str] = []
        self._aps, self._belief = aps, Belief(aps.scenario.doubting(_DOUBT_DB, belief="fast"), aps.n_episodes, 1)
        self._belief.reset()
        (low_db, high_db), known = aps.scenario.snr_span_db, self._belief.knowledge
        level_db = known.model.level_db[:, None] - np.array([0, *_SHIFTS_DB])
        blur_db = np.hypot(np.ptp(level_db[:, 0]) / len(level_db) / 3, _BLUR_DB)
        spans = ndtr((high_db - level_db) / blur_db) - ndtr((low_db - level_db) / blur_db) + _ANYWHERE
        self._reweighing = spans / spans.sum(0) / known.prior.sum(1)[..., None].clip(1e-9)  # (K, levels, shifts)
        self._record = 0  # the first that is not learned in full

    def _learn(self) -> None:
        aps = self._aps
        while self._belief.state.learned[0] < aps.clock.reported:
            stop = (record := self._records[self._record]).start + len(record.senders)
            sent = aps.radio.sent_schedule(record)
            self._belief.learn(sent, aps.uplink.told, min(stop, aps.clock.reported))
            self._record += stop <= aps.clock.reported

    def _loudest_snr(self, log: Log) -> float:
        """The least SNR that one AP must have had, to deliver the loudest powers with the beams of their slots."""
        loudest = log.powers.max(1).argsort()[-_LOUDEST_SLOTS:]
        weights, array = log.weights[loudest], self._aps.scenario.array
        between = np.abs(np.fft.fft2(weights, (4 * array.rows, 4 * array.cols))).max((1, 2, 3)) ** 2 / array.size
        peaks = np.maximum(self._aps.scenario.words.gains(weights.conj()).max((1, 2)), between)
        return float((np.maximum(np.sqrt(log.powers[loudest].max(1)) - _SLACK[1], 0) ** 2 / (peaks + 1e-9)).max())

    def _has_floors(self) -> bool:
        """Whether the second belief has found floors, for all APs of a user, that no scattering explains."""
        scenario, posterior = self._aps.scenario, self._belief.posterior
        scattered = 10 ** (scenario.scattering.mean_db / 10) * 10 if scenario.scattering else 0.0
        usual = 10 ** (scenario.snr_span_db[1] / 10) * (_NOISY[1] + scattered) / scenario.array.size
        return bool(posterior.noise * posterior.floor.min(1).max() > max(_NOISY[0] * posterior.noise, usual))

    def _finding(self) -> str | None:
        """A belief is overconfident, so the plain powers must bear out what it suspects."""
        log = self._transcript.log
        state, (low, high) = self._belief.state, 10 ** (np.array(self._aps.scenario.snr_span_db) / 10)
        chances = np.einsum("ukl,kls->uks", state.gain, self._reweighing) + state.absent[..., None]
        nats, louder = np.log(chances[..., 1:] / chances[..., :1]).sum((0, 1)), np.array(_SHIFTS_DB) > 0
        if nats[louder].max() > _SUSPICIOUS[0] and self._loudest_snr(log()) > _TOO_LOUD * high:
            return "louder"
        if nats[~louder].max() > _SUSPICIOUS[1] and self._loudest_snr(log()) < _TOO_QUIET * low:
            return "quieter"
        if self._has_floors() and (powers := log().powers[log().known]).size >= _FEW_QUIET[2]:
            faint = np.mean((powers >= _FEW_QUIET[0]) & (powers < low / 4)) > _MANY_FAINT
            return "noisier" if faint and np.mean(powers < _FEW_QUIET[0]) < _FEW_QUIET[1] else None
        return None

    def take_warnings(self) -> list[str]:
        """Those that nobody has been given yet."""
        warnings, self._warnings = self._warnings, []
        return warnings

    def check(self) -> None:
        """Learn what has been reported since the last check. It does nothing once the APs doubt the level."""
        if self._adopted:
            return
        self._learn()
        if (finding := self._finding()) is None:
            return
        self._aps.believe(self._aps.scenario.doubting(_DOUBT_DB), self._records)
        self._adopted = True
        low_db, high_db = self._aps.scenario.snr_span_db
        self._warnings.append(
            f"The powers are {finding} than the scenario's SNRs of {low_db:.0f} to {high_db:.0f} dB allow. The session "
            f"goes on with {_DOUBT_DB:g} dB of doubt, which costs slots. Check the noise power, and set snr_db or "
            "snr_doubt_db."
        )


def ill_fit(aps: APs, words: np.ndarray, chosen: bool) -> str | None:
    """A warning, if the paths that training ends with leave many of the powers unexplained."""
    if aps.paths is None or aps.clock.reported == 0:
        return None
    estimate, heard = aps.paths.conclude(words, chosen), aps.paths.history.heard[:, : aps.clock.reported]
    fields = np.sqrt(estimate.power[:, :, : heard.shape[1]].reshape(*heard.shape, -1))
    noise = np.sqrt(1 + estimate.floor.sum(-1).reshape(-1, 1))
    loudest, quietest = fields.sum(2), 2 * fields.max(2) - fields.sum(2)
    louder = heard["low"] > (1 + _SLACK[0]) * loudest + _SLACK[1] * noise
    quieter = heard["high"] < (1 - _SLACK[0]) * quietest - _SLACK[1] * noise
    # An AP that has not been found is heard now and then, and nothing explains that.
    count = int((quieter | louder * (estimate.confidence > 0.5).all(-1).reshape(-1, 1)).sum(1).max())
    if count < max(_ILL_FITTING[0] * heard.shape[1], _ILL_FITTING[1]):
        return None
    return (
        f"{count} of {heard.shape[1]} powers do not fit the paths that were found, so the beams may be poor. Check the "
        "noise power, the order of the elements and the slots, and that the user stood still. If there are "
        "reflections, set prior='generic'."
    )
