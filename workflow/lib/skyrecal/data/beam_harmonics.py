"""A beam's multipoles, for convolving maps. North is the meridian of the map's own frame."""

import ducc0
import healpy as hp
import numpy as np

from skyrecal.arrays import Floats
from skyrecal.sky.beams import Beam
from skyrecal.sky.distorted_beams import DistortedBeam
from skyrecal.sky.harmonics import Coefficients, order_slice

MAX_MULTIPOLE = 255
_QUADRATURE_RINGS = 720


def beam_coefficients(beam: Beam, frequency_mhz: float, lmax: int) -> Coefficients:
    """The a_lm of the beam at the north pole, with unit integral."""
    if isinstance(beam, DistortedBeam):
        return _distorted_coefficients(beam, frequency_mhz, lmax)
    if beam.gaussian:
        coefficients = np.zeros(hp.Alm.getsize(lmax), dtype=complex)
        norm = np.sqrt((2 * np.arange(lmax + 1) + 1) / (4 * np.pi))
        coefficients[: lmax + 1] = norm * transfer_function(beam, frequency_mhz, lmax)
        return coefficients
    polar = ducc0.misc.GL_thetas(_QUADRATURE_RINGS)
    longitude = np.linspace(0, 2 * np.pi, 2 * lmax + 2, endpoint=False)
    # Tipping the pole down the meridian turns longitude 0 to the south, and longitude 90 to the east.
    azimuth = (np.pi - longitude) % (2 * np.pi)
    polar, azimuth = np.meshgrid(polar, azimuth, indexing="ij")
    power = beam.power(polar.ravel(), azimuth.ravel(), frequency_mhz).reshape(1, *polar.shape)
    coefficients = ducc0.sht.analysis_2d(map=power.astype(float), spin=0, lmax=lmax, geometry="GL")[0]
    return coefficients / (coefficients[0].real * np.sqrt(4 * np.pi))


def _distorted_coefficients(beam: DistortedBeam, frequency_mhz: float, lmax: int) -> Coefficients:
    """From those of its lobes, so that a Gaussian that is distorted a little keeps the b_l that it had."""
    lobes = beam.lobes(frequency_mhz)
    coefficients = np.sum([share * beam_coefficients(lobe, frequency_mhz, lmax) for share, lobe in lobes], axis=0)
    longitude = np.pi - np.radians(beam.tilt_azimuth_deg)
    return ducc0.sht.rotate_alm(coefficients, lmax, -longitude, np.radians(beam.tilt_deg), longitude)


def transfer_function(beam: Beam, frequency_mhz: float, lmax: int) -> Floats:
    """b_l of a symmetric beam; of any other, the rms over m."""
    if beam.gaussian:
        return hp.gauss_beam(np.radians(beam.fwhm_deg(frequency_mhz)), lmax)
    coefficients = beam_coefficients(beam, frequency_mhz, lmax)
    if beam.symmetric:
        return coefficients[: lmax + 1].real * np.sqrt(4 * np.pi / (2 * np.arange(lmax + 1) + 1))
    return np.sqrt(4 * np.pi * hp.alm2cl(coefficients))


def band_limit(beam: Beam, frequencies_mhz: Floats, nside: int) -> int:
    """The multipole past which the beam leaves under a millionth of a sky whose power falls as the real one's."""
    lmax, beam = min(3 * nside - 1, MAX_MULTIPOLE), beam.stated if isinstance(beam, DistortedBeam) else beam
    sky = (1 + np.arange(lmax + 1) / 20) ** -2.0
    passed = np.max([abs(transfer_function(beam, frequency, lmax)) for frequency in frequencies_mhz], axis=0)
    return max(2, int(np.flatnonzero(passed * sky > 1e-6)[-1]))


def pointed_tables(beam: Beam, frequency_mhz: float, colatitudes: Floats, lmax: int) -> list[Coefficients]:
    """For each m, the a_lm of the beam pointed at longitude zero on each ring, with shape (l, ring)."""
    at_pole = beam_coefficients(beam, frequency_mhz, lmax)
    pointed = np.array([ducc0.sht.rotate_alm(at_pole, lmax, 0.0, angle, 0.0) for angle in colatitudes])
    return [pointed[:, order_slice(lmax, m)].T for m in range(lmax + 1)]
