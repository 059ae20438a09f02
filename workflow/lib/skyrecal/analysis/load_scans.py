"""A reference's drift scan, and where its file and the analysis disagree."""

from dataclasses import replace

import numpy as np

from skyrecal.analysis.reference_settings import DriftScanSettings, ReferenceSettings
from skyrecal.analysis.scan_cuts import above_horizon, at_night, may_be_up, with_body_below, within_ranges
from skyrecal.analysis.settings_types import AngleSettings
from skyrecal.analysis.sources import Sources
from skyrecal.arrays import Floats
from skyrecal.data.problem import DriftScan
from skyrecal.errors import InputError
from skyrecal.io.scans.averaging import average_in_frequency, average_in_lst
from skyrecal.io.scans.reading import ScanFile, read_drift_scan
from skyrecal.io.scans.scan import Samples, number_groups
from skyrecal.limits import MAX_DRIFT_SAMPLES
from skyrecal.sky.site import Horizon

_SITE_TOLERANCE_DEG = 0.1
_AFTER_READING = {"lst_range_h", "frequency_range_mhz", "average", "sun_below_deg", "moon_below_deg"}


def load_scan(
    spec: DriftScanSettings,
    reference: ReferenceSettings,
    symmetric: bool,
    horizon: float | Horizon,
    sources: Sources,
    *,
    ideal: bool,
) -> DriftScan:
    """`symmetric` says whether the beam is the same at every azimuth."""
    latitude_deg = reference.latitude_deg or 0.0
    samples = within_ranges(_read(spec, reference, sources), spec, sources)
    samples = above_horizon(samples, horizon, spec.file, sources)
    samples = with_body_below(samples, "Sun", spec, latitude_deg, sources)
    if not ideal and spec.sun_below_deg is None:
        samples = at_night(samples, spec.file, latitude_deg, sources)
    samples = with_body_below(samples, "Moon", spec, latitude_deg, sources)
    sun_may_be_up = may_be_up(samples, "Sun", spec.file, latitude_deg, horizon, sources.warnings)
    may_be_up(samples, "Moon", spec.file, latitude_deg, horizon, sources.notes)
    if not symmetric and samples.azimuth_deg is not None and np.ptp(samples.azimuth_deg) > 1:
        sources.warnings.append(
            f"{spec.file}: the beam is not round, and is tipped to each direction without turning about its axis, "
            "which is wrong for an alt-azimuth mount: there, list each azimuth with its own `rotation_deg`."
        )
    _, distinct = number_groups(samples.lst_h, samples.frequency_mhz, samples.temperature_k)
    if repeats := len(samples.lst_h) - len(distinct):
        sources.warnings.append(f"{spec.file}: {repeats} rows repeat another exactly, and so count twice.")
    samples = _averaged(samples, spec, sources)
    if len(samples.lst_h) > MAX_DRIFT_SAMPLES:
        raise InputError(
            f"{spec.file}: has {len(samples.lst_h):,} samples, above the limit of {MAX_DRIFT_SAMPLES:,} for a fit; "
            "bin them with `average`"
        )
    return DriftScan(
        samples.lst_h,
        samples.frequency_mhz,
        samples.temperature_k,
        samples.noise_k,
        latitude_deg,
        epoch=2000.0 if samples.epoch is None else _one_if_equal(samples.epoch),
        horizon_deg=horizon,
        azimuth_deg=samples.azimuth_deg,
        elevation_deg=samples.elevation_deg,
        lst_width_h=_one_if_equal(samples.lst_width_h),
        file_row=samples.file_row,
        sun_may_be_up=sun_may_be_up,
    )


def _read(spec: DriftScanSettings, reference: ReferenceSettings, sources: Sources) -> Samples:
    options = spec.model_dump(exclude={"file", *_AFTER_READING, *AngleSettings.model_fields})
    options |= reference.model_dump(include={"latitude_deg", "longitude_deg", "includes_cmb"})
    options |= reference.beam.model_dump(include={"tilt_deg"}, exclude_unset=True)  # a written 0 settles the pointing
    scan = read_drift_scan(sources.path(spec.file), angles=spec.angle_keys(), **options)
    sources.warnings.extend([*scan.warnings, *(f"{spec.file}: {line}" for line in _disagreements(scan, reference))])
    sources.notes.extend(scan.notes)
    if scan.epoch is None:
        dated = f" (it is dated {year:.1f})" if (year := scan.header.observed_year) else ""
        sources.notes.append(
            f"{spec.file}: its LSTs are taken to be of the year 2000; give their year as `epoch`{dated}, "
            "since the sky precesses by 0.14 degrees a decade."
        )
    return replace(scan, azimuth_deg=None, elevation_deg=None) if _repeats_tilt(spec.file, scan, reference) else scan


def _averaged(samples: Samples, spec: DriftScanSettings, sources: Sources) -> Samples:
    if spec.average is None:
        return samples
    count = len(samples.lst_h)
    shares = {}
    if spec.average.lst_h:
        origin_h = spec.lst_range_h[0] if spec.lst_range_h else 0.0
        samples, shares["lst_h"] = average_in_lst(samples, spec.average.lst_h, origin_h)
    if spec.average.frequency_mhz:
        samples, shares["frequency_mhz"] = average_in_frequency(samples, spec.average.frequency_mhz)
    sources.notes.append(f"{spec.file}: its {count} samples are averaged into {len(samples.lst_h)}.")
    for key, share in shares.items():
        if uneven := np.sum(share > 0.5):
            remarks = sources.warnings if uneven > 0.1 * len(share) else sources.notes
            remarks.append(
                f"{spec.file}: {uneven} of {len(share)} bins are covered too sparsely to be averaged to within their "
                f"noise, so their errors are widened; a smaller `average.{key}` loses less."
            )
    return samples


def _one_if_equal(values: Floats) -> float | Floats:
    return values if np.ptp(values) else float(values[0])


def _repeats_tilt(file: str, scan: ScanFile, reference: ReferenceSettings) -> bool:
    """Whether the rows' directions only say again how the beam is tilted. It must not be tipped twice."""
    beam = reference.beam
    if not beam.tilt_deg or scan.azimuth_deg is None or scan.elevation_deg is None:
        return False
    turn_deg = (scan.azimuth_deg - (beam.tilt_azimuth_deg or 0.0) + 180) % 360 - 180
    if max(np.abs(turn_deg).max(), np.abs(90 - scan.elevation_deg - beam.tilt_deg).max()) > 0.5:
        raise InputError(f"{file}: its azimuths and elevations disagree with `tilt_deg`; remove that, or `ignore` them")
    return True


def _disagreements(scan: ScanFile, reference: ReferenceSettings) -> list[str]:
    header, found = scan.header, []
    site = {"latitude": header.latitude_deg, "longitude": header.longitude_deg}
    for name, stated in site.items():
        used_deg = getattr(reference, f"{name}_deg")
        if stated and used_deg is not None:
            apart_deg = abs((stated.value - used_deg + 180) % 360 - 180)
            if apart_deg > max(stated.rounding, _SITE_TOLERANCE_DEG):
                found.append(f"it gives the {name} as {stated.value:g}, but `{name}_deg: {used_deg:g}` is used.")
    if header.zero_level_sigma_k and not reference.zero_level_sigma_k:
        found.append(f"it gives its zero level an error of {header.zero_level_sigma_k:g} K; set `zero_level_sigma_k`.")
    if header.includes_cmb == (not reference.includes_cmb):
        said = "is included" if header.includes_cmb else "was subtracted"
        found.append(f"it says that the CMB {said}, but `includes_cmb: {str(reference.includes_cmb).lower()}` is used.")
    return found
