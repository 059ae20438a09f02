"""A generated, Galaxy-like 408 MHz sky that needs no download.

The shapes are analytic and their amplitudes were chosen so that the brightness percentiles and the power
spectrum resemble the real survey's. It is a stand-in, not a model of the Galaxy.
"""

import healpy as hp
import numpy as np

from skyrecal.arrays import Floats
from skyrecal.sky.harmonics import unit_harmonics
from skyrecal.sky.spectra import cmb_k

_SEED = 408
_MIN_NSIDE = 128  # resolves the narrowest feature; coarser skies are averages of this one
_TEXTURE_LMAX = 256
_SOURCE_SIGMA_DEG = 0.45  # the survey's beam

# Shells: longitude, latitude, radius and thickness in degrees, kelvin, and where the arc is brightest.
_SPURS = (
    (329.0, 17.5, 58.0, 4.5, 34.0, (28.0, 35.0)),
    (100.0, -32.5, 45.5, 5.0, 8.0, (50.0, -25.0)),
    (124.0, 15.5, 32.5, 4.0, 10.0, (90.0, 20.0)),
)
# Extended and compact sources: longitude, latitude and width in degrees, and peak kelvin.
_SOURCES = (
    (0.0, 0.0, 0.9, 700.0),
    (80.0, 1.0, 2.6, 190.0),
    (264.0, -3.0, 2.0, 120.0),
    (309.5, 19.4, 1.2, 220.0),
    (280.0, -32.5, 2.0, 25.0),
    (111.7, -2.1, _SOURCE_SIGMA_DEG, 3300.0),
    (76.2, 5.8, _SOURCE_SIGMA_DEG, 2600.0),
    (184.6, -5.8, _SOURCE_SIGMA_DEG, 700.0),
)


def builtin_sky(nside: int) -> Floats:
    """The sky in kelvin: Galactic, RING, CMB included. It is the same sky at every `nside`."""
    fine = max(nside, _MIN_NSIDE)
    rng = np.random.default_rng(_SEED)
    directions = np.array(hp.pix2vec(fine, np.arange(hp.nside2npix(fine))))
    diffuse_k = (_disc_k(directions) + _spurs_k(directions)) * np.exp(_texture(fine, rng))
    floor_k = 7.5  # unresolved extragalactic sources
    sky_k = diffuse_k + _sources_k(directions, rng) + floor_k + cmb_k(408.0)
    return np.asarray(hp.ud_grade(sky_k, nside))


def _angle_deg(directions: Floats, longitude_deg: float, latitude_deg: float) -> Floats:
    cosine = hp.ang2vec(longitude_deg, latitude_deg, lonlat=True) @ directions
    return np.degrees(np.arccos(np.clip(cosine, -1, 1)))


def _bump(offset: Floats, width: float) -> Floats:
    return np.exp(-0.5 * (offset / width) ** 2)


def _disc_k(directions: Floats) -> Floats:
    """A thin and a thick disc, both brightest towards the centre, in a halo with a cold side."""
    longitude = np.degrees(np.arctan2(directions[1], directions[0]))
    latitude = np.abs(np.degrees(np.arcsin(directions[2])))
    thin = (8 + 215 * _bump(longitude, 36)) * _bump(latitude, 1.5)
    thick = (24 + 92 * _bump(longitude, 42)) * np.exp(-latitude / 10)
    halo = 9.5 + 12 * _bump(_angle_deg(directions, 0, 0), 48)
    cold = 5.5 * _bump(_angle_deg(directions, 205, 45), 28) + 8 * _bump(_angle_deg(directions, 245, -32), 22)
    return thin + thick + halo - cold


def _spurs_k(directions: Floats) -> Floats:
    total_k = np.zeros(directions.shape[1])
    for longitude, latitude, radius, thickness, peak_k, brightest in _SPURS:
        shell = _bump(_angle_deg(directions, longitude, latitude) - radius, thickness)
        total_k += peak_k * shell * _bump(_angle_deg(directions, *brightest), 35)
    return total_k


def _texture(nside: int, rng: np.random.Generator) -> Floats:
    """A Gaussian field with a power-law spectrum, for the logarithm of the diffuse emission."""
    ell = hp.Alm.getlm(_TEXTURE_LMAX)[0]
    power = 0.12 * (ell >= 4) * (ell + 3.0) ** -2.4 * _bump(ell, 150)
    return np.asarray(hp.alm2map(unit_harmonics(_TEXTURE_LMAX, rng) * np.sqrt(power), nside, lmax=_TEXTURE_LMAX))


def _sources_k(directions: Floats, rng: np.random.Generator) -> Floats:
    """The bright sources, knots along the inner plane, and faint sources all over the sky."""
    knots, faint = 60, 400
    longitude = np.concatenate([rng.normal(0, 50, knots), rng.uniform(0, 360, faint)])
    latitude = np.concatenate([rng.normal(0, 0.6, knots), np.degrees(np.arcsin(rng.uniform(-1, 1, faint)))])
    peak_k = np.concatenate([rng.uniform(50, 300, knots), 3 * (1 + rng.pareto(1.5, faint))])
    scattered = zip(longitude, latitude, np.full(knots + faint, _SOURCE_SIGMA_DEG), peak_k, strict=True)

    nside = hp.npix2nside(directions.shape[1])
    total_k = np.zeros(directions.shape[1])
    for longitude_deg, latitude_deg, width_deg, source_k in (*_SOURCES, *scattered):
        centre = hp.ang2vec(longitude_deg, latitude_deg, lonlat=True)
        near = hp.query_disc(nside, centre, np.radians(5 * width_deg))
        total_k[near] += source_k * _bump(_angle_deg(directions[:, near], longitude_deg, latitude_deg), width_deg)
    return total_k
