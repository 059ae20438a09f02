"""From the fit to what we publish: the package's sky, a finer one, and the corrected survey."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from skyrecal.analysis.load import load_analysis
from skyrecal.analysis.outputs import write_correction
from skyrecal.arrays import Floats
from skyrecal.data.sky_terms import SkyTerms
from skyrecal.figures.style import save_figure
from skyrecal.fingerprint import checksum
from skyrecal.io.maps import origin_cards, write_map
from skyrecal.io.sky_model_file import SKY_MODEL, read_sky_terms, write_sky_model
from skyrecal.products.correction import Correction
from skyrecal.products.sky_model import SkyModel
from skyrecal.shipped.detail import Detail
from skyrecal.shipped.resolution import NSIDE, SURVEY_FWHM_DEG, SURVEY_MHZ
from skyrecal.sky.pixels import change_frame, regrade
from skyrecal.studies.haslam import figures
from skyrecal.studies.haslam.derived import read_survey
from skyrecal.studies.haslam.files import Recipe, Settings
from skyrecal.studies.haslam.trust import trusted_band_mhz

_REACH = (0.995, 1.35)  # beyond the band's ends. The spectrum turns over below it, and is a power law above
_STEPS_PER_SIGMA = 4
_EXPONENT_STEP = 2.0**-12
_SIGNIFICANT_BITS = 7
_FACTORS = ("loading_value", "slope_value", "component_map", "amplitude_scatter", "noise_k")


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
