"""The references that an analysis file lists, with their beams and data."""

from collections.abc import Sequence
from dataclasses import replace

import healpy as hp
import numpy as np

from skyrecal.analysis.load_beams import check_band, check_pointing, load_beam, load_horizon
from skyrecal.analysis.load_maps import load_observation
from skyrecal.analysis.load_scans import load_scan
from skyrecal.analysis.planned_data import expectation, planned_rows
from skyrecal.analysis.reference_settings import ReferenceSettings
from skyrecal.analysis.settings import AnalysisSettings
from skyrecal.analysis.sources import Sources
from skyrecal.analysis.usual_errors import with_usual_errors
from skyrecal.data.problem import DriftScan, Problem, Reference, ReferenceMap, Target
from skyrecal.errors import InputError, concerning
from skyrecal.io.maps import SkyMap
from skyrecal.io.units import is_bare_kelvin
from skyrecal.limits import MAX_REFERENCE_PIXELS
from skyrecal.sky.pixels import change_frame, fill_holes, nside_of, regrade
from skyrecal.sky.spectra import CMB_TEMPERATURE_K, cmb_k

_COMPARED_NSIDE = 32
# Of the faint sky: what the target's zero level and the changes of the spectral index can add to the intercept.
_INTERCEPT_FRACTION = 0.15


def load_references(
    specs: list[ReferenceSettings], target: SkyMap, sources: Sources, section: str = "references", *, ideal: bool
) -> tuple[Reference, ...]:
    """The usual sizes of their errors depend on the data, so `completed` adds them."""
    references = []
    pixels_left = MAX_REFERENCE_PIXELS
    for position, spec in enumerate(specs):
        key = f"{section}[{position}]"
        with concerning(f"{key}.beam"):
            beam = load_beam(spec.beam, sources)
        with concerning(f"{key}.horizon_deg"):
            horizon = load_horizon(spec.horizon_deg, sources)
        data: tuple[ReferenceMap, ...] | DriftScan
        if spec.plan:
            with concerning(f"{key}.plan"):
                data = planned_rows(spec.plan, target.frame, spec.latitude_deg or 0.0, horizon)
            frequencies_mhz = spec.plan.frequencies_mhz
        elif spec.drift_scan:
            with concerning(f"{key}.drift_scan"):
                data = load_scan(spec.drift_scan, spec, beam.symmetric, horizon, sources, ideal=ideal or spec.ideal)
            frequencies_mhz = np.unique(data.frequency_mhz).tolist()
        else:
            data = _load_maps(spec, key, pixels_left, sources)
            if spec.operator == "degrade_first" and any(
                channel.frame != target.frame or len(channel.temperature_k) > len(target.values) for channel in data
            ):
                raise InputError(f"{key}.operator: degrade_first needs maps in the target's frame, and no finer")
            pixels_left -= sum(len(channel.temperature_k) for channel in data)
            frequencies_mhz = [channel.frequency_mhz for channel in data]
        with concerning(f"{key}.beam"):
            check_band(beam, spec.beam, frequencies_mhz, sources)
            check_pointing(beam, horizon, min(frequencies_mhz), spec.name, sources)
        degrade_first = spec.operator == "degrade_first"
        references.append(
            Reference(beam=beam, data=data, includes_cmb=spec.includes_cmb, degrade_first=degrade_first, **spec.plain())
        )
    return tuple(references)


def completed(
    specs: list[ReferenceSettings], references: Sequence[Reference], problem: Problem, settings: AnalysisSettings
) -> tuple[list[ReferenceSettings], list[Reference]]:
    """With their errors, and with what those that are planned would record of the problem's sky."""
    expected = expectation(problem) if any(spec.plan for spec in specs) else None
    full_specs = []
    full_references = []
    for spec, reference in zip(specs, references, strict=True):
        if spec.plan and expected:
            with concerning(spec.name):
                reference = expected(reference, spec.plan)
        spec = with_usual_errors(spec, reference, settings)
        if spec.scale_per_channel and not spec.scale_sigma:
            raise InputError(f"{spec.name}: `scale_per_channel` needs a `scale_sigma` above zero")
        if spec.zero_level_per_channel and not spec.zero_level_sigma_k:
            raise InputError(f"{spec.name}: `zero_level_per_channel` needs a `zero_level_sigma_k` above zero")
        full_specs.append(spec)
        full_references.append(replace(reference, **spec.instrument_keys()))
    return full_specs, full_references


def _load_maps(spec: ReferenceSettings, key: str, pixels_left: int, sources: Sources) -> tuple[ReferenceMap, ...]:
    channels: list[ReferenceMap] = []
    maps = spec.maps or []
    for position, entry in enumerate(maps):
        with concerning(f"{key}.maps[{position}]"):
            observed = load_observation(entry, spec.nside, sources, whole_pixels=True, includes_cmb=spec.includes_cmb)
            pixels_left -= len(observed.noise_k)
            if pixels_left < 0:
                raise InputError(
                    f"the reference maps pass the limit of {MAX_REFERENCE_PIXELS:,} pixels in all; "
                    "degrade them with the reference's `nside`"
                )
        if any(
            (other.file, other.mask) == (entry.file, entry.mask)
            and np.array_equal(channel.temperature_k, observed.sky.values, equal_nan=True)
            for other, channel in zip(maps, channels, strict=False)
        ):
            sources.warnings.append(f"{entry.file}: is listed twice in '{spec.name}', and so counts twice.")
        sky = observed.sky
        channels.append(ReferenceMap(sky.values, observed.noise_k, entry.frequency_mhz, sky.frame))
    return tuple(channels)


def require_rayleigh_jeans(problem: Problem, specs: list[ReferenceSettings], sources: Sources) -> None:
    """A thermodynamic map whose header says only K lies about h nu / 2k too high, which shows in a T-T plot."""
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
    sky_k = regrade(target.temperature_k, _COMPARED_NSIDE) - cmb_k(target.frequency_mhz, included=target.includes_cmb)
    smooth_k = np.where(np.isnan(sky_k), np.nan, hp.smoothing(fill_holes(sky_k), fwhm=np.radians(fwhm_deg)))
    nside = min(nside_of(channel.temperature_k), _COMPARED_NSIDE)
    x = regrade(change_frame(smooth_k, target.frame, channel.frame), nside)
    y = regrade(channel.temperature_k, nside) - cmb_k(channel.frequency_mhz)
    both = np.isfinite(x + y)
    x, y = x[both], y[both]
    if len(x) < 10 or not np.ptp(x):
        return 0.0, np.inf
    (slope, intercept), covariance = np.polyfit(x, y, 1, cov=True)
    return float(intercept), float(np.hypot(covariance[1, 1] ** 0.5, _INTERCEPT_FRACTION * slope * x.min()))
