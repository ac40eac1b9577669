"""Follows menu entries, or a policy's own shapes, for a batch of episodes."""

from functools import cached_property, lru_cache

import numpy as np

from hmbt_gym._jit import Pipeline, Task, scratch
from hmbt_gym._jit.simd import ROW
from hmbt_gym.belief.directions import Directions
from hmbt_gym.belief.model import Knowledge
from hmbt_gym.belief.posterior import Posterior
from hmbt_gym.paths.tracker import Paths
from hmbt_gym.physics.hashing import hash_schedule
from hmbt_gym.probing import informed, stages
from hmbt_gym.probing.aiming import aim
from hmbt_gym.probing.informed import Packer
from hmbt_gym.probing.layout import PathLayout
from hmbt_gym.probing.menu import Informed, Menu, Rule, rules_of
from hmbt_gym.probing.observation import N_FEATURES, N_GLOBAL, Pace, observe
from hmbt_gym.probing.path_shapes import Shown, add_paths, show_paths
from hmbt_gym.probing.pieces import pieces_of
from hmbt_gym.probing.polishing import Polisher, leave_out, polish
from hmbt_gym.probing.selection import Lists, Stock
from hmbt_gym.probing.shapes import SHAPE_FIELDS, Composing, Shape, compose, hashed_order
from hmbt_gym.probing.shared_observation import observe_users
from hmbt_gym.probing.stages import Choosing, Probed, Probes
from hmbt_gym.radio.sent import SentArms
from hmbt_gym.scenario import Scenario

_BUCKET_ARMS = 15  # 64 buckets of the default codebook
_MOST_BUCKET_SLOTS = 4096  # after these, "next hash bucket" starts again
_MOST_ROUNDS_SHOWN = 64.0  # keeps the observation within its bounds
_PHASES = 256  # that an arm may take; finer ones would change no power
_CHIRP = 0.8  # of `chirp_phases`; chosen on tuning episodes
# Phase shifters spill power beside a codeword's arms, so it drowns the other APs more often than its pieces say.
_ANALOG_PRICE = 1.8


@lru_cache(maxsize=4)
def _gumbel(count: int) -> np.ndarray:
    return np.random.default_rng(0).gumbel(size=count + 4096).astype(np.float32)


def _tables(scenario: Scenario) -> Stock:
    n_words = scenario.n_words
    most_arms = min(scenario.most_arms or n_words, n_words)
    n_buckets = -(-n_words // min(_BUCKET_ARMS, most_arms, max(n_words // 8, 1)))
    return Stock(
        directions=Directions.of(scenario),
        buckets=hash_schedule(scenario.codebook_sizes, n_buckets, min(scenario.budget, _MOST_BUCKET_SLOTS)),
        gumbel=_gumbel(scenario.words.grid.size),
        phasors=np.exp(2j * np.pi * np.arange(_PHASES) / _PHASES).astype(np.complex64),
        most_arms=most_arms,
        chirp=_CHIRP * (scenario.phases_only and scenario.phase_bits is not None),
    )


class Prober:
    """Chooses arms from a `posterior`, and from any `paths` that are fitted along the way.

    Attributes:
        sent: the probes that are not reported yet.
        observation: (E, size) the default observation, kept by the task `observe`.
    """

    def __init__(self, scenario: Scenario, posterior: Posterior, known: Knowledge, paths: Paths | None) -> None:
        self._paths, self._polisher = paths, paths and Polisher.of(paths.model, paths.links, scenario.n_users)
        self._scenario, self._tables, self._posterior, self._known = scenario, _tables(scenario), posterior, known
        n_episodes, n_aps, n_words = len(posterior.learned), *posterior.mass.shape[1:]
        links, windows = (n_episodes, n_aps), self._tables.directions.windows()
        self._probes = Probes(
            entries=np.zeros(links, np.int64),
            load=np.zeros(n_episodes),
            keys=np.zeros(n_episodes, np.uint64),
            next_bucket=np.zeros(links, np.int64),
            last=np.zeros(links, Probed),
            recent=np.zeros((n_episodes, max(min(scenario.feedback_delay, scenario.budget), 1), n_aps), Probed),
            untried=np.zeros_like(posterior.mass),
            unreported=np.zeros(links, np.float32),
            as_of=np.zeros(n_episodes, np.int64),
            order=scratch(n_aps, dtype=np.int64),
        )
        self._lists = Lists(scratch(max(n_words + ROW, *windows.sums.shape), dtype=np.int32), windows)
        shape = (n_episodes, min(scenario.feedback_every + scenario.feedback_delay, scenario.budget), n_aps)
        no_arms = np.zeros((*shape, 0), np.int32), np.zeros((*shape, 0), np.complex64)
        self.sent = SentArms(0, np.tile(np.arange(n_aps), (shape[1], 1)), np.zeros(shape, np.int64), *no_arms)
        self._menu: Menu = ()  # empty while shapes are sent
        self._rules, self._asked = np.zeros(0, Rule), (0, 0, 0)  # the size of the array of shapes
        covered = None if paths is None else paths.links.found.covered
        self._composing = Composing.of(scenario, self._tables, self._probes.keys, covered)
        self._packer: Packer | None = None
        self._packs = False
        self.observation = np.zeros((n_episodes, N_GLOBAL + n_aps * N_FEATURES), np.float32)
        pace = Pace(scenario.n_steps, scenario.feedback_every)
        self.observe = observe(self._tables.directions, self._probes, windows, posterior, pace, self.observation)
        if posterior.n_users > 1:
            self.observe = observe_users(self._probes, posterior, pace, self.observation)

    def reset(self, keys: np.ndarray) -> None:
        """`keys` (E,) seed the random choices."""
        probes = self._probes
        probes.keys[:], probes.as_of[:] = keys, -1
        probes.next_bucket[:] = probes.last[:] = self._composing.scattered[:] = 0
        if self._packer is not None:
            self._packer.reset()

    def order(self, entries: np.ndarray, menu: Menu, load: float | np.ndarray) -> bool:
        """Set the next slot's checked `entries` (E, K). Returns whether earlier tasks are out of date."""
        self._probes.entries[:], self._probes.load[:] = entries, load
        if menu is self._menu or menu == self._menu:
            return False
        self._menu, self._rules = menu, rules_of(menu).copy()
        self._rules["price"] *= _ANALOG_PRICE if self._tables.chirp else 1
        packs = self._posterior.n_users > 1 or any(isinstance(entry, Informed) for entry in menu)
        if packs and not self._packs:  # the other stages' account of what is unreported lacks the packer's part
            self._probes.as_of[:] = -1
        self._packs = packs
        if self._packs and self._packer is None:
            pieces = pieces_of(self._known, self._tables.chirp)
            self._packer = Packer.of(pieces, self._tables.directions, self._probes, self._scenario.n_users)
        most = min(max(entry.arms for entry in menu), self._tables.most_arms)
        self._make_room(max(most, self._tables.buckets.shape[2]))
        return True

    def order_shapes(self, shapes: np.ndarray) -> bool:
        """As `order`, for checked `shapes` (E, any, fields). Lobes are those with only the first four fields."""
        outdated = bool(self._menu) or shapes.shape != self._asked
        if outdated:
            numbers = np.zeros((*shapes.shape[:2], len(SHAPE_FIELDS)), np.int64)
            self._menu, self._asked = (), shapes.shape
            self._composing = self._composing._replace(shapes=numbers.view(Shape)[..., 0])
            if self._sends_shapes:
                self._composing = self._composing._replace(order=hashed_order(self._scenario))
            self._make_room(self._tables.most_arms)
        self._composing.shapes[..., None].view(np.int64)[..., : shapes.shape[2]] = shapes
        return outdated

    @property
    def _sends_shapes(self) -> bool:
        return self._asked[2] == len(SHAPE_FIELDS)

    @cached_property
    def _showing(self) -> tuple[Shown, Pipeline | None]:
        layout, learned = PathLayout.of(self._scenario), self._posterior.learned
        parts = layout.split(np.zeros(layout.size))[-len(Shown._fields) :]
        shown = Shown(*(np.zeros((len(learned) * layout.n_users, *part.shape[1:]), np.float32) for part in parts))
        if self._paths is None:
            return shown, None
        return shown, Pipeline([show_paths(self._paths.job, self._polisher, learned, shown)], len(learned), 1)

    def shown(self) -> list[np.ndarray]:
        """The `PathParts` from `scattered` on, each with a first axis of episodes."""
        (shown, pipeline), scattered = self._showing, self._composing.scattered
        if pipeline is not None:
            pipeline.run()
        rounds = np.minimum(scattered / self._tables.directions.sizes, _MOST_ROUNDS_SHOWN)
        return [rounds, *(part.reshape(len(scattered), -1) for part in shown)]

    def _make_room(self, most: int) -> None:
        """Let `sent` hold codewords of `most` arms."""
        if (more := most - self.sent.arms.shape[3]) > 0:
            arms, weights = (np.zeros((*part.shape[:3], most), part.dtype) for part in self.sent[3:])
            arms[..., :-more], weights[..., :-more] = self.sent[3:]
            self.sent = self.sent._replace(arms=arms, weights=weights)

    def _job(self) -> Choosing:
        return Choosing(self._tables, self._lists, self._probes, self._posterior, self._rules, self.sent)

    def select(self) -> list[Task]:
        """The tasks that write the slot's arms into `sent`."""
        scenario, paths = self._scenario, self._paths
        if not self._menu:
            composed, learned = compose(self._composing, self.sent), self._posterior.learned
            if paths is None or not self._sends_shapes:
                return [composed]
            return [composed, add_paths(self._composing, paths.job, self._polisher, learned, self.sent)]
        job = self._job()
        alone = paths is not None and scenario.seeks_paths and scenario.n_users == 1
        leaving = [leave_out(job, paths.links.found.covered)] if paths and alone else []
        if self._packer is None or not self._packs:
            return [stages.select(job), *leaving]
        can_aim = scenario.has_angle and scenario.n_aps == scenario.feedback_every + scenario.feedback_delay == 1
        aiming = [aim(self._known, self._tables.chirp)(job)] if can_aim and self._rules["angle"].any() else []
        polishes = paths is not None and self._rules["polish"].any()
        polishing = [polish(job, self._packer.ledger, paths.job, self._polisher)] if paths and polishes else []
        return [informed.select(job, self._packer), *aiming, *leaving, *polishing]

    def note_unreported(self) -> list[Task]:
        """The tasks for a slot that is not reported yet. Only a menu needs any."""
        if not self._menu:
            return []
        return [
            informed.note_unreported(self._job(), self._packer) if self._packs else stages.note_unreported(self._job())
        ]
