"""The environment ids. Each is a set of scenario keywords."""

from typing import Any, Final, Protocol, Self

import gymnasium as gym
import numpy as np

from hmbt_gym.measured.scenario import MEASURED_ENV, MeasuredScenario
from hmbt_gym.motion import MOBILE_ENV
from hmbt_gym.scenario import Scenario
from hmbt_gym.utils import checks

DEFAULT_ENV: Final = "HMBTraining-v0"
"""The id that every command uses unless it is given another."""

ENVS: dict[str, dict[str, Any]] = {
    DEFAULT_ENV: {},
    "HMBTrainingSmall-v0": {"n_aps": 2, "rows": 1, "cols": 32, "snr_db": 20.0, "budget": 10},
    # 25 times the distance and 28 dB more power: the default's SNRs, beyond the Rayleigh distance.
    "HMBTrainingFarField-v0": {"far_field": True, "range_m": (100.0, 400.0), "power_dbm": 43.0},
    "HMBTrainingOffGrid-v0": {"placement": "continuous", "budget": 192},
    # One 120 kHz pilot; docs/physics.md derives the budget.
    "HMBTrainingIGAS-v0": {"n_uavs": 1, "n_satellites": 1, "power_dbm": -31.2, "noise_dbm": -116.2},
    # Sohrabi, Jiang, Cui and Yu, "Active Sensing for Communications by Learning". At 10 m, snr_db is the SNR.
    "HMBTrainingAngle-v0": {
        "n_aps": 1,
        "rows": 1,
        "cols": 64,
        "codebook": "dft",
        "snr_db": 10.0,
        "snr_reference": "antenna",
        "range_m": (10.0, 10.0),
        "placement": "continuous",
        "far_field": True,
        "elevation_deg": 0.0,
        "fading": "rayleigh",
        "budget": 14,
        "belief": "precise",
        "goal": "angle",
    },
    "HMBTrainingMultiUser-v0": {"n_users": 8, "budget": 128},
    "HMBTrainingCodewords-v0": {"action": "lobes", "observation": "posterior"},
    "HMBTrainingFreeBeam-v0": {
        "placement": "continuous",
        "final_beam": "free",
        "budget": 128,
        "action": "shapes",
        "observation": "paths",
    },
    # docs/moving.md names the sources. The path gain is that of free space.
    MOBILE_ENV: {
        "n_aps": 3,
        "rows": 1,
        "nearest_ring_m": 2.5,
        "power_dbm": 10.0,
        "path_gain_db": -61.4,
        "speed_m_s": (0.83, 8.33),
        "blockage": 0.25,
        "budget": 1000,
        "placement": "continuous",
        "final_beam": "free",
        "action": "serve",
        "observation": "tracks",
    },
    # Zhou, Wu, You, Zhou and Shi, "Near-field Beam Training with Sparse DFT Codebook", Fig. 9.
    "HMBTrainingULA-v0": {
        "n_aps": 1,
        "rows": 1,
        "cols": 257,
        "carrier_hz": 30e9,
        "snr_db": 21.0,
        "ap_spacing_db": 0.0,  # snr_db then holds at every distance
        "range_m": (10.0, 80.0),
        "placement": "continuous",
        "elevation_deg": 0.0,
        "n_paths": 3,
        "rician_k_db": 30.0,
        "budget": 50,
        "final_beam": "free",
    },
}
"""Each env id, with the `Scenario` keywords that it sets."""


class AnyScenario(Protocol):
    """What results, training and the commands ask of a scenario, whether it has arrays or tables."""

    @property
    def budget(self) -> int: ...
    @property
    def n_users(self) -> int: ...
    @property
    def action(self) -> str: ...
    @property
    def observation(self) -> str: ...
    @property
    def split(self) -> str: ...
    @property
    def main_score(self) -> str:
        """The attribute of a `Result` by which policies are ranked."""

    @property
    def splittable(self) -> bool:
        """Whether its users are recorded ones, which `split` divides."""

    @property
    def user_marks(self) -> np.ndarray:
        """Numbers by which an agent knows the recorded users whom it has met."""

    @property
    def digests(self) -> dict[str, str | None]:
        """A hash of each set of data that it has opened, by its key in a result file."""

    def changes(self) -> dict[str, Any]: ...
    def replace(self, **keywords: Any) -> Self: ...
    def to_dict(self) -> dict[str, Any]: ...


def register() -> None:
    """Make the ids known to Gymnasium."""
    for env_id, keywords in ENVS.items():
        gym.register(
            env_id,
            entry_point="hmbt_gym.envs.single:HMBTrainingEnv",
            vector_entry_point="hmbt_gym.envs.vector:HMBTrainingVectorEnv",
            kwargs=keywords,
        )
    gym.register(MEASURED_ENV, entry_point="hmbt_gym.envs.measured:HMBTrainingMeasuredEnv")


def known_env(env_id: str) -> str:
    """The registered spelling of an id, which may carry the `hmbt_gym:` prefix."""
    return checks.one_of("env id", str(env_id).removeprefix("hmbt_gym:"), [*ENVS, MEASURED_ENV])


def make_scenario(env_id: str = DEFAULT_ENV, /, **keywords: Any) -> Any:
    """The `Scenario` of `gym.make(env_id, **keywords)`, or the `MeasuredScenario` of `MEASURED_ENV`.

    Examples:
        >>> make_scenario("HMBTrainingSmall-v0", budget=20).n_aps
        2
    """
    if known_env(env_id) == MEASURED_ENV:
        return MeasuredScenario(**keywords)
    return Scenario(**(ENVS[known_env(env_id)] | keywords))


def on_arrays(scenario: AnyScenario, what: str) -> Scenario:
    """`scenario`, unless it is a table of measured powers, which `what` cannot work on."""
    if not isinstance(scenario, Scenario):
        raise checks.InputError(f"{what} needs an array, and {MEASURED_ENV} has only tables. Use another env.")
    return scenario
