"""From the `survey` that a user names, or its download, to its detail."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pooch

from skyrecal.data.sky_terms import SkyTerms
from skyrecal.errors import InputError
from skyrecal.products.correction import Correction
from skyrecal.shipped.detail import Detail
from skyrecal.shipped.recognition import original_nside
from skyrecal.shipped.resolution import FWHM_DEG, IMAGE_NSIDE, NSIDE
from skyrecal.shipped.survey_copy import fitted_survey_k, read_copy
from skyrecal.sky.pixels import nside_of, regrade, resample

# The release that the shipped sky was fitted to, as in examples/haslam/data.yaml.
URL = (
    "https://raw.githubusercontent.com/f4exb/sdrangel/7abc5b32748a55ac21012a5a29e08ef00511dfc3"
    "/plugins/feature/startracker/startracker/408mhz_ra_dec.fits"
)
SHA256 = "42f89844dccf060425d2e119053523f2a8cb87defe1c767e06fabbeb6be30a78"

_LEAST_COVER = 0.9  # of the sky, for a survey to pass as whole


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
