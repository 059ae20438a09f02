import hashlib
import json
from importlib import resources

import healpy as hp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from input_examples import smooth_sky, write_analysis, write_fits
from skyrecal.analysis.load import input_files, load_analysis
from skyrecal.data.problem import SamplerOptions, SpectrumModel
from skyrecal.sky.beams import EllipticalBeam, GaussianBeam, PowerLawWidth, TabulatedWidth, TiltedBeam

NEST = hp.ring2nest(16, np.arange(3072))  # pixels 0 to 3 make one pixel at nside 8, and so on
FIRST, SECOND = hp.nest2ring(8, [0, 1])


def load(folder, **settings):
    return load_analysis(write_analysis(folder, **settings))


def test_defaults(tmp_path):
    analysis = load(tmp_path)
    problem = analysis.problem
    assert_array_equal(problem.target.temperature_k, smooth_sky(16))
    assert_array_equal(problem.target.noise_k, 0.8)
    assert_array_equal(problem.gain.zones.labels, range(70))
    assert (problem.gain.prior_sigma, problem.offset.prior_sigma_k, problem.sky_prior) == (0.1, 3, None)
    assert (problem.spectrum, analysis.options) == (SpectrumModel(), SamplerOptions())
    assert analysis.warnings == ()
    assert ["year 2000" in note for note in analysis.notes] == [True]
    assert analysis.checksums["sky.fits"] == hashlib.sha256((tmp_path / "sky.fits").read_bytes()).hexdigest()
    (tmp_path / "again.yaml").write_text(json.dumps(analysis.settings))
    assert load_analysis(tmp_path / "again.yaml").settings == analysis.settings


def test_input_files_are_listed_without_being_there(tmp_path):
    path = write_analysis(tmp_path, target={"noise_k": "n.fits", "mask": {"file": "m.fits"}}, gain={"zones": "z"})
    assert input_files(path) == [tmp_path / name for name in ("sky.fits", "n.fits", "m.fits", "scan.csv", "z")]


def test_words_and_strings(tmp_path):
    problem = load(
        tmp_path,
        target={"frequency_mhz": "4.08e2", "includes_cmb": "false", "noise_k": "1e-3"},
        reference={"latitude_deg": "-26:42:00", "drift_scan": {"file": "scan.csv", "lst_range_h": ["18:30", "2h30m"]}},
        gain={"zones": "Single", "prior_sigma": "flat"},
        offset="none",
        spectrum="fixed",
        noise={"fit": "true"},
    ).problem
    assert (problem.target.frequency_mhz, problem.target.includes_cmb) == (408, False)
    assert_array_equal(problem.target.noise_k, 0.001)
    assert problem.references[0].data.latitude_deg == pytest.approx(-26.7)
    assert_array_equal(problem.references[0].data.lst_h, [1, 2])
    assert (list(problem.gain.zones.labels), problem.gain.prior_sigma, problem.offset) == ([0], None, None)
    assert (problem.spectrum.model, problem.fit_noise) == ("fixed", True)


@pytest.mark.parametrize("written", ["26.7 S", "26\u00b0 42\u2032 S", "-26d42m00s", -26.7])
def test_latitudes(tmp_path, written):
    (reference,) = load(tmp_path, reference={"latitude_deg": written}).problem.references
    assert reference.data.latitude_deg == pytest.approx(-26.7)


@pytest.mark.parametrize(
    ("keys", "beam"),
    [
        ({"fwhm_deg": 30, "fwhm_index": -1, "reference_mhz": 75}, GaussianBeam(PowerLawWidth(30, 75, -1))),
        ({"fwhm_deg": {200: 10, 100: 20}}, GaussianBeam(TabulatedWidth((100, 200), (20, 10)))),
        ({"fwhm_major_deg": 30, "fwhm_minor_deg": 20, "rotation_deg": 7}, EllipticalBeam(30, 20, 7)),
        ({"fwhm_deg": 30, "tilt_deg": 5, "tilt_azimuth_deg": "east"}, TiltedBeam(GaussianBeam(30), 5, 90)),
    ],
)
def test_beam_keys(tmp_path, keys, beam):
    assert load(tmp_path, reference={"beam": keys}).problem.references[0].beam == beam


def test_a_noise_map_inherits_its_unit_and_adds_in_quadrature(tmp_path):
    write_fits(tmp_path / "sky.fits", np.where(NEST == 0, 3e8, 25e3), unit="mK", COORDSYS="C")
    write_fits(tmp_path / "noise.fits", np.where(NEST % 2, 400.0, 300) * (NEST > 0), unit=None, COORDSYS=None)
    analysis = load(tmp_path, target={"noise_k": "noise.fits", "nside": 8})
    target = analysis.problem.target
    assert_allclose(target.temperature_k, 25)
    assert_allclose(target.noise_k[[FIRST, SECOND]], [np.sqrt(0.41) / 3, np.sqrt(0.5) / 4])
    assert "1 pixels with a zero, negative or blank error" in analysis.notes[0]


def test_a_noise_map_at_the_analysis_resolution_is_kept(tmp_path):
    write_fits(tmp_path / "noise.fits", smooth_sky(8) / 50)
    target = load(tmp_path, target={"noise_k": "noise.fits", "nside": 8}).problem.target
    assert_allclose(target.noise_k, smooth_sky(8) / 50)


def test_partly_blank_pixels(tmp_path):
    values = np.where(np.isin(NEST, [0, 4, 5, 6]), np.nan, smooth_sky(16))
    write_fits(tmp_path / "sky.fits", values)
    write_fits(tmp_path / "low.fits", values, COORDSYS="E")
    maps = [{"file": "low.fits", "frequency_mhz": 300, "noise_k": 0.1}]
    problem = load(tmp_path, target={"nside": 8}, reference={"maps": maps, "nside": 8}).problem
    target, (channel,) = problem.target, problem.references[0].data
    assert_array_equal(np.flatnonzero(np.isnan(target.temperature_k)), [SECOND])
    assert target.temperature_k[FIRST] == pytest.approx(np.nanmean(values[NEST < 4]))
    assert_array_equal(np.flatnonzero(target.noise_k != 0.8), [FIRST])
    assert (set(np.flatnonzero(np.isnan(channel.temperature_k))), channel.frame) == ({FIRST, SECOND}, "E")


def test_a_mask_in_another_frame_and_resolution(tmp_path):
    keep = (smooth_sky(64, "C") < 30).astype(np.uint8)
    write_fits(tmp_path / "mask.fits", keep, unit=None, form="B", COORDSYS="C")
    analysis = load(tmp_path, target={"mask": "mask.fits"})
    blank, zones = np.isnan(analysis.problem.target.temperature_k), analysis.problem.gain.zones
    assert blank[smooth_sky(16) > 30].all() and not blank[smooth_sky(16) < 29].any()
    assert_array_equal(zones.index < 0, blank)
    assert len(zones.labels) < 70 and np.bincount(zones.index[~blank]).min() > 0
    assert "gain zones hold no valid target pixel" in analysis.notes[0]


def test_label_maps(tmp_path):
    coarse = np.array([5, 5, 5, 40, 40, 40, 0, 0, 0, 0, -1, np.nan])
    write_fits(tmp_path / "zones.fits", coarse, unit=None, COORDSYS=None)
    zones = {"zones": "zones.fits"}
    problem = load(tmp_path, gain=zones, offset=zones, spectrum={"model": "zones", **zones}).problem
    expected = coarse[NEST // 256]
    inside = expected >= 0
    assert_array_equal(np.isfinite(problem.target.temperature_k), inside)
    for found in (problem.gain.zones, problem.offset.zones, problem.spectrum.zones):
        assert_array_equal(found.labels, [0, 5, 40])
        assert_array_equal(found.labels[found.index[inside]], expected[inside])
    assert problem.spectrum.zones.index.min() == 0
    split = load(tmp_path, gain={**zones, "subzones": 2}).problem.gain.zones
    assert_array_equal(split.labels, [0, 1, 10, 11, 80, 81])


def test_footprints_can_be_replaced(tmp_path):
    packaged = resources.files("skyrecal.sky").joinpath("footprints.csv").read_text()
    (tmp_path / "same.csv").write_text(packaged.replace("Parkes,12", "parkes.,12"))
    same = load(tmp_path, gain={"footprints": "same.csv"}).problem.gain.zones
    assert_array_equal(same.index, load(tmp_path).problem.gain.zones.index)
    (tmp_path / "north.csv").write_text("zone,ra_min_h,ra_max_h,dec_min_deg,dec_max_deg\nnorth,0,24,30,90\n")
    target = load(tmp_path, gain={"footprints": "north.csv"}).problem.target
    assert np.isfinite(target.temperature_k).mean() == pytest.approx(0.25, abs=0.01)


def test_gaussian_sky_prior(tmp_path):
    write_fits(tmp_path / "width.fits", smooth_sky(32) / 10, COORDSYS=None)
    prior = load(tmp_path, sky_prior={"model": "gaussian", "width_k": "width.fits"}).problem.sky_prior
    assert_allclose(prior.width_k, smooth_sky(16) / 10, atol=0.01)
    assert_array_equal(prior.mean_k, 0)


def test_a_target_far_from_408_mhz_is_told_of_that_survey_s_defaults(tmp_path):
    def warnings(frequency_mhz, **blocks):
        return load_analysis(write_analysis(tmp_path, target={"frequency_mhz": frequency_mhz}, **blocks)).warnings

    zones, offset = warnings(150)
    assert "`gain: {zones: single}`" in zones
    assert "prior_sigma_k" in offset and "37.3 K" in offset
    assert warnings(150, gain={"zones": "single"}, offset={"zones": "single"}) == (offset,)
    assert warnings(150, gain={"zones": "haslam"}, offset={"prior_sigma_k": 3}) == ()
    assert warnings(410) == ()


@pytest.mark.parametrize(("lowest_deg", "noted"), [(-90, False), (-30, True)])
def test_a_range_of_declination_is_noted_only_if_it_leaves_pixels_out(tmp_path, lowest_deg, noted):
    notes = load(tmp_path, target={"declination_range_deg": [lowest_deg, 90]}).notes
    assert any("beyond declinations" in note for note in notes) == noted
