"""The keys of a reference's `plan`."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from skyrecal.analysis.settings_types import Frequency, Hours, Latitude, NotNegative, Nside
from skyrecal.arrays import Floats
from skyrecal.io.validation import Strict
from skyrecal.limits import MAX_CHANNELS


class PlannedSettings(Strict):
    """A drift scan, or with `nside` maps. The two kinds of noise add in quadrature."""

    frequencies_mhz: Annotated[list[Frequency], Field(min_length=1, max_length=MAX_CHANNELS)]
    noise_fraction: Annotated[float, Field(ge=0, le=1)] = 0.0
    noise_k: NotNegative | list[NotNegative] = 0.0
    lst_step_h: Annotated[float, Field(ge=0.01, le=24)] = 0.5
    lst_width_h: Annotated[Hours, Field(ge=0, le=24)] = 0.0
    lst_range_h: tuple[Hours, Hours] = (0.0, 24.0)
    nside: Annotated[Nside, Field(le=64)] | None = None
    declination_range_deg: tuple[Latitude, Latitude] = (-90.0, 90.0)

    @property
    def times_h(self) -> Floats:
        start_h, end_h = self.lst_range_h
        return (start_h + np.arange(0, ((end_h - start_h) % 24 or 24) * (1 - 1e-9), self.lst_step_h)) % 24

    @model_validator(mode="after")
    def _check(self) -> Self:
        count, noise_k = len(self.frequencies_mhz), self.noise_k
        if len(set(self.frequencies_mhz)) < count:
            raise ValueError("`frequencies_mhz` lists a frequency twice")
        if isinstance(noise_k, list) and len(noise_k) != count:
            raise ValueError(f"`noise_k` should be one number, or one for each of the {count} frequencies")
        if not (self.noise_fraction or (all(noise_k) if isinstance(noise_k, list) else noise_k)):
            raise ValueError("needs a `noise_fraction` or a `noise_k` above zero")
        if self.model_fields_set & ({"lst_step_h", "lst_range_h"} if self.nside else {"declination_range_deg"}):
            raise ValueError("maps take `nside` and `declination_range_deg`; a scan, `lst_step_h` and `lst_range_h`")
        return self
