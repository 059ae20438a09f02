"""What an analysis takes from a stored sky: its start, if it has no `target`; or else its template of ionised gas."""

import json
import warnings
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from skyrecal.analysis.load_references import load_references
from skyrecal.analysis.settings import AnalysisSettings
from skyrecal.analysis.sources import Sources
from skyrecal.arrays import Floats
from skyrecal.data.observations import narrowest_beam_deg
from skyrecal.data.problem import GainModel, Problem, Reference, SpectrumModel, Target, zones_of
from skyrecal.errors import InputError, concerning
from skyrecal.io.maps import SkyMap
from skyrecal.io.sky_model_file import SHIPPED_FILE, open_sky_model
from skyrecal.products.sky_model import SkyModel
from skyrecal.sky.distorted_beams import StretchedBeam
from skyrecal.sky.spectra import kelvin_per_emission_measure

_NOISE_K = 1e-6  # a target must have some, and the sky's own errors are in its modes
_THIN_MHZ = 1420.0
_UNRESOLVED = 3.0  # a beam that is this many times as wide as the sky's is hardly widened by it


@cache
def shipped_emission_measure() -> Floats:
    """Of the shipped sky's own free-free component, where that is thin."""
    free_free_k = open_sky_model(SHIPPED_FILE).components(_THIN_MHZ)["free_free"]
    return free_free_k / kelvin_per_emission_measure(_THIN_MHZ)


def _opened(path: Path) -> SkyModel:
    with warnings.catch_warnings(action="ignore"):  # of its doubts, which are an error here
        sky = open_sky_model(path)
    if sky.terms.mode_is_exact is None or not sky.has_errors:
        raise InputError(f"{path}: holds no Gaussian that data could update. Give the result of a fit with no `target`")
    if doubts := sky.about.get("doubts"):
        raise InputError(f"{path}: comes from a fit that is not to be trusted ({doubts})")
    return sky


def _seeing(sky: SkyModel, reference: Reference) -> Reference:
    """With the part of its beam that the sky does not have already."""
    lowest_mhz, highest_mhz = sky.about.get("limits_mhz", (0, np.inf))
    if reference.channels_mhz[0] < lowest_mhz or reference.channels_mhz[-1] > highest_mhz:
        raise InputError(f"{reference.name}: has channels beyond the sky's {lowest_mhz:g} to {highest_mhz:g} MHz")
    share = (sky.fwhm_deg or 0.0) / narrowest_beam_deg(reference)
    if share >= 1:
        raise InputError(
            f"{reference.name}: is sharper than the sky's {sky.fwhm_deg:g} degrees. Smooth it to twice that"
        )
    if share < 1 / _UNRESOLVED:
        return reference
    return replace(reference, beam=StretchedBeam(reference.beam, float(np.sqrt(1 - share**2))))


def load_on_sky(
    settings: AnalysisSettings, sources: Sources, checksums: dict[str, str]
) -> tuple[Problem, dict[str, Any]]:
    """Also the sky's attributes. `checksums` are of the analysis's files."""
    with concerning("sky"):
        sky = _opened(sources.path(settings.sky.file) if settings.sky else SHIPPED_FILE)
    known = json.loads(sky.about.get("data_checksums", "[]"))
    for spec in settings.references:
        if used := [file for file in spec.data_files if checksums[file] in known]:
            raise InputError(f"{used[0]}: this sky already holds these data, which would count twice")
    sky_k = sky.terms.brightness_k.astype(float)
    references = load_references(settings.references, SkyMap(sky_k, "G", ()), sources, ideal=settings.ideal)
    problem = Problem(
        target=Target(sky_k, np.full(len(sky_k), _NOISE_K), sky.about["target_frequency_mhz"], includes_cmb=False),
        references=tuple(_seeing(sky, reference) for reference in references),
        gain=GainModel(zones_of(np.zeros(len(sky_k), int))),
        spectrum=SpectrumModel(**settings.spectrum.plain()),
        fit_noise=settings.noise.fit,
        ideal=settings.ideal,
        start=sky.terms,
    )
    return problem, sky.about
