"""Writes the posterior observation: every link's posterior by direction and ring, and what is not reported yet."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from hmbt_gym._jit import Pipeline, helper, scratch, stage
from hmbt_gym._jit.simd import aligned, padded
from hmbt_gym.belief.footprint import add_leakage
from hmbt_gym.belief.leakage import Leakage
from hmbt_gym.belief.model import leakage_at_words
from hmbt_gym.belief.posterior import Posterior
from hmbt_gym.probing.layout import Layout, system_features
from hmbt_gym.probing.observation import N_GLOBAL
from hmbt_gym.radio.sent import Sent, SentArms, locate
from hmbt_gym.scenario import Scenario

_REACHED = 0.5  # of a codeword's peak gain: from here on, a word's point counts as reached in full


class _Places(NamedTuple):
    """Where things lie in an observation."""

    word: np.ndarray  # (N,) each word's place in a map of rings and directions
    runs: np.ndarray  # the edges of the runs of words whose places are consecutive
    map_size: int
    links: int
    posterior: int
    unreported: int


@helper
def _lay_out(places: _Places, values: np.ndarray, scale: float, out: np.ndarray) -> None:
    for run in range(len(places.runs) - 1):
        source = values[places.runs[run] : places.runs[run + 1]]
        target = out[places.word[places.runs[run]] :]
        for i in range(len(source)):
            target[i] = source[i] * scale


@stage
def _show(e: int, slot: int, places: _Places, posterior: Posterior, lit: np.ndarray, out: np.ndarray) -> None:
    n_aps, n_features = posterior.features.shape[1:]
    for link in range(posterior.n_users * n_aps):
        user, k = e * posterior.n_users + link // n_aps, link % n_aps
        for i in range(n_features):
            out[e, places.links + link * n_features + i] = posterior.features[user, k, i]
        scale = np.float32(1 / posterior.total[user, k])
        _lay_out(places, posterior.mass[user, k], scale, out[e, places.posterior + link * places.map_size :])
    for k in range(lit.shape[1]):
        _lay_out(places, lit[e, k], np.float32(1), out[e, places.unreported + k * places.map_size :])


@stage
def _light(e: int, slot: int, leakage: Leakage, response: np.ndarray, lit: np.ndarray, sent: SentArms) -> None:
    """Add a slot's codewords to `lit` (E, K, N padded). `response` (2, N padded) is scratch, zero between uses."""
    own, t = locate(sent, e, slot)
    for s in range(sent.senders.shape[1]):
        count, out, peak = sent.counts[own, t, s], lit[e, sent.senders[t, s]], np.float32(1e-12)
        if count == 0:
            continue
        add_leakage(leakage, sent.arms[own, t, s, :count], sent.weights[own, t, s, :count], response)
        for word in range(len(out)):
            response[0, word] = response[0, word] ** 2 + response[1, word] ** 2
            peak = max(peak, response[0, word])
        for word in range(len(out)):
            out[word] += min(response[0, word] / (np.float32(_REACHED) * peak), np.float32(1))
            response[0, word] = response[1, word] = 0


class Maps:
    """The posterior observations of a batch of episodes."""

    def __init__(self, scenario: Scenario, posterior: Posterior, threads: int) -> None:
        self._layout, self._codebook = layout, codebook = Layout.of(scenario), scenario.words
        self._batch = n_episodes, _ = len(posterior.learned), threads
        self._out = np.zeros((n_episodes, layout.size), np.float32)
        self._out[:, N_GLOBAL : N_GLOBAL + len(system_features(scenario))] = system_features(scenario)
        self._lit = aligned((n_episodes, layout.n_aps * layout.waits, padded(len(codebook))))
        word, parts = codebook.ring * layout.directions + codebook.cell, layout.split(self._out[0])
        starts = np.cumsum([part.size for part in parts[:3]]).tolist()
        runs = np.r_[0, np.flatnonzero(np.diff(word) != 1) + 1, len(word)]
        places = _Places(word, runs, layout.rings * layout.directions, *starts)
        self._show = Pipeline([_show(places, posterior, self._lit, self._out)], *self._batch)
        if layout.waits:
            self._light = _light(leakage_at_words(scenario), scratch(2, self._lit.shape[2]), self._lit)
        self._lighting: tuple[Sent | None, Pipeline | None] = (None, None)
        self.reset()

    def reset(self) -> None:
        """Forget what was counted."""
        self._counted = range(-1, -1)

    def _count(self, sent: Sent, slot: int) -> None:
        if isinstance(sent, SentArms):
            known, pipeline = self._lighting
            if known is not sent or pipeline is None:
                self._lighting = _, pipeline = sent, Pipeline([self._light(sent)], *self._batch)
            pipeline.run(slot)
            return
        t = (slot - sent.start) % len(sent.senders)
        gains = np.abs(sent.weights[:, t] @ self._codebook.matrix.conj().T) ** 2
        reached = np.minimum(gains / (_REACHED * gains.max(2, keepdims=True) + 1e-12), 1)
        self._lit[:, sent.senders[t], : len(self._codebook)] += reached

    def observation(
        self, clock: np.ndarray, reported: int, records: Iterable[tuple[Sent, int]], *further: np.ndarray
    ) -> np.ndarray:
        """(E, size) given the `GLOBAL_FEATURES`, each unreported record with its end, and any `further` parts."""
        if self._counted.start != reported:
            self._counted, self._lit[:] = range(reported, reported), 0
        for sent, stop in records if self._layout.waits else ():
            for slot in range(self._counted.stop, stop):
                self._count(sent, slot)
            self._counted = range(reported, max(stop, self._counted.stop))
        self._out[:, :N_GLOBAL] = clock
        self._show.run()
        return np.concatenate([self._out, *(part.reshape(len(part), -1) for part in further)], 1, dtype=np.float32)
