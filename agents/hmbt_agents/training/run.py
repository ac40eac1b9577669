"""Train an agent, with periodic evaluation, the best weights kept, and checkpoints to resume from."""

import json
import math
import os
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import configure
from stable_baselines3.common.utils import set_random_seed

from hmbt_agents import storage
from hmbt_agents.config import TrainConfig, selection_metric
from hmbt_agents.sb3.adapter import SB3Policy
from hmbt_agents.sb3.lobe_policy import LobePolicy, ShapePolicy
from hmbt_agents.sb3.models import build_model, shape_of
from hmbt_agents.sb3.network import SharedAPPolicy
from hmbt_agents.sb3.table_env import TableVecEnv
from hmbt_agents.sb3.track_policy import TrackPolicy
from hmbt_agents.sb3.vec_env import HMBVecEnv
from hmbt_agents.training.growing import grow
from hmbt_agents.training.imitation import imitate
from hmbt_agents.training.rehearsal import Rehearsal
from hmbt_gym import MEASURED_ENV, InputError, Scenario, evaluate
from hmbt_gym.envs import AnyScenario
from hmbt_gym.evaluation import channel_digest, episode_rng, met_users, versions
from hmbt_gym.utils import check_writable, checks

_CHECKPOINT_SECONDS = 10.0

Report = Callable[[int, float | None], None]


class _Run(BaseCallback):
    """Evaluates and saves between updates, when weights and optimiser agree."""

    def __init__(
        self, config: TrainConfig, folder: Path, env: HMBVecEnv, description: dict[str, Any], report: Report
    ) -> None:
        super().__init__()
        self.config, self.folder, self.env, self.description, self.report = (config, folder, env, description, report)
        self.scenario = config.main_scenario()
        self._saved_at = time.perf_counter()
        self.rehearsal: Rehearsal | None = None

    def _on_step(self) -> bool:
        return True

    def _on_rollout_start(self) -> None:
        curve, steps = self.description["curve"], self.model.num_timesteps
        interval = self.config.steps / self.config.evaluations
        if not curve or steps // interval > curve[-1]["steps"] // interval:
            self._evaluate()
        elif time.perf_counter() - self._saved_at > _CHECKPOINT_SECONDS:
            self._checkpoint()
        self.report(steps, (self.description["best"] or {}).get("score"))
        if self.rehearsal is not None:
            self.rehearsal.teach(self.model.policy)

    def _on_training_end(self) -> None:
        self._evaluate()
        self.logger.dump(self.model.num_timesteps)
        self.report(self.model.num_timesteps, self.description["best"]["score"])

    def _evaluate(self) -> None:
        policy = SB3Policy(self.model.policy, self.config.deterministic)
        result = evaluate(policy, self.scenario, self.config.evaluation_episodes, stream="tuning", threads=1)
        score = getattr(result, selection_metric(self.scenario))
        point = {"steps": self.model.num_timesteps, "accuracy": result.accuracy, "gain_ratio": result.gain_ratio}
        self.description["curve"].append(point | {selection_metric(self.scenario): score})
        self.logger.record("eval/accuracy", result.accuracy)
        self.logger.record("eval/gain_ratio", result.gain_ratio)
        if self.description["best"] is None or score >= self.description["best"]["score"]:
            self.description["best"] = {"steps": point["steps"], "score": score}
            storage.save_weights(self.folder, self.model.policy)
        self._checkpoint()

    def _checkpoint(self) -> None:
        now = time.perf_counter()
        self.description["steps"] = self.model.num_timesteps
        self.description["seconds"] += now - self._saved_at
        self.description["env_seconds"] += self.env.seconds
        self._saved_at, self.env.seconds = now, 0.0
        storage.save_checkpoint(self.folder, self.model.policy, self.description)
        storage.save_description(self.folder, self.description)


def _check_resumable(folder: Path, stored: dict[str, Any], config: dict[str, Any]) -> None:
    stored = TrainConfig.from_dict(stored).to_dict()
    if changed := [key for key in config if key != "steps" and config[key] != stored[key]]:
        raise InputError(
            f"{folder} holds a run with another {', '.join(changed)}. Repeat that run's settings to resume it "
            "(only steps may change), or train into another folder."
        )


def _check_rollout(config: TrainConfig, env: HMBVecEnv) -> None:
    """SB3 holds a rollout's observations twice while it learns from them."""
    needed_gb = 8e-9 * config.n_envs * config.n_steps * math.prod(env.observation_space.shape or ())
    if env.scenario.observation in ("posterior", "paths") and needed_gb > env.scenario.memory_limit_gb:
        raise InputError(
            f"A rollout of {config.n_envs} x {config.n_steps} posteriors needs about {needed_gb:,.1f} GB of memory. "
            "Lower n_steps or n_envs, or raise memory_limit_gb."
        )


def _envs(config: TrainConfig, scenarios: list[Any], threads: int) -> Any:
    if config.env == MEASURED_ENV:
        return TableVecEnv(scenarios, config.n_envs, config.reward)
    return HMBVecEnv(scenarios, config.n_envs, threads, config.reward)


def _described(scenario: AnyScenario) -> dict[str, Any]:
    changed = {key: value for key, value in scenario.to_dict().items() if key in scenario.changes()}
    return changed | {"beam_snr_db": scenario.beam_snr_db if isinstance(scenario, Scenario) else None}


def train(
    config: TrainConfig, folder: str | Path, report: Report = lambda steps, best: None, threads: int = 1
) -> dict[str, Any]:
    """Train into `folder`, or resume the run that it holds. Returns the agent's description.

    `report` gets the steps done and the best evaluation score so far. The networks are so small that
    more than one of torch's `threads` seldom helps.

    Examples:
        >>> from hmbt_agents import TrainConfig
        >>> config = TrainConfig("HMBTrainingSmall-v0", steps=1024, n_steps=8, evaluations=1, evaluation_episodes=16)
        >>> train(config, "runs/first")["steps"]
        1024
    """
    folder, threads = Path(folder).expanduser(), checks.whole("threads", threads)
    scenarios = config.training_scenarios()
    network = config.network_for(config.main_scenario())
    if unused := config.unused(network):  # no error, since a stored run that has them must resume
        warnings.warn(f"This run does not use its {', '.join(unused)}.", stacklevel=2)
    try:
        plain_config = json.loads(json.dumps(config.to_dict(), default=os.fspath))
    except TypeError:
        raise InputError(
            "A saved config holds plain data only. Save the channels to a file and give its path."
        ) from None
    check_writable(folder, folder=True)
    env = _envs(config, scenarios, threads)
    _check_rollout(config, env)
    description = {
        "config": plain_config,
        "shape": shape_of(env, network),
        "trained_on": list(map(_described, scenarios)),
        "channel_digests": sorted({digest for s in scenarios if (digest := channel_digest(s))}),
        "versions": versions(),
        "steps": 0,
        "seconds": 0.0,
        "env_seconds": 0.0,
        "best": None,
        "curve": [],
    }
    tensors = None
    if (folder / storage.CHECKPOINT).exists():
        tensors, description = storage.read_checkpoint(folder)
        _check_resumable(folder, description["config"], plain_config)
        if description["curve"][-1]["steps"] >= config.steps:
            return description
        description["config"] = plain_config
    elif (folder / storage.DESCRIPTION).exists():
        raise InputError(f"{folder} holds an agent without a checkpoint. Train into another folder to keep it.")
    description["met_users"] = met_users([*scenarios, config.main_scenario()], description.get("met_users", {}))

    threads_before = torch.get_num_threads()
    torch.set_num_threads(threads)
    try:
        _learn(_Run(config, folder, env, description, report), network, tensors)
    finally:
        torch.set_num_threads(threads_before)
    return description


def _learn(run: _Run, network: str, tensors: dict[str, torch.Tensor] | None) -> None:
    config, env, done = run.config, run.env, run.description["steps"]
    model = build_model(config, network, env)
    # SB3 seeded env i with seed + i, which would share episodes between neighbouring seeds.
    env.reset()
    env.rngs = [episode_rng(config.seed, "training", e, purpose=2 + done) for e in range(env.num_envs)]
    if tensors is not None:
        storage.restore(model.policy, tensors)
        model.num_timesteps = done
        seed = int(np.random.SeedSequence([config.seed, done]).generate_state(1)[0])
        set_random_seed(seed)
        model.action_space.seed(seed)
    elif config.start_from is not None:
        start, description = storage.load_agent(config.start_from)
        # The users that it met stay known to the new agent, which must warn of them too.
        run.description["channel_digests"] = sorted(
            {*run.description["channel_digests"], *description["channel_digests"]}
        )
        run.description["met_users"] = met_users([], run.description["met_users"], description.get("met_users", {}))
        try:
            if type(start) is LobePolicy and isinstance(model.policy, ShapePolicy):
                grow(start, model.policy)
            else:
                model.policy.load_state_dict(start.state_dict())
        except RuntimeError:
            raise InputError(
                f"{config.start_from} has another network. Match its width, context, reward and spaces."
            ) from None
    elif config.imitation_steps and isinstance(model.policy, SharedAPPolicy | TrackPolicy):
        imitate(model.policy, env, config.teaching_rule(), config.imitation_steps)
    if config.rehearsed:
        run.rehearsal = Rehearsal(config.rehearsed_scenarios(), env.padding, np.random.default_rng(config.seed))
    model.set_logger(configure(str(run.folder / "tensorboard"), ["tensorboard"]))
    log_interval = config.n_envs if config.algorithm == "dqn" else 1  # DQN counts episodes, the others rollouts
    try:
        model.learn(max(config.steps - done, 0), run, log_interval=log_interval, reset_num_timesteps=False)
    finally:
        model.logger.close()
