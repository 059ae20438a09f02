"""Catching a reference map in absolute thermodynamic temperature whose header says only K."""

import healpy as hp
import numpy as np

from skyrecal.analysis.reference_settings import ReferenceSettings
from skyrecal.analysis.sources import Sources
from skyrecal.data.problem import Problem, ReferenceMap, Target
from skyrecal.errors import InputError
from skyrecal.io.units import is_bare_kelvin
from skyrecal.sky.pixels import change_frame, fill_holes, nside_of, regrade
from skyrecal.sky.spectra import CMB_TEMPERATURE_K, cmb_k

_NSIDE = 32
# Of the faint sky: what the target's zero level and the changes of the spectral index can add to the intercept.
_INTERCEPT_FRACTION = 0.15


def require_rayleigh_jeans(problem: Problem, specs: list[ReferenceSettings], sources: Sources) -> None:
    """Such a map lies about h nu / 2k too high, which above 2 GHz rivals the Galaxy, and shows in a T-T plot."""
    for position, (spec, reference) in enumerate(zip(specs, problem.references, strict=False)):
        if not (spec.includes_cmb and spec.maps and isinstance(reference.data, tuple)):
            continue
        for entry, channel in zip(spec.maps, reference.data, strict=True):
            excess_k = float(CMB_TEMPERATURE_K - cmb_k(entry.frequency_mhz))
            unit = sources.map_units.get((entry.file, entry.frequency_mhz), "")
            if entry.frequency_mhz < 1000 or not is_bare_kelvin(unit):
                continue
            intercept_k, error_k = _intercept_k(problem.target, channel, reference.beam.fwhm_deg(entry.frequency_mhz))
            distinct = excess_k > 3 * np.hypot(error_k, spec.zero_level_sigma_k)
            if distinct and abs(intercept_k - spec.zero_level_k - excess_k) < excess_k / 2:
                raise InputError(
                    f"references[{position}]: {entry.file}: its zero level is {intercept_k:.2g} K too high, "
                    f"as if it were absolute thermodynamic temperature ({excess_k:.2g} K), but its unit does not say; "
                    "set `unit` to K_thermodynamic or K_RJ, with any prefix"
                )


def _intercept_k(target: Target, channel: ReferenceMap, fwhm_deg: float) -> tuple[float, float]:
    """Of the map against the smoothed target, both without the CMB, and its rough error."""
    sky_k = regrade(target.temperature_k, _NSIDE) - cmb_k(target.frequency_mhz, included=target.includes_cmb)
    smooth_k = np.where(np.isnan(sky_k), np.nan, hp.smoothing(fill_holes(sky_k), fwhm=np.radians(fwhm_deg)))
    nside = min(nside_of(channel.temperature_k), _NSIDE)
    x = regrade(change_frame(smooth_k, target.frame, channel.frame), nside)
    y = regrade(channel.temperature_k, nside) - cmb_k(channel.frequency_mhz)
    both = np.isfinite(x + y)
    x, y = x[both], y[both]
    if len(x) < 10 or not np.ptp(x):
        return 0.0, np.inf
    (slope, intercept), covariance = np.polyfit(x, y, 1, cov=True)
    return float(intercept), float(np.hypot(covariance[1, 1] ** 0.5, _INTERCEPT_FRACTION * slope * x.min()))
