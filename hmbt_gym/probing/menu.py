"""The menu of probes: what one AP can be told to send in one slot."""

import math
from dataclasses import asdict, dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from hmbt_gym._jit import record
from hmbt_gym.description import Description
from hmbt_gym.utils import checks

SILENT, BY_BELIEF, HASH_BUCKET, BY_INFORMATION = range(4)
_KINDS = {"silent": SILENT, "belief": BY_BELIEF, "hash": HASH_BUCKET}

_LIMITS = (
    ("temperature", 0, 4),
    ("price", 0, 10),
    ("patience", 0, 10),
    ("focus", -2, 2),
    ("doubt", 0, 4),
    ("boldness_db", -20, 20),
    ("polish", 0, 100),
)


@dataclass(frozen=True)
class Entry:
    """A rule that turns an AP's posterior into a multi-arm codeword.

    Words are ordered by log posterior plus `temperature` times Gumbel noise, and taken with random
    phases until they hold `mass` of the posterior or number `arms`. With `width` above 1, what is
    taken is sectors: runs of that many neighbouring far-field words, in phase. `kind="hash"` sends
    the AP's next hash bucket instead, and `kind="silent"` nothing.
    """

    mass: float = 0.5
    arms: int = 8
    width: int = 1
    temperature: float = 0.7
    kind: str = "belief"

    def __post_init__(self) -> None:
        checks.attribute(self, "mass", checks.number, 0, 1)
        checks.attribute(self, "arms", checks.whole)
        checks.attribute(self, "width", checks.whole, 1, self.arms)
        checks.attribute(self, "temperature", checks.number, 0, 4)
        object.__setattr__(self, "kind", checks.one_of("kind", self.kind, _KINDS))


@dataclass(frozen=True)
class Informed:
    """A rule that packs the words and sectors which tell most about all users into at most `arms` arms.

    Attributes:
        width: the most words in one sector; 1 allows single words only.
        temperature: of the Gumbel noise under which candidates are shortlisted.
        price: scales the charge for the chance of being heard, which drowns what other APs tell that user.
        patience: that charge is at least this share of the rate at which the user has lately been learning.
        focus: a user's information counts by its top probability to this power. Above 0 serves those who are
            nearly found, below 0 those who are lost.
        doubt: and by the gain that its likeliest word is expected to lose, to this power. It stops the polishing of
            users who are all but sure.
        boldness_db: is added to the believed SNR, so more of it gives more arms.
        angle: where the angle is scored, one AP sends and every slot is reported, send instead the word or sector
            that is expected to cut the angle's squared error most.
        polish: where paths are fitted, a slot goes to beams beside them if the rate that these promise, times this
            factor, is more than the search promises. The search then ends once a path is within reach of a word.
    """

    arms: int = 1_000_000
    width: int = 1_000_000
    temperature: float = 0.1
    price: float = 1.8
    patience: float = 0.5
    focus: float = -0.1
    doubt: float = 0.6
    boldness_db: float = 0.5
    angle: bool = False
    polish: float = 0.0

    def __post_init__(self) -> None:
        checks.attribute(self, "arms", checks.whole)
        checks.attribute(self, "width", checks.whole)
        checks.attribute(self, "angle", checks.flag)
        for name, low, high in _LIMITS:
            checks.attribute(self, name, checks.number, low, high)


Menu = tuple[Entry | Informed, ...]

MENU = (
    Entry(kind="silent"),
    Entry(kind="hash"),
    Entry(arms=1, temperature=0.1),
    Entry(arms=1, temperature=0.85),
    Entry(mass=0.35, arms=2, temperature=0.5),
    Entry(mass=0.4, arms=4, temperature=0.5),
    Entry(mass=0.5, arms=8, temperature=0.7),
    Entry(mass=0.5, arms=24, temperature=0.7),
    Entry(arms=2, width=2, temperature=0.05),
    Entry(arms=4, width=4, temperature=0.05),
    Entry(arms=6, width=6, temperature=0.05),
    Entry(arms=8, width=8, temperature=0.05),
    Entry(arms=11, width=11, temperature=0.05),
    Entry(arms=14, width=14, temperature=0.05),
    Entry(arms=22, width=11, temperature=0.05),
    Entry(arms=48, width=12, temperature=0.4),
)
"""The narrow menu: the 16 entries that one user's probe actions stand for by default."""

WIDE_MENU = (
    Entry(kind="silent"),
    Informed(price=1.5),
    Informed(price=1.5, boldness_db=-2.0),
    Informed(price=1.5, boldness_db=3.0),
    Informed(price=0.3),
    Informed(price=3.0),
    Informed(price=2.2, focus=-0.2, doubt=1.5, boldness_db=0.0),
    Informed(price=2.2, focus=-0.2, doubt=1.5, boldness_db=0.0, angle=True),
    Informed(price=3.5, focus=-0.2, doubt=2.0, boldness_db=0.0),
    Informed(price=1.5, patience=0.7, boldness_db=-0.7),
    Informed(width=1, temperature=1.2, price=0.5, boldness_db=-4.0),
    Informed(price=1.2, focus=0.7, doubt=0.2, boldness_db=2.0),
    Informed(arms=1, price=1.0),
    Entry(arms=1, temperature=0.85),
    Entry(arms=11, width=11, temperature=0.05),
    Informed(price=1.5, temperature=0.6, boldness_db=3.0),
)
"""The 16 entries for one user with `menu="wide"`."""

MULTI_USER_MENU = (
    Entry(kind="silent"),
    Informed(),
    Informed(boldness_db=-1.5),
    Informed(boldness_db=2.5),
    Informed(price=1.1),
    Informed(price=3.0),
    Informed(focus=-0.4, doubt=1.2),
    Informed(price=3.0, focus=-0.4, doubt=1.2, boldness_db=-1.0),
    Informed(focus=0.3, doubt=0.3),
    Informed(price=1.2, focus=0.7, doubt=0.2, boldness_db=2.0),
    Informed(arms=4),
    Informed(width=1, temperature=0.8, boldness_db=-4.0),
    Informed(price=1.1, focus=-0.4, doubt=1.2, boldness_db=2.0),
    Informed(price=2.6, patience=0.7, boldness_db=-0.7),
    Informed(price=1.2, doubt=0.1, boldness_db=2.0),
    Informed(price=2.2, focus=-0.2, doubt=1.5, boldness_db=0.0),
)
"""The 16 entries for several users."""


@dataclass(frozen=True, eq=False)
class Probe:
    """One slot: for each episode and AP, the index (E, K) of an entry of `menu`.

    With several users, an `Entry` follows the sum of their posteriors, in which the unsure ones weigh most.

    With a `load`, APs are admitted in random order while the posterior mass that the admitted ones
    cover adds up to less than that. The rest stay silent.

    Where reports take time, the APs stop asking a user once they expect a gain ratio of `sure` for it, as a mean over
    APs. Its turns go to further probes.
    """

    entries: ArrayLike
    menu: Menu = MENU
    load: float = math.inf
    sure: float | None = None


@record
class Rule:
    """An `Entry` or an `Informed` as the kernels read it. The fields that one lacks have the other's defaults."""

    kind: int  # SILENT to BY_INFORMATION
    mass: float
    arms: int
    width: int
    temperature: float
    price: float
    patience: float
    focus: float
    doubt: float
    boldness_db: float
    angle: bool
    polish: float


def _as_rule(entry: Entry | Informed) -> tuple[float, ...]:
    kind = BY_INFORMATION if isinstance(entry, Informed) else _KINDS[entry.kind]
    fields = asdict(Entry()) | asdict(Informed()) | asdict(entry) | {"kind": kind}
    fields |= {name: min(fields[name], 2**31) for name in ("arms", "width")}
    return tuple(fields[name] for name in np.dtype(Rule).names or ())


@lru_cache(maxsize=32)
def rules_of(menu: Menu) -> np.ndarray:
    """A menu as an array of `Rule`."""
    return np.array([_as_rule(entry) for entry in menu], Rule)


def menu_of(scenario: Description) -> Menu:
    """What the actions of a scenario's env stand for."""
    if scenario.n_users > 1:
        return MULTI_USER_MENU
    return WIDE_MENU if scenario.menu == "wide" else MENU
