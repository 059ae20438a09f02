"""What lies between a radiometer and the sky: its horizon, the ground and the ionosphere."""

from dataclasses import dataclass

import numpy as np

from skyrecal.arrays import Floats
from skyrecal.bounds import NotNegative, UpToHalf

_EARTH_KM = 6371.0
_ABSORBING_LAYER_KM = 75.0  # the D layer
OPACITY_MHZ = 100.0


@dataclass(frozen=True)
class Horizon:
    """Elevations at some azimuths, which run from north through east. It is linear between them, all the way round."""

    azimuth_deg: tuple[float, ...]
    elevation_deg: tuple[float, ...]

    def at(self, azimuth_deg: Floats) -> Floats:
        return np.interp(azimuth_deg, self.azimuth_deg, self.elevation_deg, period=360)


@dataclass(frozen=True)
class Ground:
    """y becomes (1 - fraction) y + fraction temperature_k, at every frequency."""

    fraction: UpToHalf = 0.0
    fraction_sigma: UpToHalf = 0.0
    temperature_k: NotNegative = 300.0
    temperature_sigma_k: NotNegative = 10.0


@dataclass(frozen=True)
class Ionosphere:
    """In each direction T becomes exp(-tau) T + (1 - exp(-tau)) temperature_k (Rogers et al. 2015).

    tau is `opacity` at 100 MHz and the zenith. It falls as the square of the frequency, and grows with `airmass`.
    """

    opacity: UpToHalf = 0.0
    opacity_sigma: UpToHalf = 0.0
    temperature_k: NotNegative = 470.0
    temperature_sigma_k: NotNegative = 150.0


def airmass(sin_elevation: Floats) -> Floats:
    """The path through a thin absorbing shell, over that at the zenith."""
    return (1 - (1 - sin_elevation**2) * (_EARTH_KM / (_EARTH_KM + _ABSORBING_LAYER_KM)) ** 2) ** -0.5
