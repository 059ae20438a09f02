"""Beams given as tables of linear power, in the conventions of `beams`. They compare by identity."""

from copy import copy

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline, PchipInterpolator

from skyrecal.arrays import Floats, Ints
from skyrecal.sky.beams import require_in_band, smooth_curve

_FLOOR = 1e-30  # stands in for zero power where a logarithm is taken
_STEPS_PER_ROW = 32
_MAX_STEPS = 200_000


def _cell(position: Floats, last_node: int) -> tuple[Ints, Floats]:
    """The node below a fractional position on an axis, and the share of the node above."""
    position = np.clip(position, 0, last_node)
    below = np.minimum(position.astype(np.intp), last_node - 1)
    return below, position - below


class _Profile:
    """A smooth curve through one cut, sampled evenly so that a look-up needs no search."""

    def __init__(self, angle_deg: Floats, power: Floats) -> None:
        angle_rad, power = np.radians(angle_deg), np.asarray(power) / np.max(power)
        self.edge_rad = float(angle_rad[-1])
        steps = int(min(_STEPS_PER_ROW * np.rint(self.edge_rad / np.diff(angle_rad).min()), _MAX_STEPS))
        even_rad = np.linspace(0, self.edge_rad, steps + 1)
        # Mirrored about the axis, the curve is flat there, as a real pattern is.
        mirrored = angle_rad > 0
        nodes = np.concatenate([-angle_rad[mirrored][::-1], angle_rad])
        values = np.concatenate([power[mirrored][::-1], power])
        if values.min() > 0:
            self.log_power = PchipInterpolator(nodes, np.log(values))(even_rad)
        else:
            self.log_power = np.log(PchipInterpolator(nodes, values)(even_rad).clip(_FLOOR))
        self.slope = np.diff(self.log_power)
        self.fwhm_deg = 2 * float(np.degrees(even_rad[1]) * np.sum(self.log_power[1:] >= np.log(0.5)))

    def log_at(self, polar_rad: Floats) -> Floats:
        below, share = _cell(np.asarray(polar_rad) * (len(self.slope) / self.edge_rad), len(self.slope))
        return self.log_power[below] + share * self.slope[below]


class RadialBeam:
    """Power against increasing angle from the axis; zero beyond the last angle."""

    chromatic = False
    symmetric = True
    gaussian = False

    def __init__(self, angle_deg: Floats, power: Floats) -> None:
        self._profile = _Profile(angle_deg, power)

    def fwhm_deg(self, frequency_mhz: float) -> float:
        return self._profile.fwhm_deg

    def power(self, polar_rad: Floats, azimuth_rad: Floats, frequency_mhz: float) -> Floats:
        return np.exp(self._profile.log_at(polar_rad)) * (polar_rad <= self._profile.edge_rad)


class CutsBeam:
    """E- and H-plane cuts, with the E plane at the position angle `rotation_deg`.

    Between the planes, decibels are mixed as cos^2 and sin^2, which is exact for an elliptical Gaussian.
    """

    chromatic = False
    symmetric = False
    gaussian = False

    def __init__(self, angle_deg: Floats, e_plane: Floats, h_plane: Floats, rotation_deg: float = 0) -> None:
        self._e_plane, self._h_plane = _Profile(angle_deg, e_plane), _Profile(angle_deg, h_plane)
        self._rotation_rad = np.radians(rotation_deg)

    def fwhm_deg(self, frequency_mhz: float) -> float:
        return min(self._e_plane.fwhm_deg, self._h_plane.fwhm_deg)

    def power(self, polar_rad: Floats, azimuth_rad: Floats, frequency_mhz: float) -> Floats:
        log_e, log_h = self._e_plane.log_at(polar_rad), self._h_plane.log_at(polar_rad)
        share = np.square(np.cos(azimuth_rad - self._rotation_rad))
        return np.exp(log_h + share * (log_e - log_h)) * (polar_rad <= self._e_plane.edge_rad)


class _Axis:
    """Increasing nodes. Evenly spaced ones, the usual case, are found without a search."""

    def __init__(self, nodes_rad: Floats) -> None:
        self.nodes = nodes_rad
        self.even = bool(np.allclose(np.diff(nodes_rad), nodes_rad[1] - nodes_rad[0], rtol=1e-9, atol=0))

    def cell(self, angle_rad: Floats) -> tuple[Ints, Floats]:
        last = len(self.nodes) - 1
        if self.even:
            return _cell((angle_rad - self.nodes[0]) * (last / (self.nodes[-1] - self.nodes[0])), last)
        return _cell(np.interp(angle_rad, self.nodes, np.arange(last + 1)), last)


class GridBeam:
    """Power with the shape (frequency, azimuth, elevation): linear between angles, and a spline in frequency.

    The axes increase, and the azimuths go once round, from north through east. The power is zero below the lowest
    elevation, and where the spline is negative. Without frequencies, the one plane holds at every frequency.
    """

    symmetric = False
    gaussian = False

    def __init__(self, frequency_mhz: Floats | None, azimuth_deg: Floats, elevation_deg: Floats, power: Floats) -> None:
        self._frequency_mhz = frequency_mhz
        self._azimuth = _Axis(np.radians(np.append(azimuth_deg, azimuth_deg[0] + 360)))
        self._polar = _Axis(np.radians(90 - np.asarray(elevation_deg)[::-1]))
        closed = np.concatenate([power, power[:, :1]], axis=1)[:, :, ::-1]
        planes = closed.reshape(len(power), -1) / np.max(power)
        self._curve = None if frequency_mhz is None or len(planes) == 1 else smooth_curve(frequency_mhz, planes)
        self._coefficients = np.ascontiguousarray((planes if self._curve is None else self._curve.c).T)
        self._widths_deg: dict[float, float] = {}

    @property
    def chromatic(self) -> bool:
        return self._curve is not None

    def at(self, frequency_mhz: float) -> "GridBeam":
        """The beam that has this frequency's pattern at every frequency."""
        fixed = copy(self)
        fixed._coefficients = self._planes(np.array([frequency_mhz]))
        fixed._frequency_mhz = None
        fixed._curve = None
        fixed._widths_deg = {}
        return fixed

    def fwhm_deg(self, frequency_mhz: float) -> float:
        if frequency_mhz not in self._widths_deg:
            self._widths_deg[frequency_mhz] = self._measured_width_deg(frequency_mhz)
        return self._widths_deg[frequency_mhz]

    def _measured_width_deg(self, frequency_mhz: float) -> float:
        """The shortest of the longest half-power chords through the zenith, or near enough off the zenith."""
        polar_rad = np.linspace(0, self._polar.nodes[-1], 4 * len(self._polar.nodes))
        step_rad = polar_rad[1]
        azimuth_rad = np.radians(np.arange(0, 360, 5.0))
        power = self.power(polar_rad[None, :], azimuth_rad[:, None], frequency_mhz)
        excess = power - power.max() / 2
        ends = np.array([excess[:, :-1], excess[:, 1:]])
        # A step counts by its share above half power, or the sidelobes that follow this width would jump in frequency.
        bright = ends.clip(0).sum(axis=0) / abs(ends).sum(axis=0).clip(_FLOOR)
        if (ends[:, :, 0] > 0).all():
            width_rad = bright.reshape(2, len(azimuth_rad) // 2, -1).sum(axis=(0, 2)).min() * step_rad
        else:  # the diameter of a circle with the same half-power area
            solid_angle = np.sum(bright * np.sin(polar_rad[1:] - step_rad / 2)) * step_rad * azimuth_rad[1]
            width_rad = 2 * np.arccos(max(1 - solid_angle / (2 * np.pi), -1))
        return float(np.degrees(width_rad))

    def power(self, polar_rad: Floats, azimuth_rad: Floats, frequency_mhz: float) -> Floats:
        polar_rad, azimuth_rad = np.broadcast_arrays(polar_rad, azimuth_rad)
        return self.powers(polar_rad.ravel(), azimuth_rad.ravel(), np.array([frequency_mhz])).reshape(polar_rad.shape)

    def powers(self, polar_rad: Floats, azimuth_rad: Floats, frequencies_mhz: Floats) -> Floats:
        corners = self._corners(polar_rad, azimuth_rad)
        if self._curve is None or 4 * len(frequencies_mhz) < len(self._curve.c):
            power = corners @ self._planes(frequencies_mhz)
        else:  # the same product, in the order that is cheaper for many frequencies
            shares = BSpline(self._curve.t, np.eye(len(self._curve.c)), self._curve.k)(self._in_band(frequencies_mhz))
            power = corners @ self._coefficients @ shares.T
        return np.maximum(power, 0, out=power)

    def _corners(self, polar_rad: Floats, azimuth_rad: Floats) -> sparse.csr_array:
        """The matrix that takes a plane to these directions."""
        row_length = len(self._polar.nodes)
        turns = np.floor((azimuth_rad - self._azimuth.nodes[0]) / (2 * np.pi))
        row, around = self._azimuth.cell(azimuth_rad - 2 * np.pi * turns)
        column, outward = self._polar.cell(polar_rad)
        inside = polar_rad <= self._polar.nodes[-1] + 1e-12
        outer = outward * inside
        inner = inside - outer
        shares = np.column_stack([inner * (1 - around), outer * (1 - around), inner * around, outer * around])
        corners = np.add.outer(row * row_length + column, [0, 1, row_length, row_length + 1])
        starts = np.arange(0, shares.size + 1, 4)
        return sparse.csr_array((shares.ravel(), corners.ravel(), starts), shape=(len(row), len(self._coefficients)))

    def _planes(self, frequencies_mhz: Floats) -> Floats:
        """A column for each frequency."""
        frequencies_mhz = self._in_band(frequencies_mhz)
        if self._curve is None:
            return np.broadcast_to(self._coefficients, (len(self._coefficients), len(frequencies_mhz)))
        return self._curve(frequencies_mhz).T

    def _in_band(self, frequencies_mhz: Floats) -> Floats:
        if self._frequency_mhz is not None:
            for frequency_mhz in (frequencies_mhz.min(), frequencies_mhz.max()):
                require_in_band(frequency_mhz, self._frequency_mhz[0], self._frequency_mhz[-1])
        return frequencies_mhz
