"""What the comments, keywords or attributes of a drift scan state."""

import re
from dataclasses import dataclass
from decimal import Decimal

from skyrecal.io.numbers import parse_sexagesimal
from skyrecal.io.polarisation import is_polarised
from skyrecal.io.tabular.columns import known_unit
from skyrecal.io.units import MHZ_PER_UNIT

_LONGEST_LINE, _MOST_LINES = 400, 20_000
_NUMBER = r"[-+]?\d{1,20}(?:\.\d{0,20})?(?:e[-+]?\d{1,2})?(?!\d)"
_HERTZ = r"[kmg]?hz"
_KEY = r"(?:^\W*|[,;] ?|\s\s)"  # a key starts a line, or follows another's value
_IS = r"\"?\s*(?:[=:,;]|\sis\s|\s)\s*[\"']?"
_FREQUENCY = re.compile(
    rf"{_KEY}(?:(?:cent(?:re|er|ral)|obs(?:erving|erved|ervation)?|eff(?:ective)?|rest|channel)[ _-]?)?"
    rf"(?:freq(?:uency)?|frq|nu)(?:[ _]?[\[(]?({_HERTZ})[\])]?)?{_IS}({_NUMBER})"
    rf"(?![.\d]|\s*(?:{_HERTZ})?\s*(?:-|\u2013|to|,|and)\s*\d)(?:[\s,;/\[]*({_HERTZ})|\s*(?:$|[/,;]))"
)
_MENTION = re.compile(rf"(?<![\d.\u2013-])(?<![\u2013-] )(?<!to )({_NUMBER}) ?({_HERTZ})")
_NOT_ITS_OWN = re.compile(r"beam|fwhm|scaled|index|refer|width|wide|\bbw\b|resol|spac|step|rate|sampl|haslam|map|model")
_ANGLE = r"([-+]?\d[\d.:dms'\"\u00b0]*)(?: ?deg\w*)? ?(north|south|east|west|[nsew]\b)?"
_SITE = r"(?:(?:site|obs|observatory|telescope|geo)[ _-]?)?"
_DEGREES = r"(?:[ _][\[(]?deg\w*[\])]?)?"
_LATITUDE = re.compile(rf"{_KEY}(?:{_SITE}lat(?:itude)?|obsgeo-b){_DEGREES}{_IS}{_ANGLE}")
_LONGITUDE = re.compile(rf"{_KEY}(?:{_SITE}lon(?:g|gitude)?|obsgeo-l){_DEGREES}{_IS}{_ANGLE}")
_EPOCH = re.compile(rf"{_KEY}(?:lst[ _])?(?:epoch|equinox){_IS}[jb]?((?:19|20)\d\d(?:\.\d*)?)(?![\d/-])")
_OBSERVED = re.compile(rf"{_KEY}(?:date[-_ ]obs|obs[-_ ]?date|observed(?: on| in)?){_IS}((?:19|20)\d\d)\b")
_FILL = re.compile(rf"{_KEY}(?:fill|missing|blank|bad|null|no)[ _]?(?:values?|data|s)?{_IS}({_NUMBER})\s*(?:$|[/,;k])")
_TIME_SYSTEM = re.compile(rf"{_KEY}(?:time[ _]?(?:sys(?:tem)?|scale|zone)|tz){_IS}([\w/+:-]+)")
# What shifts time stamps, and no reader has applied.
_TIME_SHIFT = re.compile(
    rf"{_KEY}((?:timeoffs|timezer[oif]|timeorigin){_IS}-?[0.]*[1-9][\d.]*"
    rf"|(?:trefpos|trpos\d+|timeref|refposition){_IS}(?:bary|helio|solar)\w*"
    rf"|calendar{_IS}(?:julian|noleap|all_leap|36\d_day))"
)
_POLARISATION = re.compile(
    rf"{_KEY}(stokes(?: parameter)?|pol(?:ar\w*)?|extname){_IS}(-?\w+(?:\.0*)?)['\"]?\s*(?:$|[/;])"
)
_INCLUDES_CMB = re.compile(rf"{_KEY}incl_cmb{_IS}([tf])")
_ZERO_LEVEL = re.compile(
    rf"zero[ _-]?(?:level|point)[ _](?:unc|err|sigma)\w*{_IS}(?:\+/?-|\u00b1)? ?({_NUMBER}) ?(m?k)"
)
_NO_CMB = re.compile(r"cmb(?: monopole)?(?: is| was| has been)?[ -](?:subtracted|removed)(?!\s*[=:]\s*(?:f|no|0))")


@dataclass(frozen=True)
class Stated:
    """A number, as good as its last digit."""

    value: float
    rounding: float
    has_unit: bool = True

    def agrees(self, frequency_mhz: float) -> bool:
        """Rounding excuses 1% at most, which is already 2.5% of the sky."""
        tolerance = max(min(self.rounding, 0.01 * self.value), 1e-4 * self.value)
        factors = [1.0] if self.has_unit else MHZ_PER_UNIT.values()
        return any(abs(self.value - frequency_mhz / factor) <= tolerance for factor in factors)


@dataclass(frozen=True)
class Header:
    lines: tuple[str, ...]
    frequencies: tuple[Stated, ...]  # in MHz, from keys
    mentioned: tuple[Stated, ...]  # from titles, such as "the sky at 2.5 GHz"
    latitude_deg: Stated | None
    longitude_deg: Stated | None
    east_positive: bool  # whether the longitude's sign is beyond doubt
    epoch: float | None
    observed_year: float | None
    fill_values: tuple[float, ...]
    time_system: str | None
    time_shift: str | None  # these two are the header's own words
    polarised: str | None
    zero_level_sigma_k: float | None
    includes_cmb: bool | None

    def description_of(self, name: str) -> str:
        """From a comment such as `sigma: the error of the zero level`."""
        pattern = re.compile(rf"\W*{re.escape(name)}\s*(?:[:=]|\s-\s)\s*(\w.*)", re.IGNORECASE)
        return next((match[1][:200] for line in self.lines if name and (match := pattern.fullmatch(line))), "")

    def unit_of(self, names: str) -> str | None:
        """From a comment such as `temperatures are in mK`, about anything that `names` matches."""
        pattern = re.compile(
            rf"\b(?:{names})s?(?:[ _]units?)?(?: (?:is|are|given|and \w+))*(?: in (?:units of )?|\s*[=:]\s*(?:in )?)"
            r"(?:decimal )?(?P<unit>[^\s,;]+)",
            re.IGNORECASE,
        )
        stated = (match["unit"].rstrip(".") for line in self.lines for match in pattern.finditer(line))
        return next(filter(None, map(known_unit, stated)), None)


def read_header(remarks: list[str]) -> Header:
    lines = tuple(line[:_LONGEST_LINE].strip(' \t,;"') for line in remarks[:_MOST_LINES])
    lowered = [re.sub(r"\s{3,}", "  ", line.lower()) for line in lines]

    def every(pattern: re.Pattern[str]) -> list[re.Match[str]]:
        return [match for line in lowered for match in pattern.finditer(line)]

    def first(pattern: re.Pattern[str]) -> re.Match[str] | None:
        return next(iter(every(pattern)), None)

    keyed = [_frequency(match[2], match[3] or match[1]) for match in every(_FREQUENCY)]
    titles = [match for match in every(_MENTION) if not _NOT_ITS_OWN.search(match.string)]
    longitude, epoch, observed = first(_LONGITUDE), first(_EPOCH), first(_OBSERVED)
    system, zero_level = first(_TIME_SYSTEM), first(_ZERO_LEVEL)
    shift, card = first(_TIME_SHIFT), first(_INCLUDES_CMB)
    polarised = (match for match in every(_POLARISATION) if is_polarised(match[2], match[1]))
    return Header(
        lines=lines,
        frequencies=tuple(stated for stated in keyed if stated.value > 0),
        mentioned=tuple(_frequency(match[1], match[2]) for match in titles),
        latitude_deg=_angle(first(_LATITUDE)),
        longitude_deg=_angle(longitude),
        east_positive=bool(longitude and (longitude[2] or "obsgeo" in longitude[0])),
        epoch=float(epoch[1]) if epoch else None,
        observed_year=float(observed[1]) + 0.5 if observed else None,
        fill_values=tuple(float(match[1]) for match in every(_FILL)),
        time_system=system[1] if system else None,
        time_shift=shift[1].upper() if shift else None,
        polarised=next((f"{match[1]} = {match[2]}".upper() for match in polarised), None),
        zero_level_sigma_k=abs(float(zero_level[1])) * (1e-3 if zero_level[2] == "mk" else 1) if zero_level else None,
        includes_cmb=card[1] == "t" if card else False if first(_NO_CMB) else None,
    )


def _rounding(number: str) -> float:
    return 0.5 * 10.0 ** int(Decimal(number).as_tuple().exponent)


def _frequency(number: str, unit: str | None) -> Stated:
    unit = unit or ("hz" if float(number) > 1e6 else None)
    factor = MHZ_PER_UNIT[unit or "mhz"]
    return Stated(float(number) * factor, _rounding(number) * factor, unit is not None)


def _angle(match: re.Match[str] | None) -> Stated | None:
    if not match:
        return None
    sign = -1 if (match[2] or "").startswith(("s", "w")) and not match[1].startswith("-") else 1
    if re.fullmatch(_NUMBER, match[1]):
        return Stated(sign * float(match[1]), _rounding(match[1]))
    angle = parse_sexagesimal(match[1])
    return Stated(sign * angle[0], 0.5 if angle[0].is_integer() else 0.01) if angle else None
