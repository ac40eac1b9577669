"""Start a `ShapePolicy` from a trained `LobePolicy`, which knows how to search already."""

import torch

from hmbt_agents.sb3.lobe_policy import LobePolicy, ShapePolicy

_SAY = "composer.say."


def grow(small: LobePolicy, large: ShapePolicy) -> None:
    """Copy each layer into the corner of its larger twin. Further inputs and units start without any effect on it."""
    own = large.state_dict()
    with torch.no_grad():
        for name, old in small.state_dict().items():
            new = own[name]
            if name.startswith(_SAY):  # by form, and then by what is said of it
                old, new = old.unflatten(0, (2, -1)), new.unflatten(0, (4, -1))
            corner = tuple(map(slice, old.shape))
            if name.endswith("weight"):
                new[corner[:-1]] = 0
            new[corner] = old
