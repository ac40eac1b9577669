"""One capture as it is played: by the env, and by `evaluate`."""

from typing import Any, NamedTuple

import numpy as np

from hmbt_gym.measured.belief import TableBelief
from hmbt_gym.measured.design import best_fixed
from hmbt_gym.measured.scenario import MeasuredScenario
from hmbt_gym.utils import checks
from hmbt_gym.utils.checks import InputError

TABLE_FEATURES = ("budget_used", "top_probability", "entropy", "level")
"""What an observation on a table starts with. The entropy is a share of the highest, and the level is in tens of dB."""
_TRAINING_SHIFT_DB = 2.0  # rms, of a capture's level in training, so that an agent cannot rely on it


def observation_size(scenario: MeasuredScenario) -> int:
    """The length of an observation."""
    return len(TABLE_FEATURES) + 3 * scenario.n_probes + scenario.n_beams


def is_observation(scenario: MeasuredScenario, values: np.ndarray) -> bool:
    """Whether `values` could be one: the flags are 0 or 1, and the probabilities add up to 1."""
    flags, roots = values[len(TABLE_FEATURES) :][: scenario.n_probes], values[-scenario.n_beams :].astype(float)
    return bool(np.isin(flags, (0, 1)).all() and abs(roots @ roots - 1) < 1e-3)


class TableView:
    """What a policy knows of one capture. On a table, a policy has `pick(view)`, which gives a probe or None to stop.

    The belief then chooses the beam, unless the policy has `rank(view)`, which gives each candidate a number. The
    highest wins.

    Attributes:
        budget: the probes that it may send, unless it has `own_length`.
        slot: those sent so far.
        n_probes: P.
        same_beams: whether the probes are the candidate beams.
        rng: the episode's generator.
    """

    def __init__(self, scenario: MeasuredScenario, rng: np.random.Generator, without: int = -1) -> None:
        self.budget, self.n_probes, self.same_beams = scenario.budget, scenario.n_probes, scenario.same_beams
        self.slot, self.rng, self._scenario, self._without = 0, rng, scenario, without
        self._probed, self._powers = np.zeros(self.n_probes, bool), np.full(self.n_probes, np.nan)
        self._heard: list[float] = []  # in each slot
        self._known: TableBelief | None = None

    def _hear(self, probe: int, power: float) -> None:
        self._probed[probe], self._powers[probe], self._known = True, power, None
        self._heard.append(power)
        self.slot += 1

    @property
    def _belief(self) -> TableBelief:
        self._known = self._known or TableBelief(self._scenario.past, self.probed, self.powers, self._without)
        return self._known

    @property
    def probed(self) -> np.ndarray:
        """(P,) which probes have been sent."""
        return self._probed.copy()

    @property
    def powers(self) -> np.ndarray:
        """(P,) their linear powers, and NaN elsewhere."""
        return self._powers.copy()

    @property
    def posterior(self) -> np.ndarray:
        """(N,) the belief's probability that each candidate beam is the best."""
        return self._belief.posterior.copy()

    @property
    def information(self) -> np.ndarray:
        """(P,) the nats that each probe is expected to tell of the best beam."""
        return self._belief.information()

    @property
    def observation(self) -> np.ndarray:
        """The env's: the `TABLE_FEATURES`; each probe's flag, amplitude and spread; and the posterior's square root."""
        belief, posterior = self._belief, self.posterior
        entropy = -(posterior * np.log(posterior + 1e-12)).sum() / np.log(len(posterior))
        features = self.slot / self.budget, posterior.max(), entropy, belief.level_db() / 10
        amplitudes = np.sqrt(np.nan_to_num(self._powers) / self._scenario.past.unit)
        parts = features, self._probed, np.log1p(amplitudes), np.log1p(belief.spread()), np.sqrt(posterior)
        return np.concatenate(parts, dtype=np.float32)

    def neighbours(self, k: int | None = None) -> np.ndarray:
        """(N,) each candidate's mean power, relative to the best, in the `k` past captures that are nearest in dB.

        By default `k` is the one that does best on the past. A beam that was heard to be outdone has -1.
        """
        return self._belief.neighbours(None if k is None else checks.whole("k", k))

    def best_fixed_probes(self) -> list[int]:
        """The `budget` probes that do best together on the past captures, in the order in which to send them."""
        return best_fixed(self._scenario.past, self.budget)


class Score(NamedTuple):
    """How good a ranking of the candidates is. A missing power counts as 0."""

    beam: int  # the first of the ranking
    gain_ratio: float
    stronger: int  # how many beams are
    guesses: int  # how far down the ranking a best beam stands


class TableEpisode:
    """Capture `row` of the played ones. On the training split, the belief does without that capture's own group."""

    def __init__(self, scenario: MeasuredScenario, row: int, rng: np.random.Generator) -> None:
        probes, self._beams, group = scenario.tables.played.only(np.array(row))
        training = scenario.split == "train"
        self._probes = probes * (10 ** (rng.normal(0, _TRAINING_SHIFT_DB) / 10) if training else 1)
        self.view = TableView(scenario, rng, int(group) if training else -1)
        self.best = int(np.nanargmax(self._beams))

    def send(self, probe: int) -> float:
        """Measure a probe. Returns its linear power, which is NaN if the table has none."""
        probe = checks.whole("The probe", probe, 0, self.view.n_probes - 1)
        self.view._hear(probe, power := float(self._probes[probe]))
        return power

    def potential(self) -> float:
        """As on an array: p + log2(p) / 10, where p is the belief's probability of a beam that is truly the best."""
        share = max(self.view.posterior[self._beams == self._beams[self.best]].sum(), 1e-4)
        return float(share + np.log2(share) / 10)

    def score(self, merits: Any = None) -> Score:
        """Of the ranking by `merits` (N,), or else by the belief's."""
        merits = np.asarray(self.view._belief.merits() if merits is None else merits)
        if merits.shape != self._beams.shape or merits.dtype.kind not in "biuf" or np.isnan(merits).any():
            raise InputError(f"rank(view) must give a number for each of the {len(self._beams)} candidate beams.")
        order = np.argsort(-merits.astype(float), kind="stable")
        ratios = np.nan_to_num(self._beams[order]) / self._beams[self.best]
        return Score(int(order[0]), float(ratios[0]), int((ratios > ratios[0]).sum()), int(ratios.argmax()) + 1)
