"""Scenarios drawn at random, for an agent that is to play whatever a user sets up."""

import math
from typing import Any

import numpy as np

# None has more directions or rings than the default system, since all observations are padded to the largest.
_ARRAYS = ((1, 16), (1, 32), (1, 64), (1, 128), (2, 16), (2, 32), (2, 64), (4, 4), (4, 16), (4, 64), (8, 8), (16, 16))
_PLACES: tuple[dict[str, Any], ...] = (
    {"placement": "grid"},
    {"placement": "grid"},
    {"placement": "continuous"},
    {"placement": "continuous", "azimuth_deg": 80},
    {"placement": "continuous", "elevation_deg": 0},
)
_PATHS: tuple[dict[str, Any], ...] = ({}, {}, {}, {"n_paths": 3}, {"n_paths": 6, "rician_k_db": 0})
_TROUBLES: tuple[dict[str, Any], ...] = (
    *({},) * 4,
    {"fading": "rayleigh"},
    {"range_m": (4, 60)},
    {"element_errors": (1.2, 25)},
    {"blockage": 0.2},
)
_RADIOS: tuple[dict[str, Any], ...] = (
    *({},) * 12,
    {"rf_chains": 4},
    {"rf_chains": 1, "phase_bits": 3},
    {"rf_chains": 1, "phase_bits": 3, "report": "rsrp", "feedback_delay": 2, "feedback_loss": 0.05},
)
_SNRS_DB = (10, 15, 15, 20, 20, 25, 30, 35, 45, 55)
_FEWEST_SLOTS = 6


def draw_keywords(rng: np.random.Generator, reports: bool = True) -> dict[str, Any]:
    """One scenario's keywords. Without `reports`, there is only the one at the end."""

    def pick(options: Any) -> Any:
        return options[rng.integers(len(options))]

    (rows, cols), n_aps, snr_db = pick(_ARRAYS), pick((1, 1, 2, 3, 4, 5)), pick(_SNRS_DB)
    # About what a search needs, so that the episodes are neither hopeless nor over early.
    needed = n_aps**0.7 * math.log2(rows * cols) * 2 ** min(max((25 - snr_db) / 10, -0.5), 1.0)
    budget = max(round(needed * 2 ** rng.uniform(0.5, 2.5 if reports else 4.0)), _FEWEST_SLOTS)
    every = pick((1, 1, 1, 1, 2, 4, 4, 8, -(-budget // 3), -(-budget // 2))) if reports else budget
    keywords = {"rows": rows, "cols": cols, "n_aps": n_aps, "snr_db": snr_db, "budget": budget, "feedback_every": every}
    keywords |= {"final_beam": pick(("word", "free")), "prior": pick(("auto", "auto", "generic"))}
    return keywords | pick(_PLACES) | pick(_PATHS) | pick(_TROUBLES) | pick(_RADIOS)


def draw_mix(count: int, seed: int, reports: bool = True) -> list[dict[str, Any]]:
    return [draw_keywords(np.random.default_rng([seed, index, reports]), reports) for index in range(count)]
