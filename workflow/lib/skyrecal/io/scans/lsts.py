"""The LST and the epoch of a drift scan's samples."""

from dataclasses import dataclass

import numpy as np

from skyrecal.arrays import Floats
from skyrecal.errors import InputError
from skyrecal.io.scans.blanks import without_fills
from skyrecal.io.scans.names import NOT_SIDEREAL, ROLES, SIDEREAL
from skyrecal.io.scans.scan import Scan
from skyrecal.io.scans.times import COARSEST_S, julian_years, only_dates, read_stamps, sidereal_hours
from skyrecal.io.tabular import topics
from skyrecal.io.tabular.angles import TWO_TURNS_RAD, other_than_j2000
from skyrecal.io.tabular.columns import Column
from skyrecal.io.tabular.formats import SEVERAL_DAYS
from skyrecal.io.units import DEGREES_PER_UNIT
from skyrecal.sky.frames import precession_matrix, rotation_matrix

HOURS_PER_UNIT = {unit: size / 15 for unit, size in DEGREES_PER_UNIT.items()} | {"d": 24, "min": 1 / 60, "s": 1 / 3600}
_RIGHT_ASCENSION = r"ra(j2000|deg|_.*)?|right_ascension.*"
_GIVE_LST_UNIT = "set `lst_unit` (h, deg or rad)"
_EPOCH_TOLERANCE = 2.0  # years, in which the sky precesses by 0.03 degrees


@dataclass(frozen=True)
class Times:
    lst_h: Floats
    epoch: Floats | None  # of each sample, if the file or the analysis gives it
    observed_year: float | None  # what the file's dates suggest for it
    mjd: Floats | None  # of each sample, if it has a time stamp or a date


def sample_times(scan: Scan, centres: Column | None) -> Times:
    """`centres` are those of the rows' spans, if the file gives their ends."""
    keys, header = scan.keys, scan.header
    longitude_deg = keys.longitude_deg
    if longitude_deg is None and header.longitude_deg and header.east_positive:
        longitude_deg = header.longitude_deg.value
    column = centres or scan.get("lst", "gha")
    if not column and keys.lst_h is None:
        return _from_stamps(scan, longitude_deg)

    mjd = _stamps_beside_lsts(scan)
    years = None if mjd is None or only_dates(mjd) else julian_years(mjd)
    observed_year = header.observed_year if years is None else float(np.nanmedian(years))
    catalogued = column if column and column.is_called(_RIGHT_ASCENSION) else None  # and so need not be of date
    epochs = None
    if epoch := _stated_epoch(scan, catalogued, observed_year):
        epochs = np.full(scan.count, epoch)
    elif years is not None and observed_year and longitude_deg is not None and not catalogued:
        epochs = np.nan_to_num(years, nan=observed_year).round(2)
    if mjd is not None and scan.need("time").description == SEVERAL_DAYS:
        mjd = None
    lst_h = _from_column(scan, column, epochs) if column else np.full(scan.count, keys.lst_h)
    if keys.lst_h is not None:
        reach_h = max((keys.lst_width_h or 0) / 2, 1e-5)
        if column and np.any(_apart_h(lst_h, keys.lst_h) > reach_h):
            raise InputError(f"{column.title} disagrees with `lst_h`, or leaves the span of `lst_width_h`")
        if column and keys.lst_width_h:
            scan.note(f"every row is taken as the mean over the span of `lst_h` and `lst_width_h`, not {column.title}.")
            lst_h = np.full(scan.count, keys.lst_h)
    elif mjd is not None and years is not None and keys.longitude_deg is not None:
        apart_h = _apart_h(sidereal_hours(mjd, keys.longitude_deg), lst_h)
        if np.mean(3600 * apart_h > COARSEST_S) > 0.5:
            scan.doubt(
                "its LSTs are used, but its time stamps and `longitude_deg` (east is positive) give LSTs "
                f"{np.nanmedian(apart_h):.2g} h from them."
            )
    return Times(lst_h, epochs, observed_year, mjd)


def hours_of(scan: Scan, column: Column) -> Floats:
    """A cell such as `0h12m` carries its own unit; `18:30` is hours unless the column is in degrees."""
    if (column.unit or "").lower().startswith(("mjd", "jd")):
        raise _not_sidereal(column)
    column = without_fills(scan, column)
    plain = np.abs(column.plain_numbers())
    plain = plain[np.isfinite(plain)]
    largest = plain.max(initial=0)
    if largest and plain.min() > max(15_000, largest / 2) and (column.unit not in ("s", "min") or largest > 1e6):
        raise _not_sidereal(column)
    is_unlike_hours = largest > 48 if column.unit is None else column.unit == "h" and 180 < largest <= 360
    if is_unlike_hours and not scan.keys.lst_unit:
        way_on = f"if it is the LST, {_GIVE_LST_UNIT}, and otherwise name that in `columns`"
        raise InputError(f"{column.title} reaches {largest:g}, so may be degrees or several days; {way_on}")
    if column.unit is None and largest:
        scan.refuse(topics.LST_UNIT, _GIVE_LST_UNIT)
        if not scan.has_directions:  # which would be the angles that are meant
            scan.refuse(topics.ALL_IN_DEGREES, _GIVE_LST_UNIT)
        if largest < TWO_TURNS_RAD:
            scan.refuse(topics.RADIANS, _GIVE_LST_UNIT)
        if 6 < largest <= 2 * np.pi or (0.9 < largest < 1 and len(np.unique(plain)) > 8):
            scan.doubt(
                f"{column.title} is read as hours, but ends as radians or fractions of a day would; {_GIVE_LST_UNIT}."
            )
    return column.converted(HOURS_PER_UNIT, "h")


def _from_column(scan: Scan, column: Column, epochs: Floats | None) -> Floats:
    if column.is_called(NOT_SIDEREAL) and not column.is_called(SIDEREAL):
        raise _not_sidereal(column)
    hours = hours_of(scan, column)
    if column is not scan.get("gha") and not column.is_called(ROLES["gha"]):
        return hours
    epoch = 2000.0 if epochs is None else float(np.median(epochs))
    x, y, _ = precession_matrix(epoch) @ rotation_matrix("G", "C")[:, 0]
    centre_h = np.degrees(np.arctan2(y, x)) / 15 % 24
    scan.note(f"{column.title} is read as the hour angle of the Galactic centre: LST = GHA + {centre_h:.4f} h.")
    return hours + centre_h


def _from_stamps(scan: Scan, longitude_deg: float | None) -> Times:
    if "time" not in scan.roles:
        spectrum = ", or the one LST of all rows as `lst_h`. A mean from 22 h to 4 h is `lst_h: 1, lst_width_h: 6`"
        scan.need("lst", ", or that of time stamps as `columns: {time: ...}`" + spectrum)
    mjd = read_stamps(scan, scan.sheet.doubts, dates_will_do=False)
    if longitude_deg is None:
        raise InputError("has dates and no LST, so it needs the site's `longitude_deg` (east is positive)")
    years = julian_years(mjd)
    if np.isfinite(years).any():
        first, last = np.nanmin(years), np.nanmax(years)
        scan.note(f"its LSTs come from its times, of {first:.2f} to {last:.2f}, at {longitude_deg:g} degrees east.")
        if (epoch := scan.keys.epoch) and not first - _EPOCH_TOLERANCE < epoch < last + _EPOCH_TOLERANCE:
            scan.doubt(f"`epoch: {epoch:g}` is not used, because its times are of {first:.1f}.")
    return Times(sidereal_hours(mjd, longitude_deg), years.round(2), None, mjd)


def _stamps_beside_lsts(scan: Scan) -> Floats | None:
    """There they are not needed, and the day is enough to place the Sun."""
    try:
        mjd = read_stamps(scan, [], dates_will_do=True) if "time" in scan.roles else None
    except InputError as error:
        if scan.keys.longitude_deg is not None:
            scan.doubt(f"its time stamps are not used: {error}.")
        return None
    return mjd if mjd is not None and np.isfinite(mjd).any() else None


def _stated_epoch(scan: Scan, catalogued: Column | None, observed_year: float | None) -> float | None:
    """The key's, or else the file's."""
    given, stated = scan.keys.epoch, scan.header.epoch
    if given:
        if (own := stated or observed_year) and abs(own - given) > _EPOCH_TOLERANCE:
            scan.doubt(f"it is dated {own:.1f}, but `epoch: {given:g}` is used.")
    elif stated and observed_year and abs(stated - observed_year) > _EPOCH_TOLERANCE and not catalogued:
        scan.doubt(f"its epoch is {stated:g}, as it says, but it is dated {observed_year:.1f}; settle it with `epoch`.")
    elif stated:
        scan.note(f"its epoch is {stated:g}, as it says.")
    elif catalogued and (system := other_than_j2000(catalogued, scan.header.lines)):
        scan.doubt(f"it says '{system}', but {catalogued.title} is taken as J2000; give its equinox as `epoch`.")
    return given or stated


def _apart_h(lst_h: Floats, other_h: Floats | float) -> Floats:
    return np.abs((lst_h - other_h + 12) % 24 - 12)


def _not_sidereal(column: Column) -> InputError:
    return InputError(
        f"{column.title} is not an LST; for dates or Julian dates, give it as `columns: {{time: ...}}` with the "
        "site's `longitude_deg`, and otherwise convert it to local sidereal time"
    )
