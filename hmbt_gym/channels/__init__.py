"""Where channels come from: the built-in model, users' files and users' models."""

from functools import partial

from hmbt_gym import _moved
from hmbt_gym.channels.site import Site, names_file

__all__ = ["Site", "names_file"]

__getattr__ = partial(_moved.moved_attribute, __name__)
