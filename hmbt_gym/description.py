"""The description of a scenario: keywords that go together, and what follows from them by arithmetic."""

import math
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from hmbt_gym.keywords import Keywords
from hmbt_gym.motion import check_motion
from hmbt_gym.physics.codebook import (
    DFT,
    MOST_WEIGHTS_TWICE,
    Sampling,
    count_words,
    ring_scale_m,
)
from hmbt_gym.physics.geometry import PlanarArray
from hmbt_gym.utils.checks import InputError

REFERENCE_RANGE_M = 10.0
_KEPT_IF_MOVING = 64  # slots
# So many rings away, a word's power is spread so thinly that a sparse table would drop most of it.
_DEEPEST_SPARSE = 16
_OF_RANGE = ("aps", "links")  # what is cached of where users really stand


@dataclass(frozen=True)
class AccessPoint:
    """One AP's part of the scenario. It may send the first `n_words` words of the codebook."""

    kind: str
    range_m: tuple[float, float]
    power_dbm: float
    path_gain_db: float
    far_field: bool
    n_words: int


class Links(NamedTuple):
    """The APs' settings as (K,) arrays."""

    near_m: np.ndarray
    far_m: np.ndarray
    gain_at_1m: np.ndarray
    far_field: np.ndarray
    n_points: np.ndarray  # the words on which a user may stand
    unit_snr_db: np.ndarray  # the beam SNR for |H| = 1


@dataclass(frozen=True, init=False)
class Description(Keywords):
    """The keywords of a `Scenario`, checked against each other. It opens no file and builds no table."""

    def __init__(self, **keywords: Any) -> None:
        given = self.checked(keywords)
        self.__dict__.update({spec.name: given.get(spec.name, spec.default) for spec in fields(self)})
        self._check_combinations()

    def _check_combinations(self) -> None:
        check_motion(self)
        if self.channels is not None and (unused := self.changed_in("drawn", "sky", "sector")):
            raise InputError(f"channels replaces the drawn channels, so drop {', '.join(unused)}.")
        if self.placement == "grid" and (unused := self.changed_in("sector")):
            raise InputError(
                f"Users on the grid stand on any word's point. For {unused[0]}, set placement='continuous'."
            )
        if self.codebook == "dft" and (unused := self.changed_in("rings")):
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
        if self.report != "rsrp" and (unused := self.changed_in("rsrp")):
            raise InputError(f"An exact report holds every slot's power. For {unused[0]}, set report='rsrp'.")
        self.slots_before_reports(self.n_users)
        if self.site is None and not self.site_ties:
            raise InputError("site_ties says how to use a site's past users. Set site too.")
        if self.snr_reference == "antenna" and self.snr_db is None:
            raise InputError("snr_reference='antenna' says how to read snr_db. Set snr_db too.")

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
    def main_score(self) -> str:
        """The attribute of a `Result` by which policies are ranked."""
        if self.moves:
            return "throughput"
        return "accuracy" if self.on_grid else "rate" if self.final_beam == "free" else "gain_ratio"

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

    @cached_property
    def links(self) -> Links:
        aps, n_far = self.aps, count_words(self.array, DFT)
        return Links(
            near_m=np.array([ap.range_m[0] for ap in aps]),
            far_m=np.array([ap.range_m[1] for ap in aps]),
            gain_at_1m=np.array([10 ** (ap.path_gain_db / 20) for ap in aps]),
            far_field=np.array([ap.far_field for ap in aps]),
            n_points=np.array([n_far if ap.far_field else ap.n_words for ap in aps]),
            unit_snr_db=np.array(self.power_over_noise_db) + self.array_gain_db,
        )
