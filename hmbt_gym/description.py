"""The description of a scenario: every keyword, frozen and validated, and what follows from them by arithmetic."""

import math
import os
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from functools import cached_property, partial
from typing import Any, Self

from hmbt_gym.calibration.stored import Calibration
from hmbt_gym.motion import check_motion, checked_places, checked_size
from hmbt_gym.physics.analog import MOST_PHASE_BITS
from hmbt_gym.physics.codebook import (
    COHERENCES,
    DFT,
    MOST_WEIGHTS_TWICE,
    NEAREST_RING_M,
    RING_COHERENCE,
    Sampling,
    count_words,
    ring_scale_m,
)
from hmbt_gym.physics.geometry import PlanarArray
from hmbt_gym.utils import checks
from hmbt_gym.utils.checks import InputError

REFERENCE_RANGE_M = 10.0
_KEPT_IF_MOVING = 64  # slots
TRAINING_SPLIT = "train"  # as a `site`
# So many rings away, a word's power is spread so thinly that a sparse table would drop most of it.
_DEEPEST_SPARSE = 16
_SECTOR = ("azimuth_deg", "elevation_deg")
_OF_RANGE = ("aps", "_links")  # what is cached of where users really stand
_RINGS = ("nearest_ring_m", "ring_coherence")
_RSRP = ("report_beams", "resource_elements")


def _keyword(default: Any, check: Callable[..., Any], *limits: Any) -> Any:
    """A field that `check(name, value, *limits)` validates; None passes where it is the default."""
    return field(default=default, metadata={"check": check, "limits": limits})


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


def _listed(value: Any) -> Any:
    return list(map(_listed, value)) if isinstance(value, tuple) else value


_level = partial(checks.number, low=-300, high=300)
_range = partial(checks.interval, low=0.1, high=1e8)


@dataclass(frozen=True)
class AccessPoint:
    """One AP's part of the scenario. It may send the first `n_words` words of the codebook."""

    kind: str
    range_m: tuple[float, float]
    power_dbm: float
    path_gain_db: float
    far_field: bool
    n_words: int


@dataclass(frozen=True, init=False)
class Description:
    """The keywords of a `Scenario`. It opens no file and builds no table. docs/environments.md explains each."""

    n_aps: int = _keyword(5, checks.whole, 1, 1000)
    n_users: int = _keyword(1, checks.whole, 1, 10_000)
    rows: int = _keyword(4, checks.whole, 1, 100_000)
    cols: int = _keyword(128, checks.whole, 1, 100_000)
    carrier_hz: float = _keyword(28e9, checks.number, 1e8, 1e13)
    codebook: str = _keyword("polar", checks.one_of, ("polar", "dft"))
    nearest_ring_m: float = _keyword(NEAREST_RING_M, checks.number, 0.1, 1e8)
    ring_coherence: float = _keyword(RING_COHERENCE, checks.number, *COHERENCES)
    oversampling: int = _keyword(1, checks.whole, 1, 8)
    rf_chains: int | None = _keyword(None, checks.whole)
    phase_bits: int | None = _keyword(None, checks.whole, 1, MOST_PHASE_BITS)
    element_errors: tuple[float, float] | None = _keyword(None, _errors)
    hardware_seed: int = _keyword(0, checks.whole, 0)
    calibration: Any = _keyword(None, _calibration)

    power_dbm: float = _keyword(15.0, _level)
    noise_dbm: float = _keyword(-70.0, _level)
    path_gain_db: float = _keyword(-72.0, _level)
    snr_db: float | None = _keyword(None, _level)
    snr_reference: str = _keyword("beam", checks.one_of, ("beam", "antenna"))
    snr_doubt_db: float = _keyword(0.0, checks.number, 0, 30)

    range_m: tuple[float, float] = _keyword((4.0, 16.0), _range)
    placement: str = _keyword("grid", checks.one_of, ("grid", "continuous"))
    far_field: bool = _keyword(False, checks.flag)
    leakage: bool = _keyword(True, checks.flag)
    azimuth_deg: float = _keyword(60.0, checks.number, 0, 90)
    elevation_deg: float = _keyword(45.0, checks.number, 0, 90)
    fading: str = _keyword("none", checks.one_of, ("none", "rayleigh"))
    ap_spacing_db: float | None = _keyword(None, checks.number, 0, 60)
    n_paths: int = _keyword(1, checks.whole, 1, 256)
    rician_k_db: float = _keyword(10.0, checks.number, -100, 100)
    blockage: float = _keyword(0.0, checks.number, 0, 1)
    phase_drift_rad: float = _keyword(0.0, checks.number, 0, 100)

    speed_m_s: tuple[float, float] | None = _keyword(None, checks.interval, 0, 1000)
    slot_s: float = _keyword(1e-3, checks.number, 1e-7, 1)
    blockage_s: float = _keyword(0.3, checks.number, 1e-6, 1e6)
    blockage_db: float = _keyword(16.0, checks.number, 1, 100)
    room_m: tuple[float, float] = _keyword((20.0, 20.0), checked_size)
    ap_places: tuple[tuple[float, ...], ...] | None = _keyword(None, checked_places)
    places_known: bool = _keyword(True, checks.flag)
    route_step_m: float | None = _keyword(None, checks.number, 1e-6, 100)

    n_uavs: int = _keyword(0, checks.whole, 0)
    uav_range_m: tuple[float, float] = _keyword((100.0, 300.0), _range)
    uav_power_dbm: float = _keyword(-16.0, _level)
    n_satellites: int = _keyword(0, checks.whole, 0)
    satellite_range_m: tuple[float, float] = _keyword((600e3, 850e3), _range)
    satellite_power_dbm: float = _keyword(53.0, _level)

    channels: Any = _keyword(None, _channel_source)
    split: str = _keyword("all", checks.one_of, ("all", "train", "test"))
    split_seed: int = _keyword(0, checks.whole, 0)
    test_share: float = _keyword(0.2, checks.number, 0.001, 0.999)
    site: Any = _keyword(None, _site)
    site_ties: bool = _keyword(True, checks.flag)
    medium: Any = _keyword(None, _medium)

    budget: int = _keyword(96, checks.whole, 1, 1_000_000)
    feedback_every: int = _keyword(1, checks.whole, 1, 1_000_000)
    report: str = _keyword("exact", checks.one_of, ("exact", "rsrp"))
    report_beams: int = _keyword(4, checks.whole, 1, 64)
    resource_elements: int = _keyword(1, checks.whole, 1, 1_000_000)
    report_slots: int = _keyword(0, checks.whole, 0, 1_000_000)
    feedback_delay: int = _keyword(0, checks.whole, 0, 1_000_000)
    feedback_loss: float = _keyword(0.0, checks.number, 0, 1)
    coherence_slots: int | None = _keyword(None, checks.whole)

    goal: str = _keyword("beam", checks.one_of, ("beam", "angle"))
    final_beam: str = _keyword("word", checks.one_of, ("word", "free"))
    action: str = _keyword("probe", checks.one_of, ("probe", "discrete", "lobes", "shapes", "arms", "weights", "serve"))
    menu: str = _keyword("narrow", checks.one_of, ("narrow", "wide"))
    observation: str = _keyword("belief", checks.one_of, ("belief", "posterior", "paths", "history", "tracks"))
    belief: str = _keyword("fast", checks.one_of, ("fast", "precise"))
    prior: str = _keyword("auto", checks.one_of, ("auto", "generic"))
    prior_range_m: tuple[float, float] | None = _keyword(None, _range)
    memory_limit_gb: float = _keyword(4.0, checks.number, 0.01, 1e6)

    def __init__(self, **keywords: Any) -> None:
        given = self.checked(keywords)
        self.__dict__.update({spec.name: given.get(spec.name, spec.default) for spec in fields(self)})
        self._check_combinations()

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

    def _check_combinations(self) -> None:
        check_motion(self)
        drawn_only = ("ap_spacing_db", "n_paths", "far_field", "range_m", "n_uavs", "n_satellites", "fading", *_SECTOR)
        if self.channels is not None and (unused := [k for k in drawn_only if k in self.changes()]):
            raise InputError(f"channels replaces the drawn channels, so drop {', '.join(unused)}.")
        if self.placement == "grid" and (unused := [k for k in _SECTOR if k in self.changes()]):
            raise InputError(
                f"Users on the grid stand on any word's point. For {unused[0]}, set placement='continuous'."
            )
        if self.codebook == "dft" and (unused := [k for k in _RINGS if k in self.changes()]):
            raise InputError(f"The DFT codebook has no rings. For {unused[0]}, set codebook='polar'.")
        if self.goal == "angle" and not self.has_angle:
            raise InputError(
                "goal='angle' needs users in the plane of an array with several columns. Set elevation_deg=0."
            )
        if self.n_uavs + self.n_satellites > self.n_aps:
            raise InputError(f"n_aps={self.n_aps} counts the UAVs and satellites too. Raise n_aps.")
        if not self.leakage and not self.on_grid:
            raise InputError(
                "leakage=false needs users on codebook points: placement='grid', n_paths=1 and no channels."
            )
        if not self.leakage and self.prior == "generic":
            raise InputError("Beams without leakage exist on codebook points only. Drop prior='generic'.")
        if not self.leakage and (self.action == "weights" or self.phase_bits is not None or self.medium):
            raise InputError("action='weights', phase_bits and a medium need true beam patterns. Drop leakage=false.")
        if not self.leakage and self.final_beam == "free":
            raise InputError("A free final beam needs true beam patterns. Drop leakage=false.")
        if not self.leakage and self.imperfect:
            raise InputError("element_errors and calibration need true beam patterns. Drop leakage=false.")
        if self.hardware_seed and self.element_errors is None:
            raise InputError("hardware_seed draws the elements' errors. Set element_errors too.")
        if self.report != "rsrp" and (unused := [k for k in _RSRP if k in self.changes()]):
            raise InputError(f"An exact report holds every slot's power. For {unused[0]}, set report='rsrp'.")
        self.slots_before_reports(self.n_users)
        if self.site is None and not self.site_ties:
            raise InputError("site_ties says how to use a site's past users. Set site too.")
        if self.snr_reference == "antenna" and self.snr_db is None:
            raise InputError("snr_reference='antenna' says how to read snr_db. Set snr_db too.")

    def changes(self) -> dict[str, Any]:
        """The keywords that differ from their defaults."""
        return {s.name: getattr(self, s.name) for s in fields(self) if getattr(self, s.name) != s.default}

    def replace(self, **keywords: Any) -> Self:
        """A copy with some keywords changed."""
        return type(self)(**(self.changes() | keywords))

    def as_assumed(self) -> Self:
        """The scenario that the APs' side works with: its drawn users stand within any `prior_range_m`."""
        if self.channels is not None or self.prior_range_m in (None, self.range_m):
            return self
        copy = object.__new__(type(self))
        vars(copy).update({k: v for k, v in vars(self).items() if k not in _OF_RANGE}, range_m=self.prior_range_m)
        return copy

    def to_dict(self) -> dict[str, Any]:
        """Every keyword as plain data. Objects appear by their names only."""
        data = {spec.name: getattr(self, spec.name) for spec in fields(self)}
        for name in ("channels", "site", "medium", "calibration"):
            if not isinstance(data[name], str | None):
                data[name] = f"<{getattr(data[name], '__name__', type(data[name]).__name__)}>"
        return {key: _listed(value) for key, value in data.items()}

    @cached_property
    def array(self) -> PlanarArray:
        return PlanarArray(self.rows, self.cols, self.carrier_hz)

    @property
    def sampling(self) -> Sampling:
        """Where the codebook has its words."""
        nearest_m = self.nearest_ring_m if self.codebook == "polar" else math.inf
        return Sampling(nearest_m, self.ring_coherence, self.oversampling)

    @property
    def n_words(self) -> int:
        return count_words(self.array, self.sampling)

    @cached_property
    def is_large(self) -> bool:
        """Whether words are too many, or spread too far out of focus, for a table of all their responses."""
        nearest_m = self.sampling.nearest_ring_m
        if self.generic_prior:
            nearest_m = min(nearest_m, (self.prior_range_m or [self.nearest_ring_m])[0])
        elif self.placement == "continuous" and not self.aps[0].far_field:
            nearest_m = min(nearest_m, self.as_assumed().range_m[0])
        deep, size = ring_scale_m(self.array) / nearest_m > _DEEPEST_SPARSE, self.array.size
        return self.leakage and (deep or size**2 > 2 * MOST_WEIGHTS_TWICE or size * self.n_words > MOST_WEIGHTS_TWICE)

    @property
    def users_axis(self) -> tuple[int, ...]:
        """The shape that public arrays have for the users: (U,), or () for a single one."""
        return () if self.n_users == 1 else (self.n_users,)

    @property
    def most_arms(self) -> int | None:
        """The most arms in a codeword, if there is a limit. Phase shifters make a beam of any number, less exactly."""
        return self.rf_chains if self.phase_bits is None else None

    @property
    def phases_only(self) -> bool:
        """Whether every beam has constant modulus, because one RF chain sends it."""
        return self.rf_chains == 1 or (self.rf_chains is None and self.phase_bits is not None)

    @property
    def real_radio(self) -> bool:
        """Whether phases are quantised, or reports are coarse, late or lost."""
        return self.phase_bits is not None or self.report != "exact" or self.feedback_delay + self.feedback_loss > 0

    def slots_before_reports(self, n_users: int) -> int:
        """What the budget leaves to a sweep after which `n_users` report once."""
        if (airtime := n_users * self.report_slots) >= self.budget:
            raise InputError(
                f"With report_slots={self.report_slots}, one round of reports takes {airtime} slots, which leaves "
                f"nothing of budget={self.budget}. Raise budget, or lower report_slots or the number of users."
            )
        return self.budget - airtime

    @property
    def n_steps(self) -> int:
        """The steps of an env's episode: the slots that the budget leaves between the regular reports."""
        airtime = self.n_users * self.report_slots
        rounds, rest = divmod(self.budget, self.feedback_every + airtime)
        return rounds * self.feedback_every + max(rest - airtime, 0)

    @property
    def moves(self) -> bool:
        """Whether the user moves, and is sent data between the probes."""
        return self.speed_m_s is not None

    @property
    def kept_slots(self) -> int:
        """The slots that the APs remember."""
        return min(self.budget, _KEPT_IF_MOVING) if self.moves else self.budget

    @property
    def on_grid(self) -> bool:
        """Whether every channel is exactly the wavefront of a codebook point."""
        return self.placement == "grid" and self.n_paths == 1 and self.channels is None

    @property
    def sector_deg(self) -> tuple[float, float]:
        """The half-widths, in azimuth and elevation, of the sector in which users and scatterers are drawn."""
        return self.azimuth_deg, self.elevation_deg

    @property
    def has_angle(self) -> bool:
        """Whether one angle is a user's whole direction, and the array can tell it. Then it is scored."""
        return self.elevation_deg == 0 and self.cols > 1

    @property
    def generic_prior(self) -> bool:
        """Whether the belief assumes nothing about where users stand, as it must for outside channels."""
        return self.prior == "generic" or self.channels is not None or self.moves

    @property
    def tells_distance(self) -> bool:
        """Whether the APs are told a single distance, and so the curvature of the wavefront that they look for."""
        told_m = self.prior_range_m if self.generic_prior else self.as_assumed().range_m
        curved = self.generic_prior or (self.placement == "continuous" and not self.aps[0].far_field)
        return curved and told_m is not None and told_m[0] == told_m[1]

    @property
    def imperfect(self) -> bool:
        """Whether the arrays are known to have errors, corrected or not."""
        return any(self.element_errors or ()) or self.calibration is not None

    @property
    def errors_left(self) -> tuple[float, float]:
        """The rms errors in dB and degrees that the APs must expect of their beams."""
        return self.element_errors or (0.0, 0.0)

    @property
    def scatters(self) -> bool:
        """Whether power may reach a user outside one path's lobe, so that the belief infers a floor."""
        return (self.generic_prior or self.n_paths > 1 or self.imperfect) and not self.moves

    @property
    def seeks_paths(self) -> bool:
        """Whether the APs look for further paths once they have found one. A user on a word's point has just that."""
        return self.scatters and (self.generic_prior or not self.on_grid)

    @property
    def follows_paths(self) -> bool:
        """Whether the APs fit each link's paths while they train, and choose their final beams by those."""
        return self.seeks_paths or (self.final_beam == "free" and not self.on_grid)

    @cached_property
    def aps(self) -> tuple[AccessPoint, ...]:
        """Ground APs first, then UAVs, then satellites. The last two use free-space loss."""
        free_space_db = 20 * math.log10(self.array.wavelength_m / (4 * math.pi))
        n_far = count_words(self.array, DFT)
        ground = AccessPoint("ground", self.range_m, self.power_dbm, self.path_gain_db, self.far_field, self.n_words)
        uav = AccessPoint("UAV", self.uav_range_m, self.uav_power_dbm, free_space_db, True, n_far)
        satellite = AccessPoint(
            "satellite", self.satellite_range_m, self.satellite_power_dbm, free_space_db, True, n_far
        )
        n_ground = self.n_aps - self.n_uavs - self.n_satellites
        return (ground,) * n_ground + (uav,) * self.n_uavs + (satellite,) * self.n_satellites

    @property
    def codebook_sizes(self) -> tuple[int, ...]:
        """How many words each AP may send."""
        return tuple(ap.n_words for ap in self.aps)

    @property
    def array_gain_db(self) -> float:
        return 10 * math.log10(self.array.size)

    @property
    def _budget_snr_db(self) -> float:
        loss_db = self.path_gain_db - 20 * math.log10(REFERENCE_RANGE_M)
        return self.power_dbm + loss_db + self.array_gain_db - self.noise_dbm

    @property
    def beam_snr_db(self) -> float:
        """The SNR of a ground AP's perfectly aimed beam at 10 m, array gain included."""
        if self.snr_db is None:
            return self._budget_snr_db
        return self.snr_db + (self.array_gain_db if self.snr_reference == "antenna" else 0)

    @property
    def noise_floor_dbm(self) -> float:
        """The noise power. Setting `snr_db` moves it away from `noise_dbm`."""
        return self.noise_dbm + self._budget_snr_db - self.beam_snr_db

    @cached_property
    def power_over_noise_db(self) -> tuple[float, ...]:
        """Each AP's transmit power over the noise power."""
        return tuple(ap.power_dbm - self.noise_floor_dbm for ap in self.aps)
