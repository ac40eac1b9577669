"""Lobes: the words and sectors of which a policy may compose its codewords. They are the simplest `Shapes`."""

from dataclasses import dataclass

from numpy.typing import ArrayLike

from hmbt_gym.scenario import Scenario

LOBE_FIELDS = ("ap", "width", "ring", "direction")
"""The four numbers that make a lobe. `width` is an index into `LOBE_WIDTHS`."""
LOBE_WIDTHS = (0, 1, 2, 3, 4, 6, 8, 11, 16, 23, 32, 45, 64)
"""The directions that a lobe may cover, about 1.5 dB apart. A lobe of width 0 is unused."""
_LOBES_EACH = 3  # for each AP and each user; more at once mostly drown each other


@dataclass(frozen=True, eq=False)
class Lobes:
    """One slot: for each episode a list of lobes (E, any, 4), each made of the `LOBE_FIELDS`.

    A lobe of width 1 is the word at that `ring` and `direction`, or on the nearest ring that the AP has there. A wider
    one is a sector: the far-field words from `direction` on, which cover every ring. Directions are numbered along
    `Codebook.grid`, so a sector that reaches the end of a line goes on in the next.

    Each AP sends the sum of its lobes, each with a random phase. A word counts once, and those that the RF chains
    cannot send any more are left out. An AP without lobes is silent.
    """

    lobes: ArrayLike


def lobe_choices(scenario: Scenario) -> tuple[int, int, int, int]:
    """How many values each of the `LOBE_FIELDS` has. No lobe is wider than half the directions."""
    lines, length, rings = scenario.words.grid.shape
    return scenario.n_aps, sum(width <= max(lines * length // 2, 1) for width in LOBE_WIDTHS), rings, lines * length


def most_lobes(scenario: Scenario) -> int:
    """The lobes in one action of the scenario's env."""
    return _LOBES_EACH * (scenario.n_aps + scenario.n_users)
