"""The Gymnasium environment."""

import copy
from typing import Any

import gymnasium as gym
import numpy as np

from hmbt_gym.channels.model import checked_users
from hmbt_gym.envs.infos import each_info
from hmbt_gym.scenario import Scenario
from hmbt_gym.session import spaces
from hmbt_gym.simulator import Simulator
from hmbt_gym.utils import checks
from hmbt_gym.utils.checks import InputError

METADATA: dict[str, Any] = {"render_modes": ["human", "rgb_array"], "render_fps": 8}


def check_running(simulator: Simulator, started: bool) -> None:
    """Refuse a step before the first reset or after the end."""
    if not started:
        raise gym.error.ResetNeeded("step() was called before reset(). Call reset() first.")
    if simulator.aps.clock.finished:
        raise gym.error.ResetNeeded(
            f"The episode ended when its budget of {simulator.scenario.budget} slots was used up. Call reset()."
        )


def with_own_arrays(simulator: Simulator) -> Simulator:
    """A copy that shares only the scenario. A worker may get arrays that are read-only, or that other workers share."""
    return copy.deepcopy(simulator, {id(simulator.scenario): simulator.scenario})


class OnSimulator:
    """What the single and the vector env share."""

    _simulator: Simulator

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _simulator=with_own_arrays(state["_simulator"]))

    @property
    def scenario(self) -> Scenario:
        """What is simulated."""
        return self._simulator.scenario

    @scenario.setter
    def scenario(self, value: Scenario) -> None:
        raise InputError("An env's scenario cannot change, since its spaces and tables follow from it. Make a new env.")


class HMBTrainingEnv(OnSimulator, gym.Env):
    """Several APs look for their best beam to each user, who hears only their superimposed power.

    Keywords are those of `Scenario`. One step is one slot.

    Action:
        `action="probe"`: MultiDiscrete, for each AP an entry of `hmbt_gym.MENU`.
        `action="discrete"`: Discrete, one of `hmbt_gym.DISCRETE_ACTIONS` for all APs.
        `action="lobes"`: MultiDiscrete, a flat list of words and sectors, as in `hmbt_gym.Lobes`.
        `action="shapes"`: MultiDiscrete, the same with boxes, scatters and paths, as in `hmbt_gym.Shapes`.
        `action="arms"`: MultiBinary(K * N_C), the words that each AP adds up in phase.
        `action="weights"`: Box(-1, 1), flat, ordered (AP, row, col, re/im).
        Every codeword is normalised to unit norm; an empty one is silence.

    Observation:
        A flat float32 Box: `GLOBAL_FEATURES`, of which the first is log10(1 + last reported power).
        With the first two actions, each AP's `AP_FEATURES` follow. `observation="history"` puts past powers
        and actions there instead, newest first, and `observation="posterior"` the parts of `hmbt_gym.Layout`.
        `observation="paths"` has those of `hmbt_gym.PathLayout`.

    Reward:
        The change of the sum over APs of p + log2(max(p, 1e-4)) / 10, where p is the belief's
        probability of the true best beam. Off the grid, near misses count by their gain ratio.
        With a free final beam, a fifth of the rate on the paths' beam takes the place of the first p.

    End:
        `terminated` once `budget` slots are used, by steps and by `report_slots`;
        never `truncated`. Every `info` has `power`, |y|^2
        over the noise power. The last also has `beams`, `best_beams`, `outage`, `accuracy`,
        `gain_ratio`, `rate` and `is_success`; with `elevation_deg=0`, also `angle_mse`, and with
        `coherence_slots`, `effective_rate`. With `final_beam="free"` it has the final `weights`, their
        `matched_share`, and the estimated `positions`.

    With a `medium` that does not know the truth, the reward is 0, and the last `info` adds only `beams`.

    `reset(options={"channels": H})` runs one episode on the (K, rows, cols) amplitude gains `H`.

    With `n_users` above 1 the spaces stay the same, and stand for `MULTI_USER_MENU` and `MULTI_USER_FEATURES`.
    Rewards and scores are means over users; `power`, `beams`, `best_beams`, `outage` and `H` gain a first axis.

    With `speed_m_s` the user moves, and `action="serve"` is Discrete: each AP's `hmbt_gym.AP_ACTIONS`, and then the
    `JOINT_ACTIONS`. The observation has each AP's `TRACK_FEATURES`. The reward is the bit/s/Hz of the data that
    arrived, the episode is `truncated` at its `budget`, and the last `info` has `throughput` and `perfect_throughput`.
    """

    metadata = METADATA

    def __init__(self, render_mode: str | None = None, **keywords: Any) -> None:
        if render_mode is not None:
            render_mode = checks.one_of("render_mode", render_mode, METADATA["render_modes"])
        self.render_mode = render_mode
        self._simulator = Simulator(Scenario(**keywords), 1, rewards=True)
        self.codebook = self.scenario.words
        self.action_space = spaces.action_space(self.scenario)
        self.observation_space = spaces.observation_space(self.scenario)
        self._started = False
        self._renderer: Any = None

    def __getstate__(self) -> dict[str, Any]:
        """A copy makes a figure of its own."""
        return vars(self) | {"_renderer": None}

    @property
    def transmitted(self) -> np.ndarray:
        """(K, rows, cols) the weights that the APs sent in the last slot."""
        return self._simulator.aps.last_weights(0).astype(complex)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[np.ndarray, dict]:
        checks.known_keys(options or {}, ["channels"], "reset option")
        channels = checked_users(self.scenario, options["channels"]) if options else None
        super().reset(seed=None if seed is None else checks.whole("seed", seed, 0))
        self._simulator.reset([self.np_random], channels)
        self._started = True
        if self.render_mode == "human":
            self.render()
        return self._simulator.observation()[0], {}

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        simulator = self._simulator
        check_running(simulator, self._started)
        simulator.step(spaces.checked_actions(simulator.scenario, action, ()))
        finished = simulator.aps.clock.finished
        info = each_info(simulator, finished)[0]
        if self.render_mode == "human":
            self.render()
        truncated = finished and simulator.scenario.moves
        return simulator.observation()[0], simulator.reward().item(), finished and not truncated, truncated, info

    def render(self) -> Any:
        if self.render_mode is None:
            gym.logger.warn("render() does nothing without a mode. Pass render_mode='rgb_array' to gym.make.")
            return None
        if not self._started:
            raise gym.error.ResetNeeded("render() was called before reset(). Call reset() first.")
        if self._renderer is None:
            from hmbt_gym.envs.render import renderer_for

            self._renderer = renderer_for(
                self.scenario, window_fps=self.metadata["render_fps"] * (self.render_mode == "human")
            )
        return self._renderer.draw(self._simulator)

    def close(self) -> None:
        if self._renderer is not None:
            self._renderer.close()
            self._renderer = None
