"""The beam and the horizon that a reference's settings describe."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from skyrecal.analysis.beam_settings import BeamSettings
from skyrecal.analysis.reference_settings import HorizonFile, HorizonSetting
from skyrecal.analysis.sources import Sources
from skyrecal.errors import InputError, concerning
from skyrecal.io.beams.reading import read_cuts_beam, read_grid_beam, read_radial_beam
from skyrecal.io.horizons import read_horizon
from skyrecal.io.maps.headers import frequency_in_name
from skyrecal.sky.beams import Beam, EllipticalBeam, GaussianBeam, PowerLawWidth, TabulatedWidth, TiltedBeam, Width
from skyrecal.sky.site import Horizon


def load_beam(spec: BeamSettings, sources: Sources) -> Beam:
    beam: Beam
    doubts: list[str] = []
    rotation_deg, path, columns = spec.rotation_deg or 0.0, sources.path(spec.file or ""), spec.columns or {}
    if spec.kind == "gaussian":
        beam = GaussianBeam(_width(spec.fwhm_deg, spec))
    elif spec.kind == "elliptical":
        beam = EllipticalBeam(_width(spec.fwhm_major_deg, spec), _width(spec.fwhm_minor_deg, spec), rotation_deg)
    elif spec.kind == "radial":
        beam, doubts = read_radial_beam(path, spec.unit, columns, spec.angle_keys())
    elif spec.kind == "cuts":
        beam, doubts = read_cuts_beam(path, spec.unit, columns, rotation_deg, spec.angle_keys())
    else:
        first, *others = [sources.path(entry.file) for entry in spec.files] if spec.files else [path]
        clockwise = None if spec.azimuth_direction is None else spec.azimuth_direction == "clockwise"
        options: dict[str, Any] = {
            "rotation_deg": rotation_deg,
            "feed": spec.feed,
            "mirror": spec.mirror,
            "others": others,
            "angles": spec.angle_keys(),
        }
        grid, doubts = read_grid_beam(first, spec.unit, columns, spec.azimuth_zero, clockwise, **options)
        with concerning("at_mhz"):
            beam = grid.at(spec.at_mhz) if spec.at_mhz else grid
    sources.warnings.extend(doubts)
    return TiltedBeam(beam, spec.tilt_deg, spec.tilt_azimuth_deg or 0.0) if spec.tilt_deg else beam


def check_band(beam: Beam, spec: BeamSettings, frequencies_mhz: Sequence[float], sources: Sources) -> None:
    """A tabulated beam refuses a frequency outside its band. One that has a frequency only in its name cannot."""
    band_mhz = [spec.at_mhz] if spec.at_mhz else [min(frequencies_mhz), max(frequencies_mhz)]
    for frequency_mhz in band_mhz:
        beam.fwhm_deg(frequency_mhz)
    named_mhz = None if beam.chromatic else frequency_in_name(Path(spec.file or "").name)
    if named_mhz and (far := [mhz for mhz in band_mhz if abs(mhz / named_mhz - 1) > 0.02]):
        sources.warnings.append(
            f"{spec.file}: is named for {named_mhz:g} MHz, but is used unchanged at {far[0]:g} MHz; "
            "a grid takes one file for each frequency, as `files`."
        )


def check_pointing(beam: Beam, horizon: float | Horizon, frequency_mhz: float, name: str, sources: Sources) -> None:
    """A beam is normalised above the horizon, so a hidden one would give the sky in its far wing at full strength."""
    if not isinstance(beam, TiltedBeam):
        return
    horizon_deg = float(horizon.at(np.array(beam.tilt_azimuth_deg))) if isinstance(horizon, Horizon) else horizon
    clearance_deg = 90 - beam.tilt_deg - horizon_deg
    if clearance_deg < 0:
        raise InputError(
            f"points {-clearance_deg:.3g} degrees below the horizon; check `horizon_deg`, and `tilt_deg`, which is "
            "counted from the zenith"
        )
    if clearance_deg < beam.fwhm_deg(frequency_mhz) / 4:
        sources.warnings.append(
            f"{name}: the beam points only {clearance_deg:.3g} degrees above the horizon, which hides over a quarter "
            "of it. The rest is normalised to 1, so give the hidden share as `ground.fraction`."
        )


def _width(width: float | dict[float, float] | None, spec: BeamSettings) -> Width:
    assert width is not None  # the settings have checked it
    law: TabulatedWidth | PowerLawWidth
    if isinstance(width, dict):
        law = TabulatedWidth(*zip(*sorted(width.items()), strict=True))
    elif spec.reference_mhz and spec.fwhm_index:
        law = PowerLawWidth(width, spec.reference_mhz, spec.fwhm_index)
    else:
        return width
    with concerning("at_mhz"):
        return law(spec.at_mhz) if spec.at_mhz else law


def load_horizon(spec: HorizonSetting, sources: Sources) -> float | Horizon:
    if isinstance(spec, HorizonFile):
        azimuth_deg, elevation_deg, doubts = read_horizon(
            sources.path(spec.file), spec.columns or {}, spec.angle_keys()
        )
        sources.warnings.extend(doubts)
        return _horizon(zip(azimuth_deg.tolist(), elevation_deg.tolist(), strict=True), spec.file)
    return _horizon(spec.items(), "the table") if isinstance(spec, dict) else spec


def _horizon(points: Iterable[tuple[float, float]], source: str) -> Horizon:
    elevations_deg: dict[float, float] = {}
    for azimuth_deg, elevation_deg in points:
        if abs(elevations_deg.setdefault(azimuth_deg % 360, elevation_deg) - elevation_deg) > 1e-6:
            raise InputError(f"{source}: gives the horizon two elevations at the azimuth {azimuth_deg % 360:g}")
    return Horizon(*zip(*sorted(elevations_deg.items()), strict=True))
