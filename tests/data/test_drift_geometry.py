"""Where a drift scan looks, against astropy's horizon frame."""

from dataclasses import replace

import healpy as hp
import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import AltAz, EarthLocation, SkyCoord
from astropy.time import Time
from astropy.utils import iers
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse

from skyrecal.data.drift_response import DriftResponse
from skyrecal.data.problem import DriftScan
from skyrecal.simulate.builtin_sky import builtin_sky
from skyrecal.simulate.observe import drift_scan
from skyrecal.sky.beams import EllipticalBeam, GaussianBeam, PowerLawWidth, TiltedBeam

NSIDE, LATITUDE_DEG = 16, -26.7
SKY_K = builtin_sky(NSIDE)
SITE = EarthLocation(lon=116.7 * u.deg, lat=LATITUDE_DEG * u.deg)
ELLIPSE = EllipticalBeam(40, 20, rotation_deg=30)


def scan_of(lst_h, **geometry):
    ones = np.ones(len(lst_h))
    return DriftScan(np.array(lst_h), 60 * ones, ones, ones, LATITUDE_DEG, **geometry)


def fitted(beam, lst_h, **geometry):
    return DriftResponse(NSIDE, beam, "G", scan_of(lst_h, **geometry)).project(sparse.csc_array(SKY_K[:, None]))[:, 0]


def mocked(beam, lst_h, **geometry):
    return drift_scan(SKY_K, "G", beam, 60, LATITUDE_DEG, lst_h, **geometry)


@pytest.fixture(scope="module")
def nights():
    """LSTs, their years, and every pixel in astropy's horizon frame at those times."""
    with iers.conf.set_temp("auto_download", False):
        times = Time(["1980-03-01T20:00", "2023-06-01T14:00", "2023-06-01T20:00", "2023-12-01T09:00"], location=SITE)
        pixels = SkyCoord(*hp.pix2ang(NSIDE, np.arange(len(SKY_K)), lonlat=True), unit="deg", frame="galactic")
        local = [pixels.transform_to(AltAz(obstime=time, location=SITE)) for time in times]
        return times.sidereal_time("apparent").hour, times.jyear, local


@pytest.mark.parametrize("route", [fitted, mocked])
def test_lst_is_the_right_ascension_of_date(route, nights):
    lst_h, epoch, local = nights
    weights = np.array([ELLIPSE.power(sky.zen.rad, sky.az.rad, 60) * (sky.alt.deg > 0) for sky in local])
    expected = weights @ SKY_K / weights.sum(axis=1)
    # Nutation and aberration, which we leave out, reach 40": 3% of the precession in these 20 years.
    precession = abs(route(ELLIPSE, lst_h) / expected - 1).max()
    assert precession > 0.005
    assert_allclose(route(ELLIPSE, lst_h, epoch=epoch), expected, rtol=0.03 * precession)


@pytest.mark.parametrize("route", [fitted, mocked])
def test_a_horn_looks_at_its_azimuth_and_elevation_and_is_cut_at_the_horizon(route, nights):
    lst_h, epoch, local = nights
    aim = {"azimuth_deg": np.array([0.0, 100, 200, 300]), "elevation_deg": np.array([90.0, 30, 45, 25])}
    expected = []
    for sky, azimuth, elevation in zip(local, *aim.values(), strict=True):
        distance_deg = sky.separation(
            SkyCoord(azimuth, elevation, unit="deg", frame=sky.frame.replicate_without_data())
        ).deg
        weights = 0.5 ** (distance_deg / 20) ** 2 * (sky.alt.deg > 15)
        expected.append(weights @ SKY_K / weights.sum())
    # One pixel that 40" carries over the horizon weighs up to 0.5% here, times its contrast.
    assert_allclose(route(GaussianBeam(40), lst_h, epoch=epoch, horizon_deg=15, **aim), expected, rtol=2e-3)
    assert abs(route(GaussianBeam(40), lst_h, epoch=epoch, **aim) / expected - 1).max() > 0.02


@given(st.floats(0, 24), st.floats(1950, 2050), st.floats(-5, 25), st.floats(-360, 360), st.floats(20, 90))
def test_the_fit_and_the_mocks_agree_in_any_geometry(lst_h, epoch, horizon_deg, azimuth_deg, elevation_deg):
    aim = {"azimuth_deg": np.array([azimuth_deg]), "elevation_deg": np.array([elevation_deg])}
    geometry = {"epoch": epoch, "horizon_deg": horizon_deg}
    seen = fitted(ELLIPSE, [lst_h], **geometry, **aim)
    assert_allclose(seen, mocked(ELLIPSE, [lst_h], **geometry, **aim), rtol=1e-6)
    assert_allclose(seen, fitted(TiltedBeam(ELLIPSE, 90 - elevation_deg, azimuth_deg), [lst_h], **geometry), rtol=1e-6)


def test_samples_share_a_view_only_with_the_same_pointing_and_beam():
    scan = scan_of([2.0, 1, 1, 1, 1], azimuth_deg=np.array([0.0, 0, 0, 0, 90]), elevation_deg=np.full(5, 60.0))
    scan = replace(
        scan, frequency_mhz=np.array([60.0, 60, 90, 60, 60]), epoch=np.array([2000.0, 2000, 2000, 2020, 2000])
    )
    plain, chromatic = (DriftResponse(4, GaussianBeam(width), "G", scan) for width in (30, PowerLawWidth(30, 60)))
    assert (plain.n_views, list(plain.view_of_sample)) == (4, [3, 0, 0, 2, 1])
    assert (chromatic.n_views, list(chromatic.view_of_sample)) == (5, [4, 0, 1, 3, 2])
