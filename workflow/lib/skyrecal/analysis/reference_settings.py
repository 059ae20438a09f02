"""The keys of one entry of `references`."""

import re
import unicodedata
from collections.abc import Mapping
from datetime import date
from os import PathLike
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, ValidationInfo, field_validator, model_validator

from skyrecal.analysis.beam_settings import BeamSettings
from skyrecal.analysis.plan_settings import PlannedSettings
from skyrecal.analysis.settings_types import (
    AngleSettings,
    ColumnChoice,
    Degrees,
    File,
    Frequency,
    Hours,
    Latitude,
    Longitude,
    Lower,
    LstRange,
    Nside,
    ObservedMap,
    Unit,
    is_number,
    is_off,
    spelt,
)
from skyrecal.bounds import NotNegative, Positive
from skyrecal.data.problem import ReceiverKeys
from skyrecal.io.numbers import parse_sexagesimal
from skyrecal.io.validation import Strict
from skyrecal.limits import MAX_CHANNELS
from skyrecal.sky.site import Ground, Ionosphere

_LST_UNITS = {"hours": "h", "hour": "h", "hr": "h", "degrees": "deg", "degree": "deg", "radians": "rad"}


class HorizonFile(AngleSettings, File):
    columns: dict[str, ColumnChoice] | None = None


def _kind_of_horizon(value: Any) -> str:
    if isinstance(value, Mapping):
        return "<file>" if HorizonFile.model_fields.keys() & value.keys() else "<table>"
    is_name = isinstance(value, str) and not is_number(value) and not parse_sexagesimal(value)
    return "<file>" if is_name or isinstance(value, HorizonFile | PathLike) else "<number>"


_Azimuth = Annotated[Degrees, Field(ge=-360, le=360)]
_Elevation = Annotated[Degrees, Field(ge=-90, lt=90)]
HorizonSetting = Annotated[
    Annotated[_Elevation, Tag("<number>")]
    | Annotated[dict[_Azimuth, _Elevation], Field(min_length=1), Tag("<table>")]
    | Annotated[HorizonFile, Tag("<file>")],
    Discriminator(_kind_of_horizon),
]


class GroundSettings(Strict, Ground):
    def loaded(self) -> Ground | None:
        return Ground(**self.plain()) if self.fraction or self.fraction_sigma else None


class IonosphereSettings(Strict, Ionosphere):
    def loaded(self) -> Ionosphere | None:
        return Ionosphere(**self.plain()) if self.opacity or self.opacity_sigma else None


def _year(value: Any) -> Any:
    """Also `J2025.5`, or a date."""
    if isinstance(value, str) and re.fullmatch(r"\d{4}-\d\d-\d\d", value):
        value = date.fromisoformat(value)
    if isinstance(value, date):
        return round(2000 + (value.toordinal() - date(2000, 1, 1).toordinal()) / 365.25, 3)
    return value.lstrip("JjBb") if isinstance(value, str) else value


class AverageSettings(Strict):
    lst_h: Annotated[Hours, Field(ge=0.001, le=24)] | None = None
    frequency_mhz: Annotated[float, Field(ge=1e-6)] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not (self.lst_h or self.frequency_mhz):
            raise ValueError("needs the bins' width as `lst_h`, `frequency_mhz` or both")
        return self


class DriftScanSettings(AngleSettings, File):
    table: ColumnChoice | None = None
    columns: dict[str, ColumnChoice] | None = None
    ignore: list[ColumnChoice] | None = None
    frequency_mhz: Frequency | None = None
    lst_h: Hours | None = None
    lst_width_h: Annotated[Hours, Field(ge=0, le=24)] | None = None
    stamped_at: Annotated[Literal["start", "centre", "end"], spelt({"center": "centre"})] | None = None
    noise_k: Positive | None = None
    unit: Unit | None = None
    lst_unit: Annotated[Literal["h", "deg", "rad"], spelt(_LST_UNITS)] | None = None
    frequency_unit: Annotated[Literal["hz", "khz", "mhz", "ghz"], Lower] | None = None
    epoch: Annotated[float, Field(ge=1900, le=2100), BeforeValidator(_year)] | None = None
    time_format: Annotated[Literal["iso", "mjd", "jd", "unix", "gps"], Lower] | None = None
    lst_range_h: LstRange | None = None
    frequency_range_mhz: tuple[NotNegative, Positive] | None = None
    average: AverageSettings | None = None
    sun_below_deg: Annotated[Degrees, Field(ge=-90, le=90)] | None = None
    moon_below_deg: Annotated[Degrees, Field(ge=-90, le=90)] | None = None

    @field_validator("columns")
    @classmethod
    def _drop_units(cls, columns: dict[str, int | str] | None) -> dict[str, int | str] | None:
        """The standard headers, such as `lst_h`, serve as keys too."""
        return columns and {re.sub("_(h|mhz|k|deg)$", "", key.lower()): value for key, value in columns.items()}


class InstrumentBlock(Strict, ReceiverKeys):
    """What a reference shares with the instrument of a prediction."""

    includes_cmb: bool
    beam: BeamSettings
    longitude_deg: Longitude | None = None
    horizon_deg: HorizonSetting = 0.0
    ground: GroundSettings = GroundSettings()
    ionosphere: IonosphereSettings = IonosphereSettings()

    @field_validator("ground", "ionosphere", mode="before")
    @classmethod
    def _switched_off(cls, raw: Any, info: ValidationInfo) -> Any:
        width = "fraction_sigma" if info.field_name == "ground" else "opacity_sigma"
        return {width: 0} if raw == 0 or is_off(raw) else raw

    def instrument_keys(self) -> dict[str, Any]:
        """The fields of `InstrumentKeys`."""
        return (
            self.plain() | self.beam.plain() | {"ground": self.ground.loaded(), "ionosphere": self.ionosphere.loaded()}
        )


class ReferenceSettings(InstrumentBlock):
    ideal: bool = False
    maps: Annotated[list[ObservedMap], Field(min_length=1, max_length=MAX_CHANNELS)] | None = None
    nside: Nside | None = None
    operator: Annotated[Literal["convolve_first", "degrade_first"], Lower] = "convolve_first"
    drift_scan: DriftScanSettings | None = None
    plan: PlannedSettings | None = None
    latitude_deg: Latitude | None = None

    @property
    def data_files(self) -> list[str]:
        return [block.file for block in (*(self.maps or ()), self.drift_scan) if block]

    @field_validator("name")
    @classmethod
    def _safe_name(cls, name: str) -> str:
        """A name becomes part of file names and of tables."""
        name = unicodedata.normalize("NFC", name)
        if not re.fullmatch(r"\w[\w .,()+-]{0,59}", name) or ".." in name:
            raise ValueError(
                "should start with a letter or digit, and hold at most 60 letters, digits, spaces "
                f"and _ . , ( ) + - (got {name[:70]!r})"
            )
        if name.lower() == "target":
            raise ValueError("'target' is the name of the target; choose another")
        return name

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.plan:
            self._check_plan(self.plan)
        elif (self.maps is None) == (self.drift_scan is None):
            raise ValueError("needs either `maps` or `drift_scan`, and not both")
        if self.drift_scan and self.latitude_deg is None:
            raise ValueError("a `drift_scan` needs the site's `latitude_deg`")
        if self.drift_scan and (self.nside or self.operator != "convolve_first"):
            raise ValueError("`nside` and `operator` apply to `maps`, not to a `drift_scan`")
        if self.maps and (self.latitude_deg is not None or self.beam.tilt_deg):
            raise ValueError("`latitude_deg` and `tilt_deg` apply to a `drift_scan`, not to `maps`")
        if self.maps and (self.longitude_deg is not None or self.horizon_deg):
            raise ValueError("`longitude_deg` and `horizon_deg` apply to a `drift_scan`, not to `maps`")
        if self.latitude_deg is None and (self.ground.loaded() or self.ionosphere.loaded()):
            raise ValueError("`ground` and `ionosphere` apply to a drift scan, not to maps")
        return self

    def _check_plan(self, plan: PlannedSettings) -> None:
        if self.maps or self.drift_scan or self.nside or self.operator != "convolve_first":
            raise ValueError("a `plan` takes the place of `maps`, `drift_scan`, `nside` and `operator`")
        if (plan.nside is None) == (self.latitude_deg is None):
            raise ValueError("a `plan` needs either the site's `latitude_deg`, for a scan, or `plan.nside`, for maps")
        if plan.nside and (self.beam.tilt_deg or self.horizon_deg):
            raise ValueError("`tilt_deg` and `horizon_deg` apply to a scan, not to maps")
