"""A copy of the 408 MHz survey, a user's or a download: recognised by our sky, and recalibrated."""

import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pooch
from astropy.io import fits

from skyrecal.analysis.settings_types import MapFile
from skyrecal.arrays import Floats
from skyrecal.data.sky_terms import SkyTerms
from skyrecal.errors import InputError, concerning
from skyrecal.io.atomic import prepare_output
from skyrecal.io.maps import SkyMap, origin_cards, read_map, write_map
from skyrecal.io.maps.files import read_stored_map
from skyrecal.io.maps.headers import same_frequency
from skyrecal.io.maps.reading import FRAME_KEYWORDS, TEMPERATURE_COLUMNS
from skyrecal.io.maps.stored import Request
from skyrecal.io.sky_model_file import SHIPPED_FILE, open_sky_model, read_sky_terms
from skyrecal.io.units import kelvin_per_unit
from skyrecal.io.validation import validate
from skyrecal.products.correction import Correction
from skyrecal.shipped.detail import Detail
from skyrecal.shipped.recognition import at_our_resolution, original_nside, recognised, resolution_deg
from skyrecal.shipped.resolution import FWHM_DEG, IMAGE_NSIDE, NSIDE, SURVEY_FWHM_DEG, SURVEY_MHZ, require_nside
from skyrecal.sky.pixels import fill_holes, nside_of, regrade, resample
from skyrecal.sky.spectra import cmb_k

_WARNED_DIFFERENCE = 0.01
_CREATOR = "skyrecal"
# The release that the shipped sky was fitted to, as in examples/haslam/data.yaml.
URL = (
    "https://raw.githubusercontent.com/f4exb/sdrangel/7abc5b32748a55ac21012a5a29e08ef00511dfc3"
    "/plugins/feature/startracker/startracker/408mhz_ra_dec.fits"
)
SHA256 = "42f89844dccf060425d2e119053523f2a8cb87defe1c767e06fabbeb6be30a78"

_LEAST_COVER = 0.9  # of the sky, for a survey to pass as whole


@dataclass(frozen=True)
class SurveyCopy:
    sky: SkyMap  # in the copy's own pixels, in kelvin and with the CMB
    fwhm_deg: float
    warnings: list[str]


def _read(path: Path, keys: Mapping[str, Any], nside: int | None) -> tuple[SkyMap, bool, bool]:
    """The map, and whether nothing gives its unit, and its frame."""
    spec = validate(MapFile, {"file": str(path), **keys}, str(path))
    choices = spec.model_dump(include={"column", "extension", "channel"})
    stored = read_stored_map(path, Request(TEMPERATURE_COLUMNS, frequency_mhz=SURVEY_MHZ, **choices))
    if stored.frequency_mhz and not same_frequency(stored.frequency_mhz, SURVEY_MHZ):
        raise InputError(f"{path}: is not the 408 MHz survey. Its header gives {stored.frequency_mhz:g} MHz.")
    lacks_unit = not (spec.unit or kelvin_per_unit(stored.unit or "", SURVEY_MHZ))
    lacks_frame = not (spec.frame or stored.sky_axes or stored.headers.text(*FRAME_KEYWORDS))
    copy = read_map(
        path,
        frequency_mhz=SURVEY_MHZ,
        unit="K" if lacks_unit else spec.unit,
        frame="G" if lacks_frame else spec.frame,
        ordering=spec.ordering,
        blank=spec.blank or 0.0,  # before an image's zeros can be resampled into their neighbours
        nside=nside if stored.sky_axes else None,
        **choices,
    )
    # The comparison with our sky settles any doubt about the unit.
    doubts = [text.removeprefix(f"{path}: ") for text in copy.warnings if "`unit" not in text]
    return replace(copy, warnings=tuple(doubts)), lacks_unit, lacks_frame


def fitted_survey_k(shipped: SkyTerms, correction: Correction) -> Floats:
    """The release that we fitted, from our sky and its correction: Galactic, at 3 degrees and with the CMB."""
    scale, zero_k = (regrade(values, NSIDE) for values in (correction.scale, correction.zero_k))
    return (shipped.brightness_k + cmb_k(SURVEY_MHZ) - zero_k) / scale


def read_copy(path: Path, keys: Mapping[str, Any], nside: int | None, fitted_k: Floats) -> SurveyCopy:
    """`keys` are a map's. An image is read at `nside` or finer."""
    if _is_ours(path):
        raise InputError(f"{path}: was written by skyrecal, so it is already calibrated. Give the survey itself.")
    copy, lacks_unit, lacks_frame = _read(path, keys, nside)
    with concerning(str(path)):
        copy = recognised(copy, fitted_k, lacks_unit, lacks_frame)
    warnings = [f"{path}: {text}" for text in copy.warnings]
    if (fwhm_deg := resolution_deg(copy, fitted_k)) > SURVEY_FWHM_DEG:
        warnings.append(f"{path}: is smoothed to about {fwhm_deg:g} degrees, and has no finer detail.")
    return SurveyCopy(copy, fwhm_deg, warnings)


def _is_ours(path: Path, command: str = "") -> bool:
    with suppress(OSError, KeyError, IndexError):
        creator = str(fits.getval(path, "CREATOR", 1))
        return creator.startswith(_CREATOR) and creator.endswith(command)
    return False


def _difference_k(corrected: SkyMap, fitted_k: Floats, correction: Correction) -> Floats:
    """From the fitted release, corrected alike. It is at our resolution or the copy's, and in the copy's frame."""
    copy_k, sky_k = at_our_resolution(corrected, correction.applied(fitted_k, "G")[0])
    return resample(fill_holes(copy_k - sky_k), "G", nside_of(corrected.values), corrected.frame)


def _correction_of(fit: Path) -> Correction:
    sky = open_sky_model(fit)
    if sky.terms.calibration_mean is None or "limits_mhz" not in sky.about:
        raise InputError(f"--sky: {fit} is not the result of a fit with no `target`, on top of the shipped sky.")
    return Correction.of(sky.terms)


def correct(survey: Path, out: Path, nside: int | None, keys: Mapping[str, Any], fit: Path | None = None) -> list[str]:
    """What is particular to the copy's release stays in it, and is counted in its error. Returns any warnings."""
    require_nside(nside, "--nside")
    updated = _correction_of(fit) if fit else None
    if out.exists() and not _is_ours(out, "correct"):
        raise InputError(f"--out: {out} exists, and is not an earlier result of `skyrecal correct`. Name a new file.")
    prepare_output(out)
    shipped = read_sky_terms(SHIPPED_FILE)[0]
    correction = Correction.of(shipped)
    fitted_k = fitted_survey_k(shipped, correction)
    copy = read_copy(survey, keys, nside, fitted_k)
    correction = updated or correction
    frame = copy.sky.frame
    temperature_k, sigma_k = correction.applied(copy.sky.values, frame)
    difference_k = _difference_k(SkyMap(temperature_k, frame, ()), fitted_k, correction)
    columns = {"TEMPERATURE": temperature_k, "SIGMA": np.hypot(sigma_k, difference_k)}
    if nside:
        columns = {name: regrade(values, nside) for name, values in columns.items()}
    header = origin_cards("correct", SURVEY_MHZ, includes_cmb=True)
    write_map(out, columns, frame=frame, units=dict.fromkeys(columns, "K"), header=header)
    if (difference := np.nanpercentile(abs(difference_k / temperature_k), 90)) < _WARNED_DIFFERENCE:
        return copy.warnings
    return [
        *copy.warnings,
        f"On a tenth of its area, {survey} differs by over {difference:.1%} from the release that we fitted. "
        "That stays in the result, and SIGMA includes it.",
    ]


def _downloaded() -> Path:
    cache = pooch.os_cache("skyrecal")
    try:
        return Path(pooch.retrieve(URL, SHA256, Path(URL).name, cache, downloader=pooch.HTTPDownloader(timeout=60)))
    except (OSError, ValueError) as error:
        raise InputError(
            f"survey: could not be downloaded into {cache} ({error}). Fetch {URL} yourself, and give its path."
        ) from None


def survey_detail(shipped: SkyTerms, survey: str | Path, nside: int | None, keys: Mapping[str, Any]) -> Detail:
    """At `nside`, or else at the copy's, but no coarser than the shipped sky."""
    path = _downloaded() if survey == "download" else Path(survey).expanduser()
    nside = nside and max(nside, NSIDE)
    correction = Correction.of(shipped)
    copy = read_copy(path, keys, nside and min(nside, IMAGE_NSIDE), fitted_survey_k(shipped, correction))
    if (own := original_nside(copy.sky.values)) < NSIDE:
        raise InputError(f"{survey}: has the pixels of nside {own}, and so no more detail than the sky without it.")
    for text in copy.warnings:
        warnings.warn(text, stacklevel=3)
    if (cover := np.isfinite(copy.sky.values).mean()) < _LEAST_COVER:
        warnings.warn(f"{survey}: covers {100 * cover:.2g}% of the sky. Its blanks get no detail.", stacklevel=3)
    frame, fwhm_deg = copy.sky.frame, min(copy.fwhm_deg, FWHM_DEG)
    survey_k = correction.applied(copy.sky.values, frame)[0]
    del copy  # its map is large
    nside = nside or nside_of(survey_k)
    if nside < nside_of(survey_k):
        survey_k = regrade(survey_k, nside)
    return Detail(shipped.brightness_k.astype(float), resample(survey_k, frame, nside, "G"), fwhm_deg)
