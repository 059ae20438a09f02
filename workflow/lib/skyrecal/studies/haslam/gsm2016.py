"""GSM2016 (Zheng et al. 2017) at 5 degrees, from its authors' two text files."""

from collections.abc import Callable

import healpy as hp
import numpy as np
from scipy import constants, interpolate

from skyrecal.arrays import Floats

Sky = Callable[[float], Floats]  # from MHz to a Galactic map, with the CMB
FWHM_DEG = 5.0
HIGHEST_MHZ = 1420  # its maps hold the CMB only up to here


def gsm2016(maps_file: str, spectra_file: str) -> Sky:
    components = np.loadtxt(maps_file)
    spectra = np.loadtxt(spectra_file)
    at = interpolate.PchipInterpolator(np.log(1e3 * spectra[0]), np.vstack([np.log(spectra[1]), spectra[2:]]), axis=1)

    def sky_k(frequency_mhz: float) -> Floats:
        log_scale, *weights = at(np.log(frequency_mhz))
        kelvin_per_megajansky = 1e-20 * (constants.c / (1e6 * frequency_mhz)) ** 2 / (2 * constants.k)
        return hp.reorder(np.exp(log_scale) * kelvin_per_megajansky * (weights @ components), n2r=True)

    return sky_k
