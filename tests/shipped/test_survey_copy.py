"""A user's own copy of the 408 MHz survey: its detail in our sky, and `skyrecal correct`."""

import healpy as hp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import skyrecal
from skyrecal.cli import main
from skyrecal.shipped.file import read_correction

RELEASES = ["408mhz_ra_dec.fits", "haslam408_nside256.fits", "haslam408_1982_image.fits"]
CMB_K = 2.715


@pytest.fixture(scope="module")
def sky():
    return skyrecal.radio_sky()


@pytest.fixture(scope="module")
def mock_k(sky):
    """What a survey with our calibration would have read of our sky."""
    correction = read_correction()
    places = hp.pix2ang(64, np.arange(49152))
    scale, zero_k = (hp.get_interp_val(values, *places) for values in (correction.scale, correction.zero_k))
    return (sky.generate(408) + CMB_K - zero_k) / scale


def coarse(values):
    return hp.ud_grade(values, 8)


def correct(survey, out):
    return main(["correct", str(survey), "--out", str(out)])


@pytest.mark.parametrize("name", RELEASES)
def test_any_release_adds_its_detail_and_keeps_the_large_scales(sky, shared_data, name):
    detailed = skyrecal.radio_sky(survey=shared_data / "sky" / name)
    assert detailed.nside >= 128 and detailed.fwhm_deg < 1
    for frequency_mhz in (45, 1420):
        sky_k = detailed.generate(frequency_mhz)
        assert sky_k.min() > 0
        assert np.percentile(abs(coarse(sky_k) / coarse(sky.generate(frequency_mhz)) - 1), 90) < 0.02
    finer_k = hp.read_map(shared_data / "sky" / "haslam408_1982_nside128.fits")
    fine = [np.log(hp.ud_grade(values, 128)) for values in (finer_k, detailed.generate(408))]
    assert np.corrcoef([values - hp.smoothing(values, np.radians(3)) for values in fine])[0, 1] > 0.8


def test_the_detail_has_no_cells_and_its_draws_have_its_error(sky, shared_data):
    detailed = skyrecal.radio_sky(str(shared_data / "sky" / "haslam408_nside256.fits"))
    low_k, high_k = detailed.generate([45, 408])
    index = hp.reorder(np.log(low_k / high_k), r2n=True).reshape(-1, 16)
    inside, across = index[:, 1] - index[:, 4], index[0::4, 5] - index[1::4, 0]
    assert np.mean(abs(across)) < 1.5 * np.mean(abs(inside))
    sigma_k = detailed.sigma(45)
    assert np.median(np.std(list(detailed.draws(45, 40)), axis=0) / sigma_k) == pytest.approx(1, abs=0.15)
    assert np.median(sigma_k / low_k) > np.median(sky.sigma(45) / sky.generate(45))


@pytest.mark.parametrize("name", RELEASES)
def test_a_corrected_release_is_our_sky_within_its_error(sky, shared_data, name, tmp_path, capsys):
    assert correct(shared_data / "sky" / name, tmp_path / "new.fits") == 0
    assert ("from the release that we fitted" in capsys.readouterr().err) == ("1982" in name)
    corrected_k, sigma_k = hp.read_map(tmp_path / "new.fits", None)
    difference_k = coarse(corrected_k) - CMB_K - coarse(sky.generate(408))
    assert np.median(abs(difference_k) / coarse(corrected_k)) < (0.03 if "1982" in name else 0.005)
    assert np.median(coarse(sigma_k) / coarse(sky.sigma(408))) == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize(
    "frame, factor, stated", [("G", 1, {"coord": "G", "column_units": "K"}), ("C", 1000, {}), ("G", 10, {})]
)
def test_a_copy_comes_back_in_its_own_frame_whatever_its_header_lacks(sky, mock_k, tmp_path, frame, factor, stated):
    rotated = hp.Rotator(coord=["G", frame]).rotate_map_pixel
    copy = rotated(factor * mock_k)
    copy[:50] = hp.UNSEEN
    hp.write_map(tmp_path / "copy.fits", hp.reorder(copy, r2n=True), nest=True, dtype=float, **stated)
    assert correct(tmp_path / "copy.fits", tmp_path / "new.fits") == 0
    corrected_k, header = hp.read_map(tmp_path / "new.fits", h=True)
    assert dict(header)["COORDSYS"] == frame
    assert np.all(corrected_k[:50] == hp.UNSEEN)
    assert_allclose(corrected_k[50:], rotated(sky.generate(408) + CMB_K)[50:], rtol=0.02)
    assert np.isfinite(skyrecal.radio_sky(tmp_path / "copy.fits").generate(100)).all()


@pytest.mark.parametrize(
    "name",
    [
        "reference/sky_150mhz.fits",
        "readers/150mhz_ra_dec.fits",
        "surveys/MAIPU_MU_1_64.fits",
        "surveys/healpix-all-sky-rav-wsclean-map-74.fits",
        "surveys/STOCKERT+VILLA-ELISA_1420MHz_1_256.fits",
    ],
)
def test_another_survey_is_refused(shared_data, name, tmp_path, capsys):
    assert correct(shared_data / name, tmp_path / "new.fits") == 2
    assert "is not the 408 MHz survey" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_nothing_is_corrected_twice_or_overwritten(mock_k, tmp_path, capsys):
    copy, new = tmp_path / "copy.fits", tmp_path / "new.fits"
    hp.write_map(copy, hp.ud_grade(mock_k, 16), dtype=float)
    before = copy.read_bytes()
    assert [correct(copy, new), correct(copy, new)] == [0, 0]
    for survey, out, cause in (
        (new, tmp_path / "twice.fits", "already calibrated"),
        (copy, copy, "exists"),
        (tmp_path / "absent.fits", new, "absent.fits"),
    ):
        assert correct(survey, out) == 2
        assert cause in capsys.readouterr().err
    assert copy.read_bytes() == before
    with pytest.raises(SystemExit, match="2"):
        correct(copy, f"{tmp_path}/folder/")
    with pytest.raises(skyrecal.InputError, match="no more detail"):
        skyrecal.radio_sky(copy)
