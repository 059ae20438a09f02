"""Mock reference data by a route that shares no code with the fit's operators."""

import ducc0
import healpy as hp
import numpy as np
from numpy.typing import ArrayLike

from skyrecal.arrays import Floats
from skyrecal.sky.beams import Beam, TiltedBeam
from skyrecal.sky.frames import Frame


def convolved_map(sky_k: Floats, fwhm_deg: float, nside_out: int) -> Floats:
    """healpy's smoothing at full resolution, then the mean over each coarse pixel."""
    # A Gaussian beam is below 1e-14 past this multipole; stopping there only saves time at high nside.
    lmax = min(3 * hp.get_nside(sky_k) - 1, max(191, int(1100 / fwhm_deg)))
    return hp.ud_grade(hp.smoothing(sky_k, fwhm=np.radians(fwhm_deg), lmax=lmax), nside_out)


def beam_map(sky_k: Floats, beam: Beam, frequency_mhz: float, nside_out: int) -> Floats:
    """Any beam, pointed at each pixel with its north the map's, then the mean over each coarse pixel."""
    nside = hp.get_nside(sky_k)
    lmax = min(3 * nside - 1, max(47, int(1100 / beam.fwhm_deg(frequency_mhz))))
    if beam.symmetric and nside_out <= nside:
        polar_rad = np.linspace(0, np.pi, 1 + max(2000, 20 * lmax))
        window = hp.beam2bl(beam.power(polar_rad, np.zeros_like(polar_rad), frequency_mhz), polar_rad, lmax)
        return hp.ud_grade(hp.smoothing(sky_k, beam_window=window / window[0], lmax=lmax), nside_out)
    mmax, rings, steps = (0, 4 * lmax, 1) if beam.symmetric else (min(lmax, 16), 4 * lmax, 64)
    longitude, polar = np.meshgrid(np.arange(steps) * 2 * np.pi / steps, (np.arange(rings) + 0.5) * np.pi / rings)
    power = beam.power(polar.ravel(), (np.pi - longitude.ravel()) % (2 * np.pi), frequency_mhz)  # longitude 0 is south
    pattern = ducc0.sht.analysis_2d(map=power.reshape(1, rings, steps), spin=0, lmax=lmax, mmax=mmax, geometry="F1")
    sky, uniform = (hp.map2alm(own, lmax=lmax, iter=0)[None] for own in (sky_k, np.ones(len(sky_k))))
    fine = max(nside_out, min(nside, 8 * nside_out))
    pointings = np.column_stack([*hp.pix2ang(fine, np.arange(12 * fine**2)), np.zeros(12 * fine**2)])
    seen_k, norm = (
        ducc0.totalconvolve.Interpolator(own, pattern, False, lmax, mmax, epsilon=1e-8, nthreads=1).interpol(pointings)[
            0
        ]
        for own in (sky, uniform)
    )
    return hp.ud_grade(seen_k / norm, nside_out)


def _of_date(colatitude: Floats, right_ascension: Floats, epoch: float) -> tuple[Floats, Floats]:
    """J2000 directions in the coordinates of another year, by astropy's precession."""
    if epoch == 2000:
        return colatitude, right_ascension
    from astropy.coordinates import FK5
    from astropy.time import Time
    from astropy.units import rad

    j2000 = FK5(right_ascension * rad, (np.pi / 2 - colatitude) * rad)
    moved = j2000.transform_to(FK5(equinox=Time(epoch, format="jyear")))
    return np.pi / 2 - moved.dec.rad, moved.ra.rad


def drift_scan(
    sky_k: Floats,
    frame: Frame,
    beam: Beam,
    frequency_mhz: float,
    latitude_deg: float,
    lst_h: ArrayLike,
    *,
    epoch: ArrayLike = 2000.0,
    horizon_deg: float = 0.0,
    azimuth_deg: ArrayLike = 0.0,
    elevation_deg: ArrayLike = 90.0,
) -> Floats:
    """The beam-weighted mean of the sky above the horizon at each LST, by spherical trigonometry.

    The keywords are those of `DriftScan`; all but the horizon may have a value for each LST. Several skies
    (sky, pixel) give (LST, sky).
    """
    j2000 = hp.pix2ang(hp.npix2nside(sky_k.shape[-1]), np.arange(sky_k.shape[-1]))
    if frame != "C":
        j2000 = hp.Rotator(coord=[frame, "C"])(*j2000)
    sin_lat, cos_lat = np.sin(np.radians(latitude_deg)), np.cos(np.radians(latitude_deg))
    temperatures, last_year = [], None
    for lst, year, heading_deg, height_deg in np.broadcast(lst_h, epoch, azimuth_deg, elevation_deg):
        if year != last_year:
            colatitude, right_ascension = _of_date(j2000[0], j2000[1], year)
            sin_dec, cos_dec, last_year = np.cos(colatitude), np.sin(colatitude), year
        hour_angle = np.radians(15 * lst) - right_ascension
        towards_meridian = cos_dec * np.cos(hour_angle)
        sin_elevation = sin_lat * sin_dec + cos_lat * towards_meridian
        up = sin_elevation > np.sin(np.radians(horizon_deg))
        north = cos_lat * sin_dec[up] - sin_lat * towards_meridian[up]
        azimuth = np.arctan2(-cos_dec[up] * np.sin(hour_angle[up]), north) % (2 * np.pi)
        pointed = beam if height_deg == 90 else TiltedBeam(beam, 90 - height_deg, heading_deg)
        power = pointed.power(np.arccos(np.minimum(sin_elevation[up], 1.0)), azimuth, frequency_mhz)
        temperatures.append(sky_k[..., up] @ power / power.sum())
    return np.array(temperatures)
