"""Where a planned instrument will sample the sky, and its noise."""

from collections.abc import Callable
from dataclasses import replace

import healpy as hp
import numpy as np

from skyrecal.analysis.plan_settings import PlannedSettings
from skyrecal.arrays import Floats
from skyrecal.data.drift_response import DriftResponse
from skyrecal.data.observations import COARSE_CELL_BEAM_DEG, narrowest_beam_deg
from skyrecal.data.pixels import rough_sky_k
from skyrecal.data.problem import DriftScan, Problem, Reference, ReferenceMap
from skyrecal.errors import InputError
from skyrecal.limits import MAX_DRIFT_SAMPLES
from skyrecal.sky.frames import Frame
from skyrecal.sky.pixels import declination_deg, nside_of, regrade
from skyrecal.sky.site import Horizon
from skyrecal.sky.spectra import cmb_k

Data = tuple[ReferenceMap, ...] | DriftScan


def planned_rows(plan: PlannedSettings, frame: Frame, latitude_deg: float, horizon_deg: float | Horizon = 0.0) -> Data:
    """With 1 K in place of every datum and its noise."""
    if plan.nside:
        (lowest, highest), declination = plan.declination_range_deg, declination_deg(plan.nside, frame)
        ones = np.where((declination >= lowest) & (declination <= highest), 1.0, np.nan)
        if np.isnan(ones).all():
            raise InputError("`declination_range_deg` holds no pixel: it should be [lowest, highest]")
        return tuple(ReferenceMap(ones, ones, frequency_mhz, frame) for frequency_mhz in plan.frequencies_mhz)
    times_h = plan.times_h
    if (count := len(times_h) * len(plan.frequencies_mhz)) > MAX_DRIFT_SAMPLES:
        raise InputError(f"has {count:,} samples, above the limit of {MAX_DRIFT_SAMPLES:,}")
    lst_h, frequency_mhz = (axis.ravel() for axis in np.meshgrid(times_h, plan.frequencies_mhz))
    return DriftScan(
        lst_h,
        frequency_mhz,
        np.ones(count),
        np.ones(count),
        latitude_deg,
        horizon_deg=horizon_deg,
        lst_width_h=plan.lst_width_h,
    )


def planned_noise_k(plan: PlannedSettings, frequency_mhz: Floats | float, signal_k: Floats) -> Floats:
    order = np.argsort(plan.frequencies_mhz)
    frequencies_mhz, noise_k = (own[order] for own in np.broadcast_arrays(plan.frequencies_mhz, plan.noise_k))
    stated_k = np.hypot(plan.noise_fraction * signal_k, np.interp(frequency_mhz, frequencies_mhz, noise_k))
    if not (plan.integration_time_h and plan.channel_width_mhz):
        return stated_k
    seconds_per_bin = 3600 * plan.integration_time_h / len(plan.times_h)
    radiometer_k = (signal_k + plan.receiver_temperature_k) / np.sqrt(1e6 * plan.channel_width_mhz * seconds_per_bin)
    return np.hypot(stated_k, radiometer_k)


def with_expected_data(
    reference: Reference, plan: PlannedSettings, sky_k: Floats, frame: Frame, spectrum: Callable[[Floats], Floats]
) -> Reference:
    """Roughly what it would record of a coarse sky: enough to set its noise."""

    def expected(frequency_mhz: Floats, seen_k: Floats) -> dict[str, Floats]:
        signal_k = reference.scale * (seen_k * spectrum(frequency_mhz) + cmb_k(frequency_mhz) * reference.includes_cmb)
        noise_k = planned_noise_k(plan, frequency_mhz, signal_k)
        return {"temperature_k": signal_k + reference.zero_level_k, "noise_k": noise_k}

    if isinstance(scan := reference.data, DriftScan):
        seen_k = DriftResponse(nside_of(sky_k), reference.beam, frame, scan).apply(sky_k[:, None])[:, 0]
        return replace(reference, data=replace(scan, **expected(scan.frequency_mhz, seen_k)))  # type: ignore[arg-type]
    maps = []
    for own in scan:
        smooth_k = hp.smoothing(sky_k, np.radians(reference.beam.fwhm_deg(own.frequency_mhz))).clip(sky_k.min())
        seen_k = regrade(smooth_k, nside_of(own.noise_k)) * own.temperature_k
        maps.append(replace(own, **expected(np.array([own.frequency_mhz]), seen_k)))  # type: ignore[arg-type]
    return replace(reference, data=tuple(maps))


def expectation(problem: Problem) -> Callable[[Reference, PlannedSettings], Reference]:
    """`with_expected_data`, for the problem's target and the first guess of its spectrum."""
    target, guess = problem.target, problem.spectrum
    sky_k = rough_sky_k(target)
    coarse_k, fine_k = (regrade(sky_k, min(nside_of(sky_k), nside)) for nside in (16, 64))

    def spectrum(frequency_mhz: Floats) -> Floats:
        x = np.log(frequency_mhz / target.frequency_mhz)
        return np.exp(guess.index * x + guess.curvature * x**2)

    def expected(reference: Reference, plan: PlannedSettings) -> Reference:
        is_narrow = narrowest_beam_deg(reference) < COARSE_CELL_BEAM_DEG
        return with_expected_data(reference, plan, fine_k if is_narrow else coarse_k, target.frame, spectrum)

    return expected
