"""Every public file is read as it is, or refused for the right reason."""

import healpy as hp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from input_examples import write_analysis
from skyrecal.analysis.load import load_analysis
from skyrecal.errors import InputError
from skyrecal.io.beam_files import read_cuts_beam, read_grid_beam
from skyrecal.io.drift_scans import read_drift_scan
from skyrecal.io.maps import read_map

BARE = {"unit": "K", "frame": "galactic"}
WMAP = "readers/wmap_band_iqumap_r9_7yr_W_v4_udgraded32_masked.fits"
# Each map's frequency, the keys that it needs, and kelvin per stored unit.
MAPS = {
    "sky/haslam408_nside256.fits": (408, {}, 1),
    "sky/gsm2016_408mhz_nside64.fits": (408, {}, 1),
    "reference/sky_45mhz.fits": (45, BARE, 1),
    "reference/sky_150mhz.fits": (150, BARE, 1),
    "readers/check2synch_30p0_64.fits": (30e3, {}, 1e-6),
    WMAP: (94e3, {"unit": "mK", "frame": "galactic"}, 1e-3),
}
REFUSED_AS_MAPS = {
    "sky/haslam408_1982_image.fits": "no unit",
    "sky/emission_measure_nside64.fits": "not a temperature",
    "readers/bayestar.fits.gz": "'pix-1', is not a temperature",
    "readers/hpx_cmap_explicit.fits": "no unit",
    "reference/sigma_45mhz.fits": "no unit and no frame",
    "reference/sigma_150mhz.fits": "no unit and no frame",
    WMAP: "no unit and no frame",
    "gsm2016/lowres_maps.txt": "not a FITS file",
    "gsm2016/spectra.txt": "not a FITS file",
}
SCANS = {"tris/TRIS_absolute_600.txt": 600.5, "tris/TRIS_absolute_820.txt": 817.8}
OTHERS = ["tris/TRIS_Beam_Profile.txt", "edges/beam_low_band.txt.gz", "edges/figure1_plotdata.csv"]


def test_no_file_is_left_out(shared_data):
    found = {path.relative_to(shared_data).as_posix() for path in shared_data.glob("*/*")}
    assert found == {*MAPS, *REFUSED_AS_MAPS, *SCANS, *OTHERS}


@pytest.mark.parametrize("name", MAPS)
def test_maps_agree_with_healpy(shared_data, name):
    frequency_mhz, keys, factor = MAPS[name]
    result = read_map(shared_data / name, frequency_mhz=frequency_mhz, **keys)
    stored = hp.read_map(shared_data / name, dtype=float)
    assert_allclose(result.values, np.where(stored <= -32768, np.nan, stored * factor))
    assert (result.frame, result.warnings) == ("G", ())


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


def test_edges_beam_returns_its_own_entries(shared_data):
    path = shared_data / "edges/beam_low_band.txt.gz"
    beam, doubts = read_grid_beam(path, None, {}, 0, True)
    stored = 10 ** (np.loadtxt(path, usecols=range(2, 93)).reshape(31, 360, 91) / 10)
    azimuth, elevation = np.radians(np.mgrid[:360, :91])
    expected = (stored[17] + stored[18]) / 2 / stored.max()
    assert_allclose(beam.power(np.pi / 2 - elevation, azimuth, 75), expected, atol=1e-12)
    assert doubts == []


def test_the_edges_spectrum_needs_an_lst(shared_data):
    path = shared_data / "edges/figure1_plotdata.csv"
    with pytest.raises(InputError, match="no lst column"):
        read_drift_scan(path)
    scan = read_drift_scan(path, lst_h=0, noise_k=0.025, columns={"temperature": "a: Tsky"})
    stored = np.loadtxt(path, delimiter=",", skiprows=1)
    assert_allclose(scan.temperature_k, stored[stored[:, 1] > 0, 2])
