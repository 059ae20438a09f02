"""The sky model's file, `skyrecal predict`, and the libraries that take what they give."""

import shutil
from datetime import datetime
from pathlib import Path

import h5py
import healpy as hp
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import yaml
from astropy import units
from astropy.io import fits
from numpy.testing import assert_allclose, assert_array_equal

import skyrecal
from fitting import example
from skyrecal.cli import main
from skyrecal.simulate.observe import drift_scan
from skyrecal.sky.beams import GaussianBeam
from skyrecal.sky.spectra import cmb_k

DISH = {
    "includes_cmb": True,
    "latitude_deg": -26.7,
    "beam": {"fwhm_deg": {50: 60, 100: 30}},
    "plan": {"frequencies_mhz": [50, 100], "lst_step_h": 0.4},
}


@pytest.fixture(scope="module")
def fit(tmp_path_factory):
    analysis = example(tmp_path_factory.mktemp("predict"))
    skyrecal.fit(analysis, analysis.parent / "fit", plots=False)
    return analysis.parent / "fit"


@pytest.fixture(scope="module")
def model(fit):
    return skyrecal.open_sky_model(fit)


def predict(source, out, *arguments):
    return main(["predict", str(source), "--out", str(out), *map(str, arguments)])


def test_the_file_works_alone_and_names_no_path(fit, model, tmp_path):
    alone = skyrecal.open_sky_model(shutil.copy(fit / "sky_model.nc", tmp_path / "published.nc"))
    assert_array_equal(alone.sigma([75, 150]), model.sigma([75, 150]))
    assert str(fit.parent).encode() not in (tmp_path / "published.nc").read_bytes()
    true_k = (hp.read_map(fit.parent / "truth/sky.fits") - cmb_k(408)) * (75 / 408) ** -2.52
    assert np.std((alone.generate(0.075 * units.GHz) - true_k) / alone.sigma(75)) == pytest.approx(1, abs=0.1)


def test_predict_writes_maps_and_draws_that_say_what_they_are(fit, model, tmp_path):
    for cmb in ([], ["--include-cmb"]):
        assert predict(fit, tmp_path, "--frequency-mhz", 150, 75.5, "--draws", 2, "--seed", 3, "--no-plots", *cmb) == 0
    for suffix, added_k in (("", 0), ("_with_cmb", 2.7232)):
        sky_k, sigma_k = hp.read_map(tmp_path / f"sky_75.5mhz{suffix}.fits", field=("TEMPERATURE", "SIGMA"))
        assert_allclose(sky_k, model.generate(75.5) + added_k, rtol=0, atol=1e-4)
        assert_array_equal(sigma_k, model.sigma(75.5))
        drawn_k = hp.read_map(tmp_path / f"draws/sky_75.5mhz{suffix}_0001.fits")
        assert_allclose(drawn_k, list(model.draws(75.5, 2, seed=3))[1] + added_k, rtol=0, atol=1e-4)
    for path, frequency_mhz, includes_cmb, maker in (
        (tmp_path / "sky_150mhz.fits", 150, False, "predict"),
        (tmp_path / "draws/sky_150mhz_with_cmb_0000.fits", 150, True, "predict"),
        (fit / "recalibrated.fits", 408, True, "fit"),
        (fit.parent / "low_band_075.fits", 75, False, "init"),
    ):
        header = fits.getheader(path, 1)
        assert (header["FREQ"], header["INCL_CMB"], header["COORDSYS"]) == (frequency_mhz, includes_cmb, "G")
        assert header["CREATOR"].split()[::2] == ["skyrecal", maker]


def test_predictions_of_one_fit_add_up_but_its_draws_never_mix(fit, tmp_path):
    def draws_after(*arguments):
        assert predict(fit, tmp_path, "--no-plots", "--threads", 1, "--frequency-mhz", *arguments) == 0
        return sorted(path.stem.removeprefix("sky_") for path in tmp_path.glob("draws/*"))

    assert draws_after(75, "--draws", 2) == ["75mhz_0000", "75mhz_0001"]
    assert draws_after(100) == ["75mhz_0000", "75mhz_0001"]
    assert draws_after(75, "--draws", 1) == ["75mhz_0000"]
    assert draws_after(150, "--draws", 1) == ["150mhz_0000", "75mhz_0000"]
    assert draws_after(100, "--draws", 1, "--seed", 2) == ["100mhz_0000"]
    assert {path.name for path in tmp_path.glob("*.fits")} == {f"sky_{mhz}mhz.fits" for mhz in (75, 100, 150)}


@pytest.mark.parametrize(("count", "heading"), [(4, ""), (6, "4 of the 6 predicted frequencies")])
def test_the_figure_says_when_it_leaves_frequencies_out(fit, tmp_path, monkeypatch, count, heading):
    figures = []
    monkeypatch.setattr("skyrecal.figures.style.save_figure", lambda figure, path, fit_id: figures.append(figure))
    assert predict(fit, tmp_path, "--frequency-mhz", *range(100, 100 + count)) == 0
    assert [figure.get_suptitle().partition(";")[0] for figure in figures] == [heading]


def test_pygdsm_observes_it(model):
    from pygdsm.base_observer import BaseObserver

    observer = BaseObserver(model)
    observer.lat, observer.lon, observer.date = "-29", "0", datetime(2000, 6, 21, 23, 45)  # the Galactic centre is up
    seen_k, centre = observer.generate(75), hp.query_disc(model.nside, [1, 0, 0], np.radians(20))
    assert seen_k.mask.mean() == pytest.approx(0.5, abs=0.02)
    assert seen_k[centre].mean() == pytest.approx(model.generate(75)[centre].mean(), rel=0.05)


def test_pyradiosky_reads_it_and_makes_point_sources_of_it(fit, model, tmp_path):
    pyradiosky = pytest.importorskip("pyradiosky")
    assert predict(fit, tmp_path, "--frequency-mhz", 150, 75, "--skyh5", "--no-plots") == 0
    sky = pyradiosky.SkyModel.from_file(str(tmp_path / "sky.skyh5"))
    assert (sky.component_type, sky.spectral_type, sky.frame, sky.hpx_order) == ("healpix", "full", "galactic", "ring")
    assert_array_equal(sky.freq_array.to_value("MHz"), [75, 150])
    assert_array_equal(sky.stokes[0].to_value("K"), model.generate([75, 150]))
    assert not sky.stokes[1:].value.any()

    sky.at_frequencies([75] * units.MHz)
    sky.healpix_to_point()
    jansky_per_k = (1 * units.K).to_value("Jy/sr", units.brightness_temperature(75 * units.MHz))
    assert_allclose(sky.stokes[0, 0].to_value("Jy"), model.generate(75) * jansky_per_k * hp.nside2pixarea(model.nside))

    assert predict(fit, tmp_path, "--frequency-mhz", 150, 75, "--skyh5-errors", "--no-plots") == 0
    sky = pyradiosky.SkyModel.from_file(str(tmp_path / "sky.skyh5"))
    assert_array_equal(sky.stokes_error[0].to_value("K"), model.sigma([75, 150]))


def test_an_instrument_sees_the_same_mean_and_draws_as_the_maps_hold(fit, model, tmp_path):
    (tmp_path / "dish.yaml").write_text(yaml.safe_dump(DISH))
    assert predict(fit, tmp_path, "--instrument", tmp_path / "dish.yaml", "--frequency-mhz", 75, "--draws", 3) == 0
    seen, lst_h = xr.load_dataset(tmp_path / "instrument.nc"), np.arange(60) * 0.4
    for frequency_mhz, fwhm_deg in DISH["beam"]["fwhm_deg"].items():
        skies_k = np.array([model.generate(frequency_mhz), *model.draws(frequency_mhz, 200)]) + cmb_k(frequency_mhz)
        direct_k = drift_scan(skies_k, "G", GaussianBeam(fwhm_deg), frequency_mhz, -26.7, lst_h).T
        own = seen.sel(frequency_mhz=frequency_mhz)
        assert_allclose(own["temperature_k"], direct_k[0], rtol=1e-6)
        assert_allclose(own["draws_k"] - own["temperature_k"], direct_k[1:4] - direct_k[0], atol=1e-3)
        assert_allclose(own["sigma_k"], direct_k[1:].std(axis=0), rtol=0.03)
    table = pd.read_csv(tmp_path / "instrument.csv").set_index(["lst_h", "frequency_mhz"])
    assert table.loc[(0.4, 100), "sigma_k"] == pytest.approx(seen["sigma_k"][1, 1])
    assert {"sky.png", "instrument.png"} <= {path.name for path in tmp_path.iterdir()}


def test_the_edges_beam_sees_the_galactic_centre_pass(model, shared_data):
    beam = {"type": "grid", "file": str(shared_data / "edges/beam_low_band.txt.gz")}
    beam |= {"azimuth_zero": "north", "azimuth_direction": "clockwise"}
    seen = skyrecal.observe(model, DISH | {"beam": beam, "plan": {"frequencies_mhz": [75], "lst_step_h": 1}})
    assert seen["temperature_k"].idxmax("lst_h").item() in (17, 18)


def test_outside_the_band_predict_warns_once(fit, tmp_path, capsys):
    assert predict(fit, tmp_path, "--frequency-mhz", 20, "--draws", 1, "--no-plots") == 0
    assert capsys.readouterr().err.count("20 MHz is outside the band") == 1
    assert not fits.getheader(tmp_path / "sky_20mhz.fits", 1)["IN_BAND"]


def test_a_model_from_a_doubted_fit_says_so(fit, tmp_path):
    with h5py.File(shutil.copy(fit / "sky_model.nc", tmp_path), "r+") as file:
        file.attrs["doubts"] = "NOT converged"
    with pytest.warns(UserWarning, match="not to be trusted .NOT converged"):
        skyrecal.open_sky_model(tmp_path)


def test_bad_input_is_refused_before_anything_is_written(fit, tmp_path, capsys):
    (tmp_path / "cut.nc").write_bytes((fit / "sky_model.nc").read_bytes()[:20_000])
    with h5py.File(shutil.copy(fit / "sky_model.nc", tmp_path / "newer.nc"), "r+") as file:
        file.attrs["format_version"] = 99
    (tmp_path / "dish.yaml").write_text(yaml.safe_dump(DISH | {"plan": {"frequencies_mhz": [300]}}))
    released, maps = Path(__file__).parents[1] / "stored/release_8e47dfa/folders/smooth", ["--frequency-mhz", 75]
    for source, arguments, message in (
        (released, maps, "Fit again"),
        (tmp_path / "nowhere", maps, "no such file"),
        (fit / "posterior.nc", maps, "is not a sky model"),
        (tmp_path / "cut.nc", maps, "cut short"),
        (tmp_path / "newer.nc", maps, "Upgrade"),
        (fit, [], "--frequency-mhz"),
        (fit, [*maps, 75e6], "between 1 and 100000 MHz"),
        (fit, [*maps, "--instrument", tmp_path / "dish.yaml"], "dish.yaml: beam"),
    ):
        assert predict(source, tmp_path / "out", *arguments) == 2
        assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_predict_ends_by_naming_what_it_wrote(fit, tmp_path, capsys):
    assert predict(fit, tmp_path, "--frequency-mhz", 100, "--no-plots") == 0
    capsys.readouterr()
    assert predict(fit, tmp_path, "--frequency-mhz", 75, "--draws", 13) == 0
    assert capsys.readouterr().out.partition(f"{tmp_path}:\n")[2].splitlines() == [
        "  draws/sky_75mhz_0000.fits ... draws/sky_75mhz_0012.fits (13 files)",
        "  sky.png",
        "  sky_75mhz.fits",
    ]


def test_progress_moves_between_the_channels_of_an_instrument(model, monkeypatch):
    shown = []
    monkeypatch.setattr("skyrecal.analysis.progress.no_progress", lambda *step: shown.append(step))
    skyrecal.observe(model, DISH | {"plan": {"frequencies_mhz": [50, 60, 70], "lst_step_h": 12}})
    assert shown[-4:] == [("Drawing skies", 200, 200), ("Observing", 0, 3), ("Observing", 1, 3), ("Observing", 2, 3)]
