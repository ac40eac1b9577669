"""Heights in a room, and what its walls reflect."""

from typing import Any

import numpy as np

AP_HEIGHT_M, USER_HEIGHT_M = 3.0, 1.5
MARGIN_M = 2.0  # that a user keeps from the walls


def concrete(carrier_hz: float) -> complex:
    """The relative permittivity of concrete, after Table 3 of ITU-R P.2040-3."""
    conductivity = 0.0462 * (carrier_hz / 1e9) ** 0.7822
    return complex(5.24, -17.98 * conductivity / (carrier_hz / 1e9))


def wall_reflection(permittivity: complex, cosine: Any) -> Any:
    """Fresnel's factor for a vertically polarised wave, which meets a thick wall at this `cosine` to its normal."""
    root = np.sqrt(permittivity - 1 + cosine * cosine)
    return (cosine - root) / (cosine + root)
