"""The keys of a radiometer's horizon, ground and ionosphere."""

from collections.abc import Mapping
from typing import Annotated

from pydantic import Discriminator, Field, Tag

from skyrecal.analysis.settings_types import Degrees, NotNegative
from skyrecal.analysis.sources import Sources
from skyrecal.io.validation import Strict
from skyrecal.sky.site import Ground, Horizon, Ionosphere

_Share = Annotated[float, Field(ge=0, le=0.5)]
_Elevation = Annotated[Degrees, Field(ge=-90, lt=90)]
HorizonSetting = Annotated[
    Annotated[_Elevation, Tag("<number>")] | Annotated[dict[Degrees, _Elevation], Field(min_length=1), Tag("<table>")],
    Discriminator(lambda value: "<table>" if isinstance(value, Mapping) else "<number>"),
]


def load_horizon(spec: HorizonSetting, sources: Sources) -> float | Horizon:
    return Horizon(*zip(*sorted(spec.items()), strict=True)) if isinstance(spec, dict) else spec


class GroundSettings(Strict):
    fraction: _Share = Ground.fraction
    fraction_sigma: _Share = Ground.fraction_sigma
    temperature_k: NotNegative = Ground.temperature_k
    temperature_sigma_k: NotNegative = Ground.temperature_sigma_k

    def loaded(self) -> Ground | None:
        return Ground(**self.model_dump()) if self.fraction or self.fraction_sigma else None


class IonosphereSettings(Strict):
    opacity: _Share = Ionosphere.opacity
    opacity_sigma: _Share = Ionosphere.opacity_sigma
    temperature_k: NotNegative = Ionosphere.temperature_k
    temperature_sigma_k: NotNegative = Ionosphere.temperature_sigma_k

    def loaded(self) -> Ionosphere | None:
        return Ionosphere(**self.model_dump()) if self.opacity or self.opacity_sigma else None
