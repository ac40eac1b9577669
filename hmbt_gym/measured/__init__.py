"""Beam training on tables of measured powers. There is no array here, so this has its own small belief."""

from hmbt_gym.measured.episode import is_observation, observation_size
from hmbt_gym.measured.reading import file_of, read_table
from hmbt_gym.measured.scenario import FILE_KEYWORDS

__all__ = ["FILE_KEYWORDS", "file_of", "is_observation", "observation_size", "read_table"]
