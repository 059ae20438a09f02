"""Time stamps, and the sidereal time that they give."""

import re

import erfa
import numpy as np

from skyrecal.arrays import Floats
from skyrecal.errors import InputError
from skyrecal.io.numbers import BLANKS
from skyrecal.io.scans.header import Header
from skyrecal.io.tabular.columns import Column, plain_name
from skyrecal.io.tabular.layout import DATE

_DAY_S = 86400.0
_MJD_RANGE = (15020.0, 88069.0)  # 1900 to 2100
_UNIX_MJD, _GPS_MJD = 40587.0, 44244.0
# Days per unit, and the MJD of zero.
_COUNTS = {
    "mjd": (1.0, 0.0),
    "jd": (1.0, -2400000.5),
    "unix": (1 / _DAY_S, _UNIX_MJD),
    "gps": (1 / _DAY_S, _GPS_MJD + 19 / _DAY_S),  # on the scale of TAI
}
_DAYS_PER_UNIT = {"day": 1.0, "hour": 1 / 24, "minute": 60 / _DAY_S, "second": 1 / _DAY_S}
_DAYS_PER_UNIT |= {
    f"{prefix}second": size / _DAY_S for prefix, size in (("milli", 1e-3), ("micro", 1e-6), ("nano", 1e-9))
}
_OFFSET = re.compile(r"(Z|[-+]\d\d(:?\d\d)?)$")
_STAMP = re.compile(rf"({DATE.pattern})([T ]|$)|\d{{8}}T|.* \d\d?:\d\d")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DAY_MONTH_YEAR = re.compile(rf"^(\d\d?)[-/ ]({'|'.join(_MONTHS)})[a-z]*[-/ ](\d{{4}})", re.IGNORECASE)
_SCALES = ("utc", "tai", "tt", "tdb", "tcg", "tcb", "gps")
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
    rf"{'|'.join(_SCALES)}|ut1|zulu|universal|modified|julian|m?jd|epoch|isot?(8601)?|(\w*second|minute|hour|day)s?|"
    r"[mun]?s|secs?|min|[ymdhstzf\d]+|in|since|decimal|format|(date|time|stamp)+|start|end|mid|cent(re|er)"
)
_COARSEST_S = 120  # half a degree of sky


def sidereal_hours(mjd: Floats, longitude_deg: float) -> Floats:
    """Local mean sidereal time. UTC stands in for UT1, which is within 0.9 s of it and needs a download."""
    days, day = np.unique(mjd, return_inverse=True)
    with np.errstate(invalid="ignore"):
        return ((np.degrees(erfa.gmst06(erfa.DJM0, days, erfa.DJM0, days)) + longitude_deg) / 15 % 24)[day]


def julian_years(mjd: Floats) -> Floats:
    return 2000 + (mjd - erfa.DJM00) / erfa.DJY


def read_times(column: Column, form: str | None, header: Header, doubts: list[str], dates: bool = False) -> Floats:
    """The MJD in UTC, with NaN for blanks. `form` is the key `time_format`. `dates` allows whole days."""
    words = plain_name(f"{column.name} {column.unit or ''} {column.description}").split("_")
    scale = next((word for word in (*words, header.time_system) if word in _SCALES), "utc")
    written = [cell for cell in column.cells if cell.lower() not in BLANKS]
    if not (written and all(":" in cell and _OFFSET.search(cell) for cell in written)):
        _require_universal(column, words, header, doubts)
    if header.time_shift:
        raise InputError(f"{column.path}: has {header.time_shift}, which is not applied to {column.title}; give UTC")
    if form == "iso" or (not form and written and _STAMP.match(written[0])):
        mjd = _calendar(column)
    else:
        mjd, form = _counted(column, form, words, doubts)
        scale = "tai" if form == "gps" else scale
    if (outside := (mjd < _MJD_RANGE[0]) | (mjd > _MJD_RANGE[1])).any():
        raise column.error(int(np.argmax(outside)), "is not a time from 1900 to 2100; check `time_format`")
    known = mjd[np.isfinite(mjd)]
    if not dates and len(known) > 1 and not np.any(known % 0.5):
        raise InputError(f"{column.path}: {column.title} holds dates with no time of day; give full time stamps")
    return _to_utc(mjd, scale)


def _require_universal(column: Column, words: list[str], header: Header, doubts: list[str]) -> None:
    """For times that carry no offsets of their own. A column that is named for UTC overrules the header."""
    own = f"{column.name} ({column.unit or ''}) {column.description}".lower().replace("_", " ")
    zones = [match[0] for match in _ZONE_IN_NAME.finditer(own)]
    if not {"utc", "ut", "gmt", "unix", "posix", "gps"} & set(words):
        zones += [word for word in plain_name(column.unit or "").split("_") if word and not _TIME_WORDS.fullmatch(word)]
        system = header.time_system or "utc"
        if not re.fullmatch(rf"{'|'.join(_SCALES)}|utc?1|ut|z|none|(etc/)?(utc|gmt)?[-+]?[0:]*", system):
            zones.append(system)
        comments = "\n".join(header.lines).lower().replace("_", " ")
        if (zone := _ZONE_IN_COMMENT.search(comments)) and not _UTC_IN_COMMENT.search(comments):
            if {"mjd", "jd"} & set(words):  # which are seldom local
                doubts.append(f"it says '{zone[0]}', but {column.title} is read as UTC; if it is, name it mjd_utc.")
            else:
                zones.append(zone[0])
    if zones:
        raise InputError(
            f"{column.path}: {column.title} is in local time, or on an unknown scale ('{zones[0]}'); give UTC, in a "
            "column named utc, or an offset such as +08:00 in each time stamp"
        )


def _calendar(column: Column) -> Floats:
    """Astropy reads no offsets from UTC, and pandas does."""
    import pandas as pd

    stamp, distinct = pd.factorize(np.array(column.cells, dtype=object))  # every channel repeats its stamp
    cells = [re.sub(r" ?(UTC?|GMT)$", "", cell).replace(",", ".").replace(":59:60", ":59:59") for cell in distinct]
    cells = [_DAY_MONTH_YEAR.sub(_year_first, cell) for cell in cells]
    stamps = pd.to_datetime(pd.Series(cells), utc=True, format="ISO8601", errors="coerce")
    mjd = ((stamps - pd.Timestamp(0, tz="UTC").as_unit("s")).dt.total_seconds() / _DAY_S + _UNIX_MJD).to_numpy()
    for unread in np.flatnonzero(np.isnan(mjd)):
        if cells[unread].lower() not in {*BLANKS, "nat"}:
            row = int(np.argmax(stamp == unread))
            raise column.error(row, "is not a time such as 2025-03-01T18:30:00, in UTC and with the year first")
    return mjd[stamp]


def _year_first(date: re.Match[str]) -> str:
    return f"{date[3]}-{_MONTHS.index(date[2].lower()) + 1:02}-{int(date[1]):02}"


def _counted(column: Column, form: str | None, words: list[str], doubts: list[str]) -> tuple[Floats, str | None]:
    if any(":" in cell for cell in column.cells[:1]):
        raise column.error(0, "is a time with no date; give full time stamps, or if it is LST, say so with `columns`")
    values = column.numbers()
    known = values[np.isfinite(values)]
    middle = float(np.median(known)) if len(known) else np.nan
    if not form and (since := re.fullmatch(r"(\w+?)s? since (.+)", column.unit or "")) and since[1] in _DAYS_PER_UNIT:
        start = Column(column.path, f"the unit of {column.title}", None, [since[2]], [], set())
        return values * _DAYS_PER_UNIT[since[1]] + _calendar(start)[0], None
    form = form or next((name for name in _COUNTS if name in words or f"{name}time" in words), None)
    in_days = column.unit in (None, "d", "day", "days") and len(known) and np.ptp(known) < 4000
    if not form and 2.41e6 < middle < 2.49e6 and in_days:
        form = "jd"
    elif not form and 5e4 < middle < 7e4 and in_days and np.any(known % 1):  # below that are a spreadsheet's dates
        form = "mjd"
    elif not form and 1e9 < middle / 1000 ** max(np.floor(np.log10(abs(middle) + 1) / 3) - 3, 0) < 3e9:
        form = "unix"
        if middle < 1.6e9:
            doubts.append(f"{column.title} is read as Unix time, but could be GPS time; confirm with `time_format`.")
    if not form:
        raise InputError(
            f"{column.path}: {column.title} holds no dates that are recognised; set `time_format` (iso, mjd, jd, unix "
            "or gps), or if it is sidereal time, say so with `columns: {lst: ...}`"
        )
    days, zero = _COUNTS[form]
    if form == "unix" and 1e11 < middle < 1e20:  # in milliseconds, microseconds or nanoseconds
        days /= 1000 ** np.ceil(np.log10(middle / 1e11) / 3)
    if form == "mjd" and column.unit == "s":
        days /= _DAY_S
    single = len(known) > 3 and np.array_equal(known, known.astype(np.float32)) and np.any(known % 2**-5)
    if single and (step_s := float(np.spacing(np.float32(middle))) * days * _DAY_S) > _COARSEST_S:
        doubts.append(f"{column.title} is in single precision, which rounds its times to {step_s:.0f} s.")
    return values * days + zero, form


def _to_utc(mjd: Floats, scale: str) -> Floats:
    if scale == "utc":
        return mjd
    from astropy.time import Time
    from astropy.utils import iers

    mjd, known = mjd + (19 / _DAY_S if scale == "gps" else 0), np.isfinite(mjd)
    with iers.conf.set_temp("auto_download", False):
        mjd[known] = Time(mjd[known], format="mjd", scale="tai" if scale == "gps" else scale).utc.mjd
    return mjd
