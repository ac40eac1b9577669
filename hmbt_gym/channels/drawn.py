"""The built-in channel model: a line of sight, and optionally scattered paths."""

from typing import NamedTuple

import numpy as np

from hmbt_gym.description import Description, Links
from hmbt_gym.physics.codebook import make_codebook


class Draw(NamedTuple):
    """One user's (K, rows, cols) amplitude gains, and the (K,) words on whose points it stands, if it does.

    `angles` (K,) are its azimuths in radians, where the scenario scores them. `place` holds its u, v and range_m, each
    (K,), where they were drawn.
    """

    channels: np.ndarray
    points: np.ndarray | None = None
    angles: np.ndarray | None = None
    place: tuple[np.ndarray, ...] | None = None


def direction(
    azimuth_share: np.ndarray, elevation_share: np.ndarray, sector_deg: tuple[float, float]
) -> tuple[np.ndarray, np.ndarray]:
    """Map numbers in [0, 1) to the cosines (u, v) of uniform azimuths and elevations in the sector."""
    azimuth_rad, elevation_rad = np.deg2rad(sector_deg)
    azimuth, elevation = (2 * azimuth_share - 1) * azimuth_rad, (2 * elevation_share - 1) * elevation_rad
    return np.sin(azimuth) * np.cos(elevation), np.sin(elevation)


def direct_share(scenario: Description) -> float:
    """The share of the mean received power that the line of sight carries."""
    return 1.0 if scenario.n_paths == 1 else 1 / (1 + 10 ** (-scenario.rician_k_db / 10))


def draw_channels(scenario: Description, rng: np.random.Generator) -> Draw:
    """One user's channels."""
    link, array = scenario.links, scenario.array
    first, second, distance, turn = rng.random((4, scenario.n_aps))
    range_m = link.near_m + distance * (link.far_m - link.near_m)
    amplitude = link.gain_at_1m / range_m
    if scenario.ap_spacing_db is not None:
        snr_db = scenario.beam_snr_db - scenario.ap_spacing_db * rng.permutation(scenario.n_aps)
        amplitude = 10 ** ((snr_db - link.unit_snr_db) / 20)

    points = (first * link.n_points).astype(int)
    if scenario.placement == "grid":
        words = make_codebook(array, scenario.sampling)
        wave, (u, v, focus_m) = words.weights_of(points).conj() * array.size**0.5, words.points[points].T
    else:
        u, v = direction(first, second, scenario.sector_deg)
        focus_m = np.where(link.far_field, np.inf, range_m)
        wave = array.wavefront(u, v, focus_m) / (1 + array.excess_m(u, v, focus_m) / focus_m[:, None, None])

    if scenario.n_paths > 1:
        share = direct_share(scenario)
        wave = share**0.5 * wave + (1 - share) ** 0.5 * _scattered(scenario, link, rng)
    if scenario.fading == "rayleigh":  # `turn` is the gain's uniform phase
        amplitude = amplitude * np.sqrt(rng.standard_exponential(scenario.n_aps))
    channels = wave * (amplitude * np.exp(2j * np.pi * turn)).astype(np.complex64)[:, None, None]
    angles = np.arcsin(u) if scenario.has_angle else None
    return Draw(channels, points if scenario.on_grid else None, angles, (u, v, focus_m))


def _scattered(scenario: Description, link: Links, rng: np.random.Generator) -> np.ndarray:
    """Paths from point scatterers, with complex Gaussian gains whose mean powers add up to one."""
    shape = (scenario.n_paths - 1, scenario.n_aps)
    first, second, distance = rng.random((3, *shape))
    range_m = np.where(link.far_field, np.inf, link.near_m + distance * (link.far_m - link.near_m))
    gain = (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2 * shape[0])
    return np.einsum(
        "pk,pkrc->krc", gain, scenario.array.wavefront(*direction(first, second, scenario.sector_deg), range_m)
    )
