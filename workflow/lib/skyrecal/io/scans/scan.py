"""A drift scan as each step of the reading has it: first a table with its header and its keys, and then samples."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from skyrecal.arrays import Bools, Floats, Ints
from skyrecal.io.scans.header import Header
from skyrecal.io.tabular.angles import NO_ANGLE_KEYS, AngleKeys
from skyrecal.io.tabular.headers import Choices
from skyrecal.io.tabular.roles import Table


@dataclass(frozen=True)
class ScanKeys:
    """Of the analysis file. `frequency_mhz`, `lst_h` and `noise_k` stand in for columns."""

    table: str | int | None = None
    columns: Choices | None = None
    ignore: Sequence[str | int] | None = None
    frequency_mhz: float | None = None
    lst_h: float | None = None
    lst_width_h: float | None = None
    noise_k: float | None = None
    unit: str | None = None
    lst_unit: str | None = None
    frequency_unit: str | None = None
    epoch: float | None = None
    longitude_deg: float | None = None
    time_format: str | None = None
    stamped_at: str | None = None
    angles: AngleKeys = NO_ANGLE_KEYS
    latitude_deg: float | None = None
    tilt_deg: float | None = None
    includes_cmb: bool = False


@dataclass(frozen=True)
class Scan(Table):
    header: Header
    keys: ScanKeys

    @property
    def count(self) -> int:
        return self.need("temperature").values.size

    @property
    def has_directions(self) -> bool:
        return bool(self.get("azimuth") and self.get("elevation", "zenith_angle"))

    def doubt(self, text: str) -> None:
        self.sheet.doubts.append(text)

    def note(self, text: str) -> None:
        self.sheet.notes.append(text)


@dataclass(frozen=True)
class Samples:
    """Each array has one entry for each sample."""

    lst_h: Floats  # from 0 to 24
    lst_width_h: Floats
    frequency_mhz: Floats
    temperature_k: Floats
    noise_k: Floats
    file_row: Ints
    mjd: Floats | None  # if it has time stamps, or dates
    epoch: Floats | None  # if the file or the analysis gives it
    azimuth_deg: Floats | None
    elevation_deg: Floats | None

    def take(self, chosen: Bools | Ints) -> Self:
        arrays = {name: values for name, values in vars(self).items() if isinstance(values, np.ndarray)}
        return replace(self, **{name: values[chosen] for name, values in arrays.items()})


def number_groups(*keys: Floats | Ints | None) -> tuple[Ints, Ints]:
    """Each sample's group, in which all keys are equal, and each group's first sample. Groups are in that order."""
    given = [key for key in keys if key is not None]
    group = np.zeros(len(given[0]), dtype=np.int64)
    for key in given:
        if np.ptp(key):  # by hashing, which is many times quicker than sorting rows
            codes, distinct = pd.factorize(key)
            group = pd.factorize(group * len(distinct) + codes)[0]
    return group, np.flatnonzero(np.diff(np.maximum.accumulate(group), prepend=-1))
