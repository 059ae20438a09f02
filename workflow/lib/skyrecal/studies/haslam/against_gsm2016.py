"""Our sky and GSM2016, each against the same data. A level is data / model - 1, and a shape is its rms about that."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import healpy as hp
import numpy as np
import pandas as pd

from skyrecal.analysis.load import load_analysis
from skyrecal.arrays import Floats
from skyrecal.data.observations import Observations
from skyrecal.io.maps import SkyMap
from skyrecal.io.sky_model_file import open_sky_model
from skyrecal.products.sky_model import SkyModel
from skyrecal.shipped.resolution import FWHM_DEG
from skyrecal.sky.pixels import regrade
from skyrecal.sky.spectra import cmb_k
from skyrecal.studies.haslam.derived import published_sky_k, zenith_scan_k
from skyrecal.studies.haslam.detail import at_five_degrees, detail_rms
from skyrecal.studies.haslam.files import Settings

_DRAWS = 100
_GSM2016_FWHM_DEG = 5.0
_HIGHEST_MHZ = 1420  # its maps hold the CMB only up to here
_NOT_IN_GSM2016 = ("74 MHz",)
_PLACES = {"Cygnus X": (80.0, 0.5), "Galactic centre": (0.0, 0.0)}  # Galactic, in degrees
_EDGES_MHZ = 75.0
_EDGES_LATITUDE_DEG = -26.7
_EDGES_FWHM_DEG = 80.0  # a rough stand-in for the beams of both bands
# By band in MHz: the middle of the indices at LST 0 to 12 h, the LST of the flattest, and that index. They are good to
# 0.011 and 0.02 (Mozdzen et al. 2019 and 2017; arXiv:1812.02660 and 1609.08705).
_EDGES_INDICES = {(50, 100): (-2.565, 18.2, -2.46), (90, 190): (-2.61, 17.7, -2.50)}

# From maps with the CMB, of shape (frequency, pixel), and their FWHM in degrees, to some named figures.
Measure = Callable[[Floats, float], dict[str, float]]


@dataclass(frozen=True)
class _Test:
    data: str
    fitted_by: str
    model: SkyModel
    frequencies_mhz: Floats
    measure: Measure
    has_errors: bool = True

    def rows(self, gsm: Callable[[float], Floats]) -> Iterator[dict[str, Any]]:
        def ours(skies_k: Floats) -> dict[str, float]:
            with_cmb_k = np.atleast_2d(skies_k) + cmb_k(self.frequencies_mhz)[:, None]
            return self.measure(with_cmb_k, FWHM_DEG)

        draws = map(ours, self.model.draws(self.frequencies_mhz, _DRAWS)) if self.has_errors else ()
        sigmas = pd.DataFrame(draws).std()
        theirs = self.measure(np.array([gsm(frequency) for frequency in self.frequencies_mhz]), _GSM2016_FWHM_DEG)
        for name, value in ours(self.model.generate(self.frequencies_mhz)).items():
            row = {"data": self.data, "measure": name, "fitted_by": self.fitted_by}
            yield row | {"ours": value, "our_sigma": sigmas.get(name), "gsm2016": theirs[name]}


def _at_five_degrees(skies_k: Floats, fwhm_deg: float) -> Floats:
    return at_five_degrees(SkyMap(skies_k[0], "G", ()), fwhm_deg)


def _survey_at_five_degrees(reference: Settings) -> Floats:
    return at_five_degrees(published_sky_k(reference), np.hypot(reference["beam"]["fwhm_deg"], FWHM_DEG))


def _detail(reference: Settings) -> Measure:
    survey_k = _survey_at_five_degrees(reference)
    return lambda *sky: {"detail": detail_rms(survey_k, _at_five_degrees(*sky))}


def _places(reference: Settings) -> Measure:
    survey_k = _survey_at_five_degrees(reference)

    def measure(skies_k: Floats, fwhm_deg: float) -> dict[str, float]:
        ratio = survey_k / _at_five_degrees(skies_k, fwhm_deg)
        return {f"level at {name}": hp.get_interp_val(ratio, *at, lonlat=True) - 1 for name, at in _PLACES.items()}

    return measure


def _wide_beam(reference: Settings, scan: Settings) -> Measure:
    def seen_k(sky: SkyMap) -> Floats:
        return zenith_scan_k(sky, scan["latitude_deg"], scan["beam"]["fwhm_deg"], np.arange(24.0))

    data_k = seen_k(published_sky_k(reference))

    def measure(skies_k: Floats, fwhm_deg: float) -> dict[str, float]:
        ratio = data_k / seen_k(SkyMap(skies_k[0], "G", ()))
        return {"wide-beam level": ratio.mean() - 1, "wide-beam shape": ratio.std() / ratio.mean()}

    return measure


def _edges(analysis_file: Path) -> tuple[Floats, Measure]:
    """Through its beam alone: neither model is given an ionosphere."""
    problem = load_analysis(analysis_file).problem
    observations = Observations(replace(problem, references=problem.references[-1:]))
    log_frequency = np.log(observations.frequency_mhz[observations.channel] / _EDGES_MHZ)[observations.valid]

    def measure(skies_k: Floats, fwhm_deg: float) -> dict[str, float]:
        maps_k = np.column_stack([regrade(sky_k, observations.nside) for sky_k in skies_k])
        seen_k = observations.mix(observations.apply(maps_k)[None], np.eye(len(skies_k)))[0]
        index, level = np.polyfit(log_frequency, np.log(observations.data_k / seen_k)[observations.valid], 1)
        return {"level": np.expm1(level), "index": index}

    return observations.frequency_mhz, measure


def _index_tests(ours: SkyModel) -> Iterator[_Test]:
    for band_mhz, published in _EDGES_INDICES.items():
        if ours.band_mhz[0] <= band_mhz[0]:
            frequencies_mhz = np.linspace(*band_mhz, 4)
            measure = partial(_index_errors, frequencies_mhz, *published)
            yield _Test(f"EDGES, {band_mhz[0]}-{band_mhz[1]} MHz", "neither", ours, frequencies_mhz, measure)


def _index_errors(
    frequencies_mhz: Floats, faint: float, flattest_h: float, flattest: float, skies_k: Floats, fwhm_deg: float
) -> dict[str, float]:
    """The published indices less the model's."""
    lst_h = np.append(np.arange(13.0), flattest_h)
    seen_k = [zenith_scan_k(SkyMap(sky_k, "G", ()), _EDGES_LATITUDE_DEG, _EDGES_FWHM_DEG, lst_h) for sky_k in skies_k]
    *indices, at_flattest = np.polyfit(np.log(frequencies_mhz), np.log(seen_k - cmb_k(frequencies_mhz)[:, None]), 1)[0]
    return {"index at LST 0-12 h": faint - (min(indices) + max(indices)) / 2, "flattest index": flattest - at_flattest}


def _survey_tests(ours: SkyModel, references: dict[str, Settings], without_74: Path | None) -> Iterator[_Test]:
    for name, reference in references.items():
        frequencies_mhz = np.array([block["frequency_mhz"] for block in reference.get("maps", ())], float)
        if len(frequencies_mhz) != 1 or frequencies_mhz[0] > _HIGHEST_MHZ:
            continue
        detail = _detail(reference)
        yield _Test(name, "ours" if name in _NOT_IN_GSM2016 else "both", ours, frequencies_mhz, detail, False)
        if name == "74 MHz" and without_74:
            yield _Test(name, "neither", open_sky_model(without_74), frequencies_mhz, detail, False)
        if name == "45 MHz":
            yield _Test(name, "both", ours, frequencies_mhz, _places(reference))
        if scan := references.get(f"{name} level"):
            yield _Test(name, "ours", ours, frequencies_mhz, _wide_beam(reference, scan))


def against_gsm2016(
    ours: SkyModel,
    gsm: Callable[[float], Floats],
    references: list[Settings],
    without_74: Path | None = None,
    with_edges: Path | None = None,
) -> pd.DataFrame:
    """`our_sigma` is the spread of our draws. It leaves out the errors of the data."""
    tests = list(_survey_tests(ours, {reference["name"]: reference for reference in references}, without_74))
    tests += _index_tests(ours)
    if with_edges:
        tests.append(_Test("EDGES", "neither", ours, *_edges(with_edges)))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*its errors may be too small")
        return pd.DataFrame(row for test in tests for row in test.rows(gsm))
