"""What a map of the 408 MHz survey really is, found by comparing it with the release that we fitted.

`fitted_k` is that release as our sky gives it back: Galactic, at 3 degrees, uncorrected and with the CMB.
"""

from dataclasses import replace

import numpy as np

from skyrecal.arrays import Floats
from skyrecal.errors import InputError
from skyrecal.io.maps import SkyMap
from skyrecal.shipped.resolution import FWHM_DEG, NSIDE, SURVEY_FWHM_DEG, SURVEY_MHZ, smoothed
from skyrecal.sky.bright_sources import BRIGHT_SOURCES, away_from_sources
from skyrecal.sky.frames import Frame
from skyrecal.sky.pixels import change_frame, nearest, nside_of, regrade, sub_pixels
from skyrecal.sky.spectra import cmb_k

_COMPARED_NSIDE = 16
_TOLERANCE = 0.03  # the releases differ by up to 2%, and 10 MHz in frequency makes 6%
_CUT_OUT_TOLERANCE = 0.08  # their stripes do not average out
_CUT_OUT_SHARE = 0.25  # of the sky
_LEAST_COVER = 0.8  # of a beam of 3 degrees
_FAINTEST = 0.7  # of the faintest sky within a pixel of _SURROUNDING_NSIDE
_SURROUNDING_NSIDE = 8
_LEAST_PIXELS = 100  # for a measure of the resolution
_SOURCE_RADIUS_DEG = 6.0  # a release without the bright sources is not a blurred one
_LEAST_BLUR_DEG = 1.0  # less than this cannot be told from the differences between releases


def recognised(copy: SkyMap, fitted_k: Floats, lacks_unit: bool, lacks_frame: bool) -> SkyMap:
    """In kelvin, with the CMB, and with NaN for its blanks. Any other map is refused."""
    frames: tuple[Frame, ...] = ("G", "C", "E") if lacks_frame else (copy.frame,)
    copy = replace(copy, values=np.where(copy.values > 0, copy.values, np.nan))
    readings = [_reading(replace(copy, frame=frame), fitted_k, lacks_unit) for frame in frames]
    misfit, level, copy = min(readings, key=lambda reading: reading[0])
    is_cut_out = np.isfinite(copy.values).mean() < _CUT_OUT_SHARE
    if not misfit < (_CUT_OUT_TOLERANCE if is_cut_out else _TOLERANCE):
        too_small = ", or is too small a cut-out of it to be recognised" * bool(is_cut_out)
        raise InputError(
            f"is not the 408 MHz survey{too_small}. It reads {level:.3g} times that survey, and a third of it differs "
            f"by over {misfit:.0%}. If its header is wrong, set `unit`, `frame` or `ordering`."
        )
    return copy


def _reading(copy: SkyMap, fitted_k: Floats, lacks_unit: bool) -> tuple[float, float, SkyMap]:
    """The misfit and the median ratio of the likeliest reading in the copy's frame, and that reading."""
    level = np.median(_compared(copy, fitted_k)[0])
    per_kelvin = 10 ** np.round(np.log10(level)) if lacks_unit else 1.0
    copy = replace(copy, values=copy.values / per_kelvin)
    # If most of it is too faint, it is some other map, and not one with blanks.
    if level / per_kelvin > _FAINTEST:
        copy = _without_faint_pixels(copy, fitted_k)
    ratio, cmb_share, leeway = _compared(copy, fitted_k)
    misfit, misfit_with_cmb = (np.percentile(abs(one - 1) - leeway, 68) for one in (ratio, ratio + cmb_share))
    if misfit > _TOLERANCE > 2 * misfit_with_cmb:
        added = "reads as the survey without the CMB, so that is added."
        copy = replace(copy, values=copy.values + cmb_k(SURVEY_MHZ), warnings=(*copy.warnings, added))
        misfit = misfit_with_cmb
    return misfit, float(np.median(ratio)), copy


def _compared(copy: SkyMap, fitted_k: Floats) -> Floats:
    """The copy, the CMB and a leeway, over the fitted release, in the coarse pixels that the copy reaches.

    The leeway is for sharp features, which change with a copy's edges, its resolution and its sources.
    """
    leeway_k = 2 * smoothed(abs(smoothed(fitted_k) - fitted_k))
    copy_k, fitted_k = at_our_resolution(copy, fitted_k)
    if np.isnan(copy_k).all():
        raise InputError("covers too little of the sky to be recognised. Give a cut-out of 5 degrees or more.")
    nside = nside_of(copy_k)
    fitted_k = np.where(np.isnan(copy_k), np.nan, fitted_k)
    parts_k = copy_k, cmb_k(SURVEY_MHZ), regrade(leeway_k, nside)
    ratios = np.array([regrade(part_k / fitted_k, min(_COMPARED_NSIDE, nside)) for part_k in parts_k])
    return ratios[:, np.isfinite(ratios[0])]


def at_our_resolution(copy: SkyMap, fitted_k: Floats, least_cover: float = _LEAST_COVER) -> tuple[Floats, Floats]:
    """Both maps, Galactic. The copy is NaN where it covers too little of the beam. A coarser one sets the pixels."""
    nside = nside_of(copy.values)
    galactic_k = change_frame(regrade(copy.values, min(nside, 2 * NSIDE)), copy.frame, "G")
    if nside < NSIDE:
        return galactic_k, regrade(fitted_k, nside)
    total_k, cover = smoothed(np.array([np.nan_to_num(galactic_k), np.isfinite(galactic_k)]))
    return total_k / np.where(cover > least_cover, cover, np.nan), fitted_k


def _without_faint_pixels(copy: SkyMap, fitted_k: Floats) -> SkyMap:
    """A mask leaves such pixels, when it is filled with a small number or is resampled with its zeros."""
    nside = nside_of(copy.values)
    faintest_k = sub_pixels(fitted_k, min(nside, _SURROUNDING_NSIDE)).min(axis=1) - cmb_k(SURVEY_MHZ)
    is_faint = copy.values < _FAINTEST * nearest(faintest_k, "G", nside, copy.frame)
    said = [f"{is_faint.sum()} pixels are far fainter than the sky, and are taken as blanks."] if is_faint.any() else []
    return replace(copy, values=np.where(is_faint, np.nan, copy.values), warnings=(*copy.warnings, *said))


def original_nside(values: Floats) -> int:
    """Lower than the map's own if its pixels only repeat coarser ones."""
    nside = nside_of(values)
    values = np.nan_to_num(values.astype(np.float32), copy=False)
    while nside > 1 and not np.ptp(sub_pixels(values, nside // 2), axis=1).any():
        nside //= 2
    return nside


def resolution_deg(copy: SkyMap, fitted_k: Floats) -> float:
    """The FWHM of a recognised copy, from how much more blurred than the fitted release it is."""
    copy_k, fitted_k = at_our_resolution(copy, fitted_k, least_cover=0.99)
    is_diffuse = away_from_sources([source.name for source in BRIGHT_SOURCES], _SOURCE_RADIUS_DEG, nside_of(copy_k))
    used = np.isfinite(copy_k) & is_diffuse
    if nside_of(copy_k) < NSIDE or used.sum() < _LEAST_PIXELS:
        return SURVEY_FWHM_DEG
    copy_k = copy_k / np.median((copy_k / fitted_k)[used])
    # A blur changes a map in proportion to the square of its width, and `smoothed` is one of a known width.
    midway_k = np.where(np.isnan(copy_k), fitted_k, (copy_k + fitted_k) / 2)
    by_known_blur = (smoothed(midway_k) / midway_k - 1)[used]
    by_own_blur = ((copy_k - fitted_k) / midway_k)[used]
    telling = abs(by_known_blur) > np.percentile(abs(by_known_blur), 90)
    share = np.median(by_own_blur[telling] / by_known_blur[telling])
    blur_deg = np.sqrt(max(share, 0) * (FWHM_DEG**2 - SURVEY_FWHM_DEG**2))
    return SURVEY_FWHM_DEG if blur_deg < _LEAST_BLUR_DEG else round(float(np.hypot(SURVEY_FWHM_DEG, blur_deg)), 1)
