"""A path's wave at the elements, and the field that a beam delivers through it, with its slope in each number."""

import math
from typing import NamedTuple

import numpy as np

from hmbt_gym._jit import by_reference, helper, scratch
from hmbt_gym._jit.simd import WIDE, add, load_wide, mul, padded, splat_wide, store, sub, total
from hmbt_gym.paths.model import CURVATURE, LEVEL, PHASE, TAPER, Aperture, U, V, Words

_ONE, _HALF, _TWO = np.float32(1), np.float32(0.5), np.float32(2)
_PI = np.float32(math.pi)
# Taylor's series of the sine and the cosine, which hold to 1e-6 up to a quarter turn. A library's would not vectorise.
_S3, _S5, _S7, _S9, _S11 = (np.float32((-1) ** n / math.factorial(2 * n + 1)) for n in range(1, 6))
_C2, _C4, _C6, _C8, _C10 = (np.float32((-1) ** n / math.factorial(2 * n)) for n in range(1, 6))


@by_reference
class Wave(NamedTuple):
    """Scratch for one path. Axes: M elements, F numbers."""

    plain: np.ndarray  # (2, M) float32: the real and the imaginary part, without the gain and the tapers
    shapes: np.ndarray  # (F, M) float32: what multiplies that in the slope of each number, up to a factor of j
    # The phase has the level's, which leaves its own row spare.
    product: np.ndarray  # (2, M) with a beam

    @classmethod
    def of(cls, aperture: Aperture) -> "Wave":
        size = len(aperture.x_m)
        return cls(scratch(2, size), scratch(TAPER + len(aperture.tapers), size), scratch(2, padded(size)))


@helper
def turn(turns: np.float32) -> tuple[np.float32, np.float32]:
    """The cosine and the sine of 2 pi `turns`, from those of half the angle."""
    angle = (turns - np.floor(turns + _HALF)) * _PI
    square = angle * angle
    sine = angle + angle * square * (_S3 + square * (_S5 + square * (_S7 + square * (_S9 + square * _S11))))
    cosine = _ONE + square * (_C2 + square * (_C4 + square * (_C6 + square * (_C8 + square * _C10))))
    return cosine * cosine - sine * sine, _TWO * sine * cosine


@helper
def write_wave(aperture: Aperture, path: np.ndarray, wave: Wave) -> None:
    """Fill `wave` for the numbers `path`. Its mean phase over the elements is about zero, whatever its curvature."""
    u, v, curvature = np.float32(path[U]), np.float32(path[V]), np.float32(path[CURVATURE])
    x_m, z_m, present, shapes = aperture.x_m, aperture.z_m, aperture.present, wave.shapes
    taper = shapes[LEVEL]
    taper[:] = 1
    for index in range(len(aperture.tapers)):
        amount, shape, own = np.float32(path[TAPER + index]), aperture.tapers[index], shapes[TAPER + index]
        for m in range(len(taper)):
            taper[m] += amount * shape[m]
            own[m] = shape[m]
    bow = np.float32((aperture.x_squared * (1 - u * u) + aperture.z_squared * (1 - v * v)) / 2)
    bow_by_u, bow_by_v = (
        np.float32(-aperture.x_squared * u) * curvature,
        np.float32(-aperture.z_squared * v) * curvature,
    )
    turns, radians = np.float32(-aperture.turns_per_m), np.float32(-2 * math.pi * aperture.turns_per_m)
    real, imag, by_u, by_v, by_curvature = wave.plain[0], wave.plain[1], shapes[U], shapes[V], shapes[CURVATURE]
    for m in range(len(taper)):
        square = x_m[m] * x_m[m] + z_m[m] * z_m[m]
        first_order = square * curvature - _TWO * (x_m[m] * u + z_m[m] * v)
        distance = np.sqrt(_ONE + first_order * curvature)  # over that from the centre
        excess, nearness = first_order / (_ONE + distance), _ONE / distance
        cosine, sine = turn(turns * (excess - bow * curvature))
        real[m], imag[m] = cosine * nearness * present[m], sine * nearness * present[m]
        by_u[m] = taper[m] * radians * (-x_m[m] * nearness - bow_by_u)
        by_v[m] = taper[m] * radians * (-z_m[m] * nearness - bow_by_v)
        by_curvature[m] = taper[m] * radians * ((square - excess * excess) * nearness * _HALF - bow)


@helper
def gain_of(path: np.ndarray) -> complex:
    return math.exp(path[LEVEL]) * complex(math.cos(path[PHASE]), math.sin(path[PHASE]))


@helper
def shape_of(number: int) -> tuple[int, complex]:
    """The row of `Wave.shapes` in the slope of a path's `number`, and its factor."""
    return LEVEL if number == PHASE else number, 1j if PHASE <= number < TAPER else 1 + 0j


@helper
def multiply(one: np.ndarray, other: np.ndarray, out: np.ndarray) -> None:
    """Write the product of two arrays (2, M) into one that may be wider."""
    size = one.shape[1]
    for m in range(0, size, WIDE):
        a, b, x, y = load_wide(one, m), load_wide(one, size + m), load_wide(other, m), load_wide(other, size + m)
        store(out, m, sub(mul(a, x), mul(b, y)))
        store(out, out.shape[1] + m, add(mul(a, y), mul(b, x)))


@helper
def respond(wave: Wave, gain: complex, beam: np.ndarray, out: np.ndarray) -> None:
    """Write the slope of the field under a `beam` (2, M) in each of the path's numbers. The first is the field."""
    size, (parts, apart) = beam.shape[1], (wave.product, wave.product.shape[1])
    multiply(beam, wave.plain, parts)
    for number in range(len(out)):
        if number == PHASE:
            out[number] = 1j * out[LEVEL]
            continue
        real = imag = splat_wide(0.0)
        for m in range(0, size, WIDE):
            shape = load_wide(wave.shapes, number * size + m)
            real, imag = add(real, mul(shape, load_wide(parts, m))), add(imag, mul(shape, load_wide(parts, apart + m)))
        out[number] = gain * shape_of(number)[1] * complex(total(real), total(imag))


@helper
def add_wave(wave: Wave, factor: complex, shape: np.ndarray, out: np.ndarray) -> None:
    """Add the wave, times a `factor` and a `shape` (M,), to `out` (2, M)."""
    a, b, x, y, real, imag = (
        np.float32(factor.real),
        np.float32(factor.imag),
        wave.plain[0],
        wave.plain[1],
        out[0],
        out[1],
    )
    for m in range(len(shape)):
        real[m] += shape[m] * (a * x[m] - b * y[m])
        imag[m] += shape[m] * (a * y[m] + b * x[m])


@helper
def product(one: np.ndarray, other: np.ndarray) -> complex:
    """sum(one * other), both (2, M)."""
    a, b, x, y, real, imag = one[0], one[1], other[0], other[1], np.float32(0.0), np.float32(0.0)
    for m in range(len(a)):
        real, imag = real + a[m] * x[m] - b[m] * y[m], imag + a[m] * y[m] + b[m] * x[m]
    return complex(real, imag)


@helper
def norm(vector: np.ndarray) -> float:
    flat, energy = vector.flat, np.float32(0.0)
    for m in range(vector.size):
        energy += flat[m] * flat[m]
    return math.sqrt(energy)


class Place(NamedTuple):
    """Where a path lies in the codebook, in its steps."""

    along: float  # as in Words
    defocus: float
    line: float  # of `Codebook.grid`, on which whole numbers lie


@helper
def place_of(words: Words, path: np.ndarray) -> Place:
    (lines, length), along, across = words.grid.shape[:2], path[words.along_is], path[U + V - words.along_is]
    defocus = words.beams_per_curvature * max(1 - along * along, 0.0) * path[CURVATURE]
    return Place(along * length / 2, defocus, (across + 1) * lines / 2 - 0.5)


@helper
def apart(difference: float, period: int) -> float:
    """The size of a difference of directions. At half-wavelength spacing, the cosines -1 and 1 are the same."""
    return abs(difference - period * math.floor(difference / period + 0.5))


@helper
def is_near(words: Words, place: Place, word: int) -> bool:
    """Whether a word could deliver anything worth counting through a path."""
    reach = words.reach + abs(words.defocus[word] - place.defocus)
    return apart(words.along[word] - place.along, words.grid.shape[1]) < reach


@helper
def list_around(words: Words, place: Place, k: int, beams: float, rings: int, out: np.ndarray) -> int:
    """List AP k's words within so many `beams` of a path, on its nearest ring and so many `rings` to either side.

    Returns how many there are. The words of one ring are all but orthogonal, so it comes alone without its copies.
    """
    (lines, length, depth), copies, count = words.grid.shape, words.copies if rings else 1, 0
    middle, centre = round(place.along + (length - 1) / 2), round(place.line)
    for line in range(centre - min(2, (lines - 1) // 2), centre + min(2, lines // 2) + 1):
        own, nearest, miss = words.grid[line % lines, middle % length], 0, abs(place.defocus)
        for ring in range(words.copies, depth, words.copies):
            if 0 <= own[ring] < words.sizes[k] and abs(words.defocus[own[ring]] - place.defocus) < miss:
                nearest, miss = ring, abs(words.defocus[own[ring]] - place.defocus)
        reach = math.ceil(beams + miss)
        for at in range(middle - min(reach, (length - 1) // 2), middle + min(reach, length // 2) + 1):
            for ring in range(max(nearest - rings * copies, 0), min(nearest + (rings + 1) * copies, depth)):
                word = words.grid[line % lines, at % length, ring]
                if 0 <= word < words.sizes[k] and count < len(out):
                    out[count], count = word, count + 1
    return count
