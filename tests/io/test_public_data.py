"""Every public file is read as it is, or refused for the right reason."""

import healpy as hp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from input_examples import write_analysis, write_fits
from skyrecal.analysis.load import load_analysis
from skyrecal.errors import InputError
from skyrecal.io.beams.reading import read_cuts_beam, read_grid_beam
from skyrecal.io.maps import read_map
from skyrecal.io.scans.reading import read_drift_scan

POLAR, AZIMUTH = np.radians(np.mgrid[:90:2, :360:5])
BARE = {"unit": "K", "frame": "galactic"}
WMAP = "readers/wmap_band_iqumap_r9_7yr_W_v4_udgraded32_masked.fits"
# Each map's frequency, the keys that it needs, and kelvin per stored unit.
MAPS = {
    "sky/haslam408_nside256.fits": (408, {}, 1),
    "sky/gsm2016_408mhz_nside64.fits": (408, {}, 1),
    "reference/sky_45mhz.fits": (45, BARE, 1),
    "reference/sky_150mhz.fits": (150, BARE, 1),
    "readers/check2synch_30p0_64.fits": (30e3, {}, 1e-6),
    "sky/haslam408_1982_nside128.fits": (408, {}, 1),
    "surveys/MAIPU_MU_1_64.fits": (45, {"unit": "K"}, 1),
    "surveys/healpix-all-sky-rav-wsclean-map-74.fits": (74, {"frame": "equatorial"}, 1),
    "surveys/Dwingeloo_Kelvins_1_256.fits": (820, {}, 1),
    "surveys/STOCKERT+VILLA-ELISA_1420MHz_1_256.fits": (1420, {"unit": "mK"}, 1e-3),
    WMAP: (94e3, {"unit": "mK", "frame": "galactic"}, 1e-3),
}
REFUSED_AS_MAPS = {
    "sky/haslam408_1982_image.fits": "no unit",
    "sky/emission_measure_nside64.fits": "not a temperature",
    "readers/bayestar.fits.gz": "'pix-1', is not a temperature",
    "readers/hpx_cmap_explicit.fits": "no unit",
    "reference/sigma_45mhz.fits": "no unit and no frame",
    "reference/sigma_150mhz.fits": "no unit and no frame",
    "surveys/MAIPU_MU_1_64.fits": "no unit",
    "surveys/healpix-all-sky-rav-wsclean-map-74.fits": "no frame",
    "surveys/STOCKERT+VILLA-ELISA_1420MHz_1_256.fits": "no unit",
    WMAP: "no unit and no frame",
    "gsm2016/lowres_maps.txt": "not a FITS file",
    "gsm2016/spectra.txt": "not a FITS file",
}
SCANS = {"tris/TRIS_absolute_600.txt": 600.5, "tris/TRIS_absolute_820.txt": 817.8}


@pytest.mark.parametrize("name", MAPS)
def test_maps_agree_with_healpy(shared_data, name):
    frequency_mhz, keys, factor = MAPS[name]
    result = read_map(shared_data / name, frequency_mhz=frequency_mhz, **keys)
    stored = hp.read_map(shared_data / name, dtype=float)
    assert_allclose(result.values, np.where(stored <= -32768, np.nan, stored * factor))
    assert (result.frame, result.warnings) == ("C" if "wsclean" in name else "G", ())


@pytest.mark.parametrize("name", REFUSED_AS_MAPS)
def test_refusals(shared_data, name):
    with pytest.raises(InputError, match=REFUSED_AS_MAPS[name]):
        read_map(shared_data / name, frequency_mhz=408)


def test_a_wrong_ordering_of_the_real_sky_warns(shared_data):
    result = read_map(shared_data / "reference/sky_45mhz.fits", frequency_mhz=45, ordering="nested", **BARE)
    assert "smoother as RING" in result.warnings[-1]


def test_a_partial_map_lies_in_its_stated_disc(shared_data):
    values = read_map(shared_data / "readers/hpx_cmap_explicit.fits", frequency_mhz=150, unit="K").values
    pixels = np.flatnonzero(np.isfinite(values))
    assert len(pixels) == 91
    assert set(pixels) <= set(hp.query_disc(16, hp.ang2vec(260.05, 57.92, lonlat=True), np.radians(20.1)))


@pytest.mark.parametrize("frequency_mhz", [45, 150])
def test_reference_maps_with_their_errors(shared_data, tmp_path, frequency_mhz):
    sky, sigma = (str(shared_data / f"reference/{kind}_{frequency_mhz}mhz.fits") for kind in ("sky", "sigma"))
    maps = [{"file": sky, "frequency_mhz": frequency_mhz, "noise_k": sigma, **BARE}]
    analysis = load_analysis(write_analysis(tmp_path, reference={"maps": maps}))
    (channel,) = analysis.problem.references[0].data
    valid = (hp.read_map(sky) > 0) & (hp.read_map(sigma) > 0)
    assert np.array_equal(np.isfinite(channel.temperature_k), valid)
    assert_allclose(channel.noise_k[valid], hp.read_map(sigma)[valid])
    assert analysis.warnings == ()


@pytest.mark.parametrize("name", SCANS)
def test_tris_scans(shared_data, name):
    scan = read_drift_scan(shared_data / name, frequency_mhz=SCANS[name])
    stored = np.loadtxt(shared_data / name, usecols=(1, 2))
    assert_allclose(np.transpose([scan.temperature_k, scan.noise_k]), stored[stored[:, 1] > 0])
    assert_allclose(scan.lst_h[[0, 1, -1]], [0, 0.2, 23.8])
    assert (len(scan.lst_h), scan.warnings) == (119, ())
    assert "1 with a zero" in scan.notes[0]


def test_tris_beam_has_its_published_widths(shared_data):
    beam, doubts = read_cuts_beam(shared_data / "tris/TRIS_Beam_Profile.txt", None, {}, 7)
    assert_allclose(beam.power(np.radians([19.2, 23.4]) / 2, np.radians([7, 97]), 600), 0.5, atol=0.005)
    assert doubts == []


def test_the_b1950_image_agrees_with_its_healpix_copy(shared_data):
    image = read_map(shared_data / "sky/haslam408_1982_image.fits", frequency_mhz=408, unit="0.1 K", nside=128)
    assert_allclose(image.values, hp.read_map(shared_data / "sky/haslam408_1982_nside128.fits"), rtol=2e-3)
    assert (image.frame, image.warnings) == ("G", ())


def test_the_150_mhz_image_is_the_reference_map_before_its_correction(shared_data):
    image = read_map(shared_data / "readers/150mhz_ra_dec.fits", frequency_mhz=150, nside=32)
    corrected = read_map(shared_data / "reference/sky_150mhz.fits", frequency_mhz=150, **BARE)
    ratio = corrected.values / (1.112 * hp.ud_grade(image.values, 32) + 0.7)  # Monsalve et al. 2021
    assert np.nanmedian(np.abs(ratio - 1)) < 0.02 and image.warnings == ()


def test_the_lwa_map_with_its_errors(shared_data, tmp_path):
    sky, sigma = (str(shared_data / f"surveys/healpix-all-sky-rav-wsclean-{kind}-74.fits") for kind in ("map", "err"))
    maps = [{"file": sky, "frequency_mhz": 74, "noise_k": sigma, "frame": "equatorial"}]
    (channel,) = load_analysis(write_analysis(tmp_path, reference={"maps": maps})).problem.references[0].data
    assert np.array_equal(np.isfinite(channel.temperature_k), np.isfinite(hp.read_map(sky)) & (hp.read_map(sigma) > 0))


def test_dwingeloo_ends_where_its_survey_does(shared_data, tmp_path):
    maps = [{"file": str(shared_data / "surveys/Dwingeloo_Kelvins_1_256.fits"), "frequency_mhz": 820, "noise_k": 0.2}]
    (channel,) = load_analysis(write_analysis(tmp_path, reference={"maps": maps})).problem.references[0].data
    seen = hp.pix2vec(256, np.flatnonzero(np.isfinite(channel.temperature_k)))
    declination_deg = np.degrees(np.arcsin(hp.Rotator(coord="GC").mat[2] @ seen))
    assert_allclose([declination_deg.min(), declination_deg.max()], [-7, 85], atol=0.05)


@pytest.mark.parametrize(("frequency_mhz", "observed", "excess_k"), [(3150, 220, 0.075), (3410, 232, 0.081)])
def test_arcade_is_thermodynamic_with_zeros_for_blanks(shared_data, tmp_path, frequency_mhz, observed, excess_k):
    path = shared_data / f"surveys/arc2_{frequency_mhz}_v19.fits"
    values, stored = read_map(path, frequency_mhz=frequency_mhz, includes_cmb=True).values, hp.read_map(path)
    assert np.isfinite(values).sum() == observed
    assert_allclose((stored - values)[stored > 0], excess_k, atol=1e-3)

    def load(values):
        """With a header that says only K."""
        maps = [{"file": str(write_fits(tmp_path / "a.fits", values)), "frequency_mhz": frequency_mhz, "noise_k": 0.01}]
        target = {"file": str(shared_data / "sky/haslam408_1982_nside128.fits"), "nside": 16}
        load_analysis(write_analysis(tmp_path, target=target, reference={"maps": maps, "beam": {"fwhm_deg": 11.6}}))

    load(values)
    with pytest.raises(InputError, match="thermodynamic"):
        load(np.where(stored > 0, stored, np.nan))


def test_the_emission_measure(shared_data, tmp_path):
    path = shared_data / "sky/emission_measure_nside64.fits"
    analysis = load_analysis(write_analysis(tmp_path, spectrum={"free_free": {"emission_measure": str(path)}}))
    assert_allclose(analysis.problem.spectrum.emission_measure, hp.ud_grade(hp.read_map(path), 16).clip(0), rtol=1e-5)


def hera(shared_data, name, **keys):
    return read_grid_beam(shared_data / "beams" / f"hera_{name}", None, {}, 90, False, **keys)[0]


def test_the_hera_beam_agrees_between_cst_and_uvbeam(shared_data, tmp_path):
    """No frequency is in both, so pyuvdata turns the CST file into a UVBeam; and the width goes as the wavelength."""
    UVBeam = pytest.importorskip("pyuvdata").UVBeam
    described = dict.fromkeys(("telescope_name", "feed_name", "feed_version", "model_name", "model_version"), "HERA")
    own = UVBeam.from_file(
        str(shared_data / "beams/hera_cst_150MHz_2x5deg.txt"),
        **{"file_type": "cst", "beam_type": "efield", "frequency": 150e6, "mount_type": "fixed"} | described,
        feed_angle=np.pi / 2,
    )
    own.write_beamfits(tmp_path / "cst.beamfits")
    converted, _ = read_grid_beam(tmp_path / "cst.beamfits", None, {}, None, None, feed="x")
    cst, field = hera(shared_data, "cst_150MHz_2x5deg.txt"), hera(shared_data, "efield_azza.beamfits", feed="x")
    assert_allclose(cst.power(POLAR, AZIMUTH, 150), converted.power(POLAR, AZIMUTH, 150), atol=1e-3)
    assert field.fwhm_deg(100) == pytest.approx(14, abs=1)
    assert 150 * cst.fwhm_deg(150) == pytest.approx(115 * field.fwhm_deg(115), rel=0.1)


@pytest.mark.parametrize("feed", ["x", "y"])
def test_the_hera_beam_agrees_between_field_power_and_healpix(shared_data, feed):
    pytest.importorskip("pyuvdata")
    names = ("efield_azza", "power_azza", "power_healpix")
    beams = (hera(shared_data, f"{name}.beamfits", feed=feed) for name in names)
    field, power, healpix = (beam.power(POLAR, AZIMUTH, 100) / beam.power(POLAR, AZIMUTH, 100).max() for beam in beams)
    assert_allclose(power, field, atol=1e-6)
    assert_allclose(healpix, field, atol=0.04)


def test_the_half_of_a_feko_beam_needs_its_mirror(shared_data):
    path = shared_data / "beams/ovro_lwa_x_5deg.ffe"
    with pytest.raises(InputError, match="`mirror: true`"):
        read_grid_beam(path, None, {}, 90, False)
    beam, doubts = read_grid_beam(path, None, {}, 90, False, mirror=True)
    theta, phi, *_, db = np.loadtxt(path).reshape(3, -1, 9).transpose(2, 0, 1)
    for side in (1, -1):
        power = beam.power(np.radians(theta[1]), np.radians(90 - side * phi[1]), 11)
        assert_allclose(power, 10 ** ((db[1] - db.max()) / 10), atol=1e-9)
    assert doubts == []


@pytest.mark.parametrize(("band", "block", "frequency_mhz"), [("low", 17, 74), ("high", 3, 95)])
def test_edges_beams_return_their_own_entries(shared_data, band, block, frequency_mhz):
    path = shared_data / f"edges/beam_{band}_band.txt.gz"
    beam, doubts = read_grid_beam(path, None, {}, 0, True)
    stored = 10 ** (np.loadtxt(path, usecols=range(2, 93)).reshape(-1, 360, 91) / 10)
    azimuth, elevation = np.radians(np.mgrid[:360, :91])
    expected = stored[block] / stored.max()
    assert_allclose(beam.power(np.pi / 2 - elevation, azimuth, frequency_mhz), expected, atol=1e-12)
    assert doubts == []


def test_the_edges_spectrum_needs_an_lst(shared_data):
    path = shared_data / "edges/figure1_plotdata.csv"
    with pytest.raises(InputError, match="no lst column"):
        read_drift_scan(path)
    scan = read_drift_scan(path, lst_h=0, noise_k=0.025, columns={"temperature": "a: Tsky"})
    stored = np.loadtxt(path, delimiter=",", skiprows=1)
    assert_allclose(scan.temperature_k, stored[stored[:, 1] > 0, 2])
