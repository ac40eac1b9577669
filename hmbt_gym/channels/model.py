"""The protocol for channel models, and the one place where an episode's channel is drawn."""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, NoReturn, Protocol

import numpy as np

from hmbt_gym.channels.drawn import Draw, draw_channels
from hmbt_gym.channels.levels import check_given
from hmbt_gym.description import Description
from hmbt_gym.utils.checks import InputError, finite_array

_LARGEST_GAIN = 1e12


class ChannelModel(Protocol):
    """Anything that can be passed as `channels=`."""

    def draw(self, scenario: Description, rng: np.random.Generator) -> np.ndarray:
        """One episode's (K, rows, cols) complex amplitude gains. All randomness comes from `rng`."""
        ...


class Scattering(NamedTuple):
    """What a survey finds of the power outside a link's strongest path, over the power within it."""

    mean_db: float
    deviation_db: float
    on_points: float  # the share of links whose strongest path comes from a word's own point


@dataclass(frozen=True)
class Withheld:
    """What a policy gets in place of `channels`: their hash, and the surveys that the belief is told too."""

    digest: str | None
    survey_db: tuple[float, float, float]
    scattering: Scattering | None = None

    def draw(self, scenario: Description, rng: np.random.Generator) -> NoReturn:
        raise InputError("A policy may not draw the scenario's channels. Give it training users of its own.")

    def users(self, scenario: Description) -> NoReturn:
        raise InputError("A policy may not list the scenario's users. Give it training users of its own.")


def _valid(scenario: Description, value: Any, name: str) -> np.ndarray:
    channels = finite_array(name, value, "iufc")
    shape = (scenario.n_aps, scenario.rows, scenario.cols)
    if channels.shape != shape:
        raise InputError(f"{name} must have shape (APs, rows, cols) = {shape}, not {channels.shape}.")
    if np.abs(channels).max() > _LARGEST_GAIN:
        raise InputError(f"{name} holds gains above {_LARGEST_GAIN:g}. Give amplitude gains, as in sum(H * w).")
    return channels


def checked_channels(scenario: Description, value: Any, levels: bool = True) -> np.ndarray:
    """Return `value` as one user's channels, or say why it is not. Its `levels` are held against a `Scenario`'s."""
    channels = _valid(scenario, value, "channels")
    if levels and (span_db := getattr(scenario, "snr_span_db", None)):
        check_given(scenario, channels, span_db)
    return channels


def checked_users(scenario: Description, value: Any, levels: bool = True) -> list[np.ndarray]:
    """Each user's channels in one episode, from (K, rows, cols), or (U, K, rows, cols) for several users."""
    if scenario.n_users == 1:
        return [checked_channels(scenario, value, levels)]
    given = finite_array("channels", value, "iufc")
    if given.ndim != 4 or len(given) != scenario.n_users:
        raise InputError(f"channels must have the axes ({scenario.n_users} users, APs, rows, cols), not {given.shape}.")
    return [checked_channels(scenario, one, levels) for one in given]


def sample_users(scenario: Description, source: ChannelModel, count: int, seed: int = 0) -> Iterator[np.ndarray]:
    """`count` draws (K, rows, cols) of a source, apart from those of any episode."""
    rng = np.random.default_rng(seed)
    return (_drawn_from(scenario, source, rng) for _ in range(count))


def _drawn_from(scenario: Description, source: ChannelModel, rng: np.random.Generator) -> np.ndarray:
    return _valid(scenario, source.draw(scenario, rng), f"{type(source).__name__}.draw()")


def draw_user(scenario: Description, source: ChannelModel | None, rng: np.random.Generator) -> Draw:
    """One user's channels, from `source` or else from the built-in model. A blocked AP's channel is zero."""
    drawn = draw_channels(scenario, rng) if source is None else Draw(_drawn_from(scenario, source, rng))
    if scenario.blockage:
        clear = rng.random(scenario.n_aps) >= scenario.blockage
        drawn = drawn._replace(channels=drawn.channels * clear[:, None, None])
    return drawn


def draw_users(
    scenario: Description, rngs: Sequence[np.random.Generator], channels: Sequence[np.ndarray] | None = None
) -> tuple[np.ndarray, list[Draw]]:
    """The R users of one episode for each generator, on drawn `channels` or on those given.

    Their keys (R, 2) seed each user's noise and lost reports, and the choices that are made for it.
    """
    keys, users, source = [], [], getattr(scenario, "channel_source", None)
    for index, rng in enumerate(rng for rng in rngs for _ in range(scenario.n_users)):
        keys.append(rng.bit_generator.random_raw(2))
        users.append(draw_user(scenario, source, rng) if channels is None else Draw(channels[index]))
    return np.array(keys, np.uint64), users


def keys_of(scenario: Description, rng: np.random.Generator) -> np.ndarray:
    """The keys (U, 2) that `draw_users` would give. The generator is left as it is."""
    return draw_users(scenario, [copy.deepcopy(rng)])[0]
