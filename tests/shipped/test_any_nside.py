"""The sky at other nsides, the survey's download and its draws, and the flags of `predict` that give them."""

import warnings
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from pathlib import Path
from threading import Thread

import healpy as hp
import numpy as np
import pytest
import yaml
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.wcs import WCS
from numpy.testing import assert_allclose, assert_array_equal

import skyrecal
from skyrecal.cli import main
from skyrecal.products.sky_model import SkyModel
from skyrecal.shipped import survey_copy
from skyrecal.shipped.sky import ResampledSky
from skyrecal.sky.pixels import regrade

CRAB = SkyCoord(83.63, 22.01, unit="deg")
DISH = {"includes_cmb": False, "latitude_deg": -15, "beam": {"fwhm_deg": 10}}
DISH["plan"] = {"frequencies_mhz": [150], "lst_step_h": 12}

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(scope="module")
def sky():
    return skyrecal.radio_sky()


@pytest.fixture(scope="module")
def survey(shared_data):
    return shared_data / "sky" / "haslam408_nside256.fits"


@pytest.fixture(scope="module")
def detailed(survey):
    return skyrecal.radio_sky(survey)


def by_healpy(maps, nside):
    if nside <= hp.get_nside(maps):
        return hp.ud_grade(maps, nside)
    return hp.get_interp_val(maps, *hp.pix2ang(nside, np.arange(12 * nside**2)))


@pytest.mark.parametrize(("own_nside", "nside"), [(1, 2), (2, 16), (32, 64)])
def test_the_interpolation_by_rings_is_healpy_s(own_nside, nside):
    values = np.random.default_rng(0).random(12 * own_nside**2)
    assert_allclose(regrade(values, nside), by_healpy(values, nside), atol=1e-12)


@pytest.mark.parametrize("nside", [1, 16, 128])
def test_maps_and_draws_are_averaged_or_interpolated(sky, nside, tmp_path):
    other = skyrecal.radio_sky(nside=nside)
    assert_allclose(other.generate([50, 150]), by_healpy(sky.generate([50, 150]), nside))
    assert_allclose(next(other.draws(freqs=75, count=1, seed=3)), by_healpy(next(sky.draws(75, 1, 3)), nside))
    assert_array_equal(other.trusted([50, 150]), by_healpy(1.0 * ~sky.trusted([50, 150]), nside) < 1e-9)
    sky_k = other.generate(75)
    other.write_fits(tmp_path / "sky.fits")
    assert_array_equal(hp.read_map(tmp_path / "sky.fits", None), [sky_k, other.sigma(75), other.trusted(75)])


def test_the_finest_maps_are_interpolated_too(sky):
    pixels = np.arange(0, 12 * 1024**2, 997)
    expected_k = hp.get_interp_val(sky.generate(75), *hp.pix2ang(1024, pixels))
    assert_allclose(skyrecal.radio_sky(nside=1024).generate(75)[pixels], expected_k)


@pytest.mark.parametrize("nside", [2, 128])
def test_the_error_is_the_spread_of_the_draws(nside):
    other = skyrecal.radio_sky(nside=nside)
    spread_k = np.std([draw_k[:: 1 + nside // 4] for draw_k in other.draws(150, 200, seed=7)], axis=0)
    assert np.median(other.sigma(150)[:: 1 + nside // 4] / spread_k) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("nside", [8, 128])
def test_the_index_and_the_components_are_those_of_the_resampled_maps(nside):
    other = skyrecal.radio_sky(nside=nside)
    low_k, high_k = other.generate([149, 151])
    assert_allclose(abs(other.index(150)), np.log(low_k / high_k) / np.log(151 / 149), atol=2e-3)
    for method in (other.index_sigma, other.curvature, other.curvature_sigma):
        assert method([100, 150]).shape == (2, len(low_k))
    assert_allclose(sum(other.components(1420).values()), other.generate(1420), rtol=1e-5)


def test_no_map_of_a_sky_model_is_left_at_its_own_nside():
    public = {name for name in vars(SkyModel) if not name.startswith("_")}
    no_maps = {"name", "is_in_band", "trusted_patches", "spectra", "require_errors"}
    through_slopes = {"index", "index_sigma", "curvature", "curvature_sigma"}
    assert public - set(vars(ResampledSky)) == no_maps | through_slopes
    assert "_slopes" in vars(ResampledSky)


@pytest.mark.parametrize("nside", [16, 128])
def test_lookups_observers_and_instruments_work_at_any_nside(sky, nside):
    other = skyrecal.radio_sky(nside=nside)
    pixels = np.arange(0, 12 * nside**2, 5)
    places = SkyCoord(*hp.pix2ang(nside, pixels, lonlat=True), unit="deg", frame="galactic")
    with pytest.warns(UserWarning, match=f"not trusted: {np.sum(~other.trusted(150)[pixels])} of"):
        assert_array_equal(other.get_sky_temperature(places, 150, False), other.generate(150)[pixels])
    means_k = []
    for observer in (sky.observer(), other.observer()):
        observer.lat, observer.date = "-29", "2020/06/21 23:44"
        with warnings.catch_warnings(action="ignore"):
            means_k.append(observer.generate(150).mean())
    assert len(observer.observed_sky) == 12 * nside**2
    assert means_k[1] == pytest.approx(means_k[0], rel=0.03)
    assert_array_equal(*(skyrecal.observe(one, DISH)["temperature_k"] for one in (sky, other)))


@pytest.mark.parametrize("nside", [0, -4, 100, 4096, 64.0, "64"])
def test_another_nside_is_refused(nside):
    with pytest.raises(skyrecal.InputError, match="power of two"):
        skyrecal.radio_sky(nside=nside)


def test_the_detail_comes_at_any_nside(detailed, survey):
    coarse = skyrecal.radio_sky(survey, nside=32)
    trusted = coarse.trusted(150)
    assert_allclose(coarse.generate(150)[trusted], hp.ud_grade(detailed.generate(150), 32)[trusted], rtol=0.05)
    assert next(coarse.draws(150, 1)).shape == coarse.trusted(150).shape == (12 * 32**2,)
    fine_k = skyrecal.radio_sky(survey, nside=512).generate(150)
    assert np.percentile(abs(hp.ud_grade(fine_k, 256) / detailed.generate(150) - 1), 99) < 0.02


def test_a_narrow_beam_sees_the_detail(sky, detailed):
    seen_k = skyrecal.observe(detailed, DISH | {"beam": {"fwhm_deg": 5}})["temperature_k"].squeeze()
    zeniths = SkyCoord([0, 180], -15, unit="deg").galactic.cartesian.xyz.value.T
    angle_deg = np.degrees(np.arccos(zeniths @ hp.pix2vec(256, np.arange(12 * 256**2))))
    power = 0.5 ** (angle_deg / 2.5) ** 2
    assert_allclose(seen_k, power @ detailed.generate(150) / power.sum(axis=1), rtol=0.01)


def test_draws_of_the_detail_are_no_rougher_than_the_survey(detailed):
    sky_k = detailed.generate(60)
    first_k, second_k = detailed.draws(60, 2)
    assert_array_equal(next(detailed.draws([408, 60], 1))[1], first_k)
    assert first_k.min() > 0
    power = hp.anafast(first_k / sky_k - 1, lmax=700, iter=0)
    assert power[600:].mean() < 0.01 * power[100:200].mean()  # white noise would give 1
    for source in (CRAB, SkyCoord(187.71, 12.39, unit="deg")):
        core = hp.query_disc(256, source.galactic.cartesian.xyz.value, np.radians(0.45))
        assert np.std(np.log(second_k / sky_k)[core]) < 0.15  # white noise of the same size would give 0.4


@pytest.fixture
def server(shared_data, tmp_path, monkeypatch):
    """Serves the folder `served`, and yields the list of requests."""
    requests = []

    class Handler(SimpleHTTPRequestHandler):
        def log_request(self, *arguments):
            requests.append(self.path)

    (tmp_path / "served").mkdir()
    with HTTPServer(("127.0.0.1", 0), partial(Handler, directory=tmp_path / "served")) as http:
        Thread(target=http.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setattr(survey_copy, "URL", f"http://127.0.0.1:{http.server_port}/survey.fits")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        for variable in ("HOME", "XDG_CACHE_HOME"):
            monkeypatch.setenv(variable, str(tmp_path / "home"))
        yield requests
        http.shutdown()


def test_the_survey_is_downloaded_once_and_only_if_it_is_whole(server, shared_data, tmp_path):
    published, served = shared_data / "sky" / "408mhz_ra_dec.fits", tmp_path / "served" / "survey.fits"
    with pytest.raises(skyrecal.InputError, match="404.*give its path"):
        skyrecal.radio_sky("download")
    served.write_bytes(published.read_bytes()[:100_000])
    with pytest.raises(skyrecal.InputError, match="SHA256"):
        skyrecal.radio_sky("download")
    assert not any(path.is_file() for path in (tmp_path / "home").rglob("*"))
    served.write_bytes(published.read_bytes())
    sky_k = skyrecal.radio_sky("download").generate(150)
    assert predict(tmp_path / "out", "--survey", "download") == 0
    assert_array_equal(hp.read_map(tmp_path / "out" / "sky_150mhz.fits"), sky_k)
    assert len(server) == 3


def test_the_download_is_the_file_that_was_fitted():
    manifest = yaml.safe_load((Path(__file__).parents[2] / "examples/haslam/data.yaml").read_text(encoding="utf-8"))
    entry = manifest["408mhz_ra_dec.fits"]
    assert (entry["url"], entry["sha256"]) == (survey_copy.URL, survey_copy.SHA256)


def predict(out, *flags):
    return main(["predict", "--frequency-mhz", "150", "--no-plots", "--out", str(out), *map(str, flags)])


def image(path, axes, centre_deg, step_deg=0.5, **cards):
    """A cube of two channels, with 30 rows and 40 columns."""
    header = fits.Header({"CTYPE3": "FREQ", "CRVAL3": 1.4e9, "CDELT3": 1e6, "BUNIT": "Jy/beam", **cards})
    for number, name, value_deg, sign in zip((1, 2), axes, centre_deg, (-1, 1), strict=True):
        own = {"CTYPE": name, "CRVAL": value_deg, "CDELT": sign * step_deg, "CRPIX": 16}
        header.update({f"{key}{number}": value for key, value in own.items()})
    fits.writeto(path, np.zeros((2, 30, 40), np.float32), header)
    return path


@pytest.mark.filterwarnings("ignore::astropy.wcs.FITSFixedWarning")
@pytest.mark.parametrize(
    ("axes", "centre_deg", "cards"),
    [
        (("RA---SIN", "DEC--SIN"), (83.6, 22), {"EQUINOX": 2000.0, "CROTA2": 20.0}),
        (("RA---TAN", "DEC--TAN"), (150, -20), {"EQUINOX": 1950.0}),
        (("DEC--TAN", "RA---TAN"), (-20, 150), {"RADESYS": "ICRS"}),
        (("GLON-AIT", "GLAT-AIT"), (0, 0), {"step_deg": 12}),
    ],
)
def test_a_map_like_an_image_has_its_grid(sky, tmp_path, capsys, axes, centre_deg, cards):
    like = image(tmp_path / "like.fits", axes, centre_deg, **cards)
    for _ in range(2):  # the second run meets the draws of the first
        assert predict(tmp_path, "--like", like, "--draws", 1) == 0
    pixels = np.meshgrid(range(40), range(30))
    place = WCS(fits.getheader(like)).celestial.pixel_to_world(*pixels).galactic
    on_sky = np.isfinite(place.b)
    angles_deg = place.l.deg[on_sky], place.b.deg[on_sky]
    with fits.open(tmp_path / "sky_150mhz.fits") as hdus:
        written = WCS(hdus[0].header).pixel_to_world(*pixels).galactic
        assert written.separation(place)[on_sky].arcsec.max() < 0.01
        assert [hdus[0].header[key] for key in ("BUNIT", "FREQ", "INCL_CMB")] == ["K", 150, False]
        assert_array_equal(np.isfinite(hdus[0].data), on_sky)
        for name, values in ((0, sky.generate(150)), ("SIGMA", sky.sigma(150))):
            assert_allclose(hdus[name].data[on_sky], hp.get_interp_val(values, *angles_deg, lonlat=True), rtol=1e-3)
        trusted = hdus["TRUSTED"].data[on_sky]
    assert np.mean(trusted == (hp.get_interp_val(1.0 * ~sky.trusted(150), *angles_deg, lonlat=True) == 0)) > 0.995
    assert ("not trusted" in capsys.readouterr().err) == (not trusted.all())
    assert fits.getdata(tmp_path / "draws" / "sky_150mhz_0000.fits").shape == (30, 40)


def test_predict_takes_an_nside_and_a_survey_s_keys(survey, tmp_path, capsys):
    assert predict(tmp_path, "--nside", 8) == 0
    assert_array_equal(hp.read_map(tmp_path / "sky_150mhz.fits"), skyrecal.radio_sky(nside=8).generate(150))
    hp.write_map(copy := tmp_path / "copy.fits", 1000 * hp.ud_grade(hp.read_map(survey), 64), column_units="K")
    assert predict(tmp_path, "--survey", copy) == 2
    assert "--unit" in capsys.readouterr().err
    assert predict(tmp_path, "--survey", copy, "--unit", "mK") == 0
    assert fits.getval(tmp_path / "sky_150mhz.fits", "FWHM", 1) < 2
    assert "Reading the survey" in capsys.readouterr().err


def test_predict_refuses_before_it_writes(tmp_path, capsys):
    hp.write_map(tmp_path / "healpix.fits", np.ones(768), dtype=float)
    for flags, cause in (
        (["--nside", 100], "--nside: should be a power of two"),
        (["--like", tmp_path / "absent.fits"], "absent.fits"),
        (["--like", tmp_path / "healpix.fits"], "is not an image"),
        (["--survey", tmp_path / "absent.fits"], "absent.fits"),
        (["--unit", "K"], "--survey"),
    ):
        assert predict(tmp_path / "out", *flags) == 2
        assert cause in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
