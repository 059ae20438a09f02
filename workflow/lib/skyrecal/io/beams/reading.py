"""Tabulated beams: radial profiles, E- and H-plane cuts, and azimuth-elevation grids."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from skyrecal.arrays import Floats
from skyrecal.errors import InputError, concerning, require_within
from skyrecal.io.beams.grids import POLAR_NAMES, VALUE_ROLES, angles_of, grid_samples, value_column
from skyrecal.io.beams.powers import Samples, linear_power, stated_unit
from skyrecal.io.beams.uvbeam import is_fits_image, uvbeam_samples
from skyrecal.io.maps.headers import frequency_in_name
from skyrecal.io.tabular.angles import NO_ANGLE_KEYS, AngleKeys, counts_from_zenith
from skyrecal.io.tabular.columns import Column
from skyrecal.io.tabular.headers import Choices
from skyrecal.io.tabular.roles import Table, read_table
from skyrecal.io.tabular.sheets import stored_sheets
from skyrecal.io.tabular.topics import FIELD
from skyrecal.limits import MAX_BEAM_ROWS, MAX_BEAM_SAMPLES
from skyrecal.sky.tabulated_beams import CutsBeam, GridBeam, RadialBeam

_RADIAL_ROLES = {"angle": rf"angle|radius|offset|{POLAR_NAMES}", **VALUE_ROLES}
_CUTS_ROLES = {"angle": _RADIAL_ROLES["angle"], "e_plane": r"e(_?plane)?(_cut)?", "h_plane": r"h(_?plane)?(_cut)?"}
_EAST_DEG = 90  # where a UVBeam's azimuth starts


def read_radial_beam(
    path: Path, unit: str | None, columns: Choices, angles: AngleKeys = NO_ANGLE_KEYS
) -> tuple[RadialBeam, list[str]]:
    """The beam, and any doubts about it."""
    with concerning(path):
        table = read_table(stored_sheets(path), _RADIAL_ROLES, columns, MAX_BEAM_ROWS, pair=("angle", "power"))
        beam = RadialBeam(*_cut(table, _from_axis(table, angles), value_column(table, columns), unit))
    return beam, table.warnings(path)


def read_cuts_beam(
    path: Path, unit: str | None, columns: Choices, rotation_deg: float, angles: AngleKeys = NO_ANGLE_KEYS
) -> tuple[CutsBeam, list[str]]:
    with concerning(path):
        table = read_table(stored_sheets(path), _CUTS_ROLES, columns, MAX_BEAM_ROWS)
        angle = _from_axis(table, angles)
        angle_deg, e_plane = _cut(table, angle, table.need("e_plane"), unit)
        _, h_plane = _cut(table, angle, table.need("h_plane"), unit)
    return CutsBeam(angle_deg, e_plane, h_plane, rotation_deg), table.warnings(path)


def read_grid_beam(
    path: Path,
    unit: str | None,
    columns: Choices,
    azimuth_zero_deg: float | None,
    clockwise: bool | None,
    *,
    rotation_deg: float = 0.0,
    feed: str | None = None,
    mirror: bool = False,
    others: Sequence[Path] = (),
    angles: AngleKeys = NO_ANGLE_KEYS,
) -> tuple[GridBeam, list[str]]:
    """The file's azimuth 0 lies `azimuth_zero_deg` east of north; clockwise is as seen from above.

    With `others`, each file holds its own frequencies, or has one in its name.
    """
    doubts: dict[Path, list[str]] = {each: [] for each in (path, *others)}
    parts: list[Samples] = []
    for each in (path, *others):
        with concerning(each):
            if is_fits_image(each):
                part = uvbeam_samples(each, feed, doubts[each])
                if azimuth_zero_deg is not None and azimuth_zero_deg % 360 != _EAST_DEG:
                    doubts[each].append("a UVBeam's azimuth 0 is east, but `azimuth_zero` is used.")
            elif feed or azimuth_zero_deg is None or clockwise is None:
                raise InputError("is no UVBeam file, so it needs `azimuth_zero` and `azimuth_direction`, and no `feed`")
            else:
                part = grid_samples(each, columns, angles, doubts[each])
            if clockwise and part.right_handed:
                doubts[each].append(
                    "this format's azimuth is counterclockwise, so `azimuth_direction` mirrors the beam."
                )
            part = _as_power(part, unit, doubts[each])
            part = _mirrored(part) if mirror else part
            parts.append(_at_its_frequency(part, each.name, parts) if others else part)
            require_within(sum(len(part.values) for part in parts), MAX_BEAM_SAMPLES, "samples in all")
    with concerning(path):
        zero_deg = rotation_deg + (_EAST_DEG if azimuth_zero_deg is None else azimuth_zero_deg)
        (frequency_mhz, azimuth_deg, elevation_deg), grid = _as_grid(parts, zero_deg, bool(clockwise))
        _check_coverage(azimuth_deg, elevation_deg, grid, doubts[path])
    if others or parts[0].scales_vary:  # or the stronger of two frequencies would dominate those between
        grid /= (grid.sum(axis=1) @ (np.cos(np.radians(elevation_deg)) * (elevation_deg > 0) + 1e-9))[:, None, None]
    beam = GridBeam(None if np.isnan(frequency_mhz[0]) else frequency_mhz, azimuth_deg, elevation_deg, grid)
    return beam, [f"{each}: {doubt}" for each, own in doubts.items() for doubt in own]


def _as_power(samples: Samples, unit: str | None, doubts: list[str]) -> Samples:
    """In linear power, with elevations within 90 degrees."""
    frequency, azimuth, elevation = samples.frequency_mhz, samples.azimuth_deg, samples.elevation_deg
    if not (np.abs([azimuth, elevation]) < 1e6).all() or np.isnan(samples.values).any():
        raise InputError("holds a blank value, or an angle that cannot be one")
    if not np.isnan(frequency).all() and not ((frequency > 0) & (frequency < np.inf)).all():
        raise InputError("holds a frequency that is not a positive number")
    power = linear_power(samples.values, unit, samples.unit, doubts)
    polar = 90 - elevation
    if (far := (polar < -1e-3) | (polar > 180 + 1e-3)).any():  # cuts that run through the zenith, to the far side
        polar = (polar + 180) % 360 - 180
        azimuth, elevation = (azimuth + 180 * (far & (polar < 0))).round(2), (90 - np.abs(polar)).round(2)
    return replace(samples, azimuth_deg=azimuth, elevation_deg=elevation, values=power)


def _mirrored(samples: Samples) -> Samples:
    low, high = samples.azimuth_deg.min(), samples.azimuth_deg.max()
    if round(high - low, 2) not in (90, 180):
        raise InputError(f"`mirror` needs azimuths that span 90 or 180 degrees, not {high - low:g}")
    copies = [samples.azimuth_deg, 2 * high - samples.azimuth_deg]
    copies += [copy + 180 for copy in copies] if high - low < 100 else []
    frequency, elevation, power = np.tile([samples.frequency_mhz, samples.elevation_deg, samples.values], len(copies))
    azimuth = np.concatenate(copies).round(2)
    return replace(samples, frequency_mhz=frequency, azimuth_deg=azimuth, elevation_deg=elevation, values=power)


def _at_its_frequency(samples: Samples, file_name: str, earlier: list[Samples]) -> Samples:
    if np.isnan(samples.frequency_mhz).all():
        if not (named_mhz := frequency_in_name(file_name)):
            raise InputError("gives no frequency; put one in its name, as in beam_150MHz.txt")
        samples = replace(samples, frequency_mhz=np.full(len(samples.values), named_mhz))
    if any(samples.frequency_mhz[0] in other.frequency_mhz for other in earlier):
        raise InputError("is at the same frequency as another of the `files`")
    return samples


def _as_grid(parts: list[Samples], zero_deg: float, clockwise: bool) -> tuple[list[Floats], Floats]:
    """With azimuths from north through east."""
    frequency, azimuth, elevation, power = (
        np.concatenate([getattr(part, name) for part in parts])
        for name in ("frequency_mhz", "azimuth_deg", "elevation_deg", "values")
    )
    azimuth = np.round((zero_deg + (azimuth if clockwise else -azimuth)) % 360, 9) % 360
    axes = [np.unique(values) for values in (frequency, azimuth, elevation)]
    shape = tuple(len(axis) for axis in axes)
    incomplete = InputError(
        f"is not a complete grid of {shape[0]} frequencies, {shape[1]} azimuths and {shape[2]} elevations"
    )
    if shape[0] * shape[1] * (shape[2] - 2) > len(power) or shape[2] < 2:
        raise incomplete
    places = tuple(map(np.searchsorted, axes, (frequency, azimuth, elevation)))
    grid = np.full(shape, np.nan)
    grid[places] = power
    if np.abs(grid[places] - power).max() > 0.01 * power.max():  # 0 and 360 may both be listed
        raise InputError("lists one direction twice, with different powers; check `columns`")
    for pole in np.flatnonzero(np.abs(axes[2]) == 90):  # it needs to be listed only once
        ring = grid[:, :, pole]
        np.copyto(ring, np.fmax.reduce(ring, axis=1, keepdims=True), where=np.isnan(ring))
    if np.isnan(grid).any():
        raise incomplete
    return axes, grid


def _check_coverage(azimuth_deg: Floats, elevation_deg: Floats, grid: Floats, doubts: list[str]) -> None:
    if elevation_deg[-1] < 85:
        raise InputError(
            f"its elevations run from {elevation_deg[0]:g} to {elevation_deg[-1]:g} degrees, "
            "but must reach the zenith; check `columns`, and whether they are in radians"
        )
    gaps = np.diff(azimuth_deg, append=azimuth_deg[0] + 360)
    if gaps.max() > 90:
        raise InputError(
            f"its azimuths cover {360 - gaps.max():g} degrees, and do not go all the way round; export them "
            "all or, for a half or a quarter of a symmetric antenna, set `mirror: true`"
        )
    if gaps.max() > 3 * np.sort(gaps)[-2]:
        doubts.append(f"lacks {gaps.max():g} degrees of azimuth, which are interpolated; is it cut short?")
    if not grid[:, :, elevation_deg > 0].any(axis=(1, 2)).all():
        raise InputError("has no power above the horizon at some frequency")
    rings = grid.max(axis=(0, 1))
    if rings[elevation_deg > 20].max() < 0.25 * rings.max():
        doubts.append("peaks near or below the horizon; are its zenith angles read as elevations?")
    elif elevation_deg[0] > 5 and rings[0] > 0.01 * rings.max():
        doubts.append(
            f"ends {90 - elevation_deg[0]:g} degrees from the zenith, still at "
            f"{rings[0] / rings.max():.0%} of its peak; the power beyond is taken as zero."
        )


def _from_axis(table: Table, keys: AngleKeys) -> Column:
    """The angles of a cut, in degrees."""
    angle = angles_of(table, "angle", keys)
    if not angle.unit and (last := np.abs(angle.values).max()) < 3.2:
        table.sheet.doubts.append(f"its angles end at {last:.3g} degrees; if they are radians, set `angle_unit`.")
    return angle if counts_from_zenith(table, "angle", keys) else replace(angle, values=90 - angle.values)


def _cut(table: Table, angle: Column, column: Column, unit: str | None) -> tuple[Floats, Floats]:
    """One cut, from the axis outwards. The two sides of a cut through the axis are averaged."""
    signed_deg = angle.values
    doubts = table.sheet.doubts
    if not (unit or stated_unit(column) or column.is_called(VALUE_ROLES["power"]) or column.complete().min() < 0):
        table.refuse(FIELD, "give `unit` (field or linear)")
    power = linear_power(column.complete(), unit, stated_unit(column), doubts)
    angle_deg, place = np.unique(np.round(np.abs((signed_deg + 180) % 360 - 180), 9), return_inverse=True)
    if len(angle_deg) < 3 or angle_deg[0] > np.diff(angle_deg).max() or np.abs(signed_deg).max() > 360:
        raise InputError(f"{angle.title} must hold three or more angles from the axis, starting at 0")
    mean = np.bincount(place, power) / np.bincount(place)
    if np.abs(mean[place] - power).max() > 0.02:
        raise InputError(
            f"{column.title} has different powers at the same angle from the axis; "
            "give a lopsided or chromatic beam as `type: grid`"
        )
    if mean[0] < 0.5 * mean.max():
        doubts.append(f"{column.title} does not peak on the axis; are its angles elevations?")
    elif angle_deg[-1] < 90 and mean[-1] > 0.01:
        doubts.append(
            f"{column.title} ends at {angle_deg[-1]:g} degrees, still at {mean[-1]:.0%} of its peak; "
            "the power beyond is taken as zero."
        )
    return angle_deg, mean
