"""Each left-out survey against three predictions: the other surveys', GSM2016's, and one power law's."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import healpy as hp
import numpy as np
import pandas as pd
from scipy import constants, interpolate

from skyrecal.arrays import Floats
from skyrecal.data.observations import Observations
from skyrecal.data.problem import DriftScan, Problem
from skyrecal.results.sky_model import SkyModel
from skyrecal.sky.beams import GaussianBeam
from skyrecal.sky.cmb import cmb_k
from skyrecal.sky.pixels import change_frame, nside_of, regrade
from skyrecal.studies.haslam.correction import read_survey

Sky = Callable[[float], Floats]  # from MHz to a Galactic map, with the CMB
GSM2016_BEAM_DEG, _SURVEY_BEAM_DEG, _INDEX = 5.0, 1.0, -2.6
_IN_GSM2016 = ("45 MHz", "150 MHz", "820 MHz", "1420 MHz")  # and 408 MHz: its table has a column for each survey


def gsm2016(maps_file: str, spectra_file: str) -> Sky:
    """Its maps hold the CMB only up to 1420 MHz, and are not used beyond."""
    components, spectra = np.loadtxt(maps_file), np.loadtxt(spectra_file)
    at = interpolate.PchipInterpolator(np.log(1e3 * spectra[0]), np.vstack([np.log(spectra[1]), spectra[2:]]), axis=1)

    def sky_k(frequency_mhz: float) -> Floats:
        log_scale, *weights = at(np.log(frequency_mhz))
        kelvin_per_megajansky = 1e-20 * (constants.c / (1e6 * frequency_mhz)) ** 2 / (2 * constants.k)
        return hp.reorder(np.exp(log_scale) * kelvin_per_megajansky * (weights @ components), n2r=True)

    return sky_k


def power_law(problem: Problem) -> Sky:
    target = problem.target
    sky_k = change_frame(target.temperature_k, target.frame, "G") - cmb_k(target.frequency_mhz)
    return lambda frequency_mhz: sky_k * (frequency_mhz / target.frequency_mhz) ** _INDEX + cmb_k(frequency_mhz)


def _seen_k(problem: Problem, sky: Sky, own_beam_deg: float) -> Floats:
    """What each valid datum would be. A map's beam is narrowed by the smoothing that the sky already has."""
    references = []
    for reference in problem.references:
        if not isinstance(reference.data, DriftScan):
            squared = reference.beam.fwhm_deg(408) ** 2 + _SURVEY_BEAM_DEG**2 - own_beam_deg**2
            reference = replace(reference, beam=GaussianBeam(max(squared, 0.25) ** 0.5))
        references.append(reference)
    target = replace(problem.target, frame="G")
    observations = Observations(replace(problem, target=target, references=tuple(references)))
    maps = np.column_stack([regrade(sky(frequency), observations.nside) for frequency in observations.frequency_mhz])
    return observations.mix(observations.apply(maps)[None], np.eye(maps.shape[1]))[0, observations.valid]


def _pattern_rms(data_k: Floats, predicted_k: Floats) -> float:
    """What is left once the map's own scale and zero level are fitted."""
    if not np.isfinite(predicted_k).all():
        return np.nan
    fitted_k = np.polyval(np.polyfit(predicted_k, data_k, 1, w=1 / predicted_k), predicted_k)
    return float(np.std(data_k / fitted_k))


def _row(name: str, data_k: Floats, predictions_k: dict[str, Floats]) -> dict[str, Any]:
    row: dict[str, Any] = {"reference": name, "n_data": len(data_k), "in_gsm2016": name in _IN_GSM2016}
    for label, predicted_k in predictions_k.items():
        ratio = data_k / predicted_k
        low, level, high = np.percentile(ratio, [16, 50, 84])
        row |= {
            f"{label}_level": level,
            f"{label}_scatter": (high - low) / 2 / level,
            f"{label}_rms": ratio.std() / level,
            f"{label}_pattern_rms": _pattern_rms(data_k, predicted_k),
        }
    return row


def prediction_table(problem: Problem, check: Path, gsm: Sky | None) -> pd.DataFrame:
    """Data over prediction, after each published correction: its median, half of its central 68%, and its rms."""
    table, rows = pd.read_csv(check / "predictions.csv"), []
    others = {"power_law": _seen_k(problem, power_law(problem), _SURVEY_BEAM_DEG)}
    others |= {"gsm2016": _seen_k(problem, gsm, GSM2016_BEAM_DEG)} if gsm else {}
    if gsm:
        others["gsm2016"][table["frequency_mhz"] > 1420] = np.nan
    for reference in problem.references:
        own = (table["reference"] == reference.name).to_numpy()
        data_k, predicted_k = table.loc[own, ["data_k", "prediction_k"]].to_numpy().T - reference.zero_level_k
        predictions_k = {"left_out": predicted_k / reference.scale} | {name: k[own] for name, k in others.items()}
        rows.append(_row(reference.name, data_k / reference.scale, predictions_k))
    return pd.DataFrame(rows)


def _smoothed(values: Floats, own_beam_deg: float) -> Floats:
    fwhm = np.radians(np.sqrt(GSM2016_BEAM_DEG**2 - own_beam_deg**2))
    return regrade(hp.smoothing(regrade(values, min(nside_of(values), 64)), fwhm), 16)


def _smoothed_map(reference: dict[str, Any]) -> Floats:
    """After its published correction. It is NaN near its edges."""
    observed = read_survey(reference["maps"][0] | {"includes_cmb": True})
    data_k = change_frame(observed.values, observed.frame, "G") - reference.get("zero_level_k", 0)
    beam_deg = np.hypot(reference["beam"]["fwhm_deg"], _SURVEY_BEAM_DEG)
    inside = _smoothed(np.isfinite(data_k) * 1.0, beam_deg) > 0.995
    return np.where(inside, _smoothed(np.nan_to_num(data_k), beam_deg), np.nan) / reference.get("scale", 1)


def fine_row(
    problem: Problem, references: dict[str, dict[str, Any]], model: SkyModel, gsm: Sky | None
) -> dict[str, Any]:
    """The 74 MHz map against the sky model of a fit without it, at GSM2016's resolution.

    One more prediction needs no model: in each pixel, the power law through the 45 MHz map and the survey.
    """
    data_k, survey = _smoothed_map(references["74 MHz"]), power_law(problem)
    predictions_k = {
        "left_out": _smoothed(model.generate(74) + cmb_k(74), _SURVEY_BEAM_DEG),
        "power_law": _smoothed(survey(74), _SURVEY_BEAM_DEG),
    } | ({"gsm2016": regrade(gsm(74), 16)} if gsm else {})
    if "45 MHz" in references and references["45 MHz"]["beam"]["fwhm_deg"] < 4.8:
        share = np.log(408 / 74) / np.log(408 / 45)
        low_k, high_k = _smoothed_map(references["45 MHz"]), _smoothed(survey(408) - cmb_k(408), _SURVEY_BEAM_DEG)
        predictions_k["interpolated"] = low_k**share * high_k ** (1 - share)
    inside = np.isfinite(data_k + sum(predictions_k.values()))
    return _row("74 MHz at 5 degrees", data_k[inside], {name: k[inside] for name, k in predictions_k.items()})
