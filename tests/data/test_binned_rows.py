"""Rows that are means over LST, and uneven horizons, against mocks made instant by instant."""

from dataclasses import replace

import healpy as hp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from skyrecal.data.drift_response import DriftResponse
from skyrecal.data.problem import DriftScan
from skyrecal.simulate.builtin_sky import builtin_sky
from skyrecal.simulate.observe import drift_scan
from skyrecal.sky.beams import EllipticalBeam, GaussianBeam, PowerLawWidth
from skyrecal.sky.site import Horizon, airmass

NSIDE = 16
LATITUDE_DEG = -26.7
SKY_K = builtin_sky(NSIDE)
BINS = DriftScan(
    lst_h=np.array([17.7, 23.9, 16.0, 16.0, 3.0, 19.0]),
    frequency_mhz=np.array([60.0, 60, 60, 80, 80, 80]),
    temperature_k=np.ones(6),
    noise_k=np.ones(6),
    latitude_deg=LATITUDE_DEG,
    lst_width_h=np.array([0.05, 1, 4, 0.5, 24, 0]),
)


def instant_by_instant(beam, scan):
    nodes, weights = np.polynomial.legendre.leggauss(200)
    return [
        drift_scan(SKY_K, "G", beam, frequency_mhz, LATITUDE_DEG, lst_h + nodes * width_h / 2) @ weights / 2
        for lst_h, frequency_mhz, width_h in zip(scan.lst_h, scan.frequency_mhz, scan.lst_width_h, strict=True)
    ]


@pytest.mark.parametrize("beam", [GaussianBeam(12), GaussianBeam(PowerLawWidth(45, 60)), EllipticalBeam(40, 20, 30)])
def test_a_row_is_the_mean_over_its_span(beam):
    seen_k = DriftResponse(NSIDE, beam, "G", BINS).apply(SKY_K[:, None])[:, 0]
    assert_allclose(seen_k, instant_by_instant(beam, BINS), rtol=1e-5)


def test_every_route_through_binned_rows_agrees():
    response = DriftResponse(NSIDE, GaussianBeam(PowerLawWidth(45, 60)), "G", BINS)
    seen_k = response.apply(SKY_K[:, None])
    pixels = np.transpose(hp.pix2vec(NSIDE, np.arange(len(SKY_K))))
    assert_allclose(response.points(pixels) @ SKY_K[:, None], seen_k)
    assert_allclose(response.project(sparse.csc_array(SKY_K[:, None])), seen_k)
    assert_allclose(SKY_K @ response.adjoint(np.eye(6)), seen_k[:, 0])


def test_binned_totals_give_the_mean_airmass():
    beam = GaussianBeam(60)
    weighted, plain = (DriftResponse(NSIDE, beam, "G", BINS, airmass_power=power).totals() for power in (1, 0))
    polar_rad = np.radians(np.arange(0.05, 90, 0.1))
    weights = beam.power(polar_rad, polar_rad, 60) * np.sin(polar_rad)
    assert_allclose(weighted / plain, np.average(airmass(np.cos(polar_rad)), weights=weights), rtol=1e-3)


def test_an_uneven_horizon_hides_what_lies_behind_it():
    horizon = Horizon((0, 90, 200), (2, 40, -5))
    at_pole = replace(BINS, latitude_deg=90, lst_width_h=0.0, horizon_deg=horizon)
    beam = GaussianBeam(120)
    ascension_deg, elevation_deg = hp.pix2ang(NSIDE, np.arange(len(SKY_K)), lonlat=True)
    azimuth_deg = (
        180 + 15 * at_pole.lst_h[:, None] - ascension_deg
    )  # the meridian is south, and what has passed it west
    skyline_deg = np.interp(azimuth_deg % 360, [0, 90, 200, 360], [2, 40, -5, 2])
    weights = beam.power(np.radians(90 - elevation_deg), azimuth_deg, 60) * (elevation_deg > skyline_deg)
    seen_k = DriftResponse(NSIDE, beam, "C", at_pole).apply(SKY_K[:, None])[:, 0]
    assert_allclose(seen_k, weights @ SKY_K / weights.sum(axis=1), rtol=1e-6)
