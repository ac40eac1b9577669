"""Every keyword of a scenario: its group, what it means for a trained agent, its default and its check."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from enum import Enum, auto
from functools import partial
from typing import Any, Literal

from hmbt_gym.physics.analog import MOST_PHASE_BITS
from hmbt_gym.physics.calibration import Calibration
from hmbt_gym.physics.codebook import COHERENCES, NEAREST_RING_M, RING_COHERENCE
from hmbt_gym.physics.room import MARGIN_M
from hmbt_gym.utils import checks
from hmbt_gym.utils.checks import InputError

TRAINING_SPLIT = "train"  # as a `site`
# The keywords of a group are often refused together, as those of "drawn" are beside a file of channels.
Group = Literal[
    "array", "rings", "radio", "power", "drawn", "sector", "links", "motion", "room", "sky",
    "source", "reports", "rsrp", "task", "belief",
]  # fmt: skip


class Serves(Enum):
    """For which values of a keyword an agent counts as trained, given those that it has met."""

    SAME = auto()
    BETWEEN = auto()
    NO_LESS = auto()  # than the least; None stands for no limit
    ANY = auto()  # our networks do not see it, or another check covers it


SAME, BETWEEN, NO_LESS, ANY = Serves


def _keyword(group: Group, serves: Serves, default: Any, check: Callable[..., Any], *limits: Any) -> Any:
    """A field that `check(name, value, *limits)` validates; None passes where it is the default."""
    return field(default=default, metadata={"group": group, "serves": serves, "check": check, "limits": limits})


def _channel_source(name: str, value: Any) -> Any:
    if isinstance(value, str | os.PathLike):
        return os.fspath(value)
    if not callable(getattr(value, "draw", None)):
        raise InputError(
            f"{name} must be a file's path, a ChannelSet or a model with draw(scenario, rng), not a "
            f"{type(value).__name__}. Wrap an array as hmbt_gym.ChannelSet(H)."
        )
    return value


def _site(name: str, value: Any) -> Any:
    value = _channel_source(name, value)
    return TRAINING_SPLIT if isinstance(value, str) and value.strip().lower() == TRAINING_SPLIT else value


def _errors(name: str, value: Any) -> tuple[float, float]:
    if not isinstance(pair := checks.plain(value), list | tuple) or len(pair) != 2:
        raise InputError(f"{name} must be (rms gain in dB, rms phase in degrees), such as (1.2, 12), not {value!r}.")
    level_db = checks.number(f"{name}'s gain in dB", pair[0], 0, 10)
    return level_db, checks.number(f"{name}'s phase in degrees", pair[1], 0, 180)


def _calibration(name: str, value: Any) -> Any:
    if not isinstance(value, str | os.PathLike | Calibration):
        raise InputError(f"{name} must be a file of hmbt calibrate or a Calibration, not a {type(value).__name__}.")
    return value if isinstance(value, Calibration) else os.fspath(value)


def _medium(name: str, value: Any) -> Any:
    if not callable(value):
        raise InputError(
            f"{name} must be a class or a function that makes an episode's medium as {name}(scenario, rng), not a "
            f"{type(value).__name__}. For one that exists already, pass lambda scenario, rng: it."
        )
    return value


def _room_size(name: str, value: Any) -> tuple[float, float]:
    if not isinstance(pair := checks.plain(value), list | tuple) or len(pair) != 2:
        raise InputError(f"{name} must be the room's two sides in metres, such as (20, 12), not {value!r}.")
    return checks.number(name, pair[0], 2 * MARGIN_M + 1, 1000), checks.number(name, pair[1], 2 * MARGIN_M + 1, 1000)


def _places(name: str, value: Any) -> tuple[tuple[float, ...], ...]:
    places = checks.finite_array(name, checks.plain(value), "iuf")
    if places.size == 0 or places.size % 4 or places.shape[1:] not in ((), (4,)):
        raise InputError(f"{name} must hold x, y and z in metres and a bearing in degrees for each AP, not {value!r}.")
    return tuple(map(tuple, places.reshape(-1, 4).astype(float).tolist()))


def _listed(value: Any) -> Any:
    return list(map(_listed, value)) if isinstance(value, tuple) else value


_level = partial(checks.number, low=-300, high=300)
_range = partial(checks.interval, low=0.1, high=1e8)


@dataclass(frozen=True, init=False)
class Keywords:
    """docs/environments.md explains each."""

    n_aps: int = _keyword("array", BETWEEN, 5, checks.whole, 1, 1000)
    n_users: int = _keyword("array", BETWEEN, 1, checks.whole, 1, 10_000)
    rows: int = _keyword("array", BETWEEN, 4, checks.whole, 1, 100_000)
    cols: int = _keyword("array", BETWEEN, 128, checks.whole, 1, 100_000)
    carrier_hz: float = _keyword("array", SAME, 28e9, checks.number, 1e8, 1e13)
    codebook: str = _keyword("array", SAME, "polar", checks.one_of, ("polar", "dft"))
    nearest_ring_m: float = _keyword("rings", SAME, NEAREST_RING_M, checks.number, 0.1, 1e8)
    ring_coherence: float = _keyword("rings", SAME, RING_COHERENCE, checks.number, *COHERENCES)
    oversampling: int = _keyword("array", SAME, 1, checks.whole, 1, 8)
    rf_chains: int | None = _keyword("radio", NO_LESS, None, checks.whole)
    phase_bits: int | None = _keyword("radio", NO_LESS, None, checks.whole, 1, MOST_PHASE_BITS)
    element_errors: tuple[float, float] | None = _keyword("radio", SAME, None, _errors)
    hardware_seed: int = _keyword("radio", ANY, 0, checks.whole, 0)
    calibration: Any = _keyword("radio", ANY, None, _calibration)

    power_dbm: float = _keyword("power", SAME, 15.0, _level)
    noise_dbm: float = _keyword("power", SAME, -70.0, _level)
    path_gain_db: float = _keyword("power", SAME, -72.0, _level)
    snr_db: float | None = _keyword("power", ANY, None, _level)
    snr_reference: str = _keyword("power", ANY, "beam", checks.one_of, ("beam", "antenna"))
    snr_doubt_db: float = _keyword("power", SAME, 0.0, checks.number, 0, 30)

    range_m: tuple[float, float] = _keyword("drawn", SAME, (4.0, 16.0), _range)
    placement: str = _keyword("links", SAME, "grid", checks.one_of, ("grid", "continuous"))
    far_field: bool = _keyword("drawn", SAME, False, checks.flag)
    leakage: bool = _keyword("links", SAME, True, checks.flag)
    azimuth_deg: float = _keyword("sector", SAME, 60.0, checks.number, 0, 90)
    elevation_deg: float = _keyword("sector", SAME, 45.0, checks.number, 0, 90)
    fading: str = _keyword("drawn", SAME, "none", checks.one_of, ("none", "rayleigh"))
    ap_spacing_db: float | None = _keyword("drawn", SAME, None, checks.number, 0, 60)
    n_paths: int = _keyword("drawn", BETWEEN, 1, checks.whole, 1, 256)
    rician_k_db: float = _keyword("links", BETWEEN, 10.0, checks.number, -100, 100)
    blockage: float = _keyword("links", BETWEEN, 0.0, checks.number, 0, 1)
    phase_drift_rad: float = _keyword("links", SAME, 0.0, checks.number, 0, 100)

    speed_m_s: tuple[float, float] | None = _keyword("motion", BETWEEN, None, checks.interval, 0, 1000)
    slot_s: float = _keyword("motion", SAME, 1e-3, checks.number, 1e-7, 1)
    blockage_s: float = _keyword("motion", BETWEEN, 0.3, checks.number, 1e-6, 1e6)
    blockage_db: float = _keyword("motion", BETWEEN, 16.0, checks.number, 1, 100)
    room_m: tuple[float, float] = _keyword("room", SAME, (20.0, 20.0), _room_size)
    ap_places: tuple[tuple[float, ...], ...] | None = _keyword("room", SAME, None, _places)
    places_known: bool = _keyword("room", SAME, True, checks.flag)
    route_step_m: float | None = _keyword("motion", SAME, None, checks.number, 1e-6, 100)

    n_uavs: int = _keyword("sky", SAME, 0, checks.whole, 0)
    uav_range_m: tuple[float, float] = _keyword("links", SAME, (100.0, 300.0), _range)
    uav_power_dbm: float = _keyword("power", SAME, -16.0, _level)
    n_satellites: int = _keyword("sky", SAME, 0, checks.whole, 0)
    satellite_range_m: tuple[float, float] = _keyword("links", SAME, (600e3, 850e3), _range)
    satellite_power_dbm: float = _keyword("power", SAME, 53.0, _level)

    channels: Any = _keyword("source", ANY, None, _channel_source)
    split: str = _keyword("source", ANY, "all", checks.one_of, ("all", "train", "test"))
    split_seed: int = _keyword("source", ANY, 0, checks.whole, 0)
    test_share: float = _keyword("source", ANY, 0.2, checks.number, 0.001, 0.999)
    site: Any = _keyword("source", ANY, None, _site)
    site_ties: bool = _keyword("source", ANY, True, checks.flag)
    medium: Any = _keyword("source", ANY, None, _medium)

    budget: int = _keyword("task", BETWEEN, 96, checks.whole, 1, 1_000_000)
    feedback_every: int = _keyword("reports", BETWEEN, 1, checks.whole, 1, 1_000_000)
    report: str = _keyword("reports", SAME, "exact", checks.one_of, ("exact", "rsrp"))
    report_beams: int = _keyword("rsrp", BETWEEN, 4, checks.whole, 1, 64)
    resource_elements: int = _keyword("rsrp", ANY, 1, checks.whole, 1, 1_000_000)
    report_slots: int = _keyword("reports", BETWEEN, 0, checks.whole, 0, 1_000_000)
    feedback_delay: int = _keyword("reports", BETWEEN, 0, checks.whole, 0, 1_000_000)
    feedback_loss: float = _keyword("reports", BETWEEN, 0.0, checks.number, 0, 1)
    coherence_slots: int | None = _keyword("task", ANY, None, checks.whole)

    goal: str = _keyword("task", ANY, "beam", checks.one_of, ("beam", "angle"))
    final_beam: str = _keyword("task", SAME, "word", checks.one_of, ("word", "free"))
    action: str = _keyword(
        "task", ANY, "probe", checks.one_of, ("probe", "discrete", "lobes", "shapes", "arms", "weights", "serve")
    )
    menu: str = _keyword("task", ANY, "narrow", checks.one_of, ("narrow", "wide"))
    observation: str = _keyword(
        "task", ANY, "belief", checks.one_of, ("belief", "posterior", "paths", "history", "tracks")
    )
    belief: str = _keyword("belief", SAME, "fast", checks.one_of, ("fast", "precise"))
    prior: str = _keyword("belief", SAME, "auto", checks.one_of, ("auto", "generic"))
    prior_range_m: tuple[float, float] | None = _keyword("belief", ANY, None, _range)
    memory_limit_gb: float = _keyword("task", ANY, 4.0, checks.number, 0.01, 1e6)

    @classmethod
    def checked(cls, keywords: dict[str, Any]) -> dict[str, Any]:
        """The keywords that are set, each in its plain form."""
        specs = {spec.name: spec for spec in fields(cls)}
        checks.known_keys(keywords, specs, "scenario keyword", called=cls.__name__)
        return {
            name: specs[name].metadata["check"](name, value, *specs[name].metadata["limits"])
            for name, value in keywords.items()
            if value is not None or specs[name].default is not None
        }

    def changes(self) -> dict[str, Any]:
        """The keywords that differ from their defaults."""
        return {s.name: getattr(self, s.name) for s in fields(self) if getattr(self, s.name) != s.default}

    def changed_in(self, *groups: Group) -> list[str]:
        """The keywords of these groups that differ from their defaults."""
        changed = self.changes()
        return [spec.name for spec in fields(self) if spec.name in changed and spec.metadata["group"] in groups]

    def to_dict(self) -> dict[str, Any]:
        """Every keyword as plain data. Objects appear by their names only."""
        data = {spec.name: getattr(self, spec.name) for spec in fields(self)}
        for name in ("channels", "site", "medium", "calibration"):
            if not isinstance(data[name], str | None):
                data[name] = f"<{getattr(data[name], '__name__', type(data[name]).__name__)}>"
        return {key: _listed(value) for key, value in data.items()}


SERVES: dict[str, Serves] = {spec.name: spec.metadata["serves"] for spec in fields(Keywords)}
