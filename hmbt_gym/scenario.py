"""The scenario: a description whose channels are open, and whose codebook is known to fit into memory."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NoReturn

import numpy as np

from hmbt_gym.channels.model import ChannelModel, Scattering, Withheld
from hmbt_gym.channels.reportable import check_levels
from hmbt_gym.channels.scattering import survey_scattering
from hmbt_gym.channels.site import Site, open_site, scored_marks
from hmbt_gym.channels.source import check_source, open_source, open_way
from hmbt_gym.channels.strength import WIDEST_SPAN_DB, check_strength, survey_db
from hmbt_gym.description import AccessPoint, Description
from hmbt_gym.memory import check_fits, plain_gb
from hmbt_gym.physics.calibration import Calibration, load_calibration
from hmbt_gym.physics.codebook import Codebook, make_codebook
from hmbt_gym.utils.checks import InputError

__all__ = ["AccessPoint", "Scenario"]


def _withheld(*arguments: Any) -> NoReturn:
    raise InputError("A policy may not make the scenario's medium.")


@dataclass(frozen=True, init=False)
class Scenario(Description):
    """What is simulated. With `channels`, the sizes and the carrier come from the data.

    Examples:
        >>> scenario = Scenario(n_aps=2, rows=1, cols=32, snr_db=20)
        >>> scenario.words.weights.shape, scenario.replace(budget=10).budget
        ((32, 1, 32), 10)
    """

    # What `channels` names, opened; None where the channels are drawn.
    channel_source: ClassVar[ChannelModel | None] = None
    # The same for `site`.
    site_source: ClassVar[Site | Withheld | None] = None
    # The same for `calibration`.
    calibration_source: ClassVar[Calibration | None] = None
    # Whether this is a policy's view of a scenario.
    withheld: ClassVar[bool] = False

    def __init__(self, **keywords: Any) -> None:
        given = self.checked(keywords)
        if "channels" in given:
            vars(self)["channel_source"], found = open_source(given)
            given |= found
        super().__init__(**given)
        if self.moves:
            vars(self)["channel_source"] = open_way(self, self.channel_source)
        if self.calibration is not None:
            vars(self)["calibration_source"] = self._open_calibration()
        check_fits(self, 1, plain_gb(self))
        check_source(self, self.channel_source)
        check_strength(self, self.channel_source)
        if self.report == "rsrp":
            check_levels(self, self.snr_span_db)
        if self.site is not None:
            vars(self)["site_source"] = open_site(self, self.channel_source)

    def _open_calibration(self) -> Calibration:
        found = load_calibration(self.calibration) if isinstance(self.calibration, str) else self.calibration
        if found.gains.shape != (self.n_aps, self.rows, self.cols):
            raise InputError(
                "The calibration is of {} APs of {} x {} antennas. Set n_aps, rows and cols to that.".format(
                    *found.gains.shape
                )
            )
        return found

    @property
    def correction(self) -> np.ndarray | None:
        """(K, rows, cols) the factors that a calibration puts on every beam."""
        return None if self.calibration_source is None else self.calibration_source.correction

    @property
    def errors_left(self) -> tuple[float, float]:
        """The rms errors in dB and degrees that the APs must expect of their beams, under any calibration."""
        return super().errors_left if self.calibration_source is None else self.calibration_source.errors_left

    @property
    def words(self) -> Codebook:
        """The codebook that the keywords describe."""
        return make_codebook(self.array, self.sampling)

    @cached_property
    def _survey_db(self) -> tuple[float, float, float]:
        source = self.channel_source
        return source.survey_db if isinstance(source, Withheld) else survey_db(self, source, self.site_source)

    @property
    def snr_span_db(self) -> tuple[float, float]:
        """The weakest and the strongest beam SNR to expect of any AP."""
        return self._survey_db[0], self._survey_db[2]

    @property
    def typical_snr_db(self) -> float:
        """The beam SNR of a middling link, before any fading of the built-in model."""
        return self._survey_db[1]

    @cached_property
    def user_marks(self) -> np.ndarray:
        """Numbers by which a schedule or an agent knows the users whom it has met. They tell nothing of a channel."""
        return scored_marks(self, self.channel_source)

    @property
    def splittable(self) -> bool:
        """Whether its users are recorded ones, which `split` divides."""
        return hasattr(self.channel_source, "users")

    @property
    def digests(self) -> dict[str, str | None]:
        """A hash of each set of data that it has opened, by its key in a result file."""
        sources = {"calibration_digest": self.calibration_source, "site_digest": self.site_source}
        found = {key: source.digest for key, source in sources.items() if source is not None}
        return {"channel_digest": getattr(self.channel_source, "digest", None)} | found

    @cached_property
    def scattering(self) -> Scattering | None:
        """What to expect beside each link's strongest path. None for the built-in line of sight, which has nothing."""
        source = self.channel_source
        if isinstance(source, Withheld):
            return source.scattering
        return survey_scattering(self.as_assumed(), source) if self.scatters else None

    def without_channels(self) -> "Scenario":
        """The same scenario for a policy's eyes, without its channels, site, medium, hardware seed and true range."""
        hidden: dict[str, Any] = {"medium": _withheld} if self.medium else {}
        if self.channel_source is not None:
            stand_in = Withheld(getattr(self.channel_source, "digest", None), self._survey_db, self.scattering)
            site = self.site_source and Withheld(self.site_source.digest, self._survey_db)
            hidden |= {"channels": stand_in, "channel_source": stand_in, "site": site, "site_source": site}
            hidden["user_marks"] = self.user_marks
        if not hidden and self.element_errors is None:
            return self.as_assumed()
        return self.as_assumed()._unchecked(**hidden, hardware_seed=0, withheld=True)

    def on_perfect_arrays(self) -> "Scenario":
        """The scenario that a medium is given: the elements' errors are applied before it."""
        return self._unchecked(element_errors=None, hardware_seed=0) if self.element_errors else self

    def for_one_user(self) -> "Scenario":
        """The scenario that each user is in when they take turns."""
        return self if self.n_users == 1 else self._unchecked(n_users=1)

    def for_one_sweep(self, n_users: int | None = None) -> "Scenario":
        """The scenario of a fixed schedule, whose budget is what the one message of each of `n_users` leaves."""
        if not self.report_slots:
            return self
        return self._unchecked(budget=self.slots_before_reports(n_users or self.n_users), report_slots=0)

    def told_at_once(self) -> "Scenario":
        """The same with an exact report after every slot."""
        reports = {"feedback_every": 1, "feedback_delay": 0, "feedback_loss": 0.0, "report_slots": 0}
        return self._unchecked(**reports, report="exact", **{"built": {}} if self.report != "exact" else {})

    def standing(self, budget: int) -> "Scenario":
        """What a policy that trains is shown of a user who moves: one who stands still for `budget` slots."""
        return self._unchecked(speed_m_s=None, budget=budget, prior="generic", action="probe", observation="belief")

    def doubting(self, doubt_db: float, **more: Any) -> "Scenario":
        """The same scenario for a belief with so much more `snr_doubt_db`."""
        low_db, typical_db, high_db = self._survey_db
        span_db = max(low_db - doubt_db, high_db + doubt_db - WIDEST_SPAN_DB), typical_db, high_db + doubt_db
        copy = self._unchecked(snr_doubt_db=self.snr_doubt_db + doubt_db, _survey_db=span_db, **more)
        vars(copy)["built"] = self.built.setdefault((doubt_db, *more.items()), {})
        return copy

    @cached_property
    def built(self) -> dict[Hashable, Any]:
        """Tables that take long to build, by what builds them from this scenario."""
        return {}

    def _unchecked(self, **values: Any) -> "Scenario":
        copy = object.__new__(Scenario)
        vars(copy).update(vars(self) | {"built": dict(self.built)} | values)
        return copy
