"""The physics that needs no scenario: arrays and their elements, codebooks, hashing and multi-arm codewords."""

from hmbt_gym.physics.arm_phases import PHASES, Deviation, round_phases
from hmbt_gym.physics.codebook import long_first
from hmbt_gym.physics.hashing import hash_round, hash_schedule

__all__ = ["PHASES", "Deviation", "hash_round", "hash_schedule", "long_first", "round_phases"]
