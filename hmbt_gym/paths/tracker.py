"""The paths of a batch of episodes."""

from typing import Any, NamedTuple

import numpy as np

from hmbt_gym._jit import Pipeline, Task, scratch
from hmbt_gym.belief.found import Found
from hmbt_gym.belief.model import kept
from hmbt_gym.belief.tracker import Belief, Beside
from hmbt_gym.paths import following, outlook
from hmbt_gym.paths.concluding import Conclusion, conclude
from hmbt_gym.paths.fitting import Fitting, Work
from hmbt_gym.paths.history import History, keeping
from hmbt_gym.paths.model import LEVEL, TAPER, PathModel, U, path_model
from hmbt_gym.paths.revising import revise
from hmbt_gym.paths.state import FIT, NEW_PATH, WIDE_FIT, Links
from hmbt_gym.radio.sent import Sent, SentArms
from hmbt_gym.reports.encoding import intervals_of
from hmbt_gym.reports.told import Told
from hmbt_gym.scenario import Scenario
from hmbt_gym.utils.checks import InputError

_PATH_NATS = 8.0  # that each further path must gain, since it has its own numbers to fit with


class Estimate(NamedTuple):
    """What the paths say of each link at the end. The first axes are (E, U, K)."""

    words: np.ndarray
    weights: np.ndarray  # (..., rows, cols) of unit norm, for ideal elements
    positions: np.ndarray  # (..., 3) u, v and range_m of the strongest path
    deviations: np.ndarray  # (..., 3) of those, if it is a path at all
    confidence: np.ndarray  # the chance that it is
    power: np.ndarray  # (E, U, slots, K) what each link is expected to have delivered
    floor: np.ndarray  # what it adds to any slot in which it sends


def _positions(place: np.ndarray, deviation: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Turn 1 / range into a range. A wave that may be plane is put where its curvature's deviation ends."""
    cosines, curvature = (place[..., :2] + 1) % 2 - 1, np.maximum(place[..., 2:], deviation[..., 2:] / 2 + 1e-12)
    return np.concatenate([cosines, 1 / curvature], -1), deviation / np.concatenate([cosines**0, curvature**2], -1)


def _with_floors(scenario: Scenario) -> PathModel:
    return path_model(scenario, True)


def _without_floors(scenario: Scenario) -> PathModel:
    return path_model(scenario, False)


def _copy_of(links: Links) -> Links:
    arrays: dict[str, Any] = {
        name: value.copy() for name, value in links._asdict().items() if isinstance(value, np.ndarray)
    }
    return links._replace(**arrays, found=Found(*(array.copy() for array in links.found)))


class Paths:
    """Keeps what was sent and reported, and fits each link's paths to it.

    With a `belief`, it takes up that belief's leads slot by slot. Without one, it fits only at the end.
    """

    def __init__(self, scenario: Scenario, n_episodes: int, threads: int, belief: Belief | None) -> None:
        self._scenario, self._batch, self._belief = scenario, (n_episodes, threads), belief
        self.model, shape = (
            kept(scenario, _without_floors if belief is None else _with_floors),
            (n_episodes * scenario.n_users, scenario.n_aps),
        )
        self._without_floors = kept(scenario, _without_floors)
        self._no_belief = Found.of(scenario, shape[0], 1), np.zeros(shape, np.float32), 0.0
        seen = belief and (belief.found, belief.posterior.floor, belief.posterior.noise * scenario.seeks_paths)
        self.links = Links.of(self.model, *(seen or self._no_belief))
        self.history, self._intervals = History.of(scenario, n_episodes), intervals_of(scenario)
        self._work = Work.of(self.model, 1)
        self._conclusion = Conclusion.of(self.model, n_episodes, shape, scenario.array.size)
        self._keeping: tuple[Sent, Told, Pipeline] | None = None
        self._promised = np.zeros(2, np.int64)  # no episode has used more arms and beams than this

    @property
    def follows(self) -> bool:
        """Whether it fits slot by slot."""
        return self._belief is not None

    @property
    def job(self) -> Fitting:
        return Fitting(self.model, self.history, self.links, self._work)

    def reset(self) -> None:
        self.history.used[:] = self.links.link[:] = self.links.power[:] = self._promised[:] = 0

    def make_room(self, sent: Sent, first: int, stop: int) -> bool:
        """Let the history take a record's slots from `first` to before `stop`. Returns whether its arrays are new."""
        codewords, room = (stop - first) * sent.senders.shape[1], self.history.room
        more = (codewords * sent.arms.shape[3], 0) if isinstance(sent, SentArms) else (codewords, codewords)
        self._promised += more
        if stop <= room[0] and self._promised[0] <= room[1] and self._promised[1] <= room[2]:
            return False
        used = self.history.used
        pending = (stop - used["slots"].min()) / (stop - first)
        self._promised[:] = used["arms"].max() + pending * more[0], used["beams"].max() + pending * more[1]
        needed = stop, *self._promised.tolist()
        if all(need <= have for need, have in zip(needed, room, strict=True)):
            return False
        slots, arms, beams = (have if need <= have else 2 * need for need, have in zip(needed, room, strict=True))
        self._grow(max(slots, self._scenario.budget), arms, beams)
        return True

    def _grow(self, slots: int, arms: int, beams: int) -> None:
        scenario, n_episodes = self._scenario, self._batch[0]
        if (needed_gb := 4e-9 * n_episodes * beams * scenario.array.size) > scenario.memory_limit_gb:
            raise InputError(
                f"Fitting paths to {beams // 2:,} free beams in each of {n_episodes} episodes needs about "
                f"{needed_gb:,.1f} GB of memory. Send fewer slots, or raise memory_limit_gb."
            )
        history = History.of(scenario, n_episodes, slots, arms, beams)
        history.take_over(self.history)
        power = np.zeros((len(self.links.power), slots, scenario.n_aps), np.float32)
        power[:, : self.links.power.shape[1]] = self.links.power
        self.history, self.links, self._work = history, self.links._replace(power=power), Work.of(self.model, slots)

    def sending(self, probes: SentArms) -> list[Task]:
        """Its tasks between the choice of a slot's probes and the radio."""
        return []

    def beside(self, asked: Sent, sent: Sent, told: Told) -> Beside:
        """Its tasks for each slot of a record. They are out of date once `make_room` has made new arrays."""
        keep = keeping(self.history, asked, sent, self._intervals, told)
        if self._belief is None:
            return Beside(keep)
        shape, grid = self.links.mean.shape[1:], self._belief.knowledge.model
        newest = following.Slopes(scratch(*shape, dtype=np.complex64), scratch(shape[0], dtype=bool))
        return Beside(
            [*keep, following.absorb(self.job, newest)],
            [following.take_leads(self.job, grid, self._belief.state), revise(self.job)],
        )

    def keep(self, asked: Sent, sent: Sent, told: Told, first: int, stop: int) -> None:
        """Only add slots to the history."""
        grown, last = self.make_room(sent, first, stop), self._keeping
        if grown or last is None or last[0] is not sent or last[1] is not told:
            last = self._keeping = sent, told, Pipeline(self.beside(asked, sent, told).before, *self._batch)
        last[2].run(first, stop - first)

    def summarising(self) -> list[Task]:
        """The tasks that follow the belief's `refresh`."""
        if self._belief is None:
            return []
        return [outlook.summarise(self.model, self.links, self._belief.state, self._belief.knowledge.model.level_db)]

    def _revise(self, job: Fitting, wanted: np.ndarray) -> None:
        if wanted.any():
            job.links.link["wanted"] = wanted
            revise(job).run(*self._batch)

    def _start_over(self, job: Fitting, asking: np.ndarray, words: np.ndarray) -> bool:
        """Hold the paths of some links against one that starts at their `words`. Returns whether that wins anywhere.

        In a sweep, the first paths start at sidelobes, long before the loudest word is sent.
        """
        old, new = job.links, _copy_of(job.links)
        new.link["seed"], new.link["chance"] = words, 1
        new.link["count"][asking] = new.found.links["count"][asking] = 0
        for wish in (NEW_PATH, WIDE_FIT):
            self._revise(job._replace(links=new), asking * wish)
        better = asking & (new.link["surprise"] < old.link["surprise"] + _PATH_NATS * (old.link["count"] - 1))
        for name in ("link", "mean", "covariance", "evidence"):
            getattr(old, name)[better] = getattr(new, name)[better]
        old.found.links[better], old.power[:] = new.found.links[better], np.where(better[:, None], new.power, old.power)
        return bool(better.any())

    def conclude(self, words: np.ndarray, chosen: bool, wanted: np.ndarray | bool = True) -> Estimate:
        """End the `wanted` episodes (E,), on a copy, so that they can also go on.

        `words` (E, U, K) are the belief's favourites, or else a policy has `chosen` them. Only those then count.
        """
        scenario, out, keep_words = self._scenario, self._conclusion, chosen or not self.follows
        out.wanted[:], out.words[:] = wanted, words.reshape(out.words.shape)
        links = self.links
        if keep_words:
            links = Links.of(self._without_floors, *self._no_belief)._replace(power=np.zeros_like(links.power))
        job = self.job._replace(model=self._without_floors if keep_words else self.model, links=_copy_of(links))
        link, asking = job.links.link, np.repeat(out.wanted, scenario.n_users)[:, None] | np.zeros_like(out.measured)
        without = asking & (link["count"] == 0)
        link["seed"][without], link["chance"][without & keep_words] = out.words[without], 1
        self._revise(job, without * NEW_PATH)
        hopeless = without & (job.links.evidence[..., 0] < _PATH_NATS)
        self._revise(job, asking * np.where(hopeless, FIT, WIDE_FIT))  # each link now knows the others' powers
        conclude(job, out, keep_words).run(*self._batch)
        doubted = asking & out.measured & (link["polishes"] == 0) & (not keep_words)
        if doubted.any() and self._start_over(job, doubted, out.words):
            conclude(job, out, keep_words).run(*self._batch)
        return self._estimate(words, job.links.power, links.floor * links.floor_unit + job.model.stray * link["snr"])

    def _estimate(self, words: np.ndarray, power: np.ndarray, floor: np.ndarray) -> Estimate:
        """The conclusion, with the first axes of `words`."""
        out = self._conclusion
        weights = out.weights.reshape(*out.words.shape, self._scenario.rows, self._scenario.cols)
        parts = out.words, weights, *_positions(out.place, out.deviation), out.confidence, power, floor
        return Estimate(*(part.reshape(*words.shape[:2], *part.shape[1:]).copy() for part in parts))

    def places(self, user: int, k: int) -> np.ndarray:
        """(paths, 4) u, v, 1 / range and the SNR of each of a link's paths, as they are now."""
        paths = self.links.mean[user, k].reshape(self.model.most_paths, -1)[: self.links.link["count"][user, k]]
        return np.c_[paths[:, U:TAPER], np.exp(2 * paths[:, LEVEL])]
