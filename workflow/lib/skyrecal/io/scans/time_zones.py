"""Signs that a column of times is in local time, which would turn the sky by hours."""

import re

from skyrecal.errors import InputError
from skyrecal.io.scans.header import Header
from skyrecal.io.tabular.columns import Column, plain_name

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


def require_universal(column: Column, words: list[str], header: Header, doubts: list[str]) -> None:
    """For times that carry no offsets of their own. A column that is named for UTC overrules the header."""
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
