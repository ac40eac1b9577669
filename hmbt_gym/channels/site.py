"""A site's past users: what the keyword `site` names, and whether scored users are among them."""

import hashlib
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from hmbt_gym.channels.marks import count_among, marks_of
from hmbt_gym.channels.model import ChannelModel, Withheld, sample_users
from hmbt_gym.channels.sets import ChannelSet, split_users
from hmbt_gym.channels.source import SYSTEM, drawn_seed, mismatch, open_channels, system_of
from hmbt_gym.description import Description
from hmbt_gym.keywords import TRAINING_SPLIT
from hmbt_gym.utils.checks import InputError

# A model may replay a file. So many draws show that, under another seed than the 0 that people save draws with.
_MODEL_DRAWS, _MODEL_SEED = 32, 0x4D41524B


@dataclass(frozen=True, eq=False)
class Site:
    """The `users` of `channels` from whom a prior is learned. `learned` keeps what was worked out from them."""

    channels: ChannelSet
    users: np.ndarray
    learned: dict[Any, Any] = field(default_factory=dict, repr=False)

    @cached_property
    def digest(self) -> str:
        """A hash of these users, which results record."""
        return hashlib.sha256(self.channels.digest.encode() + self.users.astype("<i8").tobytes()).hexdigest()[:16]

    def distinct(self, users: np.ndarray) -> np.ndarray:
        """`users`, without those whose channels repeat an earlier one's. A left-out user must not predict itself."""
        firsts: dict[bytes | int, int] = {}
        for user in users.tolist():
            row = self.channels.H[user]
            firsts.setdefault(hashlib.sha256(row.tobytes()).digest() if row.any() else user, user)
        return np.array(list(firsts.values()))

    @property
    def marks(self) -> np.ndarray:
        """The numbers by which these users are known again."""
        return self.channels.marks[self.users]


def _site(channels: ChannelSet, split: str, seed: int, test_share: float) -> Site:
    """The set itself keeps what was learned from its latest split, so that both are freed together."""
    key, learned = vars(channels).get("_learned", (None, {}))
    if key != (split, seed, test_share):
        key, learned = vars(channels)["_learned"] = (split, seed, test_share), {}
    return Site(channels, split_users(len(channels), *key), learned)


def scored_marks(scenario: Description, source: ChannelModel | None) -> np.ndarray:
    """The marks of the users whom episodes draw: a set's split, or a sample of a model's."""
    if isinstance(source, ChannelSet):
        return source.marks[source.users(scenario)]
    if source is None or isinstance(source, Withheld):
        return np.zeros(0, np.int64)
    return marks_of(np.array(list(sample_users(scenario, source, _MODEL_DRAWS, _MODEL_SEED)), np.complex64))


def names_file(keyword: str, value: str) -> bool:
    """Whether the text given as `channels` or `site` is a path."""
    return drawn_seed(value) is None and (keyword, value.strip().lower()) != ("site", TRAINING_SPLIT)


def open_site(scenario: Description, source: ChannelModel | None) -> Site | Withheld | None:
    """What `scenario.site` names. `source` is the scenario's own channels."""
    if scenario.site is None or isinstance(scenario.site, Withheld):
        return scenario.site
    if scenario.site == TRAINING_SPLIT:
        if not isinstance(source, ChannelSet):
            raise InputError("site='train' learns from the training split of a channel file. Set channels too.")
        return _site(source, "train", scenario.split_seed, scenario.test_share)
    system = {name: getattr(scenario, name) for name in SYSTEM}
    channels = open_channels(scenario.site, system)
    if not isinstance(channels, ChannelSet):
        raise InputError("site takes past users, not a model. Draw some, and give hmbt_gym.ChannelSet(H).")
    if name := mismatch(system, found := system_of(channels)):
        raise InputError(
            f"The site has {name}={found[name]:g}, but the scenario has {name}={system[name]:g}. "
            "Past users must come from the same APs, arrays and carrier."
        )
    return _site(channels, "all", 0, 0.5)


def overlap_doubt(scenario: Description, source: ChannelModel | None, site: Site | Withheld | None) -> str | None:
    """A warning's text, if the prior has met users that are scored."""
    if not isinstance(site, Site):
        return None
    users = scored_marks(scenario, source)
    if not (known := count_among(users, site.marks)):
        return None
    return (
        f"{known:,} of {'the ' * isinstance(source, ChannelSet)}{len(users):,} scored users are among the site's past "
        "users, so the score is too good. Hold them out with site=train split=test, or give another file as the site."
    )
