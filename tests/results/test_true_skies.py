"""The skies that the mocks observe. pygdsm's download is always replaced, so nothing here needs a network."""

import h5py
import healpy as hp
import numpy as np
import pytest
from astropy.config import set_temp_cache

from skyrecal.errors import InputError
from skyrecal.io.maps import write_map
from skyrecal.simulate.builtin_sky import builtin_sky
from skyrecal.simulate.skies import download_sky, read_sky


@pytest.fixture(scope="module")
def generated():
    return builtin_sky(128)


@pytest.fixture(scope="module")
def survey(shared_data):
    return hp.read_map(shared_data / "sky/haslam408_nside256.fits", dtype=float)


def serve(monkeypatch, path):
    """Stand in for astropy's download: hand pygdsm this file, or fail as an unplugged machine does."""

    def download_file(url, **options):
        if path is None:
            raise OSError("Network is unreachable")
        return str(path)

    monkeypatch.setattr("pygdsm.component_data.download_file", download_file)


def test_builtin_percentiles_are_within_a_tenth_of_the_surveys(generated, survey):
    levels = [0, 1, 5, 25, 50, 75, 95, 99, 99.9]
    ours, real = (np.percentile(hp.ud_grade(sky, 64), levels) for sky in (generated, survey))
    np.testing.assert_allclose(ours, real, rtol=0.1)


def test_builtin_power_is_within_a_factor_of_two_of_the_surveys(generated, survey):
    octaves = 2 ** np.arange(8)
    ours, real = (np.add.reduceat(hp.anafast(sky, lmax=255, iter=0), octaves) for sky in (generated, survey))
    assert np.all(np.abs(np.log2(ours / real)) < 1)


def test_builtin_is_one_sky_at_every_nside(generated):
    np.testing.assert_allclose(builtin_sky(16), hp.ud_grade(generated, 16), rtol=1e-12)
    np.testing.assert_allclose(hp.ud_grade(builtin_sky(256), 16), hp.ud_grade(generated, 16), rtol=0.02)


@pytest.mark.parametrize("has_fine_maps", [False, True])
def test_gsm2016_through_pygdsm_matches_its_evaluation(monkeypatch, tmp_path, shared_data, has_fine_maps):
    maps = np.loadtxt(shared_data / "gsm2016/lowres_maps.txt")
    with h5py.File(tmp_path / "components.h5", "w") as file:
        file["spectra"] = np.loadtxt(shared_data / "gsm2016/spectra.txt")
        if has_fine_maps:
            for name, values in zip(("Synchrotron", "CMB", "HI", "Dust1", "Dust2", "Free-Free"), maps, strict=True):
                file[f"highres_{name}_map"] = np.repeat(values, 4)  # NESTED, so this is nside 128
        else:
            file["lowres_maps"] = maps
    serve(monkeypatch, tmp_path / "components.h5")
    sky_k, name = download_sky("gsm2016")
    expected_k = hp.read_map(shared_data / "sky/gsm2016_408mhz_nside64.fits")
    np.testing.assert_allclose(hp.ud_grade(sky_k, 64), expected_k, rtol=2e-3)
    assert name == ("GSM2016" if has_fine_maps else "GSM2016 at 5° resolution")


def test_haslam_through_pygdsm_gets_its_cmb_back(monkeypatch, shared_data, survey):
    serve(monkeypatch, shared_data / "sky/haslam408_nside256.fits")
    np.testing.assert_allclose(download_sky("haslam")[0], survey, rtol=1e-12)


@pytest.mark.parametrize("model", ["gsm2016", "haslam"])
def test_a_failed_download_says_what_to_do(monkeypatch, tmp_path, model):
    serve(monkeypatch, None)
    with set_temp_cache(tmp_path), pytest.raises(InputError, match=f"could not fetch.*{model}.*network.*path.*builtin"):
        download_sky(model)


def saved(tmp_path, sky_k, frame="G"):
    write_map(tmp_path / "sky.fits", {"TEMPERATURE": sky_k}, frame=frame, units={"TEMPERATURE": "K"})
    return tmp_path / "sky.fits"


def test_a_coarse_equatorial_file_is_turned_and_interpolated(tmp_path):
    def bump_k(nside, centre):
        return 20 + 50 * np.exp(4 * (centre @ hp.pix2vec(nside, np.arange(12 * nside**2)) - 1))

    galactic_centre = hp.ang2vec(266.405, -28.936, lonlat=True)
    sky_k, warnings = read_sky(saved(tmp_path, bump_k(32, galactic_centre), "C"), 64)
    np.testing.assert_allclose(sky_k, bump_k(64, np.array([1, 0, 0])), rtol=0.01)
    assert "interpolated" in warnings[-1]


@pytest.mark.parametrize(("value", "cause"), [(np.nan, "1 blank pixels"), (2.0, "no brighter than the CMB")])
def test_a_sky_that_cannot_be_mocked_is_refused(tmp_path, generated, value, cause):
    sky_k = hp.ud_grade(generated, 16)
    sky_k[100] = value
    with pytest.raises(InputError, match=cause):
        read_sky(saved(tmp_path, sky_k), 16)
