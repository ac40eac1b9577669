"""Whether the codebook covers the users. The gain ratio cannot tell, since it is relative to the best word."""

import math

import numpy as np

from hmbt_gym.description import Description
from hmbt_gym.physics.codebook import ring_scale_m, ring_zeta

_DEEPER = 4.0  # outside channels are searched down to a quarter of the nearest ring's distance
_BETTER, _FOCUSED = 2.0, 0.15  # a nearer focus must collect this factor more, and this share of a link's power
_NOTABLE = 0.05  # the share of links that must be so


def _deepest_ring(scenario: Description) -> float:
    """The depth of the nearest word straight ahead, in rings of the usual coherence."""
    scale_m = ring_scale_m(scenario.array, scenario.ring_coherence)
    return math.floor(scale_m / scenario.sampling.nearest_ring_m) * ring_scale_m(scenario.array) / scale_m


def covered_from_m(scenario: Description) -> float:
    """The distance within which users straight ahead lie more than a ring beyond every word.

    No word then gets much over a quarter of the matched beam's power.
    """
    return min(ring_scale_m(scenario.array) / (_deepest_ring(scenario) + 1), scenario.sampling.nearest_ring_m)


def _mend(scenario: Description, near_m: float) -> str:
    return "Set " + "codebook='polar' and " * (scenario.codebook != "polar") + f"nearest_ring_m={near_m:.2g}"


def _on_the_grid(scenario: Description) -> str | None:
    scale_m, (near_m, far_m) = ring_scale_m(scenario.array, scenario.ring_coherence), scenario.range_m
    rings, nearest_m = int(scale_m / scenario.sampling.nearest_ring_m), scenario.nearest_ring_m
    if near_m < nearest_m and scale_m / near_m >= rings + 1:
        problem = f"no ring is nearer than {nearest_m:g} m"
        mend = f"{_mend(scenario, near_m)}, and for wavefronts from that range alone placement='continuous'"
    elif rings and near_m > 2 * scale_m:
        problem = f"the rings lie within {scale_m:.1f} m"
        mend = "For wavefronts from that range, set far_field=true or placement='continuous'"
    else:
        return None
    return (
        f"range_m=({near_m:g}, {far_m:g}) sets only the path loss here: users on the grid stand on the codebook's "
        f"points, and {problem}. {mend}."
    )


def _uncovered(scenario: Description, users: str, near_m: float) -> str:
    return (
        f"The codebook does not cover {users}. Their best word has only a small part of the matched beam's power, "
        f"which gain_ratio does not show, and matched_share does. {_mend(scenario, near_m)}."
    )


def drawn_doubt(scenario: Description) -> str | None:
    """A warning's text, if the built-in model's `range_m` and the codebook's rings do not go together."""
    if scenario.aps[0].far_field:
        return None
    if scenario.placement == "grid":
        return _on_the_grid(scenario) if {"range_m", "nearest_ring_m"} & scenario.changes().keys() else None
    (near_m, far_m), covered_m = scenario.range_m, covered_from_m(scenario)
    if near_m >= covered_m:
        return None
    return _uncovered(scenario, f"the users of range_m=({near_m:g}, {far_m:g}) within {covered_m:.3g} m", near_m)


def _focused_shares(links: np.ndarray, depths: np.ndarray) -> np.ndarray:
    """(depths, n) the share of each link's power that the best beam of each depth collects, line by line."""
    from scipy.fft import fft  # far quicker than NumPy's on many short rows, but slow to import

    links = links if links.shape[1] <= links.shape[2] else links.swapaxes(1, 2)
    links, length = (links / np.abs(links).max((1, 2), keepdims=True)).astype(np.complex64), links.shape[2]
    bend = np.pi / 2 * ring_zeta() ** 2 * np.linspace(-1, 1, length) ** 2
    spectra = (fft(links * np.exp(1j * depth * bend).astype(np.complex64), 2 * length) for depth in depths)
    peaks = np.array([np.square(np.abs(spectrum)).sum(1).max(1) for spectrum in spectra])
    return np.asarray(peaks / np.square(np.abs(links)).sum((1, 2)) / length)


def sampled_doubt(scenario: Description, links: np.ndarray) -> str | None:
    """A warning's text, if a notable share of outside channels' `links` (n, rows, cols) come from within the rings."""
    links, scale_m, deepest = links[links.any((1, 2))], ring_scale_m(scenario.array), _deepest_ring(scenario)
    depths = np.arange(0, _DEEPER * scale_m / min(scenario.nearest_ring_m, scale_m), 0.5)
    if len(links) == 0 or depths[-1] <= deepest + 1:
        return None
    shares = _focused_shares(links, depths)
    missed = shares.max(0) > np.maximum(_BETTER * shares[depths <= deepest].max(0), _FOCUSED)
    if missed.mean() < _NOTABLE:
        return None
    near_m = scale_m / depths[shares.argmax(0)[missed]].max()
    users = f"about {missed.mean():.0%} of these channels, whose range_m seems to go down to {near_m:.2g} m"
    return _uncovered(scenario, users, near_m)
