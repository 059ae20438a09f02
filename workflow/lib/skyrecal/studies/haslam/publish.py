"""From the fit to what we publish: the package's sky, a finer one, and the corrected survey."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from skyrecal.analysis.load import load_analysis
from skyrecal.analysis.outputs import write_correction
from skyrecal.arrays import Floats
from skyrecal.data.problem import DriftScan, Problem
from skyrecal.data.sky_terms import SkyTerms
from skyrecal.figures.style import save_figure
from skyrecal.fingerprint import checksum
from skyrecal.io.maps import origin_cards, write_map
from skyrecal.io.sky_model_file import SKY_MODEL, read_sky_terms, write_sky_model
from skyrecal.products.correction import Correction
from skyrecal.products.sky_model import SkyModel
from skyrecal.shipped.detail import Detail
from skyrecal.shipped.resolution import NSIDE, SURVEY_FWHM_DEG, SURVEY_MHZ
from skyrecal.sky.bright_sources import BRIGHTEST, away_from_sources
from skyrecal.sky.pixels import change_frame, nearest, nside_of, regrade
from skyrecal.sky.spectra import optical_depth
from skyrecal.studies.haslam import figures
from skyrecal.studies.haslam.derived import read_survey
from skyrecal.studies.haslam.files import Recipe, Settings

_TRUSTED_REACH = 1.3  # in frequency, beyond the outermost survey that covers a pixel
_SOURCE_RADIUS_DEG = 4.0  # most surveys clip or omit them, and Cas A fades
_FREE_FREE_INDEX = 2.1
_REACH = (0.995, 1.35)  # beyond the band's ends. The spectrum turns over below it, and is a power law above
_STEPS_PER_SIGMA = 4
_EXPONENT_STEP = 2.0**-12
_SIGNIFICANT_BITS = 7
_FACTORS = ("loading_value", "slope_value", "component_map", "amplitude_scatter", "noise_k")


def trusted_band_mhz(problem: Problem) -> Floats:
    """The band in which the data hold each pixel of a Galactic target, with shape (pixel, 2).

    It ends where ionised gas turns opaque, and is empty around the brightest sources.
    """
    nside = nside_of(problem.target.temperature_k)
    lowest_mhz = np.full(12 * nside**2, problem.target.frequency_mhz)
    highest_mhz = lowest_mhz.copy()
    for reference in problem.references:
        for survey in () if isinstance(reference.data, DriftScan) else reference.data:
            covered = nearest(np.isfinite(survey.temperature_k), survey.frame, nside, "G")
            lowest_mhz[covered] = lowest_mhz[covered].clip(max=survey.frequency_mhz)
            highest_mhz[covered] = highest_mhz[covered].clip(min=survey.frequency_mhz)
    lowest_mhz /= _TRUSTED_REACH
    highest_mhz *= _TRUSTED_REACH
    if (emission_measure := problem.spectrum.emission_measure) is not None:
        depth_at_1_mhz = optical_depth(emission_measure, 1.0)
        lowest_mhz = np.maximum(lowest_mhz, np.round(depth_at_1_mhz ** (1 / _FREE_FREE_INDEX)))
    highest_mhz[~away_from_sources(BRIGHTEST, _SOURCE_RADIUS_DEG, nside)] = 0
    return np.column_stack([lowest_mhz, highest_mhz]).astype(np.float32)


def _in_steps(values: Floats, step: Floats | float) -> Floats:
    """Rounded to the power of two below `step`, so that it compresses well."""
    step = 2.0 ** np.floor(np.log2(np.maximum(step, 1e-30)))
    return (np.round(values / step) * step + 0.0).astype(np.float32)


def packed(terms: SkyTerms) -> SkyTerms:
    """Each rounding changes the amplitude of a smooth spectrum, and so adds no ripple."""
    assert terms.exponent_map is not None
    node_rms = np.sqrt(np.sum(terms.root**2, axis=0) / np.count_nonzero(terms.root, axis=0).clip(1))
    factors: dict[str, Any] = {
        name: _in_steps(own := getattr(terms, name), abs(own) / 2**_SIGNIFICANT_BITS) for name in _FACTORS
    }
    return replace(
        terms,
        root=_in_steps(terms.root, node_rms / _STEPS_PER_SIGMA),
        exponent_map=_in_steps(terms.exponent_map, _EXPONENT_STEP),
        **factors,
    )


def _write_maps(out: Path, correction: Correction, survey_map: Settings) -> Floats:
    """Returns the corrected survey, on Galactic pixels."""
    survey = read_survey(survey_map)
    sky_k, sigma_k = correction.applied(survey.values, survey.frame)
    header = origin_cards("examples/haslam", SURVEY_MHZ, includes_cmb=True)
    corrected = {"TEMPERATURE": sky_k, "SIGMA": sigma_k}
    units = dict.fromkeys(corrected, "K")
    write_map(out / "haslam408_corrected.fits", corrected, frame=survey.frame, units=units, header=header)
    write_correction(out / "correction.fits", correction, header)
    galactic_k = [change_frame(own, survey.frame, "G") for own in (survey.values, sky_k, sigma_k)]
    save_figure(figures.maps_figure(galactic_k[0], galactic_k[1], galactic_k[2], correction), out / "maps.png")
    return galactic_k[1]


def publish(fit: Path, recipe: Recipe, survey_map: Settings, files: list[Path]) -> None:
    """Beside the fit's folder. `files` are the published ones that it rests on. No path goes into the attributes."""
    out = fit.parent
    terms, about = read_sky_terms(fit / SKY_MODEL)
    terms = replace(packed(terms), patch_band_mhz=trusted_band_mhz(load_analysis(fit.with_suffix(".yaml")).problem))
    checksums = {path.name: checksum(path) for path in files}
    credits = [recipe.data[name]["credit"] for name in checksums if name in recipe.data]
    about |= {
        "limits_mhz": np.array([float(f"{own:.2g}") for own in terms.band_mhz * _REACH]),
        "credits": "\n".join(dict.fromkeys(credits)),
        "checksums": json.dumps(checksums),
        "data_checksums": json.dumps(list(checksums.values())),
        "settings": json.dumps(recipe.settings),
    }
    write_sky_model(out / "radio_sky.nc", terms, about)
    corrected_k = _write_maps(out, Correction.of(terms), survey_map)
    detailed = Detail(terms.brightness_k.astype(float), regrade(corrected_k, NSIDE)).in_terms(terms)
    write_sky_model(out / SKY_MODEL, detailed, about | {"fwhm_deg": SURVEY_FWHM_DEG})
    save_figure(figures.radio_sky_figure(SkyModel(terms)), out / "radio_sky.png")
