"""What a beam is, those given by a formula, and the tilt of any. Tabulated ones are in `tabulated_beams`.

The polar angle is measured from the pointing direction. Azimuths and rotations run from north through east.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline

from skyrecal.arrays import Floats
from skyrecal.errors import InputError

_FWHM_PER_SIGMA = np.sqrt(8 * np.log(2))


class Beam(Protocol):
    """A power pattern about its axis. Azimuth runs from north through east."""

    @property
    def chromatic(self) -> bool:
        """Whether the pattern depends on frequency."""

    @property
    def symmetric(self) -> bool:
        """Whether the pattern is the same at every azimuth."""

    @property
    def gaussian(self) -> bool:
        """Whether it is a round Gaussian, which `fwhm_deg` then describes in full."""

    def fwhm_deg(self, frequency_mhz: float) -> float:
        """The narrowest full width at half power."""

    def power(self, polar_rad: Floats, azimuth_rad: Floats, frequency_mhz: float) -> Floats:
        """Linear power, in any normalisation, for polar angles from 0 to pi."""


def powers(beam: Beam, polar_rad: Floats, azimuth_rad: Floats, frequencies_mhz: Floats) -> Floats:
    """Power with the shape (direction, frequency). A beam that can do this faster has a method of the same name."""
    if hasattr(beam, "powers"):
        return beam.powers(polar_rad, azimuth_rad, frequencies_mhz)
    return np.column_stack([beam.power(polar_rad, azimuth_rad, frequency) for frequency in frequencies_mhz])


def smooth_curve(nodes: Floats, values: Floats) -> BSpline:
    """The cubic spline through a table, or the line or parabola through a short one. Kinks would show in a spectrum."""
    return make_interp_spline(nodes, values, k=min(3, len(nodes) - 1))


def require_in_band(frequency_mhz: float, lowest_mhz: float, highest_mhz: float) -> None:
    """Refuse to extrapolate a tabulated beam by more than a rounding error."""
    if not lowest_mhz * (1 - 1e-6) <= frequency_mhz <= highest_mhz * (1 + 1e-6):
        raise InputError(
            f"the beam is tabulated from {lowest_mhz:g} to {highest_mhz:g} MHz, "
            f"and is not extrapolated to {frequency_mhz:g} MHz"
        )


@dataclass(frozen=True)
class PowerLawWidth:
    """FWHM = fwhm_deg (frequency / reference_mhz)^index."""

    fwhm_deg: float
    reference_mhz: float
    index: float = -1.0

    def __call__(self, frequency_mhz: float) -> float:
        return float(self.fwhm_deg * (frequency_mhz / self.reference_mhz) ** self.index)


@dataclass(frozen=True)
class TabulatedWidth:
    """A smooth curve in the logarithms of both, and so a power law between two entries. The frequencies increase."""

    frequency_mhz: tuple[float, ...]
    fwhm_deg: tuple[float, ...]

    def __call__(self, frequency_mhz: float) -> float:
        require_in_band(frequency_mhz, self.frequency_mhz[0], self.frequency_mhz[-1])
        return float(np.exp(self._curve(np.log(frequency_mhz))))

    @cached_property
    def _curve(self) -> BSpline:
        return smooth_curve(np.log(self.frequency_mhz), np.log(self.fwhm_deg))


Width = float | PowerLawWidth | TabulatedWidth  # a FWHM in degrees


def _width_deg(width: Width, frequency_mhz: float) -> float:
    return width(frequency_mhz) if callable(width) else float(width)


def _precision(width: Width, frequency_mhz: float) -> float:
    """1 / sigma^2, in radians."""
    return float((_FWHM_PER_SIGMA / np.radians(_width_deg(width, frequency_mhz))) ** 2)


@dataclass(frozen=True)
class GaussianBeam:
    """exp(-polar^2 / 2 sigma^2)."""

    fwhm: Width

    symmetric = True
    gaussian = True

    @property
    def chromatic(self) -> bool:
        return callable(self.fwhm)

    def fwhm_deg(self, frequency_mhz: float) -> float:
        return _width_deg(self.fwhm, frequency_mhz)

    def power(self, polar_rad: Floats, azimuth_rad: Floats, frequency_mhz: float) -> Floats:
        return np.exp(-0.5 * _precision(self.fwhm, frequency_mhz) * np.square(polar_rad))

    def powers(self, polar_rad: Floats, azimuth_rad: Floats, frequencies_mhz: Floats) -> Floats:
        exponent = np.outer(np.square(polar_rad), [-0.5 * _precision(self.fwhm, each) for each in frequencies_mhz])
        return np.exp(exponent, out=exponent)


@dataclass(frozen=True)
class EllipticalBeam:
    """A Gaussian that is `fwhm_along` wide at the position angle `rotation_deg`, and `fwhm_across` across."""

    fwhm_along: Width
    fwhm_across: Width
    rotation_deg: float = 0.0

    symmetric = False
    gaussian = False

    @property
    def chromatic(self) -> bool:
        return callable(self.fwhm_along) or callable(self.fwhm_across)

    def fwhm_deg(self, frequency_mhz: float) -> float:
        return min(_width_deg(width, frequency_mhz) for width in (self.fwhm_along, self.fwhm_across))

    def power(self, polar_rad: Floats, azimuth_rad: Floats, frequency_mhz: float) -> Floats:
        along, across = (_precision(width, frequency_mhz) for width in (self.fwhm_along, self.fwhm_across))
        share = np.square(np.cos(azimuth_rad - np.radians(self.rotation_deg)))
        return np.exp(-0.5 * (across + (along - across) * share) * np.square(polar_rad))


@dataclass(frozen=True)
class TiltedBeam:
    """A beam tipped by `tilt_deg` towards `tilt_azimuth_deg`, without turning about its own axis."""

    beam: Beam
    tilt_deg: float
    tilt_azimuth_deg: float

    symmetric = False
    gaussian = False

    @property
    def chromatic(self) -> bool:
        return self.beam.chromatic

    def fwhm_deg(self, frequency_mhz: float) -> float:
        return self.beam.fwhm_deg(frequency_mhz)

    def power(self, polar_rad: Floats, azimuth_rad: Floats, frequency_mhz: float) -> Floats:
        angles = tipped(polar_rad, azimuth_rad, self.tilt_deg, self.tilt_azimuth_deg, symmetric=self.beam.symmetric)
        return self.beam.power(*angles, frequency_mhz)

    def powers(self, polar_rad: Floats, azimuth_rad: Floats, frequencies_mhz: Floats) -> Floats:
        angles = tipped(polar_rad, azimuth_rad, self.tilt_deg, self.tilt_azimuth_deg, symmetric=self.beam.symmetric)
        return powers(self.beam, *angles, frequencies_mhz)


def tipped(
    polar_rad: Floats, azimuth_rad: Floats, tilt_deg: float, heading_deg: float, *, symmetric: bool
) -> tuple[Floats, Floats]:
    """The same directions from an axis that is tipped towards `heading_deg`. A symmetric beam needs no new azimuth."""
    tilt, heading = np.radians([tilt_deg, heading_deg])
    sine, up, bearing = np.sin(polar_rad), np.cos(polar_rad), azimuth_rad - heading
    ahead = sine * np.cos(bearing)
    ahead, up = ahead * np.cos(tilt) - up * np.sin(tilt), ahead * np.sin(tilt) + up * np.cos(tilt)
    own_azimuth = azimuth_rad if symmetric else np.arctan2(sine * np.sin(bearing), ahead) + heading
    return np.arccos(np.clip(up, -1, 1)), own_azimuth
