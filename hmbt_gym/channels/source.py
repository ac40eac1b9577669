"""Turn the `channels` keyword into a channel model, and take the system's size from it."""

import re
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from hmbt_gym.channels.drawn_sites import draw_site
from hmbt_gym.channels.io.diagnose import snr_percentiles_db
from hmbt_gym.channels.io.load import Reading, read_channels
from hmbt_gym.channels.levels import check_scale
from hmbt_gym.channels.model import ChannelModel
from hmbt_gym.channels.room import Room
from hmbt_gym.channels.sets import ChannelSet
from hmbt_gym.description import Description
from hmbt_gym.utils.checks import InputError

SYSTEM = ("n_aps", "rows", "cols", "carrier_hz")
_ALIKE = 0.5  # the share of its power that a row of a route must keep on the beam of the row before


@lru_cache(maxsize=4)
def _load_once(path: Path, stamp: object, rows: int | None, cols: int | None, n_aps: int | None) -> Reading:
    """`stamp` changes when the file does. `n_aps` settles only what the file leaves open."""
    try:
        return read_channels(path, rows=rows, cols=cols)
    except InputError:
        if n_aps is None:
            raise
    return read_channels(path, rows=rows, cols=cols, n_aps=n_aps)


def drawn_seed(source: object) -> int | None:
    """The seed in "drawn:SEED", which names a drawn site."""
    match = re.fullmatch(r"\s*drawn:\s*(\d{1,18})\s*", source, re.IGNORECASE) if isinstance(source, str) else None
    return int(match[1]) if match else None


def open_channels(source: Any, keywords: dict[str, Any]) -> ChannelModel:
    """What a file's path or a drawn site's name stands for, under the `keywords` that are known. Others stay."""
    if (seed := drawn_seed(source)) is not None:
        return draw_site(seed, **{name: keywords[name] for name in SYSTEM if name in keywords})
    if not isinstance(source, str):
        return source
    path = Path(source).expanduser().absolute()
    status = path.stat() if path.is_file() else None
    stamp = status and (status.st_mtime_ns, status.st_size, status.st_ino)
    reading = _load_once(path, stamp, *map(keywords.get, ("rows", "cols", "n_aps")))
    reading.warn()
    return reading.channels


def system_of(channels: ChannelSet) -> dict[str, Any]:
    """The keywords that a set's data settle."""
    found = dict(zip(SYSTEM, (*channels.H.shape[1:], channels.frequency_hz), strict=True))
    return {name: value for name, value in found.items() if value is not None}


def mismatch(keywords: dict[str, Any], found: dict[str, Any]) -> str | None:
    """The first of the `keywords` that contradicts what was `found`."""
    return next((name for name, value in found.items() if abs(keywords.get(name, value) / value - 1) > 1e-6), None)


def open_source(keywords: dict[str, Any]) -> tuple[ChannelModel, dict[str, Any]]:
    """Return the model that `keywords["channels"]` names, and the keywords that its data settle."""
    source = open_channels(keywords["channels"], keywords)
    if not isinstance(source, ChannelSet):
        return source, {}
    if name := mismatch(keywords, found := system_of(source)):
        raise InputError(
            f"The channel set has {name}={found[name]:g}, but {name}={keywords[name]:g} was asked for. "
            f"Drop {name}: it comes from the channels. Where the env id sets it, set {name}={found[name]:g}."
        )
    return source, found


def open_way(scenario: Description, source: ChannelModel | None) -> ChannelModel:
    """Where a user moves: in the scenario's room, or along the rows of a channel set."""
    if source is None:
        return Room.of(scenario)
    if not isinstance(source, ChannelSet) or len(source.H) < 2:
        raise InputError("A user who moves needs a route: a channel file or a ChannelSet with a row for each point.")
    rows = source.H.reshape(*source.H.shape[:2], -1)
    sizes = np.linalg.norm(rows, axis=2).astype(float)
    heard = (products := sizes[1:] * sizes[:-1]) > 0
    kept = np.median(np.abs((rows[1:] * rows[:-1].conj()).sum(2)[heard] / products[heard]) ** 2) if heard.any() else 0
    if kept < _ALIKE:
        raise InputError(
            f"These channels are no route: the beam for one row keeps only {kept:.0%} of the next row's power. Put the "
            "rows in the order of the way, and trace it in steps of a few centimetres."
        )
    return source


def check_source(scenario: Description, source: ChannelModel | None) -> None:
    """Warn of a channel set whose scale makes no sense under the scenario's link budget."""
    if scenario.split != "all" and not hasattr(source, "users"):
        raise InputError("split divides the users of a channel file. Set channels, or drop split.")
    if isinstance(source, ChannelSet):
        source.users(scenario)
        check_scale(scenario, snr_percentiles_db(source.H, scenario.power_over_noise_db[0])[1], is_set=True)
