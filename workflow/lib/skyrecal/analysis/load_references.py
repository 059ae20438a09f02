"""The references that an analysis file lists, with their beams and data."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from skyrecal.analysis.load_beams import check_band, check_pointing, load_beam
from skyrecal.analysis.load_maps import load_observation
from skyrecal.analysis.load_scans import load_scan
from skyrecal.analysis.planned_data import expectation, planned_rows
from skyrecal.analysis.reference_settings import ReferenceSettings
from skyrecal.analysis.settings import AnalysisSettings
from skyrecal.analysis.site_settings import load_horizon
from skyrecal.analysis.sources import Sources
from skyrecal.analysis.usual_errors import with_usual_errors
from skyrecal.data.problem import DriftScan, Problem, Reference, ReferenceMap
from skyrecal.errors import InputError, concerning
from skyrecal.io.maps import SkyMap
from skyrecal.limits import MAX_REFERENCE_PIXELS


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
