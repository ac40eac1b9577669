"""What a stored result says about the data that made it."""

from collections.abc import Iterable

import numpy as np

from hmbt_gym.channels import marks
from hmbt_gym.registry import AnyScenario
from hmbt_gym.utils.versions import versions as versions  # earlier releases had it here


def channel_digest(scenario: AnyScenario) -> str | None:
    """A hash of the scenario's channel set, if it has one."""
    return scenario.digests["channel_digest"]


def site_digest(scenario: AnyScenario) -> str | None:
    """A hash of the past users of the scenario's site, if it has one."""
    return scenario.digests.get("site_digest")


def met_users(scenarios: Iterable[AnyScenario], *earlier: dict[str, str]) -> dict[str, str]:
    """The users of the scenarios' channel sets, joined with `earlier` records. Each set's digest names its marks."""
    found = [(digest, scenario.user_marks) for scenario in scenarios if (digest := channel_digest(scenario))]
    found += [(digest, marks.from_text(text)) for record in earlier for digest, text in record.items()]
    digests = sorted({digest for digest, _ in found})
    return {digest: marks.as_text(np.concatenate([m for d, m in found if d == digest])) for digest in digests}


def has_met(scenario: AnyScenario, record: dict[str, str]) -> bool:
    """Whether a record of `met_users` holds any of the scenario's users, from whichever file."""
    return any(marks.count_among(scenario.user_marks, marks.from_text(text)) for text in record.values())
