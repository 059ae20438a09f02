"""Tabulated beams: radial profiles, E- and H-plane cuts, and azimuth-elevation grids."""

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from skyrecal.arrays import Floats
from skyrecal.errors import InputError
from skyrecal.io.text import read_text
from skyrecal.io.text_tables import DEGREES_PER_UNIT, FREQUENCY_NAMES, MHZ_PER_UNIT, Column, parse_table, read_table
from skyrecal.limits import MAX_BEAM_ROWS, MAX_TABLE_BYTES
from skyrecal.sky.tabulated_beams import CutsBeam, GridBeam, RadialBeam

Columns = Mapping[str, str | int]

_POLAR_NAMES = r"theta|za|(zenith|polar)_angle"
_POWER_NAMES = r"power|gain|beam|response|directivity|pattern|db|dbi|value"
_RADIAL_ROLES = {"angle": rf"angle|radius|offset|{_POLAR_NAMES}", "power": _POWER_NAMES}
_CUTS_ROLES = {"angle": _RADIAL_ROLES["angle"], "e_plane": r"e(_?plane)?(_cut)?", "h_plane": r"h(_?plane)?(_cut)?"}
_GRID_ROLES = {
    "frequency": FREQUENCY_NAMES,
    "azimuth": r"az|azimuth|phi",
    "elevation": r"el|elev|elevation|alt|altitude",
    "zenith_angle": _POLAR_NAMES,
    "power": _POWER_NAMES,
}
_BLOCK_START = re.compile(r"^[ \t]*# *FREQUENCY[ \t]+([\d.]+)[ \t]*MHz(.*)$", re.IGNORECASE | re.MULTILINE)


def read_radial_beam(path: Path, unit: str | None, columns: Columns) -> tuple[RadialBeam, list[str]]:
    """The beam, and any doubts about it."""
    table = read_table(path, _RADIAL_ROLES, columns, MAX_BEAM_ROWS)
    if table.anonymous and table.width == 2:
        table = table.in_order(["angle", "power"])
    doubts: list[str] = []
    beam = RadialBeam(*_cut(table.column("angle"), table.column("power"), unit, doubts))
    return beam, doubts


def read_cuts_beam(path: Path, unit: str | None, columns: Columns, rotation_deg: float) -> tuple[CutsBeam, list[str]]:
    table = read_table(path, _CUTS_ROLES, columns, MAX_BEAM_ROWS)
    doubts: list[str] = []
    angle_deg, e_plane = _cut(table.column("angle"), table.column("e_plane"), unit, doubts)
    _, h_plane = _cut(table.column("angle"), table.column("h_plane"), unit, doubts)
    return CutsBeam(angle_deg, e_plane, h_plane, rotation_deg), doubts


def read_grid_beam(
    path: Path, unit: str | None, columns: Columns, azimuth_zero_deg: float, clockwise: bool
) -> tuple[GridBeam, list[str]]:
    """The file's azimuth 0 lies `azimuth_zero_deg` east of north; clockwise is as seen from above."""
    text = read_text(path, MAX_TABLE_BYTES)
    frequency, azimuth, elevation, values, stated_unit = (
        _blocks(text, path) if _BLOCK_START.search(text) else _long_table(text, path, columns)
    )
    doubts: list[str] = []
    power = _linear(path, values, unit, stated_unit, doubts)
    if np.abs(elevation).max() > 90 + 1e-3 or elevation.max() < 85:
        raise InputError(
            f"{path}: its elevations run from {elevation.min():g} to {elevation.max():g} degrees, "
            "but must lie within 90 and reach the zenith; check `columns`"
        )
    azimuth = np.round(azimuth_zero_deg + (azimuth if clockwise else -azimuth), 9) % 360
    axes, places = zip(*(np.unique(axis, return_inverse=True) for axis in (frequency, azimuth, elevation)), strict=True)
    shape = tuple(len(axis) for axis in axes)
    incomplete = InputError(
        f"{path}: is not a complete grid of {shape[0]} frequencies, {shape[1]} azimuths and {shape[2]} elevations"
    )
    if shape[0] * shape[1] * shape[2] > len(power) or shape[2] < 2:
        raise incomplete
    grid = np.full(shape, np.nan)
    grid[places] = power
    if np.isnan(grid).any():
        raise incomplete
    if np.abs(grid[places] - power).max() > 0.01 * power.max():  # 0 and 360 may both be listed
        raise InputError(f"{path}: lists one direction twice, with different powers; check `columns`")
    if np.diff(axes[1], append=axes[1][0] + 360).max() > 90:
        raise InputError(f"{path}: its azimuths do not go all the way round, or are not in degrees")
    if not grid[:, :, axes[2] > 0].any(axis=(1, 2)).all():
        raise InputError(f"{path}: has no power above the horizon at some frequency")
    return GridBeam(None if np.isnan(axes[0][0]) else axes[0], axes[1], axes[2], grid), doubts


def _degrees(column: Column) -> Floats:
    values = column.complete() * column.factor(DEGREES_PER_UNIT, "deg")
    if not np.isfinite(values).all():
        raise column.error(int(np.argmin(np.isfinite(values))), "is not an angle")
    return values


def _linear(path: Path, values: Floats, unit: str | None, stated: str | None, doubts: list[str]) -> Floats:
    """Linear power with a peak of 1."""
    stated = stated if stated in ("db", "linear") else None
    if unit and stated and unit != stated:
        doubts.append(f"{path}: its header says {stated}, but `unit: {unit}` is used.")
    # Power is never negative, and no beam stays between 0 and 1 dB.
    evident = "db" if values.min() < -3 else "linear" if 0 <= values.min() <= values.max() <= 1 else None
    unit = unit or stated or evident
    if unit is None:
        raise InputError(f"{path}: its powers could be linear or in dB; set `unit` (linear or db)")
    if not np.isfinite(values.max()):
        raise InputError(f"{path}: holds an infinite power")
    if unit == "db":
        if evident == "linear" and np.ptp(values) > 0:
            doubts.append(f"{path}: is read in dB, but its values all lie from 0 to 1; check `unit`.")
        return 10 ** ((values - values.max()) / 10)
    if values.max() <= 0 or values.min() < -0.01 * values.max():
        raise InputError(f"{path}: linear powers must be positive; if they are in dB, set `unit: db`")
    return values.clip(0) / values.max()


def _cut(angle: Column, column: Column, unit: str | None, doubts: list[str]) -> tuple[Floats, Floats]:
    """One cut, from the axis outwards. The two sides of a cut through the axis are averaged."""
    path, signed_deg = angle.path, _degrees(angle)
    power = _linear(path, column.complete(), unit, column.unit, doubts)
    angle_deg, place = np.unique(np.round(np.abs((signed_deg + 180) % 360 - 180), 9), return_inverse=True)
    if len(angle_deg) < 3 or angle_deg[0] > np.diff(angle_deg).max() or np.abs(signed_deg).max() > 360:
        raise InputError(f"{path}: {angle.title} must hold three or more angles from the axis, starting at 0")
    mean = np.bincount(place, power) / np.bincount(place)
    if np.abs(mean[place] - power).max() > 0.02:
        raise InputError(
            f"{path}: {column.title} has different powers at the same angle from the axis; "
            "give a lopsided or chromatic beam as `type: grid`"
        )
    if mean[0] < 0.5 * mean.max():
        doubts.append(f"{path}: {column.title} does not peak on the axis; are its angles elevations?")
    elif angle_deg[-1] < 90 and mean[-1] > 0.01:
        doubts.append(
            f"{path}: {column.title} ends at {angle_deg[-1]:g} degrees, still at {mean[-1]:.0%} of its peak; "
            "the power beyond is taken as zero."
        )
    return angle_deg, mean


def _long_table(text: str, path: Path, columns: Columns) -> tuple[Floats, Floats, Floats, Floats, str | None]:
    """A row for each frequency and direction. Without frequencies, they are NaN."""
    table = parse_table(text, path, _GRID_ROLES, columns, MAX_BEAM_ROWS)
    azimuth, power = _degrees(table.column("azimuth")), table.column("power")
    if "zenith_angle" in columns or ("zenith_angle" in table.positions and "elevation" not in table.positions):
        elevation = 90 - _degrees(table.column("zenith_angle"))
    else:
        elevation = _degrees(table.column("elevation"))
    frequency: Floats = np.full(len(azimuth), np.nan)
    if "frequency" in table.positions:
        column = table.column("frequency")
        frequency = column.complete() * column.factor(MHZ_PER_UNIT, "mhz")
    return frequency, azimuth, elevation, power.complete(), power.unit


def _blocks(text: str, path: Path) -> tuple[Floats, Floats, Floats, Floats, str | None]:
    """The EDGES layout: `#FREQUENCY 40 MHz`, a comment that lists the elevations, then a row per azimuth."""
    preamble, *parts = _BLOCK_START.split(text)
    if re.search(r"(?im)^\s*az\s*\d", preamble):
        raise InputError(f"{path}: its first rows have no line such as `#FREQUENCY 40 MHz` above them")
    samples = []
    for frequency, body in zip(parts[::3], parts[2::3], strict=True):
        lines = [line.strip() for line in body.split("\n") if line.strip()]
        try:
            elevation = np.array(lines[0].removeprefix("#").split(), dtype=float)
            rows = [line.lower().removeprefix("az").split() for line in lines[1:] if not line.startswith("#")]
            grid = np.array(rows, dtype=float).reshape(len(rows), 1 + len(elevation))
            block = np.stack(np.broadcast_arrays(float(frequency), grid[:, :1], elevation, grid[:, 1:]))
            if len(set(grid[:, 0])) < max(len(grid), 1) or np.isnan(block).any() or np.isinf(block[:3]).any():
                raise ValueError
        except (ValueError, IndexError):
            raise InputError(
                f"{path}: the block for {frequency} MHz is cut short or damaged: it needs a line of "
                "elevations, then rows of an azimuth and a power for each elevation"
            ) from None
        samples.append(block.reshape(4, -1))
    frequency_mhz, azimuth, elevation, values = np.concatenate(samples, axis=1)
    return frequency_mhz, azimuth, elevation, values, "db" if "in db" in parts[1].lower() else None
