"""Spectra in Rayleigh-Jeans kelvin: of a flux density, a blackbody, a power law and ionised gas."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import constants

from skyrecal.arrays import Floats

CMB_TEMPERATURE_K = 2.725
ELECTRON_TEMPERATURE_K = 7000.0


def kelvin_per_jy_sr(frequency_mhz: ArrayLike) -> Floats:
    return 1e-26 * (constants.c / (1e6 * np.asarray(frequency_mhz))) ** 2 / (2 * constants.k)


def _photon_k(frequency_mhz: ArrayLike) -> Floats:
    return constants.h * np.asarray(frequency_mhz, dtype=float) * 1e6 / constants.k


def blackbody_k(temperature_k: Floats | float, frequency_mhz: ArrayLike) -> Floats:
    photon_k = _photon_k(frequency_mhz)
    return photon_k / np.expm1(photon_k / temperature_k)


def cmb_k(frequency_mhz: ArrayLike, *, included: bool = True) -> Floats:
    """Zero for data that do not include it."""
    return included * blackbody_k(CMB_TEMPERATURE_K, frequency_mhz)


def kelvin_per_cmb_kelvin(frequency_mhz: ArrayLike) -> Floats:
    """For a small change of the CMB's temperature."""
    half_x = _photon_k(frequency_mhz) / (2 * CMB_TEMPERATURE_K)
    return (half_x / np.sinh(half_x)) ** 2


def power_law(log_frequency: Floats, index: Floats | float, curvature: Floats | float) -> Floats:
    """Along a new last axis. `log_frequency` is ln(frequency / the target's)."""
    return np.exp(np.multiply.outer(index, log_frequency) + np.multiply.outer(curvature, log_frequency**2))


def optical_depth(emission_measure: Floats | float, frequency_mhz: Floats | float) -> Floats:
    """Of ionised gas, in the approximation of Mezger & Henderson 1967."""
    per_measure = 3.28e-7 * (ELECTRON_TEMPERATURE_K / 1e4) ** -1.35 * (frequency_mhz / 1e3) ** -2.1
    return np.asarray(per_measure * emission_measure)


def kelvin_per_emission_measure(frequency_mhz: float) -> Floats:
    """Of optically thin gas."""
    return ELECTRON_TEMPERATURE_K * optical_depth(1.0, frequency_mhz)
