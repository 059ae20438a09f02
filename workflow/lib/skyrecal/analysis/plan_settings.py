"""The keys of a reference's `plan`."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, ValidationInfo, field_validator, model_validator

from skyrecal.analysis.settings_types import Frequency, Hours, Latitude, LstRange, Nside
from skyrecal.arrays import Floats
from skyrecal.bounds import NotNegative, Positive
from skyrecal.io.validation import Strict
from skyrecal.limits import MAX_CHANNELS


class PlannedSettings(Strict):
    """A drift scan, or with `nside` maps. The three kinds of noise add in quadrature."""

    frequency_range_mhz: tuple[Frequency, Frequency] | None = None  # the centres of the first and last channels
    channel_width_mhz: Positive | None = None
    frequencies_mhz: Annotated[list[Frequency], Field(max_length=MAX_CHANNELS, validate_default=True)] = []
    integration_time_h: Positive | None = None  # in all: the LST bins share it equally
    receiver_temperature_k: NotNegative = 0.0
    noise_fraction: Annotated[float, Field(ge=0, le=1)] = 0.0
    noise_k: NotNegative | list[NotNegative] = 0.0
    lst_step_h: Annotated[Hours, Field(ge=0.01, le=24)] = 0.5
    lst_width_h: Annotated[Hours, Field(ge=0, le=24)] = 0.0
    lst_range_h: LstRange = (0.0, 24.0)
    nside: Annotated[Nside, Field(le=64)] | None = None
    declination_range_deg: tuple[Latitude, Latitude] = (-90.0, 90.0)

    @property
    def times_h(self) -> Floats:
        start_h, end_h = self.lst_range_h
        return (start_h + np.arange(0, ((end_h - start_h) % 24 or 24) * (1 - 1e-9), self.lst_step_h)) % 24

    @field_validator("frequencies_mhz")
    @classmethod
    def _listed_or_from_range(cls, listed_mhz: list[float], info: ValidationInfo) -> list[float]:
        if not {"frequency_range_mhz", "channel_width_mhz"} <= info.data.keys():
            return listed_mhz  # one of them is invalid, and has its own message
        range_mhz = info.data["frequency_range_mhz"]
        if bool(listed_mhz) == bool(range_mhz):
            raise ValueError("needs either `frequencies_mhz` or `frequency_range_mhz`, and not both")
        return listed_mhz or _channels_mhz(range_mhz, info.data["channel_width_mhz"])

    @model_validator(mode="after")
    def _check(self) -> Self:
        count = len(self.frequencies_mhz)
        if len(set(self.frequencies_mhz)) < count:
            raise ValueError("`frequencies_mhz` lists a frequency twice")
        if isinstance(self.noise_k, list) and len(self.noise_k) != count:
            raise ValueError(f"`noise_k` should be one number, or one for each of the {count} frequencies")
        if not (self.noise_fraction or self.integration_time_h or np.all(self.noise_k)):
            raise ValueError("needs a `noise_fraction` or a `noise_k` above zero, or an `integration_time_h`")
        if self.integration_time_h and not self.channel_width_mhz:
            raise ValueError("`integration_time_h` needs `channel_width_mhz`")
        if self.receiver_temperature_k and not self.integration_time_h:
            raise ValueError("`receiver_temperature_k` needs `integration_time_h`")
        if self.model_fields_set & ({"lst_step_h", "lst_range_h"} if self.nside else {"declination_range_deg"}):
            raise ValueError("maps take `nside` and `declination_range_deg`; a scan, `lst_step_h` and `lst_range_h`")
        if self.nside and (self.integration_time_h or self.lst_width_h):
            raise ValueError("`integration_time_h` and `lst_width_h` apply to a scan, not to maps")
        return self


def _channels_mhz(range_mhz: tuple[float, float], width_mhz: float | None) -> list[float]:
    low_mhz, high_mhz = range_mhz
    if width_mhz is None:
        raise ValueError("`frequency_range_mhz` needs `channel_width_mhz`")
    if low_mhz > high_mhz:
        raise ValueError("`frequency_range_mhz` should be [lowest, highest]")
    steps = (high_mhz - low_mhz) / width_mhz + 1e-6  # rounding must not lose the last channel
    if steps >= MAX_CHANNELS:
        raise ValueError(f"`channel_width_mhz` gives more channels than the limit of {MAX_CHANNELS:,}")
    return [round(low_mhz + step * width_mhz, 9) for step in range(int(steps) + 1)]
