"""Any adaptive policy, ended as soon as the belief is sure."""

from dataclasses import dataclass

import numpy as np

from hmbt_baselines.surrounding import Surrounding
from hmbt_gym import AP_FEATURES, InputError, View
from hmbt_gym.evaluation import uses_belief
from hmbt_gym.utils import checks

_EXPECTED_GAIN, _BLOCKED = AP_FEATURES.index("top_expected_gain"), AP_FEATURES.index("blocked")


@dataclass(frozen=True)
class Stopping(Surrounding):
    """Sends what `policy` sends, until the belief expects a gain ratio of `sure`, as a mean over APs and users.

    With a free final beam, it is the `matched_share` that must reach `sure`. An AP that it takes to be blocked
    counts as found. By name, this is the option `stop`: `infomax:stop=0.97`.
    """

    sure: float = 0.97

    def __post_init__(self) -> None:
        vars(self)["sure"] = checks.number("stop", self.sure, 0, 1)
        if getattr(self.policy, "open_loop", False):
            raise InputError("A policy without feedback cannot know when to stop. Set a smaller budget instead.")
        if not uses_belief(self.policy):
            raise InputError("A policy that stops when the belief is sure must let it choose. Add decoder=belief.")

    def stops(self, view: View) -> np.ndarray:
        features = view.features
        return np.asarray((features[..., _EXPECTED_GAIN] + features[..., _BLOCKED]).mean(1) >= self.sure)
