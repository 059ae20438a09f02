import healpy as hp
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from numpy.testing import assert_array_equal

from input_examples import smooth_sky
from skyrecal.sky.pixels import nearest
from skyrecal.sky.zones import SURVEY_NAMES, brightness_bands, survey_zones


@pytest.mark.parametrize(("frame", "name"), [("G", "galactic"), ("C", "fk5")])
def test_zones_are_the_overlaps_of_the_four_surveys(frame, name):
    centres = SkyCoord(*hp.pix2ang(16, np.arange(3072), lonlat=True), unit="deg", frame=name)
    b1950 = centres.transform_to("fk4noeterms")
    ra_h, dec = b1950.ra.hour, b1950.dec.deg
    mk_i = (ra_h < 12) & (dec > -20) & (dec < 60)
    effelsberg = ((ra_h > 12) | (ra_h < 4)) & (dec > -8) & (dec < 48)
    parkes = (dec < 5) & (~mk_i | (dec <= -15))
    matches = [dec >= 45, parkes & mk_i, parkes & effelsberg, mk_i & effelsberg, parkes, effelsberg, mk_i]
    assert_array_equal(survey_zones(16, frame, 1), np.select(matches, range(7), -1))
    assert len(SURVEY_NAMES) == 7


def test_subzones_are_equal_runs_of_ring_pixels():
    labels, surveys = survey_zones(16, "G", 10), survey_zones(16, "G", 1)
    assert_array_equal(labels // 10, surveys)
    for survey in range(7):
        runs = labels[surveys == survey] % 10
        assert np.all(np.diff(runs) >= 0)
        assert np.ptp(np.bincount(runs, minlength=10)) <= 1


@pytest.mark.parametrize("frame", ["C", "E"])
def test_subzones_cover_the_same_sky_in_every_frame(frame):
    rotated = nearest(survey_zones(64, "G", 10), "G", 64, frame)
    assert np.mean(survey_zones(64, frame, 10) == rotated) > 0.97  # pixel centres differ along the edges


@pytest.mark.parametrize("nside", [4, 64])
def test_bands_have_equal_areas_and_fall_in_brightness(nside):
    sky = smooth_sky(nside)
    bands = brightness_bands(np.where(np.arange(len(sky)) < len(sky) // 5, np.nan, sky), 6)
    assert_array_equal(np.bincount(bands), len(sky) // 6)
    assert np.all(np.diff(np.bincount(bands, sky)) < 0)
