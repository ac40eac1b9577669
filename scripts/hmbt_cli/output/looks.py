"""The colour and the marker that a policy has in every picture."""

from collections.abc import Sequence
from typing import Any

# Colour, marker and its size in points. The main policies have Okabe and Ito's colours, which colour-blind readers
# can tell apart. A marker (n, 1, angle) is a star of n points.
LOOKS: dict[str, tuple[str, Any, float]] = {
    "exhaustive": ("#000000", "s", 4.5),
    "exhaustive-dft": ("#999999", "X", 5.5),
    "dft-pattern": ("#B8860B", (6, 1, 30), 7),
    "two-phase": ("#8C564B", "P", 5.5),
    "hierarchical": ("#CC79A7", "v", 5),
    "sector-sweep": ("#4D6070", "H", 5),
    "coded": ("#C9A97A", "8", 5),
    "hiepm": ("#17BECF", (4, 1, 45), 7.5),
    "agile-link": ("#9F8FEF", (8, 1, 0), 7),
    "eimb": ("#E69F00", "^", 5),
    "hmb": ("#0072B2", "o", 5),
    "hmb-blind": ("#332288", "<", 5),
    "hmb-hard": ("#56B4E9", ">", 5),
    "hmb-bayes": ("#009E73", "D", 4.5),
    "hmb-site": ("#1B5E20", (6, 1, 0), 7),
    "greedy": ("#882255", "h", 5.5),
    "infomax": ("#7B4FC0", "d", 5.5),
    "random": ("#999933", "p", 5.5),
    "constant": ("#6B6B2E", (3, 1, 0), 7.5),
    "fixed": ("#2F6F8F", (7, 1, 25), 7),
    "designed": ("#F0329B", (4, 1, 0), 7.5),
    "ppo": ("#D55E00", "*", 8),
}
# For users' own policies, which must not pass for built-in ones.
_SPARE_COLOURS = ("#E41A1C", "#2B50FF", "#66C61C", "#5C3A00", "#00666B", "#FF9E8A", "#B800D9")
_SPARE_MARKERS = ((5, 1, 180), (3, 1, 180), (7, 1, 0), (4, 1, 22), (10, 1, 0))
_DASHES = ("-", "--", ":", "-.", (0, (6, 1.5, 1, 1.5, 1, 1.5)), (0, (9, 2)), (0, (1, 3)))
_FILLS = ("full", "none", "left", "bottom", "right", "top")


def styles(names: Sequence[str]) -> dict[str, dict[str, Any]]:
    """Keywords of `Axes.plot` for each policy's name or spec.

    Specs of one policy share its colour and marker. The bare name, or else the first, has a solid line and a full
    marker; each further one has other dashes and another fill.
    """
    found, strangers = {}, 0
    policy_of = {spec: spec.split(":")[0] for spec in names}
    for policy in dict.fromkeys(policy_of.values()):
        specs = [spec for spec in policy_of if policy_of[spec] == policy]
        spare = _SPARE_COLOURS[strangers % len(_SPARE_COLOURS)], _SPARE_MARKERS[strangers % len(_SPARE_MARKERS)], 7
        strangers += policy not in LOOKS
        look: dict[str, Any] = dict(zip(("color", "marker", "markersize"), LOOKS.get(policy, spare), strict=True))
        for index, spec in enumerate(sorted(specs, key=lambda spec: ":" in spec)):
            variant = {"linestyle": _DASHES[index % len(_DASHES)], "fillstyle": _FILLS[index % len(_FILLS)]}
            found[spec] = look | {"markeredgewidth": 0.8} | (variant if index else {})
    return found
