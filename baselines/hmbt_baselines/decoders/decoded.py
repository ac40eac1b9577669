"""One policy's schedule with another decoder."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hmbt_baselines.decoders.base import BeliefDecoder, Decoder
from hmbt_baselines.surrounding import Surrounding
from hmbt_gym import InputError, TableView, View


@dataclass(frozen=True)
class Decoded(Surrounding):
    """Sends what `policy` sends, and lets `decoder` choose: `Decoded(Greedy(), LoudestDecoder())`.

    A policy that has a `Decoder` as its attribute `decoder` loses that one's side information along with it.
    An open-loop policy that reads `view.prior` keeps the belief by declaring `reads_prior = True`.
    """

    decoder: Decoder

    # A policy's own weights and positions are part of the choice that is replaced.
    final_weights = property(lambda self: getattr(self.decoder, "final_weights", None))
    final_positions = property(lambda self: getattr(self.decoder, "final_positions", None))

    def __post_init__(self) -> None:
        for name, method, on_table, example in (
            ("policy", "act", "pick", "Greedy()"),
            ("decoder", "choose", "rank", "VoteDecoder()"),
        ):
            given = getattr(self, name)
            if isinstance(given, type) or not any(callable(getattr(given, one, None)) for one in (method, on_table)):
                raise InputError(f"{given!r} is no {name}: give an object with {method}(view), such as {example}.")
        if isinstance(self.policy, Decoded):
            object.__setattr__(self, "policy", self.policy.policy)

    @property
    def serves_many_users(self) -> bool:  # type: ignore[override]
        """The other decoders take one user at a time."""
        return super().serves_many_users and isinstance(self.decoder, BeliefDecoder)

    @property
    def needs_belief(self) -> bool:  # type: ignore[override]
        to_send = not self.open_loop and getattr(self.policy, "needs_belief", True)
        return to_send or getattr(self.policy, "reads_prior", False) or getattr(self.decoder, "needs_belief", True)

    @property
    def side_information(self) -> tuple[str, ...]:  # type: ignore[override]
        replaced = getattr(self.policy, "decoder", None)
        dropped = replaced.side_information if isinstance(replaced, Decoder) else ()
        to_send = super().side_information
        to_send = [name for name in to_send if name not in dropped]
        return tuple(dict.fromkeys([*to_send, *getattr(self.decoder, "side_information", ())]))

    @property
    def stops(self) -> Callable[[View], np.ndarray] | None:
        return getattr(self.policy, "stops", None)

    @property
    def choose(self) -> Callable[[View], np.ndarray]:
        """The decoder's own method, so that the loop sees when it is the belief's."""
        return self.decoder.choose

    @property
    def pick(self) -> Callable[[TableView], int | None] | None:
        """On a table, the policy's. The decoder must then be the belief, or have `rank(view)`."""
        decodes = self.rank is not None or isinstance(self.decoder, BeliefDecoder)
        return getattr(self.policy, "pick", None) if decodes else None

    @property
    def rank(self) -> Callable[[TableView], np.ndarray] | None:
        return getattr(self.decoder, "rank", None)
