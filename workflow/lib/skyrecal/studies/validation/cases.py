"""The calibration's cases. Each takes a true sky and returns a function that simulates one trial.

Gains and offsets are drawn from the priors that the scale-free fits use, so that true intervals have their
nominal coverage even where the prior matters.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import healpy as hp
import numpy as np

from skyrecal.analysis.load import load_analysis
from skyrecal.arrays import Floats
from skyrecal.data.problem import GainModel, OffsetModel, Problem, Reference, SpectrumModel, zones_of
from skyrecal.simulate.analysis_files import write_analysis
from skyrecal.simulate.emission import PowerLaw, Spectra, TrueSky, random_spectra
from skyrecal.simulate.faults import FaultyMock, faulty_mock
from skyrecal.simulate.mock import mock_problem, observe_scenario, zone_maps
from skyrecal.simulate.network import network_trial
from skyrecal.simulate.ordinary import (
    CHANNELS_MHZ,
    OFFSET_SIGMA_K,
    SITE_LATITUDES_DEG,
    imager,
    minimal_settings,
    ordinary_mock,
    perfect_target,
    site,
)
from skyrecal.simulate.scenario import Prior, Scenario
from skyrecal.simulate.templates import Templates
from skyrecal.sky.zones import brightness_bands, survey_zones
from skyrecal.studies.validation.names import NETWORK_CASES

STANDARD = Scenario()
FIXED = SpectrumModel("fixed", STANDARD.index)
_PRECISE_NOISE_K = 0.05
Simulator = Callable[[np.random.Generator], FaultyMock]


def _scenario(scenario: Scenario, prior: Prior, sky_k: Floats, *, fit_noise: bool = False) -> Simulator:
    zones = zone_maps(sky_k, subzones=10, spectral_zones=6)

    def simulate(rng: np.random.Generator) -> FaultyMock:
        mock = observe_scenario(sky_k, scenario, rng, zones)
        problem = mock_problem(mock, prior, gain_prior_sigma=scenario.gain_sigma)
        sky = TrueSky(sky_k, PowerLaw(mock.truth.indices[zones.spectral]))
        return FaultyMock(replace(problem, fit_noise=fit_noise), sky, mock.truth.gain_map, np.zeros_like(sky_k))

    return simulate


def _with_survey_zones(sky_k: Floats, references: list[Reference], spectrum: SpectrumModel) -> Problem:
    gain = GainModel(zones_of(survey_zones(hp.get_nside(sky_k), "G", 10)), STANDARD.gain_sigma)
    return Problem(perfect_target(sky_k), tuple(references), gain, None, spectrum, ideal=True)


def _maps(spectrum: SpectrumModel, spectra: Spectra | None, sky_k: Floats) -> Simulator:
    """The paper's, but with the CMB, and convolved before they are degraded."""
    maps = imager("maps", 8, np.linspace(50, 150, 21), STANDARD.fwhm_deg, noise_k=_PRECISE_NOISE_K)
    return partial(faulty_mock, _with_survey_zones(sky_k, [maps], spectrum), spectra=spectra)


def _maps_in_bands(sky_k: Floats) -> Simulator:
    return _maps(SpectrumModel("zones", zones=zones_of(brightness_bands(sky_k, 6))), random_spectra, sky_k)


def _drift_scans(sky_k: Floats) -> Simulator:
    sites = [
        site(f"latitude {at:g}", at, (60, 80, 100, 120), STANDARD.fwhm_deg, noise_k=_PRECISE_NOISE_K)
        for at in SITE_LATITUDES_DEG
    ]
    offset = OffsetModel(zones_of(survey_zones(hp.get_nside(sky_k), "G", 1)), OFFSET_SIGMA_K)
    return partial(faulty_mock, replace(_with_survey_zones(sky_k, sites, FIXED), offset=offset))


_CONFUSED = Scenario(target_noise_k=1.3, assumed_target_noise_k=0.8)
_VARYING = Scenario(zone_indices=[-2.5, -2.6, -2.7, -2.8, -2.9, -3.0])

CASES: dict[str, Callable[[Floats], Simulator]] = {
    "std_paper": partial(_scenario, STANDARD, "paper"),
    "std_scale_free": partial(_scenario, STANDARD, "scale_free"),
    "std_convolved_first": partial(_maps, FIXED, None),
    "varbeta": partial(_scenario, _VARYING, "scale_free"),
    "chnoise": partial(_scenario, _CONFUSED, "scale_free"),
    "chnoise_noise_fit": partial(_scenario, _CONFUSED, "scale_free", fit_noise=True),
    "drift_scans_offsets": _drift_scans,
    "pixel_spectra_zones": _maps_in_bands,
    "pixel_spectra_smooth": partial(_maps, SpectrumModel("smooth"), random_spectra),
}


# Each site's latitude, the channels of them all, and the size of their faults over the usual.
MINIMAL_CASES: dict[str, tuple[tuple[float, ...], tuple[float, ...], float]] = {
    "minimal_six_sites": (SITE_LATITUDES_DEG, tuple(CHANNELS_MHZ), 1.0),
    "minimal_one_site": ((-26.7,), tuple(CHANNELS_MHZ), 1.0),
    "minimal_six_sites_x3": (SITE_LATITUDES_DEG, tuple(CHANNELS_MHZ), 3.0),
    "minimal_one_site_x3": ((-26.7,), tuple(CHANNELS_MHZ), 3.0),
    "minimal_408": ((-45.0, 0.0, 42.4), (408.0,), 1.0),
    "minimal_600_820": ((42.4,), (600.0, 820.0), 1.0),
}


def _from_minimal_file(case: str, sky_k: Floats, templates: Templates, rng: np.random.Generator) -> FaultyMock:
    """Ordinary instruments, through an analysis file that states none of their errors."""
    latitudes_deg, channels_mhz, times = MINIMAL_CASES[case]
    sites = [site(f"latitude {latitude_deg:g}", latitude_deg, channels_mhz) for latitude_deg in latitudes_deg]
    mock = ordinary_mock(sites, sky_k, templates, rng, times)
    with TemporaryDirectory() as folder:
        problem = load_analysis(write_analysis(Path(folder), mock.problem, minimal_settings(sites))).problem
    return replace(mock, problem=problem)


def simulator(case: str, sky_k: Floats, templates: Templates) -> Simulator:
    if case in CASES:
        return CASES[case](sky_k)
    if case in MINIMAL_CASES:
        return partial(_from_minimal_file, case, sky_k, templates)
    effects, unmodelled = NETWORK_CASES[case]
    return partial(network_trial, sky_k, templates, effects, unmodelled=unmodelled, with_surveys=case == "surveys")
