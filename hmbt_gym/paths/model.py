"""A path's numbers, and what is known of them before an episode starts. docs/paths.md has the method.

A link's channel is the sum of its paths. Each is a spherical wave, in units in which its squared norm is the SNR of a
matched beam. Paths too close for the array to tell apart show as a taper of one wave's amplitude over the elements.
"""

from typing import NamedTuple

import numpy as np

from hmbt_gym._jit import by_reference
from hmbt_gym._jit.simd import WIDE, aligned, padded
from hmbt_gym.belief.regions import anywhere, regions, sample_region
from hmbt_gym.physics.codebook import long_first
from hmbt_gym.scenario import Scenario

# A path's numbers, in this order: the logarithm of its amplitude, its phase, u, v, 1 / range, and then any tapers.
LEVEL, PHASE, U, V, CURVATURE, TAPER = range(6)
PATH_NUMBERS = ("level", "phase", "u", "v", "curvature", "taper_1", "taper_2", "taper_3")
"""What is estimated of a path. Only those of outside channels have tapers."""
GROUP = 8
MOST_PATHS = 4  # a fifth would add about 0.03 bit/s/Hz in a hall, even if it were known exactly

_LEVEL_DEVIATION, _PHASE_DEVIATION = 0.7, 2.0  # 6 dB about the first guess, and any phase
_TAPER_SHARE, _MOST_TAPER = 0.3, 0.1  # of what outside channels scatter, this much lies in each taper; and its limit
_REACH = (4.0, 10.0)  # limits of `Words.reach`, between which it follows the sidelobes down to the noise
_FAR_LOBES = 0.2  # over the reach, the share of a path's power that lies beyond it
_LONG_ENOUGH = 96  # columns, over a group of which two waves a beam or two apart differ little
_MISFIT = 0.02  # of the scattered share: the part of a power near a path that its numbers cannot explain
_ALONG_STEPS = 2.0  # a wave that is out of focus may be loudest on a word beside its own
_REGION_POINTS = 4096


@by_reference
class Aperture(NamedTuple):
    """The elements, or groups of them, padded with some that are not `present`."""

    x_m: np.ndarray  # (M,) float32: along increasing column index
    z_m: np.ndarray  # along increasing row index
    present: np.ndarray  # 1 / sqrt(the elements), 1 for a group, or 0
    tapers: np.ndarray  # (tapers, M) float32: shapes with a mean of 0 and a mean square of 1
    turns_per_m: float
    x_squared: float  # the means
    z_squared: float


@by_reference
class Words(NamedTuple):
    """The codebook. Beams are counted in its steps, along the array's longer side."""

    parts: np.ndarray  # Codebook.parts
    points: np.ndarray  # (N, 3) u, v and 1 / range
    along: np.ndarray  # (N,) float32: the direction in beams
    defocus: np.ndarray  # (N,) float32: the beams by which its ring spreads it to either side
    grid: np.ndarray  # Codebook.grid
    copies: int  # Codebook.copies
    sizes: np.ndarray  # (K,) the words that each AP may use
    along_is: int  # U or V
    beams_per_curvature: float  # the defocus of a wave from straight ahead, over 1 / range
    reach: float  # the beams beyond the defocus to which sidelobes are followed


@by_reference
class PathModel(NamedTuple):
    """Axes: K APs, F numbers of a path."""

    aperture: Aperture
    groups: Aperture  # of GROUP neighbouring elements, or of one
    words: Words
    typical: np.ndarray  # (K, F) the mean of each number over all users
    spread: np.ndarray  # (K, F) its deviation
    step: np.ndarray  # (F,) the deviation about a word at which a path is started
    metric: np.ndarray  # (F,) the share of a path's power that is lost, over the squared error of each number
    most_paths: int
    stray: float  # the power that any beam collects beyond the model, over the link's SNR
    misfit: float  # the same as a share of the power that it does collect
    direct: float  # the share that one path holds
    free: bool  # the final beam is


def _shapes(x_m: np.ndarray, z_m: np.ndarray) -> list[np.ndarray]:
    """A slope along each side, and a bow along the longer one."""
    shapes = (shape - shape.mean() for shape in (x_m, z_m, max(x_m, z_m, key=np.ptp) ** 2))
    return [shape / shape.std() for shape in shapes if shape.std() > 1e-9]


def _aperture(scenario: Scenario, tapered: bool) -> Aperture:
    array = scenario.array
    x_m, z_m = (offsets.ravel() for offsets in np.broadcast_arrays(*array.offsets_m))
    shapes = _shapes(x_m, z_m) if tapered else []
    rows = aligned((3 + len(shapes), padded(array.size, WIDE)))
    rows[:, : array.size] = x_m, z_m, np.full(array.size, array.size**-0.5), *shapes
    return Aperture(rows[0], rows[1], rows[2], rows[3:], 1 / array.wavelength_m, np.mean(x_m**2), np.mean(z_m**2))


def _groups(scenario: Scenario, elements: Aperture) -> Aperture:
    in_lines = scenario.rows == 1 or scenario.cols % GROUP == 0
    size, count = GROUP if scenario.cols >= _LONG_ENOUGH and in_lines else 1, scenario.array.size
    group = np.arange(count) // size
    rows = aligned((3 + len(elements.tapers), padded(len(elements.x_m) // size, WIDE)))
    for row, values in zip(rows, (elements.x_m, elements.z_m, np.ones(count), *elements.tapers), strict=True):
        row[: group[-1] + 1] = np.bincount(group, values[:count]) / np.bincount(group)
    return elements._replace(x_m=rows[0], z_m=rows[1], present=rows[2], tapers=rows[3:])


def _words(scenario: Scenario) -> Words:
    codebook, array = scenario.words, scenario.array
    along, longer = long_first(array, codebook.u, codebook.v)[0], max(array.rows, array.cols)
    beams_per_curvature = longer**2 * array.spacing_m / 4
    return Words(
        parts=codebook.parts,
        points=np.stack([codebook.u, codebook.v, 1 / codebook.range_m], axis=1),
        along=(along * longer / 2).astype(np.float32),
        defocus=(beams_per_curvature * (1 - along**2) / codebook.range_m).astype(np.float32),
        grid=codebook.grid,
        copies=codebook.copies,
        sizes=np.array(scenario.codebook_sizes),
        along_is=U if array.cols >= array.rows else V,
        beams_per_curvature=beams_per_curvature,
        reach=float(np.clip(10 ** (scenario.snr_span_db[1] / 20) / 6, *_REACH)),
    )


def _places(scenario: Scenario) -> np.ndarray:
    """(K, 3, points) u, v and 1 / range, spread as each AP's users are."""
    places = []
    for region in regions(scenario):
        u, v, range_m = sample_region(region if region.sector_deg else anywhere(scenario), _REGION_POINTS)
        places.append([u, v, (not region.far_field) / range_m])
    return np.array(places)


def _taper_variance(scenario: Scenario) -> float:
    """Walls and floors put reflections right beside a path. The built-in scatterers lie anywhere."""
    if scenario.scattering is None:
        return 0.0
    share = _TAPER_SHARE if scenario.channels is not None or scenario.medium else 1 / scenario.array.size
    return min(share * 10 ** (scenario.scattering.mean_db / 10), _MOST_TAPER)


def path_model(scenario: Scenario, has_floors: bool) -> PathModel:
    """The model of a scenario. Unless a belief `has_floors` for each link, the scattered share is the survey's."""
    taper_variance, array = _taper_variance(scenario), scenario.array
    aperture, places = _aperture(scenario, taper_variance > 1e-3), _places(scenario)
    n_tapers, wavenumber = len(aperture.tapers), 2 * np.pi / array.wavelength_m
    bow = (aperture.x_m**2 + aperture.z_m**2)[: array.size].var(dtype=float) / 4
    metric = np.r_[1, 1, wavenumber**2 * np.array([aperture.x_squared, aperture.z_squared, bow]), np.ones(n_tapers)]
    typical, spread = np.zeros((2, scenario.n_aps, len(metric)))
    typical[:, U:TAPER] = places.mean(2)
    spread[:] = _LEVEL_DEVIATION, _PHASE_DEVIATION, 0, 0, 0, *[taper_variance**0.5] * n_tapers
    spread[:, U:TAPER] = np.maximum(places.std(2), 1e-6)
    step = np.full(len(metric), np.inf)
    step[[U, V]] = 2 / array.cols, 2 / array.rows
    words = _words(scenario)
    step[words.along_is] *= _ALONG_STEPS
    scattered = 0.0 if scenario.scattering is None else 10 ** (scenario.scattering.mean_db / 10)
    return PathModel(
        aperture=aperture,
        groups=_groups(scenario, aperture),
        words=words,
        typical=typical,
        spread=spread,
        step=step,
        metric=metric,
        most_paths=MOST_PATHS if scenario.seeks_paths else 1,
        stray=(_FAR_LOBES / words.reach + scattered * (not has_floors)) / array.size,
        misfit=_MISFIT * min(scattered, 1.0),
        direct=1 / (1 + scattered),
        free=scenario.final_beam == "free",
    )
