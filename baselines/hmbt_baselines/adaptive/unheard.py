"""What a rule sends where no report arrives before the end."""

from dataclasses import fields
from typing import Any

from hmbt_baselines.hashed.hmb_bayes import HMBBayes
from hmbt_gym import Arms, View


def instead_of(rule: Any, view: View) -> Arms | None:
    """The hashed schedule, if the rule has neither reports nor a site to go by, and was given no option.

    A rule lays its probes out one by one, and so cannot make them tell each other's hits apart, as hashing does.
    """
    scenario = view.scenario
    if view.slot > 0 or not 1 < scenario.n_steps <= scenario.feedback_every or scenario.site is not None:
        return None
    if any(getattr(rule, field.name) is not None for field in fields(rule)):
        return None
    return HMBBayes().arms_for(scenario.for_one_sweep())
