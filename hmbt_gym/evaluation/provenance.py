"""What a stored result says about the software and the data that made it."""

import platform
from functools import cache
from importlib import metadata

from hmbt_gym.scenario import Scenario

_LIBRARIES = ("hmbt-gym", "gymnasium", "numba", "numpy", "scipy", "stable-baselines3", "torch")


@cache
def _version(name: str) -> str:
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        return "not installed"


def versions() -> dict[str, str]:
    """The versions of Python and of the libraries that can change a result."""
    return {"python": platform.python_version()} | {name: _version(name) for name in _LIBRARIES}


def channel_digest(scenario: Scenario) -> str | None:
    """A hash of the scenario's channel set, if it has one."""
    return getattr(scenario.channel_source, "digest", None)


def site_digest(scenario: Scenario) -> str | None:
    """A hash of the past users of the scenario's site, if it has one."""
    return None if scenario.site_source is None else scenario.site_source.digest
