"""Mock reference data by a route that shares no code with the fit's operators."""

import healpy as hp
import numpy as np
from numpy.typing import ArrayLike

from skyrecal.arrays import Floats
from skyrecal.sky.beams import Beam
from skyrecal.sky.frames import Frame


def convolved_map(sky_k: Floats, fwhm_deg: float, nside_out: int) -> Floats:
    """healpy's smoothing at full resolution, then the mean over each coarse pixel."""
    # A Gaussian beam is below 1e-14 past this multipole; stopping there only saves time at high nside.
    lmax = min(3 * hp.get_nside(sky_k) - 1, max(191, int(1100 / fwhm_deg)))
    return hp.ud_grade(hp.smoothing(sky_k, fwhm=np.radians(fwhm_deg), lmax=lmax), nside_out)


def drift_scan(
    sky_k: Floats, frame: Frame, beam: Beam, frequency_mhz: float, latitude_deg: float, lst_h: ArrayLike
) -> Floats:
    """The beam-weighted mean of the sky above the horizon at each LST, by spherical trigonometry."""
    colatitude, right_ascension = hp.pix2ang(hp.get_nside(sky_k), np.arange(len(sky_k)))
    if frame != "C":
        colatitude, right_ascension = hp.Rotator(coord=[frame, "C"])(colatitude, right_ascension)
    sin_dec, cos_dec = np.cos(colatitude), np.sin(colatitude)
    sin_lat, cos_lat = np.sin(np.radians(latitude_deg)), np.cos(np.radians(latitude_deg))
    temperatures = []
    for lst in np.atleast_1d(lst_h):
        hour_angle = np.radians(15 * lst) - right_ascension
        towards_meridian = cos_dec * np.cos(hour_angle)
        sin_elevation = sin_lat * sin_dec + cos_lat * towards_meridian
        up = sin_elevation > 0
        north = cos_lat * sin_dec[up] - sin_lat * towards_meridian[up]
        azimuth = np.arctan2(-cos_dec[up] * np.sin(hour_angle[up]), north) % (2 * np.pi)
        power = beam.power(np.arccos(np.minimum(sin_elevation[up], 1.0)), azimuth, frequency_mhz)
        temperatures.append(power @ sky_k[up] / power.sum())
    return np.array(temperatures)
