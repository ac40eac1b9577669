"""Where each part lies in the flat observation of `observation="posterior"` or `"paths"`."""

import math
from typing import Any, NamedTuple, Self

from hmbt_gym.belief.posterior import BELIEF_FEATURES
from hmbt_gym.paths.model import MOST_PATHS, PATH_NUMBERS
from hmbt_gym.probing.lobes import lobe_choices
from hmbt_gym.probing.observation import GLOBAL_FEATURES
from hmbt_gym.probing.shapes import SHAPE_FIELDS
from hmbt_gym.scenario import Scenario

SYSTEM_FEATURES = ("aps", "users", "words", "most_arms", "feedback_delay", "off_grid", "analog", "rsrp")
"""What follows the `GLOBAL_FEATURES` in a posterior observation. They do not change within an episode."""
LINK_FEATURES = BELIEF_FEATURES
"""What a posterior observation says of each user and AP. They are the first of the `AP_FEATURES`."""
TASK_FEATURES = ("next_report", "line_length", "lines", "free_beam", "seeks_paths")
"""What an observation of the paths adds for all links: three counts as log2(count) / 8, and two flags."""
PATH_FEATURES = ("paths", "found", "has_lead", "chance", "loss", "snr", "stake", "probes", "unprobed")
"""What it adds of each user and AP. docs/agents.md explains each."""
_N_SHARED = len(GLOBAL_FEATURES) + len(SYSTEM_FEATURES)


def system_features(scenario: Scenario) -> tuple[float, ...]:
    """The values of the `SYSTEM_FEATURES`: five counts as log2(count) / 8, and three flags."""
    most_arms = min(scenario.most_arms or scenario.n_words, scenario.n_words)
    counts = (scenario.n_aps, scenario.n_users, scenario.n_words, most_arms, 1 + scenario.feedback_delay)
    flags = (not scenario.on_grid or scenario.generic_prior, scenario.phase_bits is not None, scenario.report == "rsrp")
    return *(math.log2(count) / 8 for count in counts), *map(float, flags)


def _cut(observations: Any, shapes: list[tuple[int, ...]]) -> list[Any]:
    parts, start = [], 0
    for shape in shapes:
        stop = start + math.prod(shape)
        parts.append(observations[..., start:stop].reshape(*observations.shape[:-1], *shape))
        start = stop
    return parts


class Parts(NamedTuple):
    """Views of observations with any first axes, for U users, K APs, R rings and D directions.

    Attributes:
        shared: (..., 13) the `GLOBAL_FEATURES`, then the `SYSTEM_FEATURES`.
        links: (..., U, K, 16) the `LINK_FEATURES`.
        posterior: (..., U, K, R, D) the probability that the word there is the best one; 0 where there is none.
        unreported: (..., K, R, D) how many of the codewords that are not reported yet reach that word's point. Below
            half of its peak gain, a codeword counts in proportion. None if every slot is reported at once.
    """

    shared: Any
    links: Any
    posterior: Any
    unreported: Any


class Layout(NamedTuple):
    """The sizes of a posterior observation: `Layout.of(scenario).split(observation).posterior`.

    The directions are the first two axes of `Codebook.grid`, flattened. `waits` says whether reports can be late.
    """

    n_users: int
    n_aps: int
    rings: int
    directions: int
    waits: bool

    @classmethod
    def of(cls, scenario: Scenario) -> Self:
        """The layout of a scenario's observations."""
        waits = scenario.feedback_every + scenario.feedback_delay > 1
        return cls(scenario.n_users, scenario.n_aps, *lobe_choices(scenario)[2:], waits)

    @classmethod
    def of_spaces(cls, observation_space: Any, action_space: Any) -> "Layout | None":
        """The layout of an env with `action="lobes"` and `observation="posterior"`; None for other spaces."""
        choices, shape = list(map(int, getattr(action_space, "nvec", ()))), list(observation_space.shape or ())
        if len(choices) < 4 or choices != choices[:4] * (len(choices) // 4) or len(shape) != 1:
            return None
        n_aps, _, rings, directions = choices[:4]
        n_users, rest = divmod((shape[0] - _N_SHARED) // n_aps, len(LINK_FEATURES) + rings * directions)
        layout = cls(n_users, n_aps, rings, directions, rest > 0)
        return layout if n_users > 0 and layout.size == shape[0] else None

    def _shapes(self) -> list[tuple[int, ...]]:
        links, words = (self.n_users, self.n_aps), (self.rings, self.directions)
        return [(_N_SHARED,), (*links, len(LINK_FEATURES)), (*links, *words), *[(self.n_aps, *words)] * self.waits]

    @property
    def size(self) -> int:
        """The length of one observation."""
        return sum(map(math.prod, self._shapes()))

    def split(self, observations: Any) -> Parts:
        """The parts of a NumPy array or a torch tensor (..., size)."""
        return Parts(*_cut(observations, self._shapes()), *[None] * (not self.waits))


class PathParts(NamedTuple):
    """The `Parts`, and what follows them. A link has room for P = 4 paths, each with the 8 `PATH_NUMBERS`.

    Attributes:
        task: (..., 5) the `TASK_FEATURES`.
        scattered: (..., K) how many times the AP's scatters have gone through its words.
        paths: (..., U, K, 9) the `PATH_FEATURES`.
        places: (..., U, K, P, 4) each path's u, v, 1 / range and share of the power.
        costs: (..., U, K, 8 P) the share of the power that each number's error is expected to cost.
        leans: (..., U, K, 8 P) that error's correlation with the error of the link's level. A probe tells more on
            the side of its sign.
    """

    shared: Any
    links: Any
    posterior: Any
    unreported: Any
    task: Any
    scattered: Any
    paths: Any
    places: Any
    costs: Any
    leans: Any


class PathLayout(Layout):
    """The same for `observation="paths"`, which starts with the posterior observation."""

    @classmethod
    def of_spaces(cls, observation_space: Any, action_space: Any) -> "PathLayout | None":
        """The layout of an env with `action="shapes"` and `observation="paths"`; None for other spaces."""
        choices, count = list(map(int, getattr(action_space, "nvec", ()))), len(SHAPE_FIELDS)
        if len(choices) < count or choices != choices[:count] * (len(choices) // count):
            return None
        size = dict(zip(SHAPE_FIELDS, choices, strict=False))
        layouts = (cls(size["user"], size["ap"], size["ring"], size["direction"], waits) for waits in (False, True))
        return next((layout for layout in layouts if (layout.size,) == observation_space.shape), None)

    def _further_shapes(self) -> list[tuple[int, ...]]:
        each = [(len(PATH_FEATURES),), (MOST_PATHS, 4), *[(MOST_PATHS * len(PATH_NUMBERS),)] * 2]
        return [(len(TASK_FEATURES),), (self.n_aps,), *((self.n_users, self.n_aps, *shape) for shape in each)]

    def _shapes(self) -> list[tuple[int, ...]]:
        return super()._shapes() + self._further_shapes()

    def split(self, observations: Any) -> PathParts:  # type: ignore[override]
        """The parts of a NumPy array or a torch tensor (..., size)."""
        parts = _cut(observations, self._shapes())
        return PathParts(*parts[:3], *[None] * (not self.waits), *parts[3:])
