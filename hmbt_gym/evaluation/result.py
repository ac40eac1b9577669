"""A policy's scores, and the difference between two policies'."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from hmbt_gym.air.delivery import LinkScores
from hmbt_gym.air.score import Outcome, effective_rate
from hmbt_gym.evaluation.fades import angle_interval, why_no_angle
from hmbt_gym.evaluation.positions import POSITION_METRICS, Positions, errors_of, summary_of
from hmbt_gym.radio.beams import final_weights
from hmbt_gym.registry import on_arrays
from hmbt_gym.scenario import Scenario
from hmbt_gym.session.costs import Costs
from hmbt_gym.utils import checks
from hmbt_gym.utils.checks import InputError
from hmbt_gym.utils.stats import mean_interval, share_difference_interval, share_interval

_NEAR_MISSES = ("top3", "within_1db")
_SHARES = ("accuracy", "gain_ratio", "is_success", *_NEAR_MISSES, "matched_share")
METRICS = (*_SHARES, "rate", "effective_rate", "angle_mse", *POSITION_METRICS, *Costs._fields, *LinkScores._fields)


@dataclass(frozen=True, eq=False)
class Result:
    """One policy's scores. `episodes` has the per-episode arrays; `curve` maps slots sent to accuracies.

    `slots` and `feedback_rounds` are those of the longest episode. `values` gives any metric for each episode.
    """

    scenario: Scenario
    seed: int
    stream: str
    slots: int
    feedback_rounds: int
    serves_all_users: bool
    side_information: tuple[str, ...]
    episodes: Outcome
    perfect_rate: np.ndarray
    curve: dict[int, np.ndarray]
    turns: int = 1  # users who were served one by one; `slots` and `feedback_rounds` count them all
    angle_errors: np.ndarray | None = None  # each episode's `angle_mse`
    costs: Costs | None = None
    near_misses: np.ndarray | None = None  # (episodes, APs, 2) `top3` and `within_1db`
    scored: bool = True  # false if a medium did not know the truth; there are then only the beams and the costs
    matched_shares: np.ndarray | None = None  # each episode's `matched_share`
    free_beams: np.ndarray | None = None  # as they were chosen, before the radio; `weights` has what is set
    positions: Positions | None = None
    link: LinkScores | None = None  # of a user who moves. The other scores are then those of the last slot

    _own_shares: ClassVar[tuple[str, ...]] = ()  # the further metrics of a subclass

    def _reachable(self) -> np.ndarray:
        return np.asarray(~self.episodes.outage.reshape(len(self.perfect_rate), -1).all(1))

    def values(self, metric: str) -> np.ndarray:
        """A metric for each episode. Where every AP is in outage there is a rate, but no beam to find."""
        metric = checks.one_of("metric", metric, METRICS)
        if not self.scored and metric not in Costs._fields:
            raise InputError(f"There is no {metric}: the medium has no channels(). episodes.beams holds the choices.")
        if metric == "angle_mse":
            if self.angle_errors is None:
                raise InputError(
                    f"This scenario scores no angle. {why_no_angle(self.scenario) or 'Run evaluate again.'}"
                )
            return self.angle_errors
        if metric in POSITION_METRICS:
            return self._position_errors(metric)
        if metric in LinkScores._fields:
            return self._of_link(metric)
        if metric not in Outcome._fields:
            return self._further(metric)
        values = getattr(self.episodes, metric)
        return values if metric == "rate" else values[self._reachable()].astype(float)

    def _of_link(self, metric: str) -> np.ndarray:
        """Without the episodes that have had no outage, or no position."""
        if self.link is None:
            raise InputError(f"Only a user who moves has a {metric}. Use HMBTrainingMobile-v0.")
        values = getattr(self.link, metric)
        return np.asarray(values[~np.isnan(values)])

    def _position_errors(self, metric: str) -> np.ndarray:
        """The median over each episode's links."""
        errors = np.array([np.nan]) if self.positions is None else errors_of(self.scenario, self.positions, metric)
        errors = errors.reshape(len(errors), -1)
        if np.isnan(errors).all():
            raise InputError(
                f"There is no {metric} without true positions. Only drawn channels have those, and plane waves have "
                "no range. Result.positions.estimated holds the estimates."
            )
        return np.asarray(np.nanmedian(errors[~np.isnan(errors).all(1)], axis=1))

    def _further(self, metric: str) -> np.ndarray:
        if (
            self.costs is None
            or self.near_misses is None
            or (metric == "matched_share" and self.matched_shares is None)
        ):
            raise InputError(f"This result does not hold {metric}. Run evaluate again.")
        if metric == "matched_share":
            return np.asarray(self.matched_shares)[self._reachable()]
        if metric in _NEAR_MISSES:
            hits = self.near_misses[..., _NEAR_MISSES.index(metric)].reshape(len(self.perfect_rate), -1)
            links = (~self.episodes.outage).reshape(hits.shape).sum(1)
            return (hits.sum(1) / np.maximum(links, 1))[self._reachable()]
        if metric != "effective_rate":
            return getattr(self.costs, metric).astype(float)
        if self.scenario.coherence_slots is None:
            raise InputError("The effective rate needs the time for which a beam stays good. Set coherence_slots.")
        return effective_rate(self.episodes.rate, self.costs.slots, self.scenario.coherence_slots)

    def _interval(self, metric: str) -> tuple[float, float, float]:
        values = self.values(metric)
        is_share = metric in _SHARES + self._own_shares
        return share_interval(values, self.scenario.n_users) if is_share else mean_interval(values)

    @property
    def accuracy(self) -> float:
        """The share of APs that ended on their best word."""
        return share_interval(self.values("accuracy"))[0]

    @property
    def gain_ratio(self) -> float:
        """The mean power of the chosen word over that of the best."""
        return share_interval(self.values("gain_ratio"))[0]

    @property
    def matched_share(self) -> float:
        """The mean power of the final beam over that of the matched beam, which knows the channel."""
        return share_interval(self.values("matched_share"))[0]

    @property
    def weights(self) -> np.ndarray:
        """(episodes, APs, rows, cols) the final beams as the APs set them. Several users add a second axis."""
        return final_weights(on_arrays(self.scenario, "Result.weights"), self.episodes.beams, self.free_beams)

    @property
    def rate(self) -> float:
        """The mean of log2(1 + SNR) on the final beams, in bit/s/Hz."""
        return float(self.values("rate").mean())

    @property
    def throughput(self) -> float:
        """The bit/s/Hz that reached a user who moves, as a mean over all slots."""
        return float(self.values("throughput").mean())

    @property
    def perfect_throughput(self) -> float:
        """The same if the best AP sent on its matched beam in every slot."""
        return float(self.values("perfect_throughput").mean())

    @property
    def angle_mse(self) -> float:
        """The mean squared error of the azimuth in rad², where the scenario has `elevation_deg=0`.

        Rare large errors make most of it, so too few episodes draw a `FewEpisodesWarning`.
        """
        return angle_interval(self.values("angle_mse"), self.scenario)[0]

    def _reported(self) -> tuple[list[str], list[str]]:
        """The metrics of a summary: those with an interval, and the costs without."""
        if self.costs is None:
            return ["accuracy", "gain_ratio", "rate"], []
        effective = ["effective_rate"] * (self.scenario.coherence_slots is not None)
        beyond_words = self.scenario.final_beam == "free" or not self.scenario.on_grid
        share = ["matched_share"] * (beyond_words and self.matched_shares is not None)
        return ["accuracy", "gain_ratio", "rate", *share, *_NEAR_MISSES, *effective], ["feedback_bits", "energy"]

    def _episodes_met(self) -> Any:
        """What two results share only if they met the same channels."""
        return self.perfect_rate.tobytes()

    def summary(self) -> dict[str, Any]:
        """Means and 95% intervals, as stored in a result file."""
        row: dict[str, Any] = {"slots": self.slots, "feedback_rounds": self.feedback_rounds}
        metrics, costs = self._reported()
        if self.costs is not None:
            slots = self.costs.slots
            row |= {
                "slots_mean": float(slots.mean()),
                "slots_p95": int(np.quantile(slots, 0.95, method="inverted_cdf")),
            }
        row |= {metric: float(self.values(metric).mean()) for metric in costs}
        for metric in metrics:
            row[metric], *row[f"{metric}_ci"] = self._interval(metric)
        for metric in LinkScores._fields if self.link is not None else ():
            if len(self.values(metric)):
                row[metric], *row[f"{metric}_ci"] = self._interval(metric)
        if self.angle_errors is not None:
            row["angle_mse"], *row["angle_mse_ci"] = angle_interval(self.angle_errors, self.scenario)
        if self.positions is not None and "matched_share" in metrics:
            row |= summary_of(self.scenario, self.positions)
        reachable = self._reachable()
        if self.scenario.n_users > 1:
            row |= {"n_users": self.scenario.n_users, "turns": self.turns}
        return row | {
            "accuracy_variance": float(self.values("accuracy").var()) if reachable.any() else 0.0,
            "scored_episodes": int(reachable.sum()),
            "success": share_interval(self.values("is_success"))[0],
            "outage": float(self.episodes.outage.mean()),
            **({"perfect_rate": float(self.perfect_rate.mean())} if "rate" in metrics else {}),
            "episodes": len(self.perfect_rate),
            "serves_all_users": self.serves_all_users,
            "side_information": list(self.side_information),
            "curve": [[slots, share_interval(values[reachable])[0]] for slots, values in self.curve.items()],
        }


def _check_paired(first: Result, second: Result) -> None:
    same = (first.seed, first.stream) == (second.seed, second.stream)
    if not same or first._episodes_met() != second._episodes_met():
        raise InputError("These results met different channels. Use one scenario, seed and number of episodes.")


def same_beams(first: Result, second: Result) -> bool:
    """Whether two policies chose the same beam for every AP and user, on the same channels, outside outages."""
    _check_paired(first, second)
    return bool(((first.episodes.beams == second.episodes.beams) | first.episodes.outage).all())


def paired_difference(first: Result, second: Result, metric: str = "accuracy") -> tuple[float, float, float]:
    """(mean, low, high) of first - second, episode by episode. Both must have met the same channels.

    The interval speaks of episodes to come, so it has a width even where `same_beams` holds.

    Examples:
        >>> from hmbt_baselines import Infomax, Random
        >>> from hmbt_gym import evaluate
        >>> rule, chance = (evaluate(policy, "HMBTrainingSmall-v0", 100) for policy in (Infomax(), Random()))
        >>> mean, low, high = paired_difference(rule, chance)
        >>> low > 0
        True
    """
    _check_paired(first, second)
    if first.link is not None and second.link is not None and metric in LinkScores._fields:
        both = getattr(first.link, metric) - getattr(second.link, metric)
        return mean_interval(both[~np.isnan(both)])
    difference = first.values(metric) - second.values(metric)
    if metric in first._own_shares or checks.one_of("metric", metric, METRICS) in _SHARES:
        return share_difference_interval(difference, first.scenario.n_users)
    if metric == "angle_mse":  # the larger errors make the difference, and they must be many enough
        angle_interval(np.maximum(first.values(metric), second.values(metric)), first.scenario)
    return mean_interval(difference)
