"""The kinds of value that recur in an analysis file."""

import os
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, Tag, model_validator

from skyrecal.bounds import Positive
from skyrecal.io.maps.reading import CHOICES, FRAMES, ORDERINGS, Holds
from skyrecal.io.numbers import parse_number, parse_sexagesimal
from skyrecal.io.tabular.angles import AngleKeys
from skyrecal.io.units import KNOWN_UNITS, kelvin_per_unit, ratio_of_units, root_of_unit
from skyrecal.io.validation import Strict
from skyrecal.limits import MAX_NSIDE

_COMPASS = {"north": 0, "east": 90, "south": 180, "west": 270}
_TURNS = {"anticlockwise": "counterclockwise", "ccw": "counterclockwise", "cw": "clockwise"}
_ANGLE_UNITS = {"degrees": "deg", "degree": "deg", "radians": "rad", "radian": "rad"}


def lower(value: Any) -> Any:
    """Words from a fixed list may come in any letter case."""
    return value.strip().lower() if isinstance(value, str) else value


def is_off(raw: Any) -> bool:
    return raw is False or lower(raw) in ("none", "false", "off", "no")


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) or (isinstance(value, str) and parse_number(value) is not None)


def spelt(meanings: Mapping[str, Any]) -> BeforeValidator:
    """Replace other spellings of a value."""
    return BeforeValidator(lambda value: meanings.get(lower(value), lower(value)) if isinstance(value, str) else value)


def degrees(value: Any) -> Any:
    """Also `0d30m`."""
    if not isinstance(value, str) or not (angle := parse_sexagesimal(value)):
        return value
    return angle[0] * (15 if angle[1] == "h" else 1)


def _with_compass_point(positive: str, negative: str) -> BeforeValidator:
    """Also `26.7 S` or `107.6 W`. The S of `26d42m00s` is lower case, and means seconds."""

    def signed(value: Any) -> Any:
        if isinstance(value, str) and value.endswith((positive, negative)) and not value.startswith(("-", "+")):
            value = "-" * value.endswith(negative) + value[:-1].strip()
        return degrees(value)

    return BeforeValidator(signed)


def _hours(value: Any) -> Any:
    if not isinstance(value, str) or not (angle := parse_sexagesimal(value)):
        return value
    return angle[0] / (15 if angle[1] == "deg" else 1)


def _within_a_day(hours: float) -> float:
    if abs(hours) > 24:
        raise ValueError(f"should be in hours, up to 24 (got {hours:g}); for degrees, write {hours:g}d")
    return hours


def _lst_range(range_h: tuple[float, float]) -> tuple[float, float]:
    """[22, 26] passes through midnight. [0, 30] and [15, 45] are more likely to be degrees."""
    start_h, end_h = range_h
    _within_a_day(start_h)
    if not 0 < end_h - start_h <= 12:
        _within_a_day(end_h)
    return range_h


def _power_of_two(nside: int) -> int:
    if not 1 <= nside <= MAX_NSIDE or nside & (nside - 1):
        raise ValueError(f"should be a power of two, up to the limit of {MAX_NSIDE} (got {nside})")
    return nside


def _unit(unit: str) -> str:
    if kelvin_per_unit(unit, 408) is None:
        raise ValueError(f"should be {KNOWN_UNITS} (got '{unit}')")
    return unit


def _map_unit(unit: str) -> str:
    """Also the units of a variance and of an emission measure."""
    return unit if kelvin_per_unit(root_of_unit(unit)[0], 408) or ratio_of_units(unit, "pc cm-6") else _unit(unit)


def _one_of(key: str, meanings: Mapping[str, str]) -> AfterValidator:
    def check(text: str) -> str:
        if lower(text) not in meanings:
            raise ValueError(f"should be {CHOICES[key]} (got '{text}')")
        return lower(text)

    return AfterValidator(check)


def _column(value: Any) -> Any:
    if isinstance(value, str) and value.isdecimal():
        return int(value)
    if type(value) is str or (type(value) is int and value >= 0):
        return value
    raise ValueError(f"should be a name, or a position counted from 0 (got {value!r})")


def _frequency(frequency_mhz: float) -> float:
    if not 0.1 <= frequency_mhz <= 1e6:
        raise ValueError(f"should be in MHz, from 0.1 to 1e6 (got {frequency_mhz:g})")
    return frequency_mhz


def _file_name(name: Any) -> Any:
    if isinstance(name, str) and (not name.strip() or "\x00" in name):
        raise ValueError("should be the path of a file")
    return os.fspath(name) if isinstance(name, os.PathLike) else name


Frequency = Annotated[float, AfterValidator(_frequency)]
Degrees = Annotated[float, BeforeValidator(degrees)]
Latitude = Annotated[float, Field(ge=-90, le=90), _with_compass_point("N", "S")]
Longitude = Annotated[float, Field(ge=-360, le=360), _with_compass_point("E", "W")]
_AnyHours = Annotated[float, BeforeValidator(_hours)]
Hours = Annotated[_AnyHours, AfterValidator(_within_a_day)]
LstRange = Annotated[tuple[_AnyHours, _AnyHours], AfterValidator(_lst_range)]
Nside = Annotated[int, AfterValidator(_power_of_two)]
Unit = Annotated[str, AfterValidator(_unit)]
ColumnChoice = Annotated[int | str, BeforeValidator(_column)]
FileName = Annotated[str, BeforeValidator(_file_name)]
Lower = BeforeValidator(lower)
Bearing = Annotated[Degrees, spelt(_COMPASS)]
_AngleUnit = Annotated[Literal["deg", "rad", "arcmin"], spelt(_ANGLE_UNITS)]


class AngleSettings(Strict):
    """How a table counts its angles, for scans, horizons and beams."""

    angle_unit: _AngleUnit | dict[Literal["azimuth", "elevation"], _AngleUnit] | None = None
    angle_from: Annotated[Literal["horizon", "zenith"], Lower] | None = None
    azimuth_zero: Bearing | None = None
    azimuth_direction: Annotated[Literal["clockwise", "counterclockwise"], spelt(_TURNS)] | None = None

    def angle_keys(self) -> AngleKeys:
        return AngleKeys(**self.model_dump(include=set(AngleSettings.model_fields)))


class File(Strict):
    """A block that names a file. A bare path stands for `{file: path}`."""

    file: FileName

    @model_validator(mode="before")
    @classmethod
    def _from_path(cls, raw: Any) -> Any:
        return {"file": raw} if isinstance(raw, str | os.PathLike) else raw


class MapFile(File):
    unit: Annotated[str, AfterValidator(_map_unit)] | None = None
    frame: Annotated[str, _one_of("frame", FRAMES)] | None = None
    ordering: Annotated[str, _one_of("ordering", ORDERINGS)] | None = None
    column: ColumnChoice | None = None
    extension: ColumnChoice | None = None
    channel: Annotated[int, Field(ge=0)] | None = None
    blank: float | None = None
    holds: Annotated[Holds, Lower] | None = None


class EmissionMeasure(MapFile):
    """A map in pc cm^-6, which is Galactic unless something says otherwise."""

    @model_validator(mode="after")
    def _check_unit(self) -> Self:
        if self.unit and not ratio_of_units(self.unit, "pc cm-6"):
            raise ValueError(f"`unit` should be pc cm-6, with any factor (got '{self.unit}')")
        return self


_NUMBER_OR_MAP = Discriminator(lambda value: "<number>" if value is None or is_number(value) else "<map>")
NumberOrMap = Annotated[Annotated[float, Tag("<number>")] | Annotated[MapFile, Tag("<map>")], _NUMBER_OR_MAP]
PositiveOrMap = Annotated[Annotated[Positive, Tag("<number>")] | Annotated[MapFile, Tag("<map>")], _NUMBER_OR_MAP]


class ObservedMap(MapFile):
    """A map of the sky with its noise: the target, or one channel of a reference."""

    frequency_mhz: Frequency
    noise_k: PositiveOrMap
    mask: MapFile | None = None
    declination_range_deg: tuple[Latitude, Latitude] | None = None

    @model_validator(mode="after")
    def _check_map(self) -> Self:
        if self.declination_range_deg and self.declination_range_deg[0] >= self.declination_range_deg[1]:
            raise ValueError("`declination_range_deg` should be [lowest, highest]")
        if self.holds:
            raise ValueError("`holds` applies to the map of a `noise_k` or a `mask`")
        if isinstance(self.noise_k, MapFile) and self.noise_k.holds in ("keep", "flags"):
            raise ValueError("`holds` of a `noise_k` should be sigma, variance or inverse_variance")
        if self.mask and self.mask.holds not in (None, "keep", "flags"):
            raise ValueError("`holds` of a `mask` should be keep or flags")
        return self
