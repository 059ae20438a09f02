import healpy as hp
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from input_examples import smooth_sky
from skyrecal.sky.pixels import change_frame, declination_deg, nearest, regrade


def test_degrading_matches_healpy():
    values = np.random.default_rng(0).normal(size=3072)
    values[:500] = hp.UNSEEN
    expected = hp.ud_grade(values, 4)
    values[:500] = np.nan
    assert_allclose(regrade(values, 4), np.where(expected == hp.UNSEEN, np.nan, expected))


@given(st.integers(0, 767), st.floats(0.1, 2), st.sampled_from([2, 4, 16]))
def test_a_constant_map_with_a_hole_stays_constant(centre, radius_rad, nside):
    values = np.full(768, 7.0)
    values[hp.query_disc(8, hp.pix2vec(8, centre), radius_rad)] = np.nan
    for moved in (regrade(values, nside), change_frame(values, "G", "C")):
        assert_allclose(moved[np.isfinite(moved)], 7)
        assert np.isnan(moved).mean() < np.isnan(values).mean() + 0.03


@given(st.integers(0, 767), st.sampled_from("CE"))
def test_a_point_source_makes_no_negative_pixels(pixel, frame):
    moved = change_frame(1e4 * (np.arange(768) == pixel), "G", frame)
    assert moved.min() == 0
    assert moved.sum() == pytest.approx(1e4, rel=0.5)


def test_interpolation_follows_a_smooth_sky():
    sky = smooth_sky(16)
    for moved, nside, frame in ((regrade(sky, 32), 32, "G"), (change_frame(sky, "G", "E"), 16, "E")):
        true = smooth_sky(nside, frame)
        assert np.std(moved - true) < 0.1 * np.std(nearest(sky, "G", nside, frame) - true)


def test_nearest_never_mixes_labels():
    labels = np.where(smooth_sky(16) > 25, 10, 2)
    moved = nearest(labels, "G", 8, "C")
    clear = np.abs(smooth_sky(8, "C") - 25) > 1
    assert set(moved) == {2, 10}
    assert_array_equal(moved[clear], np.where(smooth_sky(8, "C") > 25, 10, 2)[clear])


def test_declination_matches_astropy():
    centres = SkyCoord(*hp.pix2ang(4, np.arange(192), lonlat=True), unit="deg", frame="galactic")
    assert_allclose(declination_deg(4, "G"), centres.fk5.dec.deg, atol=1e-3)
