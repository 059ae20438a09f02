"""The beam that a reference's settings describe."""

from skyrecal.analysis.beam_settings import BeamSettings
from skyrecal.analysis.sources import Sources
from skyrecal.io.beam_files import read_cuts_beam, read_grid_beam, read_radial_beam
from skyrecal.sky.beams import Beam, EllipticalBeam, GaussianBeam, PowerLawWidth, TabulatedWidth, TiltedBeam, Width


def load_beam(spec: BeamSettings, sources: Sources) -> Beam:
    beam: Beam
    doubts: list[str] = []
    rotation_deg, path, columns = spec.rotation_deg or 0.0, sources.path(spec.file or ""), spec.columns or {}
    if spec.kind == "gaussian":
        beam = GaussianBeam(_width(spec.fwhm_deg, spec))
    elif spec.kind == "elliptical":
        beam = EllipticalBeam(_width(spec.fwhm_major_deg, spec), _width(spec.fwhm_minor_deg, spec), rotation_deg)
    elif spec.kind == "radial":
        beam, doubts = read_radial_beam(path, spec.unit, columns)
    elif spec.kind == "cuts":
        beam, doubts = read_cuts_beam(path, spec.unit, columns, rotation_deg)
    else:
        zero_deg, clockwise = (spec.azimuth_zero or 0.0) + rotation_deg, spec.azimuth_direction == "clockwise"
        beam, doubts = read_grid_beam(path, spec.unit, columns, zero_deg, clockwise)
    sources.warnings.extend(doubts)
    return TiltedBeam(beam, spec.tilt_deg, spec.tilt_azimuth_deg or 0.0) if spec.tilt_deg else beam


def _width(width: float | dict[float, float] | None, spec: BeamSettings) -> Width:
    assert width is not None  # the settings have checked it
    if isinstance(width, dict):
        return TabulatedWidth(*zip(*sorted(width.items()), strict=True))
    if spec.reference_mhz and spec.fwhm_index:
        return PowerLawWidth(width, spec.reference_mhz, spec.fwhm_index)
    return width
