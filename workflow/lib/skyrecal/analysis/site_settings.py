"""The keys of a radiometer's horizon, ground and ionosphere."""

from collections.abc import Iterable, Mapping
from os import PathLike
from typing import Annotated, Any

from pydantic import Discriminator, Field, Tag

from skyrecal.analysis.settings_types import AngleSettings, ColumnChoice, Degrees, File, is_number
from skyrecal.analysis.sources import Sources
from skyrecal.errors import InputError
from skyrecal.io.horizons import read_horizon
from skyrecal.io.numbers import parse_sexagesimal
from skyrecal.io.validation import Strict
from skyrecal.sky.site import Ground, Horizon, Ionosphere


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


def load_horizon(spec: HorizonSetting, sources: Sources) -> float | Horizon:
    if isinstance(spec, HorizonFile):
        azimuth_deg, elevation_deg, doubts = read_horizon(
            sources.path(spec.file), spec.columns or {}, spec.angle_keys()
        )
        sources.warnings.extend(doubts)
        return _horizon(zip(azimuth_deg.tolist(), elevation_deg.tolist(), strict=True), spec.file)
    return _horizon(spec.items(), "the table") if isinstance(spec, dict) else spec


def _horizon(points: Iterable[tuple[float, float]], source: str) -> Horizon:
    elevations_deg: dict[float, float] = {}
    for azimuth_deg, elevation_deg in points:
        if abs(elevations_deg.setdefault(azimuth_deg % 360, elevation_deg) - elevation_deg) > 1e-6:
            raise InputError(f"{source}: gives the horizon two elevations at the azimuth {azimuth_deg % 360:g}")
    return Horizon(*zip(*sorted(elevations_deg.items()), strict=True))


class GroundSettings(Strict, Ground):
    def loaded(self) -> Ground | None:
        return Ground(**self.plain()) if self.fraction or self.fraction_sigma else None


class IonosphereSettings(Strict, Ionosphere):
    def loaded(self) -> Ionosphere | None:
        return Ionosphere(**self.plain()) if self.opacity or self.opacity_sigma else None
