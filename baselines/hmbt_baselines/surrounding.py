"""The base of a policy that surrounds another."""

from dataclasses import dataclass
from typing import Any

from hmbt_gym import Policy, Transmission, View


def _declared(name: str) -> Any:
    return property(lambda self: getattr(self.policy, name, getattr(Policy, name)))


def _optional(name: str) -> Any:
    return property(lambda self: getattr(self.policy, name, None))


@dataclass(frozen=True)
class Surrounding(Policy):
    """Sends what `policy` sends, and declares what it declares."""

    policy: Policy

    own_length = _declared("own_length")
    open_loop = _declared("open_loop")
    serves_many_users = _declared("serves_many_users")
    side_information = _declared("side_information")
    final_weights = _optional("final_weights")
    final_positions = _optional("final_positions")

    def act(self, view: View) -> Transmission | None:
        return self.policy.act(view)
