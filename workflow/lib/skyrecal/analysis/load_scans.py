"""A reference's drift scan, and where its file and the analysis disagree."""

import numpy as np

from skyrecal.analysis.reference_settings import DriftScanSettings, ReferenceSettings
from skyrecal.analysis.sources import Sources
from skyrecal.data.problem import DriftScan
from skyrecal.errors import InputError
from skyrecal.io.scans.reading import ScanFile, read_drift_scan

_SITE_TOLERANCE_DEG = 0.1


def load_scan(spec: DriftScanSettings, reference: ReferenceSettings, symmetric: bool, sources: Sources) -> DriftScan:
    """`symmetric` says whether the beam is the same at every azimuth."""
    options = spec.model_dump(exclude={"file", "lst_range_h", "frequency_range_mhz"})
    options |= reference.model_dump(include={"longitude_deg", "includes_cmb"})
    scan = read_drift_scan(sources.path(spec.file), **options)
    sources.warnings.extend([*scan.warnings, *(f"{spec.file}: {line}" for line in _disagreements(scan, reference))])
    sources.notes.extend(scan.notes)
    if scan.epoch is None:
        dated = f" (it is dated {year:.1f})" if (year := scan.header.observed_year) else ""
        sources.notes.append(
            f"{spec.file}: its LSTs are taken to be of the year 2000; give their year as `epoch`{dated}, "
            "since the sky precesses by 0.14 degrees a decade."
        )
    start_h, end_h = spec.lst_range_h or (0, 24)
    lowest_mhz, highest_mhz = spec.frequency_range_mhz or (0, np.inf)
    keep = (scan.lst_h - start_h) % 24 <= ((end_h - start_h) % 24 or 24)
    keep &= (scan.frequency_mhz >= lowest_mhz) & (scan.frequency_mhz <= highest_mhz)
    if not keep.any():
        raise InputError(f"{spec.file}: has no sample within `lst_range_h` and `frequency_range_mhz`")
    azimuth_deg, elevation_deg = scan.azimuth_deg, scan.elevation_deg
    if azimuth_deg is not None and elevation_deg is not None and not _repeats_tilt(spec.file, scan, reference):
        low = keep & (elevation_deg <= reference.horizon_deg)
        if low.sum() == keep.sum():
            raise InputError(f"{spec.file}: every row points below the horizon; check its elevations, or `ignore` them")
        if low.any():
            sources.warnings.append(f"{spec.file}: {low.sum()} rows point at or below the horizon, and are left out.")
        keep &= ~low
        azimuth_deg, elevation_deg = azimuth_deg[keep], elevation_deg[keep]
        if not symmetric and np.ptp(azimuth_deg) > 1:
            sources.warnings.append(
                f"{spec.file}: the beam is not round, and is tipped to each direction without turning about its axis, "
                "which is wrong for an alt-azimuth mount: there, list each azimuth with its own `rotation_deg`."
            )
    else:
        azimuth_deg = elevation_deg = None
    samples = (scan.lst_h, scan.frequency_mhz, scan.temperature_k, scan.noise_k)
    lst_h, frequency_mhz, temperature_k, noise_k = (values[keep] for values in samples)
    if repeats := len(lst_h) - np.unique([lst_h, frequency_mhz, temperature_k], axis=1).shape[1]:
        sources.warnings.append(f"{spec.file}: {repeats} rows repeat another exactly, and so count twice.")
    years = np.array([2000.0]) if scan.epoch is None else scan.epoch[keep]
    return DriftScan(
        lst_h,
        frequency_mhz,
        temperature_k,
        noise_k,
        reference.latitude_deg or 0.0,
        epoch=years if np.ptp(years) else float(years[0]),
        horizon_deg=reference.horizon_deg,
        azimuth_deg=azimuth_deg,
        elevation_deg=elevation_deg,
    )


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
    at_zenith = scan.elevation_deg is None and not reference.beam.tilt_deg
    if at_zenith and scan.declination_deg is not None and abs(scan.declination_deg - (reference.latitude_deg or 0)) > 1:
        found.append(f"it looks at the declination {scan.declination_deg:g}, but the beam points at the zenith.")
    if header.zero_level_sigma_k and not reference.zero_level_sigma_k:
        found.append(f"it gives its zero level an error of {header.zero_level_sigma_k:g} K; set `zero_level_sigma_k`.")
    if header.includes_cmb == (not reference.includes_cmb):
        said = "is included" if header.includes_cmb else "was subtracted"
        found.append(f"it says that the CMB {said}, but `includes_cmb: {str(reference.includes_cmb).lower()}` is used.")
    return found
