"""A column of times, and the sidereal time that they give."""

import re
import warnings
from dataclasses import replace

import erfa
import numpy as np
from astropy import units
from astropy.time import Time
from astropy.utils import iers

from skyrecal.arrays import Floats
from skyrecal.errors import InputError
from skyrecal.io.numbers import BLANKS
from skyrecal.io.scans.header import Header
from skyrecal.io.scans.names import TIME_ZONE
from skyrecal.io.scans.scan import Scan
from skyrecal.io.stamps import DATE, ENDS_IN_OFFSET, STAMP, stamps_mjd
from skyrecal.io.tabular.columns import Column, plain_name

_MJD_RANGE = (15020.0, 88069.0)  # 1900 to 2100
_ZERO_MJD = {"mjd": 0.0, "jd": -erfa.DJM0, "unix": 40587.0, "gps": 44244.0}  # of each count
_ELAPSED = re.compile(r"(day|hour|minute|(?:milli|micro|nano)?second)s? since (.+)")  # as netCDF has it
_GPS_BEHIND_TAI_S = 19
COARSEST_S = 120  # half a degree of sky
SCALES = ("utc", "tai", "tt", "tdb", "tcg", "tcb", "gps")
_ZONES = r"lt|[ecmp][sd]t|a[wcek][sd]t|[cwem]es?t|nz[sd]t|[bijkh]st|sast|sgt|hkt|msk|bjt|brt|cls?t|wib"
_HOURS = r"(0?[1-9]|1[0-4])(:?[0-5]\d|\.\d+)?h?\b(?![-:/]| ?ut)"
# An offset other than 0, a zone's place, or words for one.
_LOCAL = (
    rf"\b(utc?|gmt)(\W*offset\W*|\s*([-+\u2212\u2013]|plus|minus)\s*){_HOURS}"
    r"|\b(africa|america|antarctica|asia|atlantic|australia|europe|indian|pacific|us)/\w+"
    r"|\b(local( solar| civil| clock)?|standard|daylight( savings?)?|summer|beijing) time"
)
_ZONE_IN_NAME = re.compile(rf"{_LOCAL}|\b(utc?|gmt) ?[ pm]{_HOURS}|\b(local|et|tdt|iat|{_ZONES})\b")
_ZONE_IN_COMMENT = re.compile(
    rf"{_LOCAL}|\b(times?|(time)?stamps?|clock|dates?)\b.{{0,30}}\b({_ZONES}|local(?![ \w]*sidereal))\b"
)
_UTC_IN_COMMENT = re.compile(
    r"\b(?<!local )(times?|(time)?stamps?|timesys)\W+(are |is |given |in )*(utc?|gmt)\b"
    r"(?! ?([-+\u2212\u2013]|plus|minus))"
)
# All that may stand in the brackets after the name of a column of times.
_TIME_WORDS = re.compile(
    rf"{'|'.join(SCALES)}|ut1|zulu|universal|modified|julian|m?jd|epoch|isot?(8601)?|(\w*second|minute|hour|day)s?|"
    r"[mun]?s|secs?|min|[ymdhstzf\d]+|in|since|decimal|format|(date|time|stamp)+|start|end|mid|cent(re|er)"
)


def sidereal_hours(mjd: Floats, longitude_deg: float) -> Floats:
    """Local mean sidereal time. UTC stands in for UT1, which is within 0.9 s of it and needs a download."""
    days, day = np.unique(mjd, return_inverse=True)
    with np.errstate(invalid="ignore"):
        return ((np.degrees(erfa.gmst06(erfa.DJM0, days, erfa.DJM0, days)) + longitude_deg) / 15 % 24)[day]


def julian_years(mjd: Floats) -> Floats:
    return 2000 + (mjd - erfa.DJM00) / erfa.DJY


def only_dates(mjd: Floats) -> bool:
    return np.isfinite(mjd).sum() > 1 and not np.any(np.nan_to_num(mjd) % 0.5)


def read_stamps(scan: Scan, doubts: list[str], *, dates_will_do: bool) -> Floats:
    """The MJD in UTC, with NaN for blanks, from the columns of times that can be read. Those must agree."""
    header = scan.header
    if zones := [column for column in (*scan.roles["time"], *scan.unused) if column.is_called(TIME_ZONE)]:
        header = replace(header, time_system=max(zones[0].texts(), key=lambda cell: cell.strip("+-0:.")).lower())
    read, faults = {}, []
    for column in scan.roles["time"]:
        try:
            read[column] = _read_times(column, scan.keys.time_format, header, doubts)
        except InputError as error:
            faults.append(error)
    timed = [column for column, mjd in read.items() if not only_dates(mjd)]
    if not timed and read and dates_will_do:
        return np.floor(next(iter(read.values()))) + 0.5
    if not timed:
        raise faults[0] if faults else InputError("holds dates with no time of day; give full time stamps")
    for column in timed[1:]:
        if np.any(np.abs(read[column] - read[timed[0]]) * erfa.DAYSEC > COARSEST_S):
            raise InputError(f"{timed[0].title} and {column.title} differ; choose with `columns: {{time: ...}}`")
    return read[timed[0]]


def _read_times(column: Column, form: str | None, header: Header, doubts: list[str]) -> Floats:
    """`form` is the key `time_format`."""
    words = plain_name(f"{column.name} {column.unit or ''} {column.description}").split("_")
    scale = next((word for word in (*words, header.time_system) if word in SCALES), "utc")
    written = [cell for cell in dict.fromkeys(column.cells) if cell.lower() not in BLANKS]
    if not (written and all(map(ENDS_IN_OFFSET.search, written))):
        require_universal(column, words, header, doubts)
    if header.time_shift:
        raise InputError(f"has {header.time_shift}, which is not applied to {column.title}; give UTC")
    # Astropy warns of years beyond its table of leap seconds, and would fetch a newer one.
    with warnings.catch_warnings(action="ignore"), iers.conf.set_temp("auto_download", False):
        if form == "iso" or (not form and written and (DATE.match(written[0]) or STAMP.match(written[0]))):
            mjd = _calendar(column)
        elif not form and (elapsed := _ELAPSED.fullmatch(column.unit or "")):
            start = Column(column.name, np.array([elapsed[2]]))
            mjd = _calendar(start) + units.Unit(elapsed[1]).to("d", column.numbers())
        else:
            mjd, form = _counted(column, form, words, doubts)
        column.refuse(
            (mjd < _MJD_RANGE[0]) | (mjd > _MJD_RANGE[1]), "is not a time from 1900 to 2100; check `time_format`"
        )
        scale = "gps" if form == "gps" else scale
        if scale != "utc" and not only_dates(mjd):
            known = np.isfinite(mjd)
            mjd[known] = _to_utc(mjd[known], scale)
    return mjd


def _calendar(column: Column) -> Floats:
    mjd = stamps_mjd(column.cells)
    for row in np.flatnonzero(np.isnan(mjd)):
        if column.cells[row].lower() not in {*BLANKS, "nat"}:
            raise column.error(int(row), "is not a time such as 2025-03-01T18:30:00, in UTC and with the year first")
    return mjd


def _counted(column: Column, form: str | None, words: list[str], doubts: list[str]) -> tuple[Floats, str]:
    """The MJD on the count's own scale, and its format."""
    if any(":" in cell for cell in column.cells[:1]):
        way_on = "write it as 2025-03-01T18:30:00, or if it is LST, say so with `columns`"
        raise column.error(0, f"has no date of a known form; {way_on}")
    values = column.numbers()
    known = values[np.isfinite(values)]
    middle = float(np.median(known)) if len(known) else np.nan
    named = (name for name in _ZERO_MJD if name in words or f"{name}time" in words)
    form = form or next(named, None) or _evident_format(column, known, middle, doubts)
    unit = units.s if form in ("unix", "gps") or column.unit == "s" else units.day
    days = unit.to("d")
    if form == "unix" and 1e11 < middle < 1e20:  # in milliseconds, microseconds or nanoseconds
        days /= 1000 ** np.ceil(np.log10(middle / 1e11) / 3)
    single = len(known) > 3 and np.array_equal(known, known.astype(np.float32)) and np.any(known % 2**-5)
    if single and (step_s := float(np.spacing(np.float32(middle))) * days * erfa.DAYSEC) > COARSEST_S:
        doubts.append(f"{column.title} is in single precision, which rounds its times to {step_s:.0f} s.")
    return _ZERO_MJD[form] + values * days, form


def _evident_format(column: Column, known: Floats, middle: float, doubts: list[str]) -> str:
    in_days = column.unit in (None, "d", "day", "days") and len(known) and np.ptp(known) < 4000
    if in_days and 2.41e6 < middle < 2.49e6:
        return "jd"
    if in_days and 5e4 < middle < 7e4 and np.any(known % 1):  # below that are a spreadsheet's dates
        return "mjd"
    if any(1e9 < middle / per_second < 3e9 for per_second in (1, 1e3, 1e6, 1e9)):
        if middle < 1.6e9:
            doubts.append(f"{column.title} is read as Unix time, but could be GPS time; confirm with `time_format`.")
        return "unix"
    raise InputError(
        f"{column.title} holds no dates that are recognised; set `time_format` (iso, mjd, jd, unix "
        "or gps), or if it is sidereal time, say so with `columns: {lst: ...}`"
    )


def _to_utc(mjd: Floats, scale: str) -> Floats:
    if scale == "gps":
        return _to_utc(mjd + _GPS_BEHIND_TAI_S / erfa.DAYSEC, "tai")
    return Time(mjd, format="mjd", scale=scale).utc.mjd


def require_universal(column: Column, words: list[str], header: Header, doubts: list[str]) -> None:
    """Local time would turn the sky by hours. A column that is named for UTC overrules the header."""
    own = f"{column.name} ({column.unit or ''}) {column.description}".lower().replace("_", " ")
    zones = [match[0] for match in _ZONE_IN_NAME.finditer(own)]
    if not {"utc", "ut", "gmt", "unix", "posix", "gps"} & set(words):
        zones += [word for word in plain_name(column.unit or "").split("_") if word and not _TIME_WORDS.fullmatch(word)]
        system = header.time_system or "utc"
        if not re.fullmatch(rf"{'|'.join(SCALES)}|utc?1|ut|z|none|(etc/)?(utc|gmt)?[-+]?[0:]*", system):
            zones.append(system)
        comments = "\n".join(header.lines).lower().replace("_", " ")
        if (zone := _ZONE_IN_COMMENT.search(comments)) and not _UTC_IN_COMMENT.search(comments):
            if {"mjd", "jd"} & set(words):  # which are seldom local
                doubts.append(f"it says '{zone[0]}', but {column.title} is read as UTC; if it is, name it mjd_utc.")
            else:
                zones.append(zone[0])
    if zones:
        raise InputError(
            f"{column.title} is in local time, or on an unknown scale ('{zones[0]}'); give UTC, in a "
            "column named utc, or an offset such as +08:00 in each time stamp"
        )
