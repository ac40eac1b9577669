"""What the envs say of a step. Here, at the public face, one user loses its axis."""

from typing import Any

import numpy as np

from hmbt_gym.air.score import effective_rate
from hmbt_gym.radio.beams import final_weights
from hmbt_gym.session.policy import public
from hmbt_gym.simulator import Simulator


def _last_powers(simulator: Simulator) -> np.ndarray:
    heard, n_users = simulator.aps.uplink.heard, simulator.scenario.n_users
    powers = heard[(simulator.aps.clock.slot - 1) % len(heard)]
    return powers if n_users == 1 else powers.reshape(-1, n_users)


def _scores(simulator: Simulator) -> dict[str, Any]:
    scenario, aps, choice = simulator.scenario, simulator.aps, simulator.choice()
    outcome = simulator.score(choice.words, choice.free_beams)
    scores: dict[str, Any] = {"beams": public(outcome.beams)}
    if scenario.final_beam == "free":
        weights = final_weights(scenario, choice.words, choice.free_beams)
        scores |= {"weights": public(weights), "positions": public(choice.positions)}
    if not simulator.medium.knows_truth:
        return scores
    scores |= {name: public(value) for name, value in outcome._asdict().items()}
    if scenario.final_beam == "free":
        scores["matched_share"] = simulator.scorer.matched_share(choice.words, choice.free_beams)
    if (link := simulator.link_scores()) is not None:  # Gymnasium's checker takes no NaN
        scores |= {name: np.nan_to_num(values, nan=-1.0) for name, values in link._asdict().items()}
    if simulator.true.angles is not None:
        scores["angle_mse"] = simulator.scorer.angle_mse(aps.angles(choice))
    if scenario.coherence_slots is not None:
        scores["effective_rate"] = effective_rate(outcome.rate, aps.clock.elapsed, scenario.coherence_slots)
    return scores


def batched_info(simulator: Simulator, finished: bool) -> dict[str, np.ndarray]:
    """The last step's info, with a first axis of episodes."""
    return {"power": _last_powers(simulator).copy(), **(_scores(simulator) if finished else {})}


def each_info(simulator: Simulator, finished: bool) -> list[dict[str, Any]]:
    """The same for each episode, with Python's own numbers."""
    if simulator.scenario.n_users == 1 and not finished:
        return [{"power": power} for power in _last_powers(simulator).tolist()]
    info = batched_info(simulator, finished)
    return [
        {key: value[e].copy() if value.ndim > 1 else value.item(e) for key, value in info.items()}
        for e in range(simulator.n_episodes)
    ]
