"""The keys of one entry of `references`."""

import re
import unicodedata
from collections.abc import Mapping
from typing import Annotated, Literal, Self

from pydantic import Discriminator, Field, Tag, field_validator, model_validator

from skyrecal.analysis.settings_types import (
    ColumnChoice,
    Degrees,
    File,
    FileName,
    Frequency,
    Hours,
    Latitude,
    Lower,
    NotNegative,
    Nside,
    ObservedMap,
    Positive,
    Unit,
    spelt,
)
from skyrecal.io.validation import Strict
from skyrecal.limits import MAX_CHANNELS

_Fwhm = Annotated[Degrees, Field(gt=0, le=360)]
WidthSetting = Annotated[
    Annotated[_Fwhm, Tag("<number>")] | Annotated[dict[Frequency, _Fwhm], Field(min_length=2), Tag("<table>")],
    Discriminator(lambda value: "<table>" if isinstance(value, Mapping) else "<number>"),
]
_COMPASS = {"north": 0, "east": 90, "south": 180, "west": 270}
_TURNS = {"anticlockwise": "counterclockwise", "ccw": "counterclockwise", "cw": "clockwise"}
_LST_UNITS = {"hours": "h", "hour": "h", "hr": "h", "degrees": "deg", "degree": "deg", "radians": "rad"}

# For each type of beam: the keys that it needs, and the others that it takes.
_BEAM_KEYS = {
    "gaussian": (["fwhm_deg"], ["fwhm_index", "reference_mhz"]),
    "elliptical": (["fwhm_major_deg", "fwhm_minor_deg"], ["rotation_deg", "fwhm_index", "reference_mhz"]),
    "radial": (["file"], ["unit", "columns"]),
    "cuts": (["file"], ["unit", "columns", "rotation_deg"]),
    "grid": (["file", "azimuth_zero", "azimuth_direction"], ["unit", "columns", "rotation_deg"]),
}
_BEAM_HINTS = {
    "azimuth_zero": " (north, east, south, west or degrees east of north): a file does not say where it is",
    "azimuth_direction": " (clockwise, which is north through east, or counterclockwise)",
}


class BeamSettings(Strict):
    type: Annotated[Literal["gaussian", "elliptical", "radial", "cuts", "grid"], Lower] | None = None
    fwhm_deg: WidthSetting | None = None
    fwhm_major_deg: WidthSetting | None = None
    fwhm_minor_deg: WidthSetting | None = None
    fwhm_index: Annotated[float, Field(ge=-5, le=5)] | None = None
    reference_mhz: Frequency | None = None
    rotation_deg: Degrees | None = None
    file: FileName | None = None
    unit: Annotated[Literal["linear", "db"], Lower] | None = None
    columns: dict[str, ColumnChoice] | None = None
    azimuth_zero: Annotated[Degrees, spelt(_COMPASS)] | None = None
    azimuth_direction: Annotated[Literal["clockwise", "counterclockwise"], spelt(_TURNS)] | None = None
    tilt_deg: Annotated[Degrees, Field(ge=0, le=90)] = 0.0
    tilt_azimuth_deg: Annotated[Degrees, spelt(_COMPASS)] | None = None

    @property
    def kind(self) -> str:
        return self.type or ("elliptical" if self.fwhm_major_deg or self.fwhm_minor_deg else "gaussian")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.file and not self.type:
            raise ValueError("a beam from a `file` needs `type`: radial, cuts or grid")
        needed, optional = _BEAM_KEYS[self.kind]
        given = [key for key, value in self if value is not None and not key.startswith(("type", "tilt"))]
        for key in needed:
            if key not in given:
                raise ValueError(f"a beam of type {self.kind} needs `{key}`{_BEAM_HINTS.get(key, '')}")
        for key in given:
            if key not in needed + optional:
                raise ValueError(f"`{key}` does not apply to a beam of type {self.kind}")
        if (self.fwhm_index is None) != (self.reference_mhz is None):
            raise ValueError("`fwhm_index` and `reference_mhz` are needed together")
        if self.reference_mhz and any(isinstance(getattr(self, key), dict) for key in needed):
            raise ValueError("give either a table of widths or `fwhm_index`, not both")
        if self.tilt_deg and self.tilt_azimuth_deg is None:
            raise ValueError("`tilt_deg` needs `tilt_azimuth_deg`, the direction of the tilt (east is 90)")
        return self


class DriftScanSettings(File):
    columns: dict[str, ColumnChoice] | None = None
    frequency_mhz: Frequency | None = None
    lst_h: Hours | None = None
    noise_k: Positive | None = None
    unit: Unit | None = None
    lst_unit: Annotated[Literal["h", "deg", "rad"], spelt(_LST_UNITS)] | None = None
    frequency_unit: Annotated[Literal["hz", "khz", "mhz", "ghz"], Lower] | None = None
    lst_range_h: tuple[Hours, Hours] | None = None
    frequency_range_mhz: tuple[NotNegative, Positive] | None = None

    @field_validator("columns")
    @classmethod
    def _drop_units(cls, columns: dict[str, int | str] | None) -> dict[str, int | str] | None:
        """The standard headers, such as `lst_h`, serve as keys too."""
        return columns and {re.sub("_(h|mhz|k)$", "", key.lower()): value for key, value in columns.items()}


class ReferenceSettings(Strict):
    name: str
    includes_cmb: bool
    beam: BeamSettings
    maps: Annotated[list[ObservedMap], Field(min_length=1, max_length=MAX_CHANNELS)] | None = None
    nside: Nside | None = None
    operator: Annotated[Literal["convolve_first", "degrade_first"], Lower] = "convolve_first"
    drift_scan: DriftScanSettings | None = None
    latitude_deg: Latitude | None = None
    scale_sigma: Annotated[float, Field(ge=0, le=1)] = 0.0
    scale_per_channel: bool = False
    zero_level_k: float = 0.0
    zero_level_sigma_k: NotNegative = 0.0
    zero_level_per_channel: bool = False
    model_error_fraction: Annotated[float, Field(ge=0, le=1)] = 0.0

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
        if (self.maps is None) == (self.drift_scan is None):
            raise ValueError("needs either `maps` or `drift_scan`, and not both")
        if self.drift_scan and self.latitude_deg is None:
            raise ValueError("a `drift_scan` needs the site's `latitude_deg`")
        if self.drift_scan and (self.nside or self.operator != "convolve_first"):
            raise ValueError("`nside` and `operator` apply to `maps`, not to a `drift_scan`")
        if self.maps and (self.latitude_deg is not None or self.beam.tilt_deg):
            raise ValueError("`latitude_deg` and `tilt_deg` apply to a `drift_scan`, not to `maps`")
        if self.scale_per_channel and not self.scale_sigma:
            raise ValueError("`scale_per_channel` needs a `scale_sigma` above zero")
        if self.zero_level_per_channel and not self.zero_level_sigma_k:
            raise ValueError("`zero_level_per_channel` needs a `zero_level_sigma_k` above zero")
        return self
