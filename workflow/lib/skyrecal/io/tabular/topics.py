"""The words by which a table speaks of a geometry or a unit other than the default. They are only recognised.

The patterns see one line in lower case, with spaces for underscores. A column is a line such as `column el = 50`.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from skyrecal.errors import InputError


@dataclass(frozen=True)
class Topic:
    subject: str
    signs: tuple[str, ...]  # any one of them is enough
    harmless: tuple[str, ...] = ()  # phrases that state the default or mean something else, and are taken out first

    def find(self, lines: Iterable[str]) -> str | None:
        """The first that speaks of it."""
        for line in lines:
            words = line.lower().replace("_", " ")
            for phrase in self.harmless:
                words = re.sub(phrase, "~", words)
            if any(re.search(sign, words) for sign in self.signs):
                return line
        return None

    def refuse(self, lines: Iterable[str], way_on: str) -> None:
        if line := self.find(lines):
            raise InputError(f'"{line[:200]}" speaks of {self.subject}, and is not read; {way_on}')


def _together(*patterns: str, unless: str = "$^") -> str:
    """All of them in one line, in any order."""
    return f"^(?!.*(?:{unless}))" + "".join(f"(?=.*(?:{pattern}))" for pattern in patterns)


def _beside(number: str, words: str) -> str:
    """As in `90 is east` or `east = 90`."""
    whole = rf"(?<![\d.-]){number}(?:[.,]0*)?(?!\.?\d)"
    between = _IS.replace(r"\W", r"[^\w,;]")  # a comma starts another pair
    number_first = rf"(?<!=)(?<!= ){whole}{_DEGREES}{between}(?:the |due )?(?:{words})\b"
    return rf"{number_first}|\b(?:{words}){between}{whole}"


_IS = r"\W{0,6}(?:(?:is|was|of|at|about|angle|deg\w*)\W{1,6}){0,3}"
_DEGREES = r"(?: ?(?:deg\w*|\u00b0))?"
_ZERO = r"(?<![\d.,])0(?:[.,]0*)?(?![.,]?\d)"

_CLOCK = r"\b(?:lsts?|gha|ra|right ascension|hour angle|sidereal|time|utc?|m?jd)\b"
_BIN = r"(?:re)?bin(?:s|ned|ning|width|size)?\b"
_AVERAGE = rf"\b(?:averag|avg|means?\b|median|{_BIN}|integrat|smooth|accumulat|boxcar|co-?add|stack|blocks\b)"
_TIME_KEYS = r"exposures?|(?:exp|int) ?time|t ?(?:int|exp)|timedel|time resolution|d ?lst|lst(?:width|span|bin)"
_LENGTH = rf"\b(?:span(?:s|ning)?|width|window|duration|dwell|{_TIME_KEYS})\b"
_BIN_KEYS = r"\b(?:integration|averaging|bin ?(?:width|size)|(?<!column )bin\b)"  # a column of bins only counts them
_EACH_ROW = r"\b(?:each|every|per)[ -](?:row|sample|point|value|line|spectrum)\b"
_DURATION = (
    r"\d[ -]?(?:h|hrs?|hours?|mins?|minutes?|s|secs?|seconds?)\b|\b(?:hour(?:s|ly)?|minutes?|h(?= \d))\b(?! angle)"
)
_UP_TO_60 = r"(?<![\d.,])(?:[0-5]?\d|60)(?:[.,]\d*)?"
_IN_SECONDS = r"\b(?:s|secs?|seconds?|(?:exp|int)\w* ?time|exposure|t ?int|timedel)"
_INSTANT = "|".join(
    (
        rf"{_UP_TO_60}[ -]?(?:s|secs?|seconds?)\b",
        rf"{_IN_SECONDS}\W*[=:] ?{_UP_TO_60} ?(?:$|/(?!.*\b(?:h|min)\b))",
        r"\d ?ms\b|(?<![\d.,])(?:1|one)[ -]?min",
        rf"[=:] ?{_ZERO}",
    )
)
SPAN = Topic(
    "a span of time that each row covers",
    signs=(
        # 3-hour means
        _together(f"{_AVERAGE}|{_LENGTH}|{_EACH_ROW}", rf"(?<![\d.,])(?!{_INSTANT})[\d.,]*(?:{_DURATION})"),
        # binned in LST; LST width; delta LST
        _together(rf"{_AVERAGE}\w* (?:over|in|into|across|between|from) (?:\S+ ){{0,3}}{_CLOCK}", unless=_INSTANT),
        _together(rf"{_CLOCK}[ -](?:{_AVERAGE}|{_LENGTH})", unless=_INSTANT),
        _together(rf"(?:{_LENGTH}|delta) (?:\w+ )?{_CLOCK}", unless=_INSTANT),
        # duration = 900
        _together(
            rf"(?:{_LENGTH}|{_BIN_KEYS})[^=:,]{{0,12}}[=:,] ?\d",
            unless=rf"{_INSTANT}|hz|freq|chan|band|beam|fwhm",
        ),
        _together(rf"\b{_BIN}|\bspans?\b", r"\d[ -]?(?:deg|\u00b0)", unless="lat|lon|beam"),
        rf"\b(?:nightly|daily|(?:whole|all|full)[ -](?:night|day)) (?:\w+ )?{_AVERAGE}",
        rf"{_AVERAGE}\w* (?:over|of|across) (?:the|a|one|each) (?:\w+ )?(?:night|day)\b",
        rf"^column {_CLOCK} (?:min|max|lo|hi|low|high|from|to|range)\b",
        rf"^column (?:{_CLOCK} ?|t ?)?(?:start|end|stop)\b(?! freq)",
        r"^column (?:n )?(?:hours|minutes) =",
    ),
    harmless=(
        r"\bmean (?:sidereal|solar|time)",
        r"\btotal (?:integration|exposure|duration)",
        r"\bin (?:hours|minutes)\b|[\[(](?:hours?|minutes?)[\])](?! ?[=:])",  # a column's unit
    ),
)

_EDGE = r"\b(?:start|begin(?:ning)?|end|stop|(?:left|right|lower|upper|leading) edge)s?\b"
_SAMPLE = r"\b(?:integration|bin|sample|exposure|interval|average|span|row|block|window)s?\b"
EDGE = Topic(
    "the start or the end of each row's span",
    signs=(
        _together(rf"{_EDGE}(?: times?| lsts?)? of (?:\S+ ){{0,3}}{_SAMPLE}", unless=_INSTANT),
        _together(rf"{_SAMPLE}(?:'s)? {_EDGE}|\b(?:marks?|refers? to) the {_EDGE}", unless=_INSTANT),
        _together("^column ", rf"{_CLOCK}\W+(?:\w+ ){{0,2}}{_EDGE}|{_EDGE} {_CLOCK}"),
        r"\btimepixr\W+(?!0?\.50*\b)[\d.]+",
    ),
    harmless=(r"^\W*(?:date|mjd|tst)\S* =.*",),  # those keys are about the whole file
)

_ELEVATION = r"\b(?:el|elev\w*|alt|altitude|az ?el|alt ?az|(?:tel|ant|objct)(?:alt|el))(?![a-z])"
_ZENITH_ANGLE = r"\b(?:za|zd|zenith(?:al)?[ -]?(?:ang|dist|offset|deg)\w*)\b"
_HEIGHT = f"(?:{_ELEVATION}|{_ZENITH_ANGLE})"
_AIMED = r"\b(?:point(?:ing|ed)|aim(?:ed|ing)|look(?:s|ing)|fac(?:es|ing)|directed|boresight|parked|steered)\b"
_TILTED = r"\b(?:tilt\w*|tipp(?:ed|ing)|inclin\w+|slant\w*|lean(?:s|ing))\b"
_UP = r"(?:(?:at|to|towards?|the|straight|fixed|direction|local)\W+)*(?:zenith(?![ -]?(?:ang|dist))|up\w*|vertical\w*)"
_HEIGHT_OF_THE_SITE = (
    rf"\b(?:site|station|observatory|geo|ground)\W(?:\w+ )?{_ELEVATION}",
    rf"{_ELEVATION}[\W\d]+(?:k?m|met(?:re|er)s|ft|feet|masl)\b",
    rf"{_ELEVATION}{_IS}(?:\d,?\d{{3}}|[2-9]\d\d)",
)
POINTING = Topic(
    "a pointing away from the zenith",
    signs=(
        rf"(?:{_HEIGHT}|\btheta|\bairmass|\balt/az){_IS}\d",
        rf"{_HEIGHT} (?:\w+ ){{0,2}}(?:at|to){_IS}\d",
        rf"\d{_DEGREES} (?:of |in )?(?:{_HEIGHT}|up\b)",
        rf"{_AIMED}|{_TILTED}",
        r"\bpoints (?:at|to|towards?|due|north|south|east|west)\b",
        r"\b(?:off|from|(?:north|south|east|west) of)[ -](?:the )?(?:zenith|vertical)\b",
        rf"\d{_DEGREES} above (?:the )?(?:\w+ern )?horizon",
        r"\b[nsc]cp\b|celestial pole",
        r"\bdec(?:l|lination|j2000)?(?: deg)?\W*[=:](?! ?\d{4})|\bdeclination\W+(?:of )?\d|\bdec [-+]\d|\u03b4 ?=",
        r"^column az(?:i|im|imuth)?s?\b",
    ),
    harmless=(
        *_HEIGHT_OF_THE_SITE,
        rf"\b(?:sun|solar|moon|lunar|horizon)\b[^,;]{{0,20}}?(?:{_HEIGHT}|above)",
        rf"(?:{_AIMED}[^;]{{0,30}}?)?(?:{_ELEVATION}{_IS}90|{_ZENITH_ANGLE}{_IS}0)(?:[.,]0*)?(?![.,]?\d)",
        rf"(?<![\d.])90{_DEGREES} {_ELEVATION}",
        rf"{_TILTED}{_IS}{_ZERO}|\b(?:no|not|without) {_TILTED}",
        rf"(?:{_AIMED}|\bpoints)\W+{_UP}",
        rf"(?<!off[ -])\b(?:zenith|up(?:ward)?)[ -]{_AIMED}",
        r"pointing (?:err|acc|unc|sigma)",
        rf"\b(?:[eh][ -]plane|polari[sz]ation) (?:\w+ ){{0,2}}{_TILTED}",  # which is a turn about the axis
    ),
)

RADIANS = Topic("radians", signs=(r"\b(?:rad|rads|radians?)\b",))
OTHER_ANGLE_UNIT = Topic(
    "a unit of angle",
    signs=(
        r"\b(?:arc[ -]?(?:min|sec)\w*|(?:minutes|seconds) of arc|mrad|milli-?rad\w*|gons?|grads?|gradians?|mils)\b",
        _together(r"\b(?:slope|gradient|grade)\b", "%|per ?cent"),
    ),
    harmless=(r"\d ?(?:arc[ -]?\w+|mrad)",),  # a width or an error
)
LST_UNIT = Topic(
    "a unit of the LST other than hours",
    signs=(
        rf"{_CLOCK}[^;.]{{0,30}}(?:\bdeg(?:s|rees?)?\b|\u00b0)",
        rf"\bdegrees of {_CLOCK}",
    ),
    harmless=(
        r"\d ?(?:deg\w*|\u00b0)",
        rf"{_CLOCK}[^;.,]{{0,12}}\b(?:h|hrs?|hours)\b.*",
        r"\b(?:lat|lon|az|el|dec)\w*\W+(?:in )?deg\w*",
    ),
)
ALL_IN_DEGREES = Topic("degrees", signs=(r"\b(?:angles|units?)\W+(?:are |is )?(?:in )?(?:decimal )?deg",))


def _of_unit(subject: str, words: str) -> Topic:
    """Beside a number, or in a sentence, it is the unit of something else."""
    harmless = (r".*=.*\d.*", rf"\d ?(?:{words})", rf"(?:{words}) (?:[a-z]{{4}}|[iv\d]+a?\b)")  # as is Jodrell's Mk IA
    return Topic(subject, (rf"\b(?:{words})\b",), harmless)


SMALL_KELVINS = _of_unit("a unit other than kelvin", "[mu\u00b5\u03bc]k|millikelvins?")
OTHER_HERTZ = _of_unit("a unit other than MHz", "[gk]hz")
OTHER_JANSKYS = _of_unit("a unit other than Jy", "[mk]jy")
FIELD = Topic("a field", (r"\b(?:amplitudes?|e[ -]?field|v/m|volts?|voltage)\b",), (r".*\b(?:power|gain|db).*",))

FROM_ZENITH = Topic(
    "angles from the zenith",
    signs=(
        rf"{_ZENITH_ANGLE}|\b(?:co-?(?:elevation|altitude|latitude)|polar angle|theta)\b",
        rf"\b90{_DEGREES} ?(?:-|minus) ?(?:the )?{_ELEVATION}",
        r"\b(?:from|off|below|angle to)[ -](?:the )?(?:zenith|vertical|overhead)\b",
        r"\baz\w*\W+zenith\W*$",
        _beside("0", "zenith|overhead|straight up"),
    ),
    harmless=(
        rf"{_ELEVATION} ?(?:=|is) ?90 ?- ?\w+(?: angle)?",
        r"\bnot (?:\w+ ){0,2}zenith",
        _beside("90", "zenith"),
    ),
)
FROM_HORIZON = Topic(
    "angles from the horizon",
    signs=(_ELEVATION, r"\b(?:from|above) (?:the )?horizon", _beside("90", "zenith")),
    harmless=(
        *_HEIGHT_OF_THE_SITE,
        rf"(?:\b90 ?- ?|\bnot (?:the )?){_ELEVATION}",
        rf"{_ELEVATION}\W+(?:cut|plane|pattern|\d)",
        _beside("0", "zenith"),
    ),
)

_AZIMUTH = r"\b(?:az|azi\w*|bearings?|headings?)\b"
_NOT_NORTH = r"\b(?:south|east|west|[sew](?!\. \w))\b"
_ON_TO = r"(?:(?:through|to|towards?|via|over|and|clockwise|increasing|positive|the)\W+)*"
AZIMUTH_ORIGIN = Topic(
    "an azimuth that is not counted from true north through east",
    signs=(
        _together(_AZIMUTH, r"\b(?:south|east|west)(?:wards?)?\b"),
        _together(_AZIMUTH, r"\b(?:magnetic|compass|relative to)", unless="true north|relative to north"),
        _together(rf"{_AZIMUTH} (?:zero|origin|offset|reference)\b", unless=rf"\bn(?:orth)?\b|[=:] ?{_ZERO}"),
        rf"\b(?:from|origin){_IS}(?:the |due |true )?(?:{_NOT_NORTH}|x.axis)",
        _beside("(?:0|zero)", _NOT_NORTH),
        _beside("(?:90|180|270)", "north|n"),
        _beside("90", "west|w"),
        r"\b(?:west of north|(?:east|west) of south|north of east|magnetic north|south[ -]based)\b",
        r"\b(?:(?:counter|anti)[ -]?clockwise|ccw|(?:through|via) (?:the )?w(?:est)?)\b",
    ),
    harmless=(
        rf"\b(?:lat|lon)\w*\W+[\d.]+{_DEGREES} ?{_NOT_NORTH}",
        _beside("0", "north|n"),
        _beside("90", "east|e"),
        _beside("180", "south|s"),
        _beside("270", "west|w"),
        rf"\b(?:north|n)\W+{_ON_TO}east\w*(?:\W+south\W+west)?",
        r"\beast\w* (?:of|from) (?:true )?north",
    ),
)
