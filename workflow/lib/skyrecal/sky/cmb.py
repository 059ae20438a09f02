"""The CMB monopole: the only place that knows its temperature."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import constants

from skyrecal.arrays import Floats

CMB_TEMPERATURE_K = 2.725


def cmb_k(frequency_mhz: ArrayLike, *, included: bool = True) -> Floats:
    """The blackbody in Rayleigh-Jeans kelvin, or zero for data that do not include it."""
    photon_k = constants.h * np.asarray(frequency_mhz, dtype=float) * 1e6 / constants.k
    return included * photon_k / np.expm1(photon_k / CMB_TEMPERATURE_K)
