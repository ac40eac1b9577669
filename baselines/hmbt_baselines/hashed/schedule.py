"""The hashed schedule that all the `hmb` policies send. They differ in how they decode."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from hmbt_gym import Arms, InputError, Policy, Scenario, View
from hmbt_gym.physics import PHASES, hash_schedule, round_phases
from hmbt_gym.utils import checks

_MOST_SLOTS = 1_000_000  # the largest budget
_BYTES_AN_ARM = 40  # its word and phase, here and in the simulator


@dataclass(frozen=True)
class Hashed(Policy):
    """All APs sweep the `buckets` of one hash function after another, at the same time.

    With `rounds`, the sweep has buckets * rounds slots; without, it fills the budget. Like any
    predefined codebook it is the same in every episode; `hash_seed` picks another.
    """

    buckets: int | None = None
    rounds: int | None = None
    phases: str = "random"
    hash_seed: int = 0

    open_loop = True
    arms_by_default: ClassVar[float] = 30  # 32 buckets of the default codebook
    whole_rounds: ClassVar[bool] = True  # whether the decoder needs them

    def __post_init__(self) -> None:
        for name in ("buckets", "rounds"):
            if getattr(self, name) is not None:
                checks.attribute(self, name, checks.whole, 1, 100_000)
        checks.attribute(self, "hash_seed", checks.whole, 0)
        object.__setattr__(self, "phases", checks.one_of("phases", self.phases, PHASES))

    @property
    def own_length(self) -> bool:  # type: ignore[override]
        return self.rounds is not None

    def default_buckets(self, scenario: Scenario) -> int:
        """The count that suits the decoder, whatever the RF chains."""
        wanted = max(round(scenario.n_words / self.arms_by_default), int(scenario.n_words**0.5))
        return min(wanted, scenario.budget) if self.whole_rounds and not self.rounds else wanted

    def n_buckets(self, scenario: Scenario) -> int:
        if self.buckets is None:
            fewest = -(-scenario.n_words // (scenario.most_arms or scenario.n_words))
            return max(self.default_buckets(scenario), fewest)
        if self.buckets > scenario.n_words:
            raise InputError(f"buckets={self.buckets} is more than the {scenario.n_words} words. Use fewer.")
        return self.buckets

    def n_slots(self, scenario: Scenario) -> int:
        buckets = self.n_buckets(scenario)
        slots = buckets * self.rounds if self.rounds else scenario.budget
        if slots > _MOST_SLOTS:
            raise InputError(
                f"buckets x rounds is {slots:,} slots, and the limit is {_MOST_SLOTS:,}. Use fewer rounds."
            )
        needed_gb = slots * scenario.n_aps * -(-scenario.n_words // buckets) * _BYTES_AN_ARM / 1e9
        if needed_gb > scenario.memory_limit_gb:
            raise InputError(
                f"{slots:,} slots with buckets={buckets} need about {needed_gb:,.1f} GB of memory, over the limit of "
                f"{scenario.memory_limit_gb:g} GB. Use fewer rounds or a smaller budget, or raise memory_limit_gb."
            )
        return slots

    def words(self, scenario: Scenario) -> np.ndarray:
        """(slots, K, most arms)"""
        return hash_schedule(scenario.codebook_sizes, self.n_buckets(scenario), self.n_slots(scenario), self.hash_seed)

    def act(self, view: View) -> Arms | None:
        return None if view.round > 0 else self.arms_for(view.scenario)

    def arms_for(self, scenario: Scenario) -> Arms:
        """The whole schedule."""
        buckets, words = self.n_buckets(scenario), self.words(scenario)
        phases = np.zeros(words.shape)
        # Beams without leakage do not interfere, so there is nothing for their phases to mend.
        kind = self.phases if scenario.leakage else "random"
        for index, start in enumerate(range(0, len(words), buckets)):
            for ap, size in enumerate(scenario.codebook_sizes):
                part = round_phases(scenario.words, kind, size, buckets, self.hash_seed, ap, index)[
                    : len(words) - start
                ]
                phases[start : start + buckets, ap, : part.shape[1]] = part
        return Arms(words, phases)
