"""The samples of a drift scan, as one table."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from skyrecal.arrays import Bools, Floats, Ints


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
