"""The keys of a reference's `beam`."""

import re
from collections.abc import Mapping
from typing import Annotated, Literal, Self

from pydantic import Discriminator, Field, Tag, field_validator, model_validator

from skyrecal.analysis.settings_types import (
    AngleSettings,
    Bearing,
    ColumnChoice,
    Degrees,
    File,
    FileName,
    Frequency,
    Lower,
    degrees,
    spelt,
)
from skyrecal.data.problem import BeamKeys
from skyrecal.limits import MAX_CHANNELS

_Fwhm = Annotated[Degrees, Field(gt=0, le=360)]
WidthSetting = Annotated[
    Annotated[_Fwhm, Tag("<number>")] | Annotated[dict[Frequency, _Fwhm], Field(min_length=2), Tag("<table>")],
    Discriminator(lambda value: "<table>" if isinstance(value, Mapping) else "<number>"),
]

_OF_A_TABLE = ["unit", "columns", "angle_unit", "angle_from"]
# For each type of beam: the keys that it needs, and the others that it takes.
_BEAM_KEYS = {
    "gaussian": (["fwhm_deg"], ["fwhm_index", "reference_mhz"]),
    "elliptical": (["fwhm_major_deg", "fwhm_minor_deg"], ["rotation_deg", "fwhm_index", "reference_mhz"]),
    "radial": (["file"], _OF_A_TABLE),
    "cuts": (["file"], [*_OF_A_TABLE, "rotation_deg"]),
    "grid": (
        ["file", "azimuth_zero", "azimuth_direction"],
        [*_OF_A_TABLE, "rotation_deg", "feed", "mirror", "files"],
    ),
}
_KEYS_OF_ANY_BEAM = ("type", "at_mhz", "tilt_deg", "tilt_azimuth_deg")
_BEAM_HINTS = {
    "azimuth_zero": " (north, east, south, west or degrees east of north): a file does not say where it is",
    "azimuth_direction": " (clockwise, which is north through east, or counterclockwise)",
}


class BeamSettings(AngleSettings, BeamKeys):
    type: Annotated[Literal["gaussian", "elliptical", "radial", "cuts", "grid"], Lower] | None = None
    fwhm_deg: WidthSetting | None = None
    fwhm_major_deg: WidthSetting | None = None
    fwhm_minor_deg: WidthSetting | None = None
    fwhm_index: Annotated[float, Field(ge=-5, le=5)] | None = None
    reference_mhz: Frequency | None = None
    at_mhz: Frequency | None = None  # the data are already corrected to the beam of this frequency
    rotation_deg: Degrees | None = None
    file: FileName | None = None
    files: Annotated[list[File], Field(min_length=2, max_length=MAX_CHANNELS)] | None = None
    unit: Annotated[Literal["linear", "db", "field"], spelt({"amplitude": "field"})] | None = None
    feed: Annotated[Literal["x", "y", "r", "l", "both"], spelt({"xx": "x", "yy": "y"})] | None = None
    mirror: bool | None = None
    columns: dict[str, ColumnChoice] | None = None
    tilt_deg: Annotated[Degrees, Field(ge=0, le=90)] = 0.0
    tilt_azimuth_deg: Bearing | None = None

    _sexagesimal = field_validator("pointing_sigma_deg", mode="before")(degrees)

    @property
    def kind(self) -> str:
        return self.type or ("elliptical" if self.fwhm_major_deg or self.fwhm_minor_deg else "gaussian")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.file or self.files) and not self.type:
            raise ValueError("a beam from a `file` needs `type`: radial, cuts or grid")
        needed, optional = _BEAM_KEYS[self.kind]
        given = [key for key, value in self if value is not None and key not in (*_KEYS_OF_ANY_BEAM, *self.plain())]
        if self.file and self.files:
            raise ValueError("give either `file` or `files`, not both")
        spared = ["file"] if self.files else []
        if re.search(r"fits?(\.gz)?$", self.files[0].file if self.files else self.file or "", re.IGNORECASE):
            spared += ["azimuth_zero", "azimuth_direction"]  # a UVBeam file has a convention
        for key in needed:
            if key not in given + spared:
                raise ValueError(f"a beam of type {self.kind} needs `{key}`{_BEAM_HINTS.get(key, '')}")
        for key in given:
            if key not in needed + optional:
                raise ValueError(f"`{key}` does not apply to a beam of type {self.kind}")
        if (self.fwhm_index is None) != (self.reference_mhz is None):
            raise ValueError("`fwhm_index` and `reference_mhz` are needed together")
        if self.reference_mhz and any(isinstance(getattr(self, key), dict) for key in needed):
            raise ValueError("give either a table of widths or `fwhm_index`, not both")
        if self.calibrator_flux != 1 and not self.calibrator_flux_sigma:
            raise ValueError("`calibrator_flux` needs `calibrator_flux_sigma`")
        if self.tilt_deg and self.tilt_azimuth_deg is None:
            raise ValueError("`tilt_deg` needs `tilt_azimuth_deg`, the direction of the tilt (east is 90)")
        return self
